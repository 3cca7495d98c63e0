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


def faults(rows, cap):
    for row in rows:
        claim = row.get("termination")
        if claim == "optimal" and not int(row["feasible"]):
            yield f"{row['name']} (optimal, but rejected)"
        if claim == "infeasible" and int(row["solvable"]):
            yield f"{row['name']} (infeasible, but solvable)"
        if claim in ("crashed", "killed"):
            yield f"{row['name']} ({claim})"
        if claim and int(row["proved"]) and int(row["solvable"]) and not int(row["best"]):
            yield f"{row['name']} (proved, but not the best known)"
        if claim and float(row["seconds"]) > 1.1 * cap + 1:
            yield f"{row['name']} (took {float(row['seconds']):.1f} s)"


def leads(rows, others):
    """The problems on which the first run ends more than 5% better, or alone is feasible."""
    beside = {row["name"]: row for row in others}
    for row in (row for row in rows if int(row["feasible"]) and row["name"] in beside):
        other, cost = beside[row["name"]], float(row.get("cost") or 0)
        loss = float(other.get("cost") or 0) - cost if int(other["feasible"]) else math.inf
        if loss > 0.05 * abs(cost) + 1e-3:
            yield row["name"]


def summarise(rows, others=(), cap=20.0):
    for collection in dict.fromkeys(row["collection"] for row in rows):
        everything = [row for row in rows if row["collection"] == collection]
        solvable = [row for row in everything if int(row["solvable"])]
        print(f"\n{collection}: {len(everything)} problems, {len(solvable)} solvable")
        print("  faults:", ", ".join(faults(everything, cap)) or "none")
        claims = [row.get("termination") for row in everything]
        print(f"  reported optimal: {claims.count('optimal')}", end=", ")
        print(f"proved infeasible: {claims.count('infeasible')}")
        if solvable:
            names = {row["name"] for row in solvable}
            beside = [r for r in others if r["collection"] == collection and r["name"] in names]
            summarise_solvable(solvable, beside, cap)


def summarise_solvable(rows, others, cap):
    for column in ("feasible", "good", "best", "proved"):
        missed = [row["name"] for row in rows if not int(row[column])]
        print(f"  {column}: {len(rows) - len(missed)}", end="")
        print(f" (other run: {sum(int(row[column]) for row in others)})" if others else "", end="")
        print(f"; missed: {' '.join(missed)}" if missed and column != "proved" else "")
    if others:
        print(f"  ahead by over 5%: {len(list(leads(rows, others)))}", end="; ")
        print("behind:", " ".join(leads(others, rows)) or "none")
    for column in ("seconds", "cpu"):
        mean, total = shifted_mean(rows, column, cap), sum(float(row[column]) for row in rows)
        print(f"  {column}: total {total:.1f}, shifted mean {mean:.3f}", end="")
        if others:
            theirs = shifted_mean(others, column, cap)
            print(f" (other run: total {sum(float(row[column]) for row in others):.1f}", end="")
            print(f", shifted mean {theirs:.3f}; ratio {mean / theirs:.2f})", end="")
        print()
    for column in ("presolve", "verify"):
        spent = sum(float(row.get(column) or 0) for row in rows)
        print(f"  {column}: {spent / sum(float(row['seconds']) for row in rows):.1%} of the time")


def draw_profile(rows, others, path):
    """Dolan and More's performance profile, in which only a good point counts as a solution."""
    import matplotlib.pyplot as plt

    def times(run):
        return {
            (row["collection"], row["name"]): float(row["cpu"]) if int(row["good"]) else math.inf
            for row in run
        }

    runs = {"nlpec": times(rows), "baseline": times(others)}
    collections = list(dict.fromkeys(collection for collection, _ in runs["baseline"]))
    figure, axes = plt.subplots(
        1, len(collections), figsize=(2.6 * len(collections), 2.8), sharey=True, squeeze=False
    )
    for plot, collection in zip(axes[0], collections, strict=True):
        keys = [key for key in runs["baseline"] if key[0] == collection]
        least = {key: min(run[key] for run in runs.values()) for key in keys}
        for name, run in runs.items():
            ratios = sorted(run[key] / least[key] for key in keys if run[key] < math.inf)
            shares = [count / len(keys) for count in range(len(ratios) + 1)]
            plot.step([1, *ratios, 1e4], [*shares, shares[-1]], where="post", label=name)
        plot.set(xscale="log", xlim=(1, 100), ylim=(0, 1.02), title=collection)
    axes[0][0].legend(loc="lower right")
    figure.supxlabel("time, as a multiple of the faster one's", size="medium")
    axes[0][0].set_ylabel("share with a good point")
    figure.tight_layout()
    figure.savefig(path, dpi=90)


def read(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=read)
    parser.add_argument("other", type=read, nargs="?", default=[])
    parser.add_argument("--seconds", type=float, default=20.0, help="the time limit of the runs")
    parser.add_argument("--profile", metavar="PICTURE", help="draw a performance profile there")
    arguments = parser.parse_args()
    summarise(arguments.run, arguments.other, arguments.seconds)
    if arguments.profile:
        draw_profile(arguments.run, arguments.other, arguments.profile)
