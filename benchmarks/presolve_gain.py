"""What presolve gains for a solver that has none of its own: the baseline's homotopy on Ipopt.

    python benchmarks/presolve_gain.py ../shared netlib qp practice --seconds 20

Each run has a process of its own, and is ended when it has used so much CPU time. With presolve the
time includes `apply_to` and `postsolve`. It never includes putting a model into the baseline's
format. Both runs stop at the first point that the referee accepts on the original problem.
"""

import argparse
import importlib
import math
import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pyomo.environ as pyo

from pyomo_mcppre.model.read import read
from pyomo_mcppre.model.write import finite

SHIFT = 0.1
OPERATORS = {"mul": "*", "div": "/", "pow": "^"}


def stored(model):
    """The active part of a model in the corpus's format, and its Vars."""
    problem = read(model).problem

    def total(constant, linear, terms):
        form = ["lin", constant, [j for j, _ in linear], [c for _, c in linear]]
        form = form if linear else constant
        return ["+", form, *(["*", w, ["d", k]] for k, w in terms)] if terms else form

    def expression(function):
        if (j := function.plain_variable()) is not None:
            return ["v", j]
        return total(function.constant, function.linear.items(), function.terms.items())

    def node(op, args, data):
        if op == "sum":
            return total(data.constant, data.linear, list(zip(args, data.weights, strict=True)))
        return [OPERATORS.get(op, op), *(["d", k] for k in args)]

    def sides(pair):
        lower, upper = finite(pair.lower), finite(pair.upper)
        ends = (0.0 if upper is None else None), (0.0 if lower is None else None)
        return [lower, expression(pair.body), upper], [ends[0], expression(pair.function), ends[1]]

    goal = problem.objective
    sense = goal and ("min" if goal.sense > 0 else "max")
    return {
        "variables": [
            ["", finite(v.lower), finite(v.upper), v.start, v.integer] for v in problem.variables
        ],
        "defined": [["", node(*parts)] for parts in problem.graph.nodes],
        "objective": goal and {"sense": sense, "expr": expression(goal.function)},
        "constraints": [
            ["", finite(row.lower), expression(row.function), finite(row.upper)]
            for row in problem.rows
        ],
        "pairs": [["", *sides(pair)] for pair in problem.pairs],
    }, [variable.source for variable in problem.variables]


def homotopy(baseline, problem):
    """The points of `baseline.solve`, one for each relaxation."""
    relaxation, last = baseline.Relaxation(problem), None
    for k in range(13):
        last = relaxation.solve(10.0**-k, last, 1e6)
        yield last["x"].full().ravel()[: len(problem["variables"])].tolist()


def attempt(baseline, problem, with_presolve, cap, channel):
    referee = baseline.referee
    model = referee.to_pyomo(problem) if with_presolve else None
    signal.setitimer(signal.ITIMER_PROF, cap)
    began, presolving = time.process_time(), 0.0
    if with_presolve:
        log = pyo.TransformationFactory("mcp.presolve").apply_to(model)
        presolving = time.process_time() - began
        signal.setitimer(signal.ITIMER_PROF, 0)
        reduced, variables = stored(model)
        began = time.process_time() - presolving
        signal.setitimer(signal.ITIMER_PROF, max(cap - presolving, 1e-3))
        points = homotopy(baseline, reduced) if variables else [[]]
    else:
        points = homotopy(baseline, problem)
    for x in points:
        if with_presolve:
            for variable, value in zip(variables, x, strict=True):
                variable.set_value(value, skip_validation=True)
            log.postsolve(restore=False)
        if referee.judge(problem, referee.point(model) if with_presolve else x).feasible:
            channel.send((time.process_time() - began, presolving))
            return


def seconds(baseline, problem, with_presolve, cap):
    """The total and presolve's part. None if the problem was not solved."""
    ours, theirs = multiprocessing.Pipe()
    arguments = baseline, problem, with_presolve, cap, theirs
    worker = multiprocessing.get_context("fork").Process(target=attempt, args=arguments)
    worker.start()
    theirs.close()
    try:
        return ours.recv()
    except EOFError:
        return None
    finally:
        worker.join()


def mean(times):
    return math.exp(sum(math.log(t + SHIFT) for t in times) / max(len(times), 1)) - SHIFT


def summarise(collection, runs, cap):
    solved = [sum(run[side] is not None for run in runs) for side in (0, 1)]
    print(f"== {collection}: of {len(runs)}, {solved[0]} solved without presolve, {solved[1]} with")
    for title, chosen in (
        ("all, a failure at the cap", runs),
        ("those that either solves", [run for run in runs if any(run)]),
        ("those that both solve", [run for run in runs if all(run)]),
    ):
        without, with_it = (mean([(run[side] or [cap])[0] for run in chosen]) for side in (0, 1))
        print(f"   mean over {title}: {without:.3f} / {with_it:.3f} = {without / with_it:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path, help="the folder with baseline.py and corpus/")
    parser.add_argument("collections", nargs="+")
    parser.add_argument("--seconds", type=float, default=20.0, help="CPU time for each run")
    parser.add_argument("--largest", type=int, help="leave out problems with more variables")
    parser.add_argument("--every", type=int, default=1, help="take only each n-th problem")
    args = parser.parse_args()
    sys.path.insert(0, str(args.shared))
    baseline = importlib.import_module("baseline")
    # Whatever is imported on first use is imported here, before the clock starts.
    first = baseline.referee.read(args.shared / "corpus/macmpec/bard1.json.gz")
    baseline.solve(first)
    for module in ("highspy", "pyomo_mcppre.presolve.loop"):
        importlib.import_module(module)
    print("name variables without with presolve")
    for collection in args.collections:
        runs = []
        for path in sorted((args.shared / "corpus" / collection).glob("*.gz"))[:: args.every]:
            problem = baseline.referee.read(path)
            if len(problem["variables"]) <= (args.largest or math.inf):
                runs.append([seconds(baseline, problem, on, args.seconds) for on in (False, True)])
                times = (runs[-1][0] or [None])[0], *(runs[-1][1] or [None, None])
                cells = ("-" if t is None else f"{t:.2f}" for t in times)
                print(problem["name"], len(problem["variables"]), *cells, flush=True)
        summarise(collection, runs, args.seconds)


if __name__ == "__main__":
    main()
