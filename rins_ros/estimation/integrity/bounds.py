"""Bounds that the error stays within for 99.9% of trusted estimates."""

from __future__ import annotations

import numpy as np

from rins_ros.estimation.maths.vectors import Array

# NLOS gives longer tails than a Gaussian's, for which 3.7 would do. docs/results.md has the measured share.
_SIGMAS = 5.0
_SURVEY_M = 0.1  # the anchors' own errors, of which the filter knows nothing


def bounds_m(covariance: Array) -> tuple[Array, Array]:
    """Horizontal and vertical, for one covariance or a stack of them."""
    xx, xy, yy, zz = (covariance[..., i, j] for i, j in ((0, 0), (0, 1), (1, 1), (2, 2)))
    longest_m2 = 0.5 * (xx + yy) + np.hypot(0.5 * (xx - yy), xy)
    return _SIGMAS * np.sqrt(longest_m2) + _SURVEY_M, _SIGMAS * np.sqrt(zz) + _SURVEY_M
