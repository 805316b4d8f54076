"""What a smoothed path shows of each link's errors, which the filter could only guess at."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from rins_ros.estimation.filter.state import ATT, POS, VEL
from rins_ros.estimation.fusion.ekf import AGE, KIND, REFERENCE, SLOT, TAG, VALUE, VARIANCE
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.sensors import KINDS
from rins_ros.estimation.sensors.ranges import EXCLUDED_M2
from rins_ros.estimation.smoothing.record import Path, Segment

_ABSORBED, _WIDEST_M = 2.0, 0.25  # the path takes up about half of an error's variance
_CLEAR_PERCENTILE = 35  # the middle of the ranges, if three in ten are NLOS
_NEIGHBOURS = 11  # ranges of one link whose errors are much the same


def wander_along(segment: Segment, path: Path) -> Array:
    """The size of each slot's wandering error, from its ranges against the path."""
    last, counts = segment.last, [len(move.readings) for move in segment.moves]
    wander_m, model = last.memory("wander_m").copy(), last.layout.model
    if not (model.core.robust and sum(counts)):
        return wander_m
    rows, steps = (
        np.concatenate([move.readings for move in segment.moves]),
        np.repeat(np.arange(len(counts)) + 1, counts),
    )
    for slot in last.slots.values():
        mine = np.flatnonzero(
            (rows[:, KIND] == KINDS["range"]) & (rows[:, SLOT] == slot) & (rows[:, VARIANCE] < EXCLUDED_M2)
        )
        if len(mine) < 3 * _NEIGHBOURS:
            continue
        own, states, tags = rows[mine], path.states[steps[mine]], rows[mine, TAG].astype(int)
        lever = model.range.antennas_m[tags] - (own[:, [AGE]] + last.block("range_delay")) * states[:, VEL:ATT]
        antenna = states[:, POS:VEL] + np.einsum("nij,nj->ni", path.rotations[steps[mine]], lever)
        errors_m = (
            own[:, VALUE]
            - np.linalg.norm(antenna - own[:, REFERENCE : REFERENCE + 3], axis=1)
            - last.block("range_offset")[tags]
        )
        # Outliers have a model of their own, and an obstacle only adds length.
        shared_m = median_filter(errors_m, _NEIGHBOURS, mode="nearest") - np.percentile(errors_m, _CLEAR_PERCENTILE)
        white_m2 = last.memory("white_m")[slot] ** 2 / _NEIGHBOURS
        wander_m2 = _ABSORBED * np.mean(np.minimum(shared_m**2, _WIDEST_M**2) - white_m2)
        wander_m[slot] = np.sqrt(max(wander_m2, model.range.least_wander_m**2))
    return wander_m
