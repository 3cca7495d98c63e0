"""Sparse linear solves are right on any pattern, and none outlasts the deadline."""

import time

import numpy as np
import pytest

from pyomo_mcppre.clock import OutOfTime, until
from pyomo_mcppre.solve.numerics import ordering
from pyomo_mcppre.solve.numerics.linear_solvers import LinearSystem
from pyomo_mcppre.solve.numerics.matrix import Matrix
from pyomo_mcppre.solve.numerics.sparse_lu import SparseLu


def random_matrix(size, entries, seed=0):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(0, size, (2, entries))
    return Matrix(rows, columns, rng.uniform(-1, 1, entries), (size, size))


def solves(matrix):
    x = np.linspace(1, 2, matrix.shape[0])
    return LinearSystem().solve(matrix, matrix @ x) == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("entries", [0, 20, 60, 200])
def test_the_fill_is_counted_exactly(entries):
    dense = np.abs(random_matrix(50, entries).dense())
    factor = np.linalg.cholesky(dense + dense.T + 50 * np.eye(50))
    rows, columns = np.nonzero(np.triu(dense + dense.T, 1))
    counts = ordering.column_counts(Matrix(rows, columns, np.ones(len(rows)), (50, 50)))
    assert counts.tolist() == np.count_nonzero(factor, axis=0).tolist()


def test_a_matrix_without_a_diagonal():
    matrix = random_matrix(500, 1500) + Matrix.diagonal(np.full(500, 9.0))
    places = np.arange(500)
    assert solves(matrix.moved(np.roll(places, 7), places, matrix.shape))


@pytest.mark.parametrize("seed", range(5))
def test_a_singular_pattern_is_refused_in_silence(seed, capfd):
    assert LinearSystem().solve(random_matrix(500, 900, seed), np.ones(500)) is None
    assert capfd.readouterr() == ("", "")


def test_time_steps_are_solved_one_after_another():
    places = np.arange(4000)
    inside, later = places[places % 500 > 0], places[500:]
    rows = np.concatenate((inside, inside - 1, later))
    columns = np.concatenate((inside - 1, inside, later - 500))
    matrix = Matrix(rows, columns, -np.ones(len(rows)), (4000, 4000))
    assert ordering.triangular_blocks(matrix).tolist() == (places // 1000).tolist()
    assert solves(matrix + Matrix.diagonal(np.full(4000, 4.0)))


@pytest.fixture
def without_factorisations(monkeypatch):
    monkeypatch.setattr(SparseLu, "factor", lambda *_: pytest.fail("It would take a minute."))


def test_a_matrix_that_would_fill_is_solved_by_iteration(without_factorisations):
    assert solves(random_matrix(20_000, 80_000) + Matrix.diagonal(np.full(20_000, 5.0)))


def test_no_factorisation_begins_that_cannot_end_in_time(without_factorisations):
    with pytest.raises(OutOfTime), until(time.perf_counter() + 0.5):
        while True:
            LinearSystem().solve(random_matrix(20_000, 200_000), np.ones(20_000))
