"""Time and memory of square problems at one size, and at about ten times as many variables.

python benchmarks/square_scaling.py ../shared [power option traffic]

Each solve has a process of its own. Time is CPU time, and memory is how far the solve raises the
peak of that process, with the model built and the libraries loaded.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

SIZES = {
    "power": ((48, 15), (240, 30)),
    "option": ((200, 50), (640, 156)),
    "traffic": ((4, 6), (8, 9)),
}


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(shared, family, size):
    sys.path.append(shared)
    import practice
    import pyomo.environ as pyo
    import scipy.sparse.linalg  # noqa: F401

    import pyomo_mcppre  # noqa: F401

    solver = pyo.SolverFactory("nlpec")
    solver.solve(practice.traffic((2, 3)))
    model = getattr(practice, family)(size)
    before, began = peak_megabytes(), time.process_time()
    results = solver.solve(model)
    seconds, memory = time.process_time() - began, peak_megabytes() - before
    pyo.assert_optimal_termination(results)
    return results.problem.number_of_variables, seconds, memory


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", help="the folder with practice.py")
    parser.add_argument("families", nargs="*", default=list(SIZES))
    args = parser.parse_args()
    print("| family | variables | time (s) | memory (MB) |\n| --- | --- | --- | --- |")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for family in args.families:
            small, large = (pool.apply(measure, (args.shared, family, s)) for s in SIZES[family])
            cells = (
                f"{a:,.{digits}f} to {b:,.{digits}f}: x{b / a:.1f}"
                for a, b, digits in zip(small, large, (0, 2, 0), strict=True)
            )
            print("|", " | ".join((family, *cells)), "|", flush=True)


if __name__ == "__main__":
    main()
