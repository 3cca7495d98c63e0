"""The gradient of an agent's Lagrangian in its own variables, as Pyomo expressions.

The rules are those of Pyomo's reverse mode. Its own sweep is not used, because that enters every
part of an expression: it would refuse functions that are only data to the agent, and walk a sum
over all agents once for each of them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import pyomo.core.expr as expr
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_numeric_types, native_types, value
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException, _diff_map

from pyomo_mcppre.agents.players import Player
from pyomo_mcppre.model.expressions import BadInput

# The derivatives that Pyomo lacks.
_HYPERBOLIC: dict[str, Callable[[Any], Any]] = {
    "sinh": expr.cosh,
    "cosh": expr.sinh,
    "tanh": lambda u: 1 - expr.tanh(u) ** 2,
    "asinh": lambda u: 1 / expr.sqrt(u**2 + 1),
    "acosh": lambda u: 1 / expr.sqrt(u**2 - 1),
    "atanh": lambda u: 1 / (1 - u**2),
}
# These have a value but no slope at an end of their domain.
_STEEP = frozenset(("sqrt", "asin", "acos", "acosh"))
_NONLINEAR = 2


class LinearTerms:
    """The terms of each linear expression, sorted once by the player that owns their variable."""

    def __init__(self, players: Sequence[Player]) -> None:
        self.owner = {id(v): id(player) for player in players for v in player.variables}
        self._sorted: dict[int, tuple[Any, dict[int | None, list[Any]]]] = {}

    def of(self, node: Any, player: Player) -> list[Any]:
        if id(node) not in self._sorted:
            terms: dict[int | None, list[Any]] = {}
            for term in node.args:
                leaf = term.args[1] if term.__class__ is expr.MonomialTermExpression else term
                terms.setdefault(self.owner.get(id(leaf)), []).append(term)
            self._sorted[id(node)] = node, terms  # with the node, so that no other takes its id
        return self._sorted[id(node)][1].get(id(player), [])


class Differentiator:
    """For one player. `sign_of(u)` makes a variable for the subgradient of abs(u)."""

    def __init__(self, player: Player, terms: LinearTerms, sign_of: Callable[[Any], Any]) -> None:
        self._player, self._terms, self._sign_of = player, terms, sign_of
        # Of each node in the player's variables: 0, 1 or _NONLINEAR.
        self._degree = {id(variable): 1 for variable in player.variables}
        self.is_smooth = True

    def is_affine(self, root: Any) -> bool:
        """`root` has been differentiated."""
        return self._degree.get(id(root), 0) < _NONLINEAR

    def add_gradient(self, root: Any, weight: Any, into: dict[int, list[Any]]) -> None:
        """Add the terms of weight * d(root)/dx to `into[id(x)]`, for each of the variables."""
        weights = {id(root): [weight]}
        for node in reversed(self._dependent_nodes(root)):
            if id(node) not in weights:  # it is only in a branch of an Expr_if
                continue
            total = sum(weights.pop(id(node)))
            if not node.is_expression_type():
                into.setdefault(id(node), []).append(total)
            elif isinstance(node, expr.Expr_ifExpression):
                self._add_branches(node, total, into)
            else:
                off = _zero_factor(total) if _is_steep_now(node) else None
                for argument, slope in self._chain_rule(node, total):
                    if off is not None:  # 0 * sqrt(x) has a slope at 0, but 0 / sqrt(x) no value
                        slope = expr.Expr_if(off == 0, 0, slope)
                    weights.setdefault(id(argument), []).append(slope)

    def _arguments(self, node: Any) -> Sequence[Any]:
        if node.__class__ is expr.LinearExpression:
            return self._terms.of(node, self._player)
        if node.__class__ in native_types or not node.is_expression_type():
            return ()
        return node.args if node.is_potentially_variable() else ()

    def _dependent_nodes(self, root: Any) -> list[Any]:
        """Those that depend on the player's variables, each after its arguments."""
        found, seen, degree = [], set(), self._degree
        todo: list[tuple[Any, Sequence[Any] | None]] = [(root, None)]
        while todo:
            node, arguments = todo.pop()
            if arguments is None:
                if id(node) not in seen and degree.get(id(node)) != 0:
                    seen.add(id(node))
                    arguments = self._arguments(node)
                    todo.append((node, arguments))
                    todo += [(a, None) for a in arguments if a.__class__ not in native_types]
                continue
            if arguments:
                degree[id(node)] = _degree_of(node, [degree.get(id(a), 0) for a in arguments])
            if degree.get(id(node)):
                found.append(node)
        return found

    def _chain_rule(self, node: Any, weight: Any) -> list[tuple[Any, Any]]:
        dependent = [a for a in self._arguments(node) if self._degree.get(id(a))]
        if isinstance(node, expr.SumExpression) or node.is_named_expression_type():
            return [(argument, weight) for argument in dependent]
        name = node.getname() if isinstance(node, expr.UnaryFunctionExpression) else None
        self.is_smooth &= name not in _STEEP and not _may_be_root(node)
        if name == "abs":
            return [(dependent[0], weight * self._sign_of(dependent[0]))]
        if name in _HYPERBOLIC:
            return [(dependent[0], weight * _HYPERBOLIC[name](dependent[0]))]
        # Pyomo's rule for an external function gives a number, the slope at the present values.
        if node.__class__ in _diff_map and not isinstance(node, expr.ExternalFunctionExpression):
            slopes = ComponentMap([(node, weight), *((a, 0) for a in node.args)])
            try:
                _diff_map[node.__class__](node, ComponentMap((a, a) for a in node.args), slopes)
            except (DifferentiationException, ValueError):
                pass
            else:
                return [(a, slopes[a]) for a in {id(a): a for a in dependent}.values()]
        raise BadInput(
            f"applies {node.getname()}() to a Var that the agent '{self._player.agent}' chooses, "
            "and that has no symbolic derivative. Write it with Pyomo's smooth intrinsics or abs."
        )

    def _add_branches(self, node: Any, weight: Any, into: dict[int, list[Any]]) -> None:
        """Each branch's slope stays under the condition, since it may be undefined elsewhere."""
        condition, *branches = node.args
        self.is_smooth &= not self._degree.get(id(condition))
        slopes: list[dict[int, list[Any]]] = [{}, {}]
        for branch, found in zip(branches, slopes, strict=True):
            self.add_gradient(branch, 1, found)
        for key in slopes[0] | slopes[1]:
            then, otherwise = (sum(found.get(key, ())) for found in slopes)
            into.setdefault(key, []).append(weight * expr.Expr_if(condition, then, otherwise))


