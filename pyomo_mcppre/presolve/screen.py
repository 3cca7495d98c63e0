"""Whether presolve is likely to save our own solver more time than it takes.

Loading a row costs about a tenth of what Newton's method spends on it, and a hundredth of what a
sequence of NLPs does. So the answer depends on the kind of problem, and takes one pass to find.
"""

from pyomo_mcppre.problem.problem import Problem

# Presolving this many entries and nodes takes no longer than setting up any method.
_FREE_OF_CHARGE = 150
# The share of a square problem's rows that must go, to make up for loading the others.
BREAK_EVEN = 1 / 8


def why_not_worth_it(problem: Problem) -> str:
    """Empty if presolve should start."""
    count = len(problem.rows) + len(problem.pairs)
    if count <= _FREE_OF_CHARGE and problem.stored_size() <= _FREE_OF_CHARGE:
        return ""
    if problem.has_integers():
        is_milp = not problem.pairs and problem.is_linear()
        return "the solver of a mixed-integer linear programme has its own" if is_milp else ""
    if not _looks_square(problem):
        return ""
    if _short_rows(problem) / 2 < BREAK_EVEN * count:  # about half of them go
        return "the problem is square, and few of its rows are short"
    if _is_optimality_system(problem):
        return "these are the optimality conditions of a linear or quadratic programme"
    return ""


def _looks_square(problem: Problem) -> bool:
    return (
        problem.objective is None
        and all(row.lower == row.upper for row in problem.rows)
        and len(problem.rows) + len(problem.pairs) == len(problem.variables)
    )


def _short_rows(problem: Problem) -> int:
    """The rows that are bounds, values or doubleton equations, which the first rules remove."""
    rows = [(row.function, 2) for row in problem.rows]
    rows += [(pair.function, 1 + pair.is_equation) for pair in problem.pairs]
    short = sum(len(function.linear) <= most and not function.terms for function, most in rows)
    return short + sum(pair.lower == pair.upper for pair in problem.pairs)


def _is_optimality_system(problem: Problem) -> bool:
    """Whether it is l <= x <= u _|_ M x + q with |M| symmetric, as [[Q, -A'], [A, 0]] is."""
    matrix: dict[int, dict[int, float]] = {}
    for pair in problem.pairs:
        if pair.is_equation and pair.function.single():
            continue  # it only fixes a variable
        if pair.function.terms or (j := pair.body.plain_variable()) is None:
            return False
        matrix[j] = pair.function.linear
    mirrored = (
        abs(entry) == abs(matrix[j].get(i, 0.0))
        for i, row in matrix.items()
        for j, entry in row.items()
        if j in matrix
    )
    return not problem.rows and all(mirrored)
