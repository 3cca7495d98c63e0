"""Pairs that one of Pyomo's own transformations has rewritten, or has passed over."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, Constraint
from pyomo.core.expr import InequalityExpression, identify_variables
from pyomo.mpec.complementarity import ComplementarityData

from pyomo_mcppre.errors import listed
from pyomo_mcppre.problem.problem import Problem

_SCALES = "component_scaling_factor_map"  # what core.scale_model leaves on a model
_AGGREGATES = "_var_aggregator_info"  # and contrib.aggregate_vars


def retyped_pairs(block: Any) -> Iterator[Any]:
    """Pyomo's mpec transformations turn a whole component into a Block, and write rows into it."""
    children = block.component_data_objects(Block, active=True)
    return (child for child in children if isinstance(child, ComplementarityData))


def is_marked(row: Any) -> bool:
    """Whether it stands for a pair, by a mark of mpec.nl or mpec.standard_form."""
    return hasattr(row, "_complementarity") or hasattr(row, "_complementarity_type")


def marked_rows(pair: Any) -> list[Any]:
    return list(filter(is_marked, pair.component_map(Constraint, active=True).values()))


def refuse_marked(block: Any, transformation: str) -> None:
    """An edit of such a pair would leave its rows saying something else."""
    if pairs := list(filter(marked_rows, retyped_pairs(block))):
        raise ValueError(
            f"mpec.nl or mpec.standard_form has rewritten the pair {listed(pairs)}. "
            f"Apply {transformation} to the model as it was before that transformation."
        )


def rewritten_pairs(block: Any) -> Iterator[str]:
    """A sentence for each way in which what is solved differs from the rows on the model."""
    pairs = list(retyped_pairs(block))
    if marked := list(filter(marked_rows, pairs)):
        yield (
            f"mpec.nl or mpec.standard_form has rewritten the pair {listed(marked)}. It was "
            "solved as it was first written. This solver needs no such transformation."
        )
    if products := [p for p in pairs if any("ccon" in name for name in p.component_map())]:
        yield (
            f"mpec.simple_nonlinear has replaced the pair {listed(products)} by a product, so both "
            "sides may be as large as the root of testtol. Solve the model without it."
        )


def refuse_passed_over(block: Any, problem: Problem) -> None:
    """Two transformations give Vars a new meaning in every constraint, but not in the pairs."""
    pairs = [pair.source for pair in problem.pairs if isinstance(pair.source, ComplementarityData)]
    for owner in (block.model() or block).block_data_objects() if pairs else ():
        if (scales := vars(owner).get(_SCALES)) is not None:
            for pair in _older(pairs, owner, _SCALES):
                if changed := [v for side in pair._args for v in _rescaled(side, scales)]:
                    raise ValueError(
                        f"core.scale_model has scaled '{changed[0]}' everywhere but in the pair "
                        f"'{pair}', which it passes over. Solve the unscaled model, since the "
                        "solver reads the Suffix scaling_factor itself, or apply "
                        "mpec.nlpec_reformulate before core.scale_model."
                    )
        if (aggregated := vars(owner).get(_AGGREGATES)) is not None:
            for pair in _older(pairs, owner, _AGGREGATES):
                used = (v for side in pair._args for v in identify_variables(side))
                if changed := [v for v in used if v in aggregated.var_to_z]:
                    raise ValueError(
                        f"contrib.aggregate_vars has replaced '{changed[0]}' everywhere but in the "
                        f"pair '{pair}', which it passes over. Leave out that transformation: "
                        "presolve does the same work."
                    )


def _older(pairs: list[Any], owner: Any, mark: str) -> Iterator[Any]:
    """Those that were on `owner` before its attribute `mark`. A later one is in the new Vars."""
    names = list(vars(owner))
    later = set(names[names.index(mark) :])
    for pair in pairs:
        top = pair
        while top is not None and top.parent_block() is not owner:
            top = top.parent_block()
        if top is None or top.parent_component().local_name not in later:
            yield pair


def _rescaled(side: Any, scales: Any) -> list[Any]:
    """The Vars whose scale changes what a side says. That of x does not change x >= 0."""
    scaled = [v for v in identify_variables(side) if scales.get(v, 1) != 1]
    if len(scaled) == 1 and isinstance(side, InequalityExpression) and scales[scaled[0]] > 0:
        others = [arg for arg in side.args if arg is not scaled[0]]
        if len(others) == 1 and others[0].__class__ in (int, float) and not others[0]:
            return []
    return scaled
