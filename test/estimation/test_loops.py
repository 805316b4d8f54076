"""The compiled loops against NumPy's bodies, at every size, and with more scratch than there is."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rins_ros.estimation.maths import compiler, matrices, scratch
from rins_ros.estimation.maths.vectors import Vec3

if not compiler.COMPILED:
    pytest.skip("without Numba there are no loops", allow_module_level=True)


@compiler.kernel
def by_numpy(covariance, transform, rows, weights, corner):
    size = len(covariance)
    spread = matrices.combine(weights, covariance)
    distance = matrices.distance_squared(spread[:9], covariance.copy())
    matrices.transform_covariance(covariance, transform)
    matrices.transform_rows(rows, transform, min(size, len(transform)))
    matrices.add_outer(covariance, matrices.dot(spread, weights), spread, spread)
    series = matrices.identity(size)
    matrices.add_series(series, covariance[:9, : size - 2].copy(), 0.01)
    matrices.add_bias_noise(covariance, series, 9, Vec3(1.0, 2.0, 3.0))
    matrices.add_matrix(covariance, distance, series)
    matrices.copy_corner(corner, covariance)


@compiler.entry
def by_loops(covariance, transform, rows, weights, corner, is_full):
    scratch.release()
    for _ in range(40 * is_full):
        scratch.zeros(1000)
    by_numpy(covariance, transform, rows, weights, corner)


@given(st.integers(12, 70), st.integers(-40, 5), st.floats(0.0, 1.0), st.booleans())
def test_the_loops_agree_with_numpy(size, larger, density, is_full):
    rng, own = np.random.default_rng(size), max(size + larger, 9)
    root, mixes = rng.normal(size=(size, size)), rng.random((own, 1)) < density
    transform = np.diag(rng.choice([1.0, 0.5, 0.0], own)) + mixes * rng.normal(size=(own, own)) * (
        rng.random(own) < 0.4
    )
    weights = rng.normal(size=size + 3) * (rng.random(size + 3) < density)
    arrays = root @ root.T / size + np.eye(size), transform, rng.normal(size=(5, size + 4)), weights, np.zeros((10, 10))
    compiled, plain = ([array.copy() for array in arrays] for _ in range(2))
    by_loops(*compiled, is_full)
    by_numpy(*plain)
    for a, b in zip(compiled, plain, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-10 * np.abs(b).max())
