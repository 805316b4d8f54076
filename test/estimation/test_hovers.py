"""A long hover on few anchors: the position drifts on a ring or a sphere, and its covariance must say how far."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.constraints import REALISTIC, told_of
from rins_ros.estimation.maths.vectors import EYE, UP, ZERO, mat
from rins_ros.estimation.observability.constraints import FREE, arc_variance_m2, saturate
from rins_ros.evaluation.montecarlo import Study, run_once
from rins_ros.simulation.library import SETUPS


@pytest.mark.study
@pytest.mark.parametrize("is_quiet", [True, False])
@pytest.mark.parametrize("name", ["scenario-4", "scenario-7"])
def test_a_long_hover_is_neither_timid_nor_overconfident(name, is_quiet):
    """Quiet sensors come with their data sheet; of realistic ones the filter is told nothing."""
    setup = replace(SETUPS[name], hardware=replace(SETUPS[name].hardware, imu_hz=50.0) if is_quiet else REALISTIC)
    runs = [run_once(setup, seed, {}, None if is_quiet else told_of(setup)) for seed in range(5)]
    assert 1.0 < Study(setup, runs).summary()["nees"]["position"] < 6.0


@pytest.mark.parametrize("sigma_rad", [0.02, 0.1, 0.5, 1.0])
def test_the_radial_variance_is_that_of_points_on_the_ring(sigma_rad):
    angles, radius_m = np.random.default_rng(0).normal(0.0, sigma_rad, 200_000), 3.0
    covariance = mat(np.diag([0.0, np.mean((radius_m * np.sin(angles)) ** 2), 0.0]))
    found_m2 = arc_variance_m2(radius_m * EYE.x, covariance, FREE._replace(shape=1, centre_m=ZERO, axis=UP))
    assert found_m2 == pytest.approx(np.mean((radius_m * (1.0 - np.cos(angles))) ** 2), rel=0.03)


def test_saturating_keeps_the_correlations_and_the_other_directions():
    root = np.random.default_rng(0).normal(size=(9, 9))
    before = root @ root.T
    after = before.copy()
    saturate(after, EYE.y, 100.0)
    np.testing.assert_array_equal(after, before)
    saturate(after, EYE.y, 0.5)
    scales = np.where(np.arange(9) == 1, 0.5 / before[1, 1] ** 0.5, 1.0)
    np.testing.assert_allclose(after, before * np.outer(scales, scales), atol=1e-12)
