import numba
import numpy as np
import pytest

from estimators.navigation.matrices import WIDTH, Matrix, factor, multiply, solve
from estimators.navigation.records import Record


class Work(Record):
    covariance: Matrix
    root: Matrix
    rows: Matrix
    product: Matrix


@numba.njit
def work_out(work, count):
    multiply(work.covariance, work.rows, work.product, count, count)
    factor(work.covariance, work.root, count)
    solve(work.root, work.rows, count)


@pytest.mark.parametrize("count", [1, 7, 27, WIDTH])
def test_the_compiled_arithmetic_equals_lapacks(count):
    rng = np.random.default_rng(count)
    root, rows = rng.normal(size=(count, 2 * count)), rng.normal(size=(count, WIDTH))
    work, covariance = Work.new(product=np.nan, root=np.nan), root @ root.T  # what scratch space held must not matter
    work.covariance[:count, :count], work.rows[:count] = covariance, rows
    work_out(work, count)
    np.testing.assert_allclose(work.product[:count], covariance @ rows, atol=1e-11)
    np.testing.assert_allclose(work.root[:count, :count], np.linalg.cholesky(covariance).T, atol=1e-11)
    np.testing.assert_allclose(work.rows[:count], np.linalg.solve(covariance, rows), atol=1e-11)
