"""Doubt beyond the filter's own, for an estimate that is lost and yet held in place."""

from __future__ import annotations

from rins_ros.estimation.filter.state import POS, VEL
from rins_ros.estimation.fusion.summary import Summary
from rins_ros.estimation.maths.vectors import mat, vec

_LOST_M, _FOUND_M = 0.7, 0.5  # sigmas of position
_HELD_M_S, _HELD_S = 0.15, 5.0
_GROWTH_M_S, _MOST_M = 0.2, 1.5
_SLOW_RETURN_M_S, _QUICK_RETURN_M_S = 0.1, 2.0


class Adrift:
    """A controller that holds such an estimate flies off at the velocity's error, and no wall stops it."""

    def __init__(self) -> None:
        self.sigma_m = 0.0
        self._speeds_m_s = [0.0] * 3  # of late, along the world's axes

    def follow(self, summary: Summary, is_flying: bool, dt_s: float) -> None:
        velocity, doubts_m2 = mat(summary.rotation) @ vec(summary.state, VEL), summary.covariance.diagonal().tolist()
        speeds = [old + dt_s / _HELD_S * (abs(new) - old) for old, new in zip(self._speeds_m_s, velocity, strict=True)]
        self._speeds_m_s = speeds
        if is_flying and any(doubts_m2[POS + axis] > _LOST_M**2 and speeds[axis] < _HELD_M_S for axis in range(3)):
            self.sigma_m = min(self.sigma_m + _GROWTH_M_S * dt_s, _MOST_M)
        else:
            return_m_s = _QUICK_RETURN_M_S if max(doubts_m2[POS:VEL]) < _FOUND_M**2 else _SLOW_RETURN_M_S
            self.sigma_m = max(self.sigma_m - return_m_s * dt_s, 0.0)
