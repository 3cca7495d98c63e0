"""Connected components, without SciPy, which takes a second to import beside Pyomo."""

from collections.abc import Iterable, Sequence


def connected_components(links: Iterable[Sequence[int]]) -> list[list[int]]:
    """The groups of vertices that `links` join, directly or not. A link joins all its members."""
    group_of: dict[int, list[int]] = {}
    for link in filter(None, links):
        ours = group_of.setdefault(link[0], [link[0]])
        for j in link:
            theirs = group_of.get(j)
            if theirs is None:
                ours.append(j)
                group_of[j] = ours
            elif theirs is not ours:
                if len(theirs) > len(ours):
                    ours, theirs = theirs, ours
                ours += theirs
                group_of.update(dict.fromkeys(theirs, ours))
    return list({id(group): group for group in group_of.values()}.values())