def _degree_of(node: Any, degrees: list[int]) -> int:
    if isinstance(node, expr.ProductExpression):
        return min(sum(degrees), _NONLINEAR)
    is_linear = (
        isinstance(node, (expr.SumExpression, expr.NegationExpression))
        or node.is_named_expression_type()
        or (isinstance(node, expr.DivisionExpression) and not degrees[1])
        or (isinstance(node, expr.Expr_ifExpression) and not degrees[0])
    )
    return max(degrees) if is_linear or not any(degrees) else _NONLINEAR


def _is_steep_now(node: Any) -> bool:
    if isinstance(node, expr.PowExpression):
        return _is_datum(node.args[1]) and 0 < (value(node.args[1], exception=False) or 0) < 1
    return isinstance(node, expr.UnaryFunctionExpression) and node.getname() in _STEEP


def _zero_factor(weight: Any) -> Any:
    """A factor that is data and is 0 at present, or None."""
    todo = [weight]
    while todo:
        part = todo.pop()
        if isinstance(part, (expr.ProductExpression, expr.NegationExpression)):
            todo += part.args
        elif isinstance(part, expr.DivisionExpression):
            todo.append(part.args[0])
        elif _is_datum(part) and value(part, exception=False) == 0:
            return part
    return None


def _is_datum(part: Any) -> bool:
    if part.__class__ in native_numeric_types or not part.is_potentially_variable():
        return True
    return part.is_variable_type() and part.fixed


def _may_be_root(node: Any) -> bool:
    if not isinstance(node, expr.PowExpression) or node.args[0].__class__ in native_numeric_types:
        return False
    return node.args[1].__class__ not in native_numeric_types or 0 < node.args[1] < 1
