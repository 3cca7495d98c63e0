"""The rules, in the order in which they are tried.

A rule runs only when all before it have nothing left to do. So the cheap ones come first, and those
that give up structure come last. One name may stand for several steps.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pyomo_mcppre.presolve.rules import (
    activities,
    aggregation,
    best_points,
    cones,
    dependent,
    doubletons,
    duals,
    duplicate_columns,
    duplicates,
    integers,
    postsolve_blocks,
    presolve_blocks,
    propagated,
    quadratics,
    sides,
    singletons,
    slacks,
    trivial,
)
from pyomo_mcppre.presolve.workspace import Workspace

Step = tuple[str, Callable[[Workspace], None]]

# Constraints that say nothing, or only repeat pairs, hide that a model is square.
REPEATS: list[Step] = [
    ("empty_rows", trivial.empty_constraints),
    ("duplicate_rows", duplicates.repeated_rows),
]

# Where a variable could be read as a slack or as a multiplier, the clear cases go first.
OPENING: list[Step] = [
    ("slack_variables", slacks.repeated_bounds),
    ("slack_variables", partial(slacks.pair_slacks, only_mirrored=True)),
    ("bound_multipliers", partial(singletons.bound_multipliers, only_mirrored=True)),
]

# These bring other spellings to the compact one, before equations are matched.
SPELLING: list[Step] = [
    ("slack_variables", slacks.pair_slacks),
    ("bound_multipliers", singletons.bound_multipliers),
]

# Each group is run through as a whole.
GROUPS: list[list[Step]] = [
    [
        ("fixed_variables", trivial.fixed_variables),
        ("empty_rows", trivial.empty_rows),
        *SPELLING,
        ("singleton_rows", singletons.singleton_rows),
        ("function_signs", activities.function_signs),
        ("forcing_rows", activities.forcing_rows),
    ],
    [
        ("empty_columns", postsolve_blocks.empty_columns),
        ("doubleton_equations", doubletons.doubleton_equations),
        ("quadratic_singletons", quadratics.quadratic_singletons),
        ("singleton_rows", propagated.nonlinear_singletons),
        ("dual_fixing", duals.dual_fixing),
        ("dual_forcing", duals.dual_forcing),
        ("presolve_blocks", presolve_blocks.affine_blocks),
        ("presolve_blocks", presolve_blocks.monotone_blocks),
        ("postsolve_blocks", postsolve_blocks.postsolve_blocks),
    ],
    [
        ("duplicate_rows", duplicates.duplicate_rows),
        ("function_signs", activities.implied_function_signs),
        ("redundant_rows", activities.redundant_rows),
    ],
    [("aggregation", aggregation.aggregation)],
    [
        ("singleton_rows", singletons.closing_singleton_rows),
        ("parallel_columns", duplicates.parallel_columns),
        ("duplicate_columns", duplicate_columns.duplicate_columns),
        ("range_rows", duplicates.range_rows),
        ("slack_variables", slacks.constraint_slacks),
        ("coefficient_improvement", integers.coefficient_improvement),
        ("fractional_terms", integers.fractional_terms),
        ("best_points", best_points.best_points),
    ],
    [("dependent_equations", dependent.dependent_equations)],
    [("exchange_pivots", aggregation.exchange_pivots)],
    [("implied_bounds", propagated.implied_bounds), ("pair_sides", sides.pair_sides)],
    [("probing", sides.probing)],
]

# These run once, at the fixed point.
CLOSING: list[Step] = [("continuous_bounds", propagated.continuous_bounds), ("cones", cones.cones)]

RULE_NAMES = tuple(dict.fromkeys(name for group in (*GROUPS, CLOSING) for name, _ in group))
