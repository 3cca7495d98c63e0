"""The values and derivatives of a list of functions. Linear parts stay sparse matrices."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix
from pyomo_mcppre.solve.numerics.pieces import DerivativesInPieces
from pyomo_mcppre.solve.numerics.symbolic import PARAMETERS, Terms

NO_PARAMETERS = (0.0,) * PARAMETERS
_NOWHERE = np.zeros(0, dtype=int)


class CompiledFunction:
    """Calls a CasADi function with one result on NumPy arrays, and returns its nonzeros."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(0))
        self._buffer, self._run = function.buffer()
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        self._buffer.set_res(0, self._output.data)

    @cached_property
    def places(self) -> tuple[Array, Array]:
        rows, columns = self.function.sparsity_out(0).get_triplet()
        return np.array(rows, dtype=int), np.array(columns, dtype=int)

    def __call__(self, *arguments: Any) -> Array:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._run()
        return self._output.copy()


class VectorFunction:
    """functions(x, p) = constants + linear @ x + nonlinear(forms @ x + offsets, p).

    `x` holds the values of `variables`, in that order. Each derivative is built once, when needed.
    """

    def __init__(self, graph: Graph, functions: list[Function], variables: Sequence[int]) -> None:
        column_of = {j: column for column, j in enumerate(variables)}
        self.constants = np.array([function.constant for function in functions], dtype=float)
        self.linear = Matrix.of_rows([f.linear for f in functions], column_of, len(variables))
        self._graph, self._functions, self._column_of = graph, functions, column_of
        self.is_affine = not any(function.terms for function in functions)

    def values(self, x: Array, p: Sequence[float] = NO_PARAMETERS) -> Array:
        total = self.constants + self.linear @ x
        return total if self.is_affine else total + self._values(x, p)

    def jacobian(self, x: Array, p: Sequence[float] = NO_PARAMETERS) -> Matrix:
        if self.is_affine:
            return self.linear
        return self.linear + Matrix(*self._jacobian.places, self._jacobian(x, p), self.linear.shape)

    def hessian(self, x: Array, p: Sequence[float], weights: Array) -> Matrix:
        """The upper triangle of that of the functions' weighted sum."""
        if self.is_affine:
            return Matrix(_NOWHERE, _NOWHERE, np.zeros(0), (len(x), len(x)))
        compiled = self._compiled_hessian
        return Matrix(*compiled.places, compiled(x, p, weights), (len(x), len(x)))

    def is_smooth_at(self, x: Array, p: Sequence[float] = NO_PARAMETERS) -> bool:
        return self.is_affine or bool(
            np.isfinite(self._values(x, p)).all() and np.isfinite(self._jacobian(x, p)).all()
        )

    def symbolic_values(self, x: Any, p: Any) -> Any:
        total = ca.mtimes(self._linear, x) + ca.DM(self.constants)
        return total if self.is_affine else total + self._values.function(x, p)

    def symbolic_jacobian(self, x: Any, p: Any) -> Any:
        return (
            ca.MX(self._linear) if self.is_affine else self._linear + self._jacobian.function(x, p)
        )

    def symbolic_hessian(self, x: Any, p: Any, weights: Any) -> Any:
        """The upper triangle of the Hessian of the functions' weighted sum."""
        if self.is_affine:
            return ca.MX(x.numel(), x.numel())
        inner = self._hessian(self._z(x), p, weights)
        return ca.triu(ca.mtimes(self._forms.T, ca.mtimes(inner, self._forms)))

    @cached_property
    def _hessian(self) -> Any:
        z, p = ca.MX.sym("z", len(self._terms.offsets)), ca.MX.sym("p", PARAMETERS)
        y = ca.MX.sym("y", len(self.constants))
        return ca.Function("hessian", [z, p, y], [self._derivatives.hessian(z, p, y)])

    @cached_property
    def _compiled_hessian(self) -> CompiledFunction:
        x, p = ca.MX.sym("x", self.linear.shape[1]), ca.MX.sym("p", PARAMETERS)
        y = ca.MX.sym("y", len(self.constants))
        return CompiledFunction(ca.Function("hessian", [x, p, y], [self.symbolic_hessian(x, p, y)]))

    @cached_property
    def _roots(self) -> dict[int, int]:
        terms = dict.fromkeys(term for function in self._functions for term in function.terms)
        return {term: place for place, term in enumerate(terms)}

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self._graph, list(self._roots), self._column_of)

    @cached_property
    def _linear(self) -> Any:
        return self.linear.casadi()

    @cached_property
    def _forms(self) -> Any:
        return self._terms.forms.casadi()

    @cached_property
    def _weights(self) -> Matrix:
        return Matrix.of_rows([f.terms for f in self._functions], self._roots, len(self._roots))

    @cached_property
    def _column(self) -> Any:
        return self._terms.build()

    @cached_property
    def _derivatives(self) -> DerivativesInPieces:
        terms = self._terms
        column = terms.build(guarded=True) if terms.has_branches else self._column
        return DerivativesInPieces(terms, column, self._weights)

    def _z(self, x: Any) -> Any:
        return ca.mtimes(self._forms, x) + ca.DM(self._terms.offsets)

    def _compile(self, of_forms: Callable[[Any, Any], Any]) -> CompiledFunction:
        x, p = ca.MX.sym("x", self.linear.shape[1]), ca.MX.sym("p", PARAMETERS)
        return CompiledFunction(ca.Function("outer", [x, p], [of_forms(self._z(x), p)]))

    @cached_property
    def _values(self) -> CompiledFunction:
        values = ca.densify(ca.mtimes(ca.SX(self._weights.casadi()), self._column))
        return self._compile(ca.Function("inner", [self._terms.z, self._terms.p], [values]))

    @cached_property
    def _jacobian(self) -> CompiledFunction:
        return self._compile(lambda z, p: ca.mtimes(self._derivatives.jacobian(z, p), self._forms))
