"""How small presolve makes the corpus's MCPs, how long it takes, and whether the result is right.

python benchmarks/presolve_size.py ../shared netlib qp spellings infeasible macmpec
"""

import argparse
import csv
import gc
import importlib
import os
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pyomo.environ as pyo
from presolve_spellings import SPELLINGS, solve_skew_system
from pyomo.core.expr import identify_variables
from pyomo.mpec import Complementarity

import pyomo_mcppre

PRESOLVE = pyo.TransformationFactory("mcp.presolve")
PEERS = ("paper_presolved", "paper_cplex_with_aggregation", "highs_presolved")


def timed(action, *arguments):
    gc.collect()
    began = time.process_time()
    result = action(*arguments)
    return result, time.process_time() - began


class Corpus:
    def __init__(self, shared, only):
        sys.path.insert(0, str(shared))
        self.referee = importlib.import_module("referee")
        self.folder, self.only = shared / "corpus", only

    def entries(self, collection):
        with open(self.folder / collection / "index.csv") as index:
            for entry in csv.DictReader(index):
                if not self.only or entry["name"] in self.only:
                    yield entry, next((self.folder / collection).glob(entry["name"] + ".[mj]*.gz"))

    def violation(self, problem, model, log):
        """Solve the reduced model without presolve, postsolve, and ask the referee."""
        if not solve_skew_system(model):
            pyo.SolverFactory("nlpec").solve(model, presolve=False, testtol=1e-8, timelimit=60)
        log.postsolve()
        return self.referee.judge(problem, self.referee.point(model)).violation


def netlib(corpus):
    referee, totals = corpus.referee, Counter()
    print("name before after paper cplex highs nonzeros_before nonzeros_after square violation")
    for entry, path in corpus.entries("netlib"):
        problem = referee.read(path)
        model, building = timed(referee.to_pyomo, problem)
        before = referee.size(model)
        log, presolving = timed(PRESOLVE.apply_to, model)
        after, square = referee.size(model), referee.is_square(model)
        violation = corpus.violation(problem, model, log)
        peers = [int(entry[peer]) for peer in PEERS]
        sizes = before.total, after.total, *peers, before.nonzeros, after.nonzeros
        print(entry["name"], *sizes, square, f"{violation:.1e}", flush=True)
        totals.update(dict(zip(PEERS, peers, strict=True)), best_peer=min(peers))
        totals.update(before=before.total, after=after.total, models=1, square=int(square))
        totals.update(nonzeros_before=before.nonzeros, nonzeros_after=after.nonzeros)
        totals.update(larger_than_paper=int(after.total > peers[0]))
        totals.update(accepted=int(violation <= referee.TOLERANCE))
        totals.update(to_pyomo_seconds=building, presolve_seconds=presolving)
        del model, log
    totals["time_ratio"] = totals["presolve_seconds"] / totals["to_pyomo_seconds"]
    return totals


def qp(corpus):
    referee, totals = corpus.referee, Counter()
    papers = [
        (e, referee.kkt(p, ridge=1)) for e, p in corpus.entries("netlib") if e["paper_qp_size"]
    ]
    explcp = [(e, referee.read(p)) for e, p in corpus.entries("mcp") if e["name"] == "explcp"]
    others = [(entry, referee.read(path)) for entry, path in corpus.entries("qp")]
    print("group name before after square violation")
    for group, problems in (("paper_qp", papers), ("explcp", explcp), ("qp", others)):
        for entry, problem in problems:
            model = referee.to_pyomo(problem)
            before = referee.size(model).total
            log = PRESOLVE.apply_to(model)
            after, square = referee.size(model).total, referee.is_square(model)
            violation = corpus.violation(problem, model, log)
            print(group, entry["name"], before, after, square, f"{violation:.1e}", flush=True)
            counts = {"models": 1, "before": before, "after": after}
            counts["accepted"] = int(violation <= referee.TOLERANCE)
            totals.update({f"{group}_{name}": count for name, count in counts.items()})
    return totals


def spellings(corpus):
    referee, totals = corpus.referee, Counter()
    print("name compact", *SPELLINGS)
    for entry, path in corpus.entries("netlib"):
        problem = referee.read(path)
        sizes = []
        for spell in (lambda referee, problem: referee.to_pyomo(problem), *SPELLINGS.values()):
            model = spell(referee, problem)
            PRESOLVE.apply_to(model)
            sizes.append(referee.size(model).total)
        print(entry["name"], *sizes, flush=True)
        totals.update(dict(zip(("compact", *SPELLINGS), sizes, strict=True)))
        for name, size in zip(SPELLINGS, sizes[1:], strict=True):
            totals[f"{name}_more_than_10%_larger"] += size > 1.1 * sizes[0]
    return totals


def infeasible(corpus):
    totals = Counter()
    for entry, path in corpus.entries("netlib-infeasible"):
        try:
            PRESOLVE.apply_to(corpus.referee.to_pyomo(corpus.referee.read(path)))
        except pyomo_mcppre.InfeasibleError:
            totals["proved"] += 1
            print(entry["name"], "proved")
        totals.update(models=1, proved_by_highs=int(entry["highs_presolve_detects"] == "yes"))
    return totals


def macmpec(corpus):
    """A component that is gone, or has changed its kind, counts for the last rule to touch it."""
    totals, removed = Counter(), defaultdict(Counter)
    for entry, path in corpus.entries("macmpec"):
        if entry["status"] == "solvable":
            model = corpus.referee.to_pyomo(corpus.referee.read(path))
            log = PRESOLVE.apply_to(model)
            for kind in ("variables", "constraints", "pairs", "nonzeros"):
                totals[f"{kind}_before"] += getattr(log.before, kind)
                totals[f"{kind}_after"] += getattr(log.after, kind)
            for kind, rule in _removals(model, log):
                removed[rule][kind] += 1
    print("rule variables constraints pairs")
    for rule, counts in sorted(removed.items(), key=lambda item: -item[1].total()):
        print(rule, *(counts[kind] for kind in (pyo.Var, pyo.Constraint, Complementarity)))
    return totals


def _removals(model, log):
    rows = [*model.c.values(), *model.pair.values()]
    active = [
        row.expr
        for row in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    ]
    active += [
        side
        for pair in model.component_data_objects(Complementarity, active=True)
        for side in pair._args
    ]
    used = {id(v) for part in active for v in identify_variables(part, include_fixed=False)}
    gone = [row for row in rows if not row.active] + [
        v for v in model.x.values() if id(v) not in used
    ]
    return [(part.ctype, log.rule_of(part) or "(left in no row)") for part in gone]


def main():
    parts = {part.__name__: part for part in (netlib, qp, spellings, infeasible, macmpec)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path, help="the folder with referee.py and corpus/")
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--only", nargs="*", help="names of problems")
    args = parser.parse_args()
    corpus = Corpus(args.shared, args.only)
    for name in args.parts:
        totals = parts[name](corpus)
        print(f"== {name}", *(f"{key}: {round(n, 2)}" for key, n in totals.items()), sep="\n  ")


if __name__ == "__main__":
    main()
