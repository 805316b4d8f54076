"""The numbers that neither physics nor a data sheet gives. docs/how-it-works/filter.md says how they were fitted.

Compiled code reads them as `model.tuning`, so a benchmark can switch a mechanism off by its number.
"""

from __future__ import annotations

from typing import NamedTuple


class Tuning(NamedTuple):
    # Hypotheses.
    evidence_weight: float = 0.4  # of a log likelihood, as real innovations are correlated
    evidence_s: float = 8.0  # of motion, in which evidence is forgotten
    hover_m_s: float = 0.25  # a slower estimate sees nothing new
    widest_rad: float = 0.7  # the most sigma along a ring, over its radius: that of a point anywhere on it
    small_ring_m: float = 2.0  # the ranges hardly show a smaller ring's radius
    escape: float = 0.02  # how likely a place beyond a wall is, against one within
    pushed_share: float = 1.0  # of what the floor or ceiling has had to mend of late, by which the height may be off

    # Faults.
    drift_memory_s: float = 10.0  # for how long a drift is taken to have gone on
    sudden_memory_s: float = 3.0  # and a sudden fault
    gain_memory_s: float = 30.0  # in which the evidence of a wrong gain is forgotten
    fault_log_odds: float = -4.0  # of each, before the evidence, which is a log likelihood ratio
    aid_evidence: float = 6.0  # that leaves an aid out
    vital_share: float = 2.5  # times that, for one that alone holds the height
    early_evidence: float = 1.0  # that makes a hypothesis of an aid's sudden fault
    gain_evidence: float = 6.0  # that makes a hypothesis of a gyroscope's wrong gain
    drift_evidence: float = 6.0  # and of a drift in the IMU or a link
    sudden_evidence: float = 4.0  # or of a sudden fault, which the filter soon hides
    plain_step_evidence: float = 120.0  # sound radios step by half a metre for a second or two
    calm_step_evidence: float = 40.0  # which is plain on a link that has not done so of late
    lasting_step_evidence: float = 25.0
    lasting_step_s: float = 2.5  # most steps of a sound radio have passed by then
    calm_s: float = 12.0  # of flight without a passing step, after which one that lasts is news
    least_step_m: float = 0.2  # sound radios err by less
    least_gain: float = 0.15  # the share of a reading by which the worst sound gyroscope on record seems to err
    misjudged_share: float = 0.3  # of a fault's size, as its start and its shape are not known

    # The adapter.
    window_s: float = 0.5  # over which innovations are summed
    gain_per_s: float = 0.12  # of a sigma's log, for each unit of excess NIS
    haste: float = 2.0  # how much higher the gain is at first
    leak_per_s: float = 0.03  # back to the expected sigma
    lasting_share: float = 0.15  # of a learned error, by which its sensor's bias walks in 1 s

    # Ranges.
    wander_m: float = 0.1  # the Gauss-Markov error to expect
    least_wander_m: float = 0.05
    fade_m: float = 1.0  # flown, in which it fades
    fade_rad: float = 1.0  # or turned
    link_share: float = 0.1  # of a poor link's errors, by which its bias walks in 1 m
    nlos_onset: float = 0.05  # the chance of NLOS after a good range
    nlos_stay: float = 0.75  # and after NLOS
    nlos_wander_m: float = 0.2  # doubt that each range of a run of NLOS adds
    shadow_gain: float = 0.02  # of the map of the airframe's shadow, per range
    mimic_m: float = 0.05  # a link with so large an error teaches half as much of the antenna delay
    offset_walk: float = 2.0  # of the antenna delay, in units of the links' errors beyond a good one's
    offset_fade_m: float = 20.0  # flown, in which it walks so far
    mistaught_share: float = 0.5  # of an antenna delay that was learned on a mark, which may be the mark's error
    uneven_m: float = 0.18  # of doubt in each anchor's antenna delay, once a mark was dropped
    calibrated_share: float = 0.5  # of radios, whose offset and delay are about zero

    # The IMU.
    imu_allowance: float = 1.4  # the NIS that a sound one shows among real radios
    rectification: float = 1.0  # m/s² of bias for each m/s²/√Hz of vibration
    scale_walk: float = 0.001  # rad/s/√s of gyroscope bias for each rad/s, as a scale error acts
    shaken_noise: float = 0.1  # m/s²/√Hz, beyond which an accelerometer clips and aliases

    # The vehicle.
    drag_noise: float = 0.25  # m/s²/√Hz, the drag law's misfit to expect
    least_drag_noise: float = 0.05
    gust_walk: float = 0.3  # m/s/√s, of a wind that has begun to change
    climb_psd: float = 0.1  # m²/s, by which the height diffuses
    held_psd: float = 0.5  # m²/s more in a hover
    climb_tail_s: float = 2.0  # for how long a climb goes on
    takeoff_m_s: float = 0.7  # the climb to expect at first
    takeoff_s: float = 3.0  # and for how long
    lifted_evidence: float = 10.0  # that the end of a rest gives for a lift-off

    # The rangefinder.
    floor_m: float = 0.15  # by which the floor may have risen or fallen without a step
    floor_fade_m: float = 10.0  # flown, in which it does

    # Optical flow.
    flow_patch: float = 0.1  # of the scale, by which it differs from one patch of the floor to the next
    flow_patch_m: float = 0.2  # flown, in which that fades
    flow_scale_share: float = 0.25  # of that, by which the scale itself walks in 1 m
    flow_blur_rad_s: float = 2.0  # of the image, at which the noise's variance has doubled
    flow_least_ratio: float = 1.5  # its noise over the sigma of the prediction, below which none is learned
    flow_clarity: float = 0.4  # with less, the speed is too vague to show the patches
    flow_wild_lasts: float = 0.8  # how likely a wild reading is after one
    flow_blank_readings: float = 1.5  # of a still image against a moving estimate; more leave it out
    flow_evidence: float = 8.0  # that it does not follow the IMU, which leaves it out

    # The barometer.
    pressure_rise_m: float = 1.0  # by which the rotors' suction raises it at take-off
    pressure_step_m: float = 1.0  # the sigma of that
    pressure_step_s: float = 3.0


TUNING = Tuning()
