"""The numbers that neither physics nor a data sheet gives. docs/filter.md says how they were fitted.

Compiled code reads them as `model.tuning`, so the benchmarks can change one, or switch a mechanism off with it.
"""

from __future__ import annotations

from typing import NamedTuple


class Tuning(NamedTuple):
    evidence_weight: float = 0.4
    evidence_s: float = 12.0
    window_s: float = 0.5
    gain_per_s: float = 0.12
    haste: float = 2.0
    leak_per_s: float = 0.03
    imu_allowance: float = 1.4
    wander_m: float = 0.1
    least_wander_m: float = 0.05
    fade_m: float = 1.0
    fade_rad: float = 1.0
    nlos_onset: float = 0.1
    nlos_stay: float = 0.75
    nlos_wander: float = 0.15
    shadow_gain: float = 0.03
    calibrated_share: float = 0.5
    drag_noise: float = 0.25
    least_drag_noise: float = 0.06
    climb_psd: float = 0.1
    climb_tail_s: float = 2.0
    level_share: float = 0.6
    gust_walk: float = 0.5
    rectification: float = 0.5
    scale_walk: float = 0.0013
    escape: float = 0.02
    pressure_step_m: float = 2.0
    pressure_step_s: float = 3.0
    draught_m: float = 0.1
    dynamic_s2_m: float = 0.03
    lift_noise: float = 0.1
    mag_disturbance_rad: float = 0.02
    lasting_share: float = 0.1
    ground_effect: float = 1.5
    shaken_noise: float = 0.1
    hover_m_s: float = 0.25
    x0: float = 0.0
    x1: float = 0.0
    x2: float = 0.0
    x3: float = 0.0


TUNING = Tuning()
