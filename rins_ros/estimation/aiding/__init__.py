"""Measurements: a file for each sensor, with its model and how far it is believed.

A model returns the predicted value and its row of H, which spans the whole state. `age_s` is how
long before the end of the step a reading was taken, and `rate` is the body's turn rate.
"""

from __future__ import annotations

from rins_ros.estimation.aiding.common import AGE, KIND, REFERENCE, VALUE
from rins_ros.estimation.aiding.height import fuse_height
from rins_ros.estimation.aiding.magnetometer import fuse_field, fuse_heading
from rins_ros.estimation.aiding.ranges import fuse_range
from rins_ros.estimation.algebra import Array, apply, rotation_by, unit
from rins_ros.estimation.compiler import kernel
from rins_ros.estimation.state import HEIGHT_OFFSET, PRESSURE_OFFSET, Model, Work
from rins_ros.estimation.update import Outcome

# Kinds of reading.
RANGE, HEADING, FIELD, RANGEFINDER, BAROMETER = 0.0, 1.0, 2.0, 3.0, 4.0


@kernel
def fuse_reading(work: Work, reading: Array, rate: Array, nulls: Array, curved: bool, model: Model) -> Outcome:
    """Hand a reading to its sensor's model."""
    kind = reading[KIND]
    if kind == RANGE:
        return fuse_range(work, reading, rate, nulls, curved, model)
    if kind == RANGEFINDER or kind == BAROMETER:  # noqa: SIM109 - compiles faster
        return fuse_height(work, reading, HEIGHT_OFFSET if kind == RANGEFINDER else PRESSURE_OFFSET, model)
    field_body = apply(rotation_by(-reading[AGE], rate), reading[VALUE:REFERENCE])
    if kind == HEADING:
        return fuse_heading(work, reading, field_body, model)
    return fuse_field(work, reading, unit(field_body), model)
