"""Sum up the CSV files of solve.py: counts, wrong claims, and times beside a second run's."""

import argparse
import csv
import math
import statistics

SHIFT = 0.1


def shifted_mean(rows, column, cap):
    """The shifted geometric mean of a time. A problem that is not solved counts as the cap."""
    times = [min(float(row[column]), cap) if int(row["feasible"]) else cap for row in rows]
    return math.exp(statistics.fmean(math.log(t + SHIFT) for t in times)) - SHIFT


def wrong_claims(rows):
    for row in rows:
        claim = row.get("termination")
        if claim == "optimal" and not int(row["feasible"]):
            yield f"{row['name']} (optimal, but rejected)"
        if claim == "infeasible" and int(row["solvable"]):
            yield f"{row['name']} (infeasible, but solvable)"
        if claim in ("crashed", "killed"):
            yield f"{row['name']} ({claim})"


def summarise(rows, others=(), cap=20.0):
    for collection in dict.fromkeys(row["collection"] for row in rows):
        everything = [row for row in rows if row["collection"] == collection]
        solvable = [row for row in everything if int(row["solvable"])]
        print(f"\n{collection}: {len(everything)} problems, {len(solvable)} solvable")
        print("  faults:", ", ".join(wrong_claims(everything)) or "none")
        claims = [row.get("termination") for row in everything]
        print(f"  reported optimal: {claims.count('optimal')}", end=", ")
        print(f"proved infeasible: {claims.count('infeasible')}")
        if solvable:
            names = {row["name"] for row in solvable}
            beside = [r for r in others if r["collection"] == collection and r["name"] in names]
            summarise_solvable(solvable, beside, cap)


def summarise_solvable(rows, others, cap):
    for column in ("feasible", "best"):
        missed = [row["name"] for row in rows if not int(row[column])]
        print(f"  {column}: {len(rows) - len(missed)}", end="")
        print(f" (other run: {sum(int(row[column]) for row in others)})" if others else "", end="")
        print(f"; missed: {' '.join(missed)}" if missed else "")
    for column in ("seconds", "cpu"):
        mean, total = shifted_mean(rows, column, cap), sum(float(row[column]) for row in rows)
        print(f"  {column}: total {total:.1f}, shifted mean {mean:.3f}", end="")
        if others:
            theirs = shifted_mean(others, column, cap)
            print(f" (other run: total {sum(float(row[column]) for row in others):.1f}", end="")
            print(f", shifted mean {theirs:.3f}; ratio {mean / theirs:.2f})", end="")
        print()
    presolve = sum(float(row.get("presolve") or 0) for row in rows)
    print(f"  presolve: {presolve / sum(float(row['seconds']) for row in rows):.1%} of the time")


def read(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=read)
    parser.add_argument("other", type=read, nargs="?", default=[])
    parser.add_argument("--seconds", type=float, default=20.0, help="the time limit of the runs")
    arguments = parser.parse_args()
    summarise(arguments.run, arguments.other, arguments.seconds)
