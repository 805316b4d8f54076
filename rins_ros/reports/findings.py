"""What a replay shows, in plain words, most important first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import mat
from rins_ros.estimation.observability.scenarios import ADVICE, Scenario
from rins_ros.estimation.sensors.radio import Radio
from rins_ros.evaluation.replay import Replay
from rins_ros.evaluation.scoring import range_errors_m
from rins_ros.pose_parts import NAMES, OWN_HEIGHT, WORDS

_NOTABLE_BIAS_M, _NOTABLE_SHARE = 0.1, 0.05
_OF_THE_LAYOUT = Scenario.IN_PLANE_THREE_ANCHORS, Scenario.ONE_ANCHOR_ALONE, Scenario.NO_ANCHOR  # whatever the motion


def findings(result: Replay) -> list[str]:
    return [
        *_faults(result),
        *_accuracy(result),
        *result.flight.warnings,
        *_health(result),
        *_anchors(result),
        *_flow(result),
        *_motion(result),
    ]


def _faults(result: Replay) -> Iterator[str]:
    for fault in sorted(result.metrics["faults"], key=lambda fault: not fault["blocks_trust"]):
        if result.is_harmless(fault):
            continue
        subject = f" ({fault['subject']})" if fault["subject"] else ""
        yield f"{fault['code']}{subject}, from {fault['first_s']:.0f} to {fault['last_s']:.0f} s: {fault['message']}."


def _accuracy(result: Replay) -> Iterator[str]:
    metrics = result.metrics
    if "position_rmse_m" not in metrics:
        sigma_m = np.median([np.sqrt(estimate.pose_covariance[:3, :3].trace()) for estimate in result.sampled])
        yield f"There is no truth, so the error is unknown. The filter puts it at about {sigma_m:.2f} m."
        return
    if move := result.truth_elsewhere:
        yield (
            f"The truth seems to be in another frame than the anchors, by about {move.words()}. Its distance of "
            f"{metrics['position_rmse_m']:.2f} m RMS from the estimate is therefore not the error; --align gives that."
        )
        return
    nees = metrics["position_nees"]
    is_aligned = result.flight.truth_is_aligned
    verdict = "claims more than it knows" if nees > 6.0 else "is cautious" if nees < 1.0 else "is honest"
    yield (
        f"The position is off by {metrics['position_rmse_m']:.3f} m RMS{', after alignment' * is_aligned}. "
        f"The covariance {verdict}: mean NEES is {nees:.1f}, where 3 is ideal."
    )
    if len(result.settings.anchors) == 1:
        yield (
            "Always answering with the flight's mean position would be "
            f"off by {metrics['constant_guess_rmse_m']:.2f} m."
        )
    if smoothed := metrics.get("smoothed"):
        yield f"Smoothed after the flight, it is off by {smoothed['position_rmse_m']:.3f} m RMS."


def _health(result: Replay) -> Iterator[str]:
    status, trusted = result.status, result.metrics["trusted"]
    if status.resets:
        yield f"The filter was reset {status.resets} time(s), last because {status.last_reset}."
    if status.waiting_for:
        yield f"At the end there was no estimate: the filter was waiting for {status.waiting_for}."
    if trusted < 0.9:
        shares = (
            f"the {WORDS[part]} for {1.0 - result.metrics[f'{name}_trusted']:.0%}" for part, name in NAMES.items()
        )
        yield f"The estimate was not trusted for {1.0 - trusted:.0%} of the flight: {', '.join(shares)}."
    if result.metrics["usable"] - trusted > _NOTABLE_SHARE and not result.settings["autopilot.own_height"]:
        yield f"The anchors give a poor height here: {OWN_HEIGHT}, or add a rangefinder."
    if (waited_s := (result.sampled[0].stamp_ns - result.start_ns) * 1e-9) > 3.0:
        yield f"The filter started only after {waited_s:.1f} s."


def _range_errors_m(result: Replay) -> tuple[dict[str, float], bool]:
    """How much each anchor reads long beyond what the parameters take off, and whether that is against the truth."""
    settings, truth, names = result.settings, result.truth, result.innovations.keys() & result.settings.anchors.keys()
    if truth and not (result.truth_elsewhere or result.flight.truth_is_aligned):
        errors = {name: range_errors_m(result.flight, settings, truth, name) for name in sorted(names)}
        offset_m = float(np.mean(Radio(settings).offsets_m))
        given_m = {name: offset_m + (settings.get(f"range.biases.{name}") or 0.0) for name in names}
        if found := {name: float(np.median(own)) - given_m[name] for name, own in errors.items() if len(own)}:
            return found, True
    learned_m = {name: np.nan_to_num(result.range_biases_m(name)).mean() for name in sorted(names)}
    return {name: float(np.median(result.innovations[name][:, 1]) + m) for name, m in learned_m.items()}, False


def _length(error_m: float) -> str:
    return f"{abs(error_m):.2f} m {'long' if error_m > 0.0 else 'short'}"


def _anchors(result: Replay) -> Iterator[str]:
    if result.metrics["trusted"] < 0.5 and any(fault["blocks_trust"] for fault in result.metrics["faults"]):
        return  # these errors would be that fault's effects, and no calibration is their cure
    errors_m, has_truth = _range_errors_m(result)
    is_calibrated = any(name.startswith("range.wanders.") for name in result.settings)
    # Between one flight and the next, a calibrated radio is off by this much anyway.
    notable_m = _NOTABLE_BIAS_M * (2.0 if is_calibrated else 1.0)
    common_m = float(np.median(list(errors_m.values()))) if errors_m else 0.0
    if abs(common_m) > notable_m and all(fault["code"] != "range.offset" for fault in result.metrics["faults"]):
        cure = (
            "The antenna delay has changed since the calibration." if is_calibrated else "`rins calibrate` stores it."
        )
        yield f"The ranges read {_length(common_m)} as a whole, which the filter learns anew in each flight. {cure}"
    # Without truth it takes three others to tell which anchor is off.
    for name, error_m in errors_m.items() if len(errors_m) > (1 if has_truth else 3) else ():
        if abs(error_m - common_m) > notable_m:
            cure = "Check that it has not moved." if is_calibrated else "Check its position, or calibrate."
            yield f"Anchor {name} reads {_length(error_m - common_m)} against the other anchors. {cure}"


def _flow(result: Replay) -> Iterator[str]:
    flying = [estimate.belief for estimate in result.sampled if estimate.phase is Phase.FLIGHT]
    if not (flying and "flow" in result.flight.streams and result.settings["flow.enabled"]):
        return
    used = [belief for belief in flying if "flow" in belief.believed(belief.stamp_ns)]
    yield f"Optical flow was used for {len(used) / len(flying):.0%} of the flight." + (
        f" It reads {np.median([belief.block('flow_scale')[0] for belief in used]):.2f} of the true speed, "
        f"with a delay of {1e3 * used[-1].block('flow_delay')[0]:.0f} ms and "
        f"{np.median([belief.memory('flow_noise')[0] for belief in used]):.3f} rad/s/√Hz of noise."
        if used
        else ""
    )


def _motion(result: Replay) -> Iterator[str]:
    moving = [estimate for estimate in result.sampled if estimate.phase in (Phase.FLIGHT, Phase.CARRIED)]
    if not moving:
        yield "The vehicle never moved."
        return
    if is_walk := result.is_walk:
        yield "The vehicle seems to have been carried, as rotor drag does not explain its motion."
    for scenario, count in sorted(Counter(estimate.scenario for estimate in moving).items()):
        is_told = scenario in _OF_THE_LAYOUT if is_walk else scenario is not Scenario.OBSERVABLE
        if is_told and (share := count / len(moving)) > _NOTABLE_SHARE:
            yield f"For {share:.0%} of the time in motion: {ADVICE[scenario]} (scenario {scenario:d})."
    advised = [e.sway.words(yaw_of(mat(e.belief.summary.rotation))) for e in moving if e.sway and not is_walk]
    if (advised := list(filter(None, advised))) and (share := len(advised) / len(moving)) > _NOTABLE_SHARE:
        yield f"For {share:.0%} of the flight it gave advice, such as: {advised[len(advised) // 2]}."
