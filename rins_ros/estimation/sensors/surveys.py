"""Where a hypothesis has the anchors, if it takes the survey to be mirrored or to have two ids swapped."""

from __future__ import annotations

from enum import IntEnum

from rins_ros.estimation.filter.blocks import Memory
from rins_ros.estimation.filter.state import Model
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.vectors import Array, Vec3, norm, vec


class Survey(IntEnum):
    AS_GIVEN = 0
    Y_REVERSED = 1
    Y_AND_Z_REVERSED = 2
    Z_REVERSED = 3
    SWAPPED = 4


SIGNS = {
    Survey.Y_REVERSED: (1.0, -1.0, 1.0),
    Survey.Y_AND_Z_REVERSED: (1.0, -1.0, -1.0),
    Survey.Z_REVERSED: (1.0, 1.0, -1.0),
}
# The mirror stands where the vehicle was, so that its state stays as it is.
MEMORY = Memory("survey_signs", 3, 1.0), Memory("survey_mirror_m", 3), Memory("survey_swapped_m", 6)


@kernel
def surveyed_m(memory: Array, given_m: Vec3, model: Model) -> Vec3:
    at = model.at
    if not memory[at.survey]:
        return given_m
    first, second = vec(memory, at.survey_swapped_m), vec(memory, at.survey_swapped_m + 3)
    place_m = second if norm(given_m - first) == 0.0 else first if norm(given_m - second) == 0.0 else given_m
    mirror_m = vec(memory, at.survey_mirror_m)
    return mirror_m + vec(memory, at.survey_signs) * (place_m - mirror_m)
