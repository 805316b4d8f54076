"""Optical flow as the autopilots give it, in our rates and quality.

PX4 and ArduPilot use our convention in forward-right-down, so only y changes its sign.
"""

from __future__ import annotations

from collections.abc import Sequence

BEST_QUALITY = 255.0


def from_rates(x_rad_s: float, y_rad_s: float, quality: float) -> Sequence[float]:
    return float(x_rad_s), float(y_rad_s), quality / BEST_QUALITY


def from_angles(x_rad: float, y_rad: float, span_us: float, quality: float) -> Sequence[float]:
    """A sensor that saw nothing reports a span of zero."""
    return from_rates(1e6 * x_rad / span_us, 1e6 * y_rad / span_us, quality) if span_us > 0 else (0.0, 0.0, 0.0)
