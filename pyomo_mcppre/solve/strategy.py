"""The automatic strategy: which methods run on which part, and in what order."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from pyomo_mcppre.clock import OutOfTime, until
from pyomo_mcppre.solve import conditions as on
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import BranchNlp
from pyomo_mcppre.solve.methods.crossover import Crossover
from pyomo_mcppre.solve.methods.elastic_lp import ElasticLp
from pyomo_mcppre.solve.methods.given_start import GivenStart
from pyomo_mcppre.solve.methods.global_search import GlobalSearch
from pyomo_mcppre.solve.methods.interior_point import InteriorPoint
from pyomo_mcppre.solve.methods.lemke import Lemke
from pyomo_mcppre.solve.methods.lp_simplex import LpSimplex
from pyomo_mcppre.solve.methods.lpec import Lpec
from pyomo_mcppre.solve.methods.minlp import Minlp
from pyomo_mcppre.solve.methods.neighbour_search import NeighbourSearch
from pyomo_mcppre.solve.methods.newton import Newton
from pyomo_mcppre.solve.methods.penalty import Penalty
from pyomo_mcppre.solve.methods.scholtes import Scholtes
from pyomo_mcppre.solve.methods.splitting import DouglasRachford


class Step(NamedTuple):
    """Each of `methods` runs in turn, if `when` holds by then and it has no objection."""

    when: on.When
    methods: list[Method]


def _locally(part: Part, incumbent: Incumbent, run: Run) -> None:
    """The strategy without SCIP, which gives a global search its first incumbent."""
    is_local = lambda step: not isinstance(step.methods[0], (GlobalSearch, Minlp))  # noqa: E731
    follow(list(filter(is_local, STRATEGY)), part, incumbent, run)


_NEWTONS = [Newton(), Newton(1.0, projected=False), Newton(fitted=False), Newton(0.01)]
_RESTARTS: list[Method] = [replace(_NEWTONS[k % 4], reach=10.0 ** (k % 3)) for k in range(12)]
_UNSOLVED_MCP = on.SQUARE & ~on.SOLVED
# A start that passes the test is still improved, unless it is as exact as a method would be.
_OPEN_MCP = on.SQUARE & ~on.SETTLED
_PROXIMAL: list[Method] = [
    InteriorPoint(fitted, proximal) for proximal in (1e-3, 1e-4) for fitted in (True, False)
]
# As in contact with friction. On optimality conditions, short steps are no sign of trouble.
_MAY_FOLD = on.AFFINE & ~on.DOMINANT & ~on.MIRRORED & ~on.MONOTONE
_LOOSE = Scholtes(100.0, barrier=0.003, natural_units=True, iterations=300)
_TIGHT = replace(_LOOSE, first_mu=1.0, barrier=0.0003)

STRATEGY = [
    Step(on.INTEGERS & on.LINEAR & on.BUILT_IN, [GlobalSearch(_locally)]),
    Step(~on.SOLVED, [GivenStart()]),
    Step(_OPEN_MCP & on.RESUMED, [Newton(smoothing=0.0, iterations=10)]),
    Step(_OPEN_MCP, [LpSimplex()]),
    Step(_OPEN_MCP & _MAY_FOLD, _PROXIMAL),
    Step(_OPEN_MCP & (on.AFFINE | on.COLD), [InteriorPoint()]),
    # A monotone problem with a feasible point has a solution, so this one may have neither.
    Step(_UNSOLVED_MCP & on.MONOTONE, [ElasticLp(), InteriorPoint(exact=True)]),
    Step(_OPEN_MCP & on.AFFINE, [InteriorPoint(fitted=False)]),
    Step(_OPEN_MCP, [_NEWTONS[0], InteriorPoint(proximal=1e-3, exact=True), Lemke()]),
    Step(_OPEN_MCP & ~on.AFFINE, [*_NEWTONS[1:3]]),
    Step(_UNSOLVED_MCP & ~on.MONOTONE, [DouglasRachford()]),
    Step(on.SQUARE & on.SOLVED & ~on.ACCURATE, [Newton(0.0, from_best=True, patience=2)]),
    Step(~on.SOLVED & (on.RESUMED | ~on.PAIRS), [BranchNlp()]),
    Step(~on.SOLVED & on.PAIRS, [_TIGHT]),
    Step(on.SOLVED & ~on.BOUNDED & on.SMALL_TREE, [NeighbourSearch()]),
    Step(~on.TRUSTED & on.PAIRS, [_LOOSE]),
    Step(~on.TRUSTED & on.PAIRS & on.gap_over(0.05), [Scholtes(barrier=0.001)]),
    Step(~on.TRUSTED & on.PAIRS & on.gap_over(0.25), [Scholtes()]),
    Step(~on.SOLVED & ~on.PAIRS, [BranchNlp(quick=False)]),
    Step(~on.SOLVED & on.PAIRS, [Penalty()]),
    Step(_UNSOLVED_MCP, [Newton(0.01, from_best=True, patience=20), *_RESTARTS]),
    Step(~on.SOLVED, [Minlp(), ElasticLp()]),
    Step(~on.SOLVED, [Scholtes(mu, reach=reach) for reach in (1, 10) for mu in (1.0, 100.0)]),
    # A start that is stationary already, as zero often is, may be a saddle or a maximum.
    Step(on.OBJECTIVE & on.SOLVED & ~on.MOVED, [BranchNlp(reach=0.1)]),
    Step(~on.SOLVED & on.INTEGERS | ~on.BOUNDED & on.SMALL_TREE, [NeighbourSearch()]),
    Step(on.SOLVED & on.PAIRS & ~on.BOUNDED, [Lpec()]),
    Step(on.OBJECTIVE, [Crossover()]),
    Step(on.SETS & on.OBJECTIVE & on.BUILT_IN & ~on.INTEGERS, [Minlp()]),
    Step((~on.SOLVED | on.DIVERGED) & on.LINEAR & on.DEFAULT, [GlobalSearch(nodes=3000)]),
]
NAMES = sorted({method.name for step in STRATEGY for method in step.methods} - {""})


def alone(name: str) -> list[Step]:
    """The steps of the option method: that method's settings in turn, until one solves."""
    settings = [method for step in STRATEGY for method in step.methods if method.name == name]
    settings = settings[:1] if name == GlobalSearch.name else settings  # the others do less
    return [Step(~on.SOLVED, list(dict.fromkeys(settings)))]


def follow(steps: list[Step], part: Part, incumbent: Incumbent, run: Run) -> None:
    with suppress(OutOfTime), until(run.deadline):
        for when, methods in steps:
            for method in methods:
                if run.expired or incumbent.best.is_global:
                    return
                if when.holds(part, incumbent, run) and not method.objection(part):
                    method.solve(part, incumbent, run)
                    if run.on_failure and method.name and incumbent.best.residual > run.tolerance:
                        run.on_failure()
