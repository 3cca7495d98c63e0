"""Write the practice families at seeds, sizes and units that the corpus does not have.

    python benchmarks/held_out.py ../shared /tmp/held-out
    python benchmarks/solve.py ../shared /tmp/held-out --baseline theirs.csv

No best value is known for them, so the summary's comparison with the baseline is what counts.
"""

import argparse
import importlib
import sys
from pathlib import Path

from presolve_gain import stored

INSTANCES = [
    ("cge", (6, 4), {"unit": 1e4}),
    ("cge", (12, 6), {"unit": 1e-2}),
    ("cge", (15, 8), {"numeraire": "drop"}),
    ("power", (72, 15), {}),
    ("power", (120, 30), {}),
    ("traffic", (5, 5), {}),
    ("traffic", (5, 8), {}),
    ("option", (250, 30), {}),
    ("coulomb", 100, {}),
    ("bimatrix", 35, {}),
    ("planted", 70, {}),
    ("flash", 80, {}),
    ("column", 25, {"reflux": 4.0}),
    ("column", 50, {}),
    ("tolls", (3, 4), {}),
    ("tolls", (4, 5), {"tolled": 0.3}),
    ("bidding", (12, 8), {}),
    ("bidding", (36, 6), {"ramping": True}),
    ("bidding", (24, 12), {"linear": True}),
    ("bilevel", 40, {}),
    ("bilevel", 80, {}),
    ("friction_control", 80, {}),
    ("friction_control", 150, {}),
    ("friction_control", 300, {}),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path, help="the folder with referee.py and practice.py")
    parser.add_argument("folder", type=Path, help="where the problems go")
    parser.add_argument("--seed", type=int, default=200, help="that of the first instance")
    args = parser.parse_args()
    sys.path.insert(0, str(args.shared))
    practice, referee = map(importlib.import_module, ("practice", "referee"))
    args.folder.mkdir(parents=True, exist_ok=True)
    names = []
    for seed, (family, size, options) in enumerate(INSTANCES, args.seed):
        problem, _ = stored(getattr(practice, family)(size, seed=seed, **options))
        names.append(f"{family}-{seed}")
        referee.write(problem | {"name": names[-1]}, args.folder / f"{names[-1]}.json.gz")
    (args.folder / "index.csv").write_text("\n".join(["name", *names, ""]))


if __name__ == "__main__":
    main()
