"""The pairs of a model over its own expressions, so that its Params stay mutable."""

import math
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Block, value
from pyomo.core.expr import RangedExpression, identify_mutable_parameters
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity

from pyomo_mcppre.errors import logger
from pyomo_mcppre.model.read import Reading
from pyomo_mcppre.model.sides import Side
from pyomo_mcppre.model.unread import enclosing_disjunct
from pyomo_mcppre.problem.problem import Pair
from pyomo_mcppre.reformulate.target import SymbolicPair, Term


def conditions_of(block: Any, reading: Reading) -> list[SymbolicPair]:
    """`reading` is of `block`, with its sides."""
    _refuse_pairs_in_disjuncts(block)
    pairs = reading.problem.pairs
    if infinite := next(filter(_has_mutable_infinity, pairs), None):
        logger.warning(
            f"A mutable bound of the pair '{infinite.source}' is infinite, so it is left out. "
            "To give it a finite value, set that, then revert and reformulate again."
        )
    return [_symbolic_pair(pair, *sides) for pair, sides in zip(pairs, reading.sides, strict=True)]


def is_number(bound: Term) -> bool:
    """An absent bound counts as one."""
    return bound is None or bound.__class__ in native_numeric_types


def holds_variable(bound: Term) -> bool:
    """A bound may hold a fixed Var or a named Expression, which Pyomo allows in no Var's bound."""
    return not is_number(bound) and bound.is_potentially_variable()


def _symbolic_pair(pair: Pair, box: Side, other: Side) -> SymbolicPair:
    lower, body, upper = (None, 0, None) if pair.is_equation else box.written
    lower, upper = _settled(lower), _settled(upper)
    low, function, high = other.written
    if low is not None:
        function = function - _settled(low)
    elif high is not None:
        function = _settled(high) - function
    elif lower is None and upper is not None:
        function = -function
    is_variable = box.is_variable and not pair.body.is_constant
    is_fixed = pair.lower == pair.upper and is_number(lower) and is_number(upper)
    return SymbolicPair(pair, lower, body, upper, function, is_variable, is_fixed)


def _settled(bound: Term) -> Term:
    """A number, unless the bound can change."""
    if is_number(bound) or holds_variable(bound):
        return bound
    is_mutable = any(leaf.is_component_type() for leaf in identify_mutable_parameters(bound))
    return bound if is_mutable else value(bound)


def _has_mutable_infinity(pair: Pair) -> bool:
    if pair.is_box:
        return False
    ranges = [side for side in pair.source._args if isinstance(side, RangedExpression)]
    ends = [_settled(side.args[k]) for side in ranges for k in (0, 2)]
    return any(not is_number(end) and math.isinf(value(end)) for end in ends)


def _refuse_pairs_in_disjuncts(block: Any) -> None:
    kinds = (Block, Disjunct)
    for pair in block.component_data_objects(Complementarity, active=True, descend_into=kinds):
        if (parent := enclosing_disjunct(pair.parent_block())) is not None:
            raise ValueError(
                f"The pair '{pair}' is inside the Disjunct '{parent}', where its bounds and "
                "penalty would hold even if the Disjunct is not chosen. Move the pair out, or "
                "write it as a nested disjunction with mpec.simple_disjunction."
            )
