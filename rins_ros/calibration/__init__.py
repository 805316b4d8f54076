"""Sensor and vehicle parameters from one flight, each with its uncertainty, or refused."""

from __future__ import annotations

from rins_ros.calibration import drag, flow, magnetometer, radio
from rins_ros.calibration.fitting import Calibration, reference_for
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

# What the names of its results begin with.
FITTED = (
    "drag.coefficients", "range.time_offset", "range.delay_sigma", "range.sigmas.", "range.wanders.", "range.offset",
    "range.biases.", "mag.hard_iron", "mag.soft_iron", "mag.field", "flow.scale", "flow.rotation", "flow.time_offset",
    "flow.noise", "flow.delay_sigma",
)  # fmt: skip


def calibrate(flight: Flight, settings: Settings, progress: bool = False) -> Calibration:
    result, reference = Calibration(), reference_for(flight, settings, progress)
    drag.fit(flight, settings, reference, result)
    if "ranges" in flight.streams:
        radio.fit_time_offset(flight, settings, result)
        radio.fit_errors(flight, Settings(settings, result.values), reference, result)
    if "mag" in flight.streams:
        magnetometer.fit(flight, settings, reference, result)
    if "flow" in flight.streams and settings["flow.enabled"]:
        flow.fit(flight, Settings(settings, result.values), result)
    return result
