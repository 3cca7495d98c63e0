"""Run the solver over corpus collections, and let the referee judge each point.

    python benchmarks/solve.py ../shared macmpec mcp --csv ours.csv --baseline theirs.csv
    python benchmarks/solve_summary.py ours.csv theirs.csv

Each problem gets a process of its own, with one thread. The clock runs around `solve` alone.
"""

import argparse
import contextlib
import csv
import importlib
import json
import logging
import multiprocessing
import os
import random
import sys
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from solve_summary import summarise

FIELDS = (
    *("collection", "name", "solvable", "termination", "feasible", "good", "best", "proved"),
    *("cost", "violation", "seconds", "cpu", "presolve", "verify", "warnings"),
)


def shuffled(problem, seed):
    """The same problem in another order, with each start moved by up to 1% (0.01 from zero)."""
    rng = random.Random(f"{seed} {problem['name']}")
    order = rng.sample(range(len(problem["variables"])), len(problem["variables"]))
    place = {old: new for new, old in enumerate(order)}

    def renumbered(node):
        if not isinstance(node, list) or node[0] == "d":
            return node
        if node[0] == "v":
            return ["v", place[node[1]]]
        if node[0] == "lin":
            terms = sorted(zip((place[j] for j in node[2]), node[3], strict=True))
            return ["lin", node[1], [j for j, _ in terms], [c for _, c in terms]]
        return [node[0], *map(renumbered, node[1:])]

    def moved(name, lower, upper, start, integer):
        step = rng.uniform(-0.01, 0.01)
        return [name, lower, upper, start * (1 + step) if start else step, integer]

    def side(lower, node, upper):
        return [lower, renumbered(node), upper]

    goal = problem["objective"]
    rows = [[name, *side(*rest)] for name, *rest in problem["constraints"]]
    pairs = [[name, side(*a), side(*b)] for name, a, b in problem["pairs"]]
    return problem | {
        "variables": [moved(*problem["variables"][j]) for j in order],
        "defined": [[name, renumbered(node)] for name, node in problem.get("defined", [])],
        "objective": goal and goal | {"expr": renumbered(goal["expr"])},
        "constraints": rng.sample(rows, len(rows)),
        "pairs": rng.sample(pairs, len(pairs)),
    }


def attempt(path, args, is_baseline, channel):
    import pyomo.environ as pyo
    import referee

    problem = referee.read(path)
    if args.shuffle is not None:
        problem = shuffled(problem, args.shuffle)
    options = args.options
    if is_baseline and args.peer == "no-presolve":
        is_baseline, options = False, options | {"presolve": False}
    model = None if is_baseline else referee.to_pyomo(problem)
    channel.send("started")
    wall, cpu = time.perf_counter(), time.process_time()
    if is_baseline:
        x, _, *claim = getattr(importlib.import_module("peers"), args.peer)(problem, args.seconds)
    else:
        solver = pyo.SolverFactory("nlpec")
        results = solver.solve(model, timelimit=args.seconds, tee=args.tee, **options)
    row = {"seconds": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    if is_baseline:
        row["proved"] = int(claim == ["global"])
    else:
        x = referee.point(model)
        row["termination"] = str(results.solver.termination_condition)
        report = results.nlpec
        row["proved"] = int(report.is_global and bool(problem["objective"]))
        row |= {"presolve": report.presolve_seconds, "verify": report.verify_seconds}
        row["warnings"] = len(report.warnings)
    verdict = referee.judge(problem, x)
    row |= {name: int(getattr(verdict, name)) for name in ("feasible", "good", "best")}
    if verdict.objective is not None:
        row["cost"] = verdict.objective * (1 if problem["objective"]["sense"] == "min" else -1)
    channel.send(row | {"violation": verdict.violation})


def run(path, args, is_baseline):
    ours, theirs = multiprocessing.Pipe()
    worker = multiprocessing.get_context("fork").Process(
        target=attempt, args=(path, args, is_baseline, theirs)
    )
    worker.start()
    theirs.close()
    row = {"termination": "crashed"}
    with contextlib.suppress(EOFError):
        ours.recv()
        row = ours.recv() if ours.poll(1.25 * args.seconds + 2) else {"termination": "killed"}
    worker.kill()
    worker.join()
    failure = dict.fromkeys(("feasible", "good", "best", "proved"), 0)
    return failure | {"seconds": args.seconds, "cpu": args.seconds} | row


def problems(shared, collection):
    """The name, the file and the solvability of each problem of a collection."""
    folder = shared / "corpus" / collection
    with open(folder / "index.csv", newline="") as stream:
        for entry in csv.DictReader(stream):
            status = entry.get("status", "infeasible" if "infeasible" in collection else "solved")
            (path,) = folder.glob(f"{entry['name']}.*.gz")
            yield entry["name"], path, status in ("solved", "solvable")


def write(rows, path):
    with open(path, "w", newline="") as stream:
        writer = csv.DictWriter(stream, FIELDS)
        writer.writeheader()
        writer.writerows(rows)


def parse():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path, help="the folder with referee.py and corpus/")
    parser.add_argument("collections", nargs="+", help="folders of corpus/, or absolute paths")
    parser.add_argument("--csv", type=Path, default=Path(os.devnull), help="a row for each problem")
    parser.add_argument("--seconds", type=float, default=20.0, help="time limit of each problem")
    parser.add_argument("--baseline", type=Path, metavar="CSV", help="also run the peer")
    parser.add_argument("--peer", choices=("scholtes", "scip", "no-presolve"), default="scholtes")
    parser.add_argument("--options", type=json.loads, default={}, help="the solver's, as JSON")
    parser.add_argument("--shuffle", type=int, metavar="SEED", help="reorder, and move the starts")
    parser.add_argument("--only", nargs="+", metavar="PATTERN", help="names, with * and ?")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take each Nth problem")
    parser.add_argument("--cold", action="store_true", help="count importing SciPy and CasADi")
    parser.add_argument("--tee", action="store_true", help="show the solver's log")
    return parser.parse_args()


def warm_up(args):
    """Load the libraries, and solve a tiny problem on both sides, before any process is forked."""
    for module in ("scipy.optimize", "scipy.sparse.linalg", "highspy", "pyscipopt", "qdldl"):
        importlib.import_module(module)
    peers, referee = map(importlib.import_module, ("peers", "referee"))
    tiny = referee.read(args.shared / "corpus" / "macmpec" / "bard1.json.gz")
    peers.nlpec(tiny, 5.0)
    peers.scholtes(tiny, 5.0)


def main():
    args = parse()
    logging.disable(logging.WARNING)
    sys.path.insert(0, str(args.shared))
    for module in ("pyomo.environ", "referee", "pyomo_mcppre"):
        importlib.import_module(module)
    if not args.cold:
        warm_up(args)
    ours, theirs = [], []
    for collection in args.collections:
        for name, path, solvable in list(problems(args.shared, collection))[:: args.every]:
            if args.only and not any(map(Path(name).match, args.only)):
                continue
            row = {"collection": collection, "name": name, "solvable": int(solvable)}
            ours.append(row | run(path, args, is_baseline=False))
            cells = (ours[-1].get(field, "") for field in FIELDS[1:])
            print(*(f"{c:.6g}" if isinstance(c, float) else c for c in cells), flush=True)
            write(ours, args.csv)
            if args.baseline and solvable:
                theirs.append(row | run(path, args, is_baseline=True))
                write(theirs, args.baseline)
    summarise(ours, theirs, args.seconds)


if __name__ == "__main__":
    main()
