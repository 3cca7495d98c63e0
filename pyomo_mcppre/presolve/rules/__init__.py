"""The rules, in the order in which they are tried.

A rule runs only when all before it have nothing left to do. So the cheap ones come first, and those
that give up structure come last. One name may stand for several steps.
"""

from __future__ import annotations

from collections.abc import Callable

from pyomo_mcppre.presolve.rules import (
    activities,
    aggregation,
    doubletons,
    duplicate_columns,
    duplicates,
    singletons,
    slacks,
    trivial,
)
from pyomo_mcppre.presolve.workspace import Workspace

Step = tuple[str, Callable[[Workspace], None]]

# Constraints that only repeat pairs hide that a model is square.
REPEATS: Step = ("duplicate_rows", duplicates.repeated_rows)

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
    [("doubleton_equations", doubletons.doubleton_equations)],
    [
        ("duplicate_rows", duplicates.duplicate_rows),
        ("function_signs", activities.implied_function_signs),
        ("redundant_rows", activities.redundant_rows),
    ],
    [("aggregation", aggregation.aggregation(most_fill=20))],
    [
        ("singleton_rows", singletons.closing_singleton_rows),
        ("parallel_columns", duplicates.parallel_columns),
        ("duplicate_columns", duplicate_columns.duplicate_columns),
        ("range_rows", duplicates.range_rows),
        ("slack_variables", slacks.constraint_slacks),
    ],
    [("exchange_pivots", aggregation.exchange_pivots(most_fill=20))],
]

# These run once, at the fixed point.
CLOSING: list[Step] = []

RULE_NAMES = tuple(dict.fromkeys(name for group in (*GROUPS, CLOSING) for name, _ in group))
