"""The rules, in the order in which they are tried.

In the main phase, neighbours of equal cost form a round, and an exhaustive rule is a round by
itself. A round runs only when all before it have nothing left to do. So cheap rules come first,
except those that give up structure that others need.

The rules cite M. C. Ferris and T. S. Munson, "Preprocessing Complementarity Problems", and
T. Munson's slides "Preprocessing Techniques for Discrete Optimization Problems" (IMA, 2008).
"""

from itertools import groupby
from pkgutil import resolve_name

from pyomo_mcppre.presolve.rules.rule import Cost, Phase, Rule

SCHEDULE: tuple[Rule, ...] = tuple(
    resolve_name(f"{__name__}.{file_and_function}")
    for file_and_function in (
        "trivial:empty_constraints",
        "duplicates:repeated_rows",
        "slacks:repeated_bounds",
        "slacks:clear_pair_slacks",
        "singletons:clear_bound_multipliers",
        "trivial:fixed_variables",
        "trivial:empty_rows",
        "slacks:pair_slacks",
        "singletons:bound_multipliers",
        "singletons:singleton_rows",
        "activities:function_signs",
        "activities:forcing_rows",
        "postsolve_blocks:empty_columns",
        "doubletons:doubleton_equations",
        "singletons:quadratic_singletons",
        "propagated:nonlinear_singletons",
        "dual_fixing:dual_fixing",
        "duals:dual_forcing",
        "presolve_blocks:affine_blocks",
        "presolve_blocks:monotone_blocks",
        "nonlinear_blocks:unique_blocks_of_two",
        "postsolve_blocks:postsolve_blocks",
        "nonlinear_blocks:solvable_blocks_of_two",
        "duplicates:duplicate_rows",
        "activities:implied_function_signs",
        "activities:redundant_rows",
        "aggregation:aggregation",
        "singletons:closing_singleton_rows",
        "duplicates:parallel_columns",
        "duplicate_columns:duplicate_columns",
        "duplicates:range_rows",
        "slacks:constraint_slacks",
        "integers:coefficient_improvement",
        "integers:fractional_terms",
        "dual_fixing:best_points",
        "dependent:dependent_equations",
        "aggregation:exchange_pivots",
        "nonlinear_ranges:nonlinear_function_signs",
        "nonlinear_ranges:nonlinear_redundant_rows",
        "propagated:implied_bounds",
        "propagated:pair_sides",
        "unions:unions",
        "propagated:probing",
        "dominated:dominated_rows",
        "sparsify:nonzero_cancellation",
        "aggregation:late_aggregation",
        "aggregation:late_exchange_pivots",
        "farkas:farkas_proof",
        "propagated:continuous_bounds",
        "cones:cones",
    )
)


def rules_of(phase: Phase) -> list[Rule]:
    return [rule for rule in SCHEDULE if phase in rule.phase]


_rounds = groupby(rules_of(Phase.MAIN), lambda r: r if r.cost is Cost.EXHAUSTIVE else r.cost)
ROUNDS = [list(rules) for _, rules in _rounds]
# Logs list the names in the order of the main phase.
RULE_NAMES = tuple({r.name: None for r in sorted(SCHEDULE, key=lambda r: r.phase < Phase.MAIN)})
