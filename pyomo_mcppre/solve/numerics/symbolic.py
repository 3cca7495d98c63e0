"""The nonlinear terms of a problem as CasADi scalar expressions in their linear forms.

A call into CasADi costs far more than the operation that it builds, so all nodes of one depth and
kind are built by one call.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.operations import COMPARISONS, DOMAINS, INTRINSICS
from pyomo_mcppre.solve.numerics.external import ExternalCalls
from pyomo_mcppre.solve.numerics.matrix import Matrix

# The mu of singly and of doubly bounded pairs.
PARAMETERS = 2
# The nodes of a piece, and of a term that begins a new one.
_PIECE, _LONG_TERM = 6000, 400

_BUILDERS: dict[str, Callable[..., Any]] = {
    **{name: getattr(ca, name) for name in INTRINSICS},
    **COMPARISONS,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": ca.power,
    "abs": ca.fabs,
    "max": ca.fmax,
    "min": ca.fmin,
    "and": ca.logic_and,
    "or": ca.logic_or,
    "not": ca.logic_not,
    "if": ca.if_else,
}


class Piece(NamedTuple):
    """Some neighbouring roots, with the forms and the number of nodes that they are made of."""

    roots: range
    forms: list[int]
    nodes: int
    has_long_term: bool = False


class Terms:
    """Nodes as expressions in z = forms @ x + offsets, and in the parameters p."""

    def __init__(self, graph: Graph, roots: Sequence[int], column_of: Mapping[int, int]) -> None:
        self._nodes, self._call = graph.nodes, ExternalCalls(graph.externals)
        self._graph, self._numbers, below = graph, roots, graph.reachable(roots)
        self._place = {number: place for place, number in enumerate(below)}
        self._roots = [self._place[number] for number in roots]
        self._groups: dict[tuple[int, str], list[int]] = defaultdict(list)
        self._form_of: dict[int, int] = {}
        forms: dict[tuple[float, tuple[tuple[int, float], ...]], int] = {}
        depth: dict[int, int] = {}
        for count, number in enumerate(below):
            if not count % 4096:
                check_time()
            op, args, data = self._nodes[number]
            depth[number] = 1 + max([depth[arg] for arg in args], default=0)
            if op == "sum" and data.linear:
                self._form_of[number] = forms.setdefault((data.constant, data.linear), len(forms))
            self._groups[depth[number], op].append(number)
        self.forms = Matrix.of_rows([dict(form[1]) for form in forms], column_of, len(column_of))
        self.offsets = np.array([form[0] for form in forms], dtype=float)
        self.z, self.p = ca.SX.sym("z", len(forms)), ca.SX.sym("p", PARAMETERS)
        self.has_branches = any(op == "if" for _, op in self._groups)

    @cached_property
    def pieces(self) -> list[Piece]:
        if len(self._place) <= _LONG_TERM:
            return [
                Piece(range(len(self._roots)), list(range(len(self.offsets))), len(self._place))
            ]
        # `shared` counts the nodes of a piece's first term, which the others may use too.
        pieces, first, shared, inside = [], 0, 0, set[int]()

        def close(last: int) -> None:
            nonlocal first, inside
            check_time()
            forms = sorted({self._form_of[n] for n in inside if n in self._form_of})
            pieces.append(Piece(range(first, last), forms, len(inside), shared > _LONG_TERM))
            first, inside = last, set()

        for place, root in enumerate(self._numbers):
            new = self._graph.reachable([root], inside)
            if inside and (len(new) > _LONG_TERM or len(inside) > shared + _PIECE):
                close(place)
                new = self._graph.reachable([root])
            shared = shared if inside else len(new)
            inside.update(new)
        close(len(self._roots))
        return pieces

    def build(self, guarded: bool = False) -> Any:
        """The column of the roots.

        A branch that is not taken may be undefined, and would then spoil the derivatives with
        0 * NaN. `guarded` gives every operation an argument from its domain instead.
        """
        values = ca.SX.zeros(len(self._place))
        for (_, op), numbers in sorted(self._groups.items()):
            check_time()
            if op == "sum":
                results = self._sums(numbers, values)
            elif op == "parameter":
                results = self.p.nz[[self._nodes[number].data for number in numbers]]
            elif op == "external":
                results = ca.vertcat(*(self._external(number, values) for number in numbers))
            else:
                columns = zip(*(self._nodes[number].args for number in numbers), strict=True)
                parts = [ca.vec(values.nz[[self._place[a] for a in args]]) for args in columns]
                results = _BUILDERS[op](*(_guard(op, *parts) if guarded else parts))
            values.nz[[self._place[number] for number in numbers]] = ca.densify(ca.vec(results))
        return ca.vec(values.nz[self._roots])

    def _external(self, number: int, values: Any) -> Any:
        _, args, data = self._nodes[number]
        return self._call(data, ca.vec(values.nz[[self._place[arg] for arg in args]]))

    def _sums(self, numbers: list[int], values: Any) -> Any:
        nodes = [self._nodes[number] for number in numbers]
        total = ca.SX(ca.DM([0.0 if node.data.linear else node.data.constant for node in nodes]))
        if linear := [i for i, node in enumerate(nodes) if node.data.linear]:
            total.nz[linear] = ca.vec(self.z.nz[[self._form_of[numbers[i]] for i in linear]])
        if args := [self._place[arg] for node in nodes for arg in node.args]:
            rows = np.repeat(np.arange(len(nodes)), [len(node.args) for node in nodes])
            weights = np.array([w for node in nodes for w in node.data.weights], dtype=float)
            matrix = Matrix(rows, np.arange(len(args)), weights, (len(nodes), len(args)))
            total += ca.mtimes(ca.SX(matrix.casadi()), ca.vec(values.nz[args]))
        return total


def _guard(op: str, *parts: Any) -> Sequence[Any]:
    def or_else(inside: Any, part: Any, safe: float) -> Any:
        return ca.if_else(inside, part, ca.SX.ones(part.shape) * safe)

    first = parts[0]
    if op in DOMAINS:
        low, high, _, inside = DOMAINS[op]
        return [or_else(ca.logic_and(first > low, first < high), first, inside)]
    if op == "div":
        return [first, or_else(parts[1] != 0, parts[1], 1.0)]
    if op == "pow":
        whole = ca.logic_and(ca.floor(parts[1]) == parts[1], ca.logic_or(first != 0, parts[1] > 0))
        return [or_else(ca.logic_or(first > 0, whole), first, 1.0), parts[1]]
    return parts
