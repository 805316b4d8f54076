"""Bounds that the error stays within for 99.9% of trusted estimates."""

from __future__ import annotations

import numpy as np

from rins_ros.estimation.maths.vectors import Array

# Real errors have longer tails than a Gaussian, for which 3.7 and 3.3 would do. docs/results.md has the measured share.
_HORIZONTAL_SIGMAS, _VERTICAL_SIGMAS, _MARGIN_M = 8.0, 7.0, 0.2


def bounds_m(covariance: Array) -> tuple[Array, Array]:
    """Horizontal and vertical, for one covariance or a stack of them."""
    xx, xy, yy, zz = (covariance[..., i, j] for i, j in ((0, 0), (0, 1), (1, 1), (2, 2)))
    longest_m2 = 0.5 * (xx + yy) + np.hypot(0.5 * (xx - yy), xy)
    return _HORIZONTAL_SIGMAS * np.sqrt(longest_m2) + _MARGIN_M, _VERTICAL_SIGMAS * np.sqrt(zz) + _MARGIN_M
