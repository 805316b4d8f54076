"""What a replay shows, in plain words, most important first."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import mat
from rins_ros.estimation.observability.scenarios import ADVICE, Scenario
from rins_ros.evaluation.replay import Replay
from rins_ros.evaluation.scoring import range_errors_m
from rins_ros.pose_parts import NAMES, OWN_HEIGHT, WORDS

_NOTABLE_BIAS_M, _NOTABLE_SHARE = 0.08, 0.05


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
        subject = f" ({fault['subject']})" if fault["subject"] else ""
        yield f"{fault['code']}{subject}, from {fault['first_s']:.0f} to {fault['last_s']:.0f} s: {fault['message']}."


def _accuracy(result: Replay) -> Iterator[str]:
    metrics = result.metrics
    if "position_rmse_m" not in metrics:
        sigma_m = np.median([np.sqrt(estimate.pose_covariance[:3, :3].trace()) for estimate in result.sampled])
        yield f"There is no truth, so the error is unknown. The filter puts it at about {sigma_m:.2f} m."
        return
    nees = metrics["position_nees"]
    verdict = "claims more than it knows" if nees > 6.0 else "is cautious" if nees < 1.0 else "is honest"
    yield (
        f"The position is off by {metrics['position_rmse_m']:.3f} m RMS. "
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


def _anchors(result: Replay) -> Iterator[str]:
    for name in result.settings.anchors:
        if name not in result.innovations:
            continue
        rows = result.innovations[name]
        errors = range_errors_m(result.flight, result.settings, result.truth, name) if result.truth else np.zeros(0)
        if len(errors):
            bias_m, basis = (
                np.median(errors) - (result.settings.get(f"range.biases.{name}") or 0.0),
                "against the truth",
            )
        else:
            bias_m, basis = (
                np.median(rows[:, 1]) + np.nan_to_num(result.range_biases_m(name)).mean(),
                "against the other anchors",
            )
        if abs(bias_m) > _NOTABLE_BIAS_M / (1 if len(errors) else 2):
            yield (
                f"Anchor {name} reads {abs(bias_m):.2f} m {'long' if bias_m > 0 else 'short'} {basis}. "
                "Check its position, or calibrate."
            )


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
    flying = [estimate.scenario for estimate in result.sampled if estimate.phase is Phase.FLIGHT]
    if not flying:
        yield "The vehicle never flew."
    for scenario in sorted(set(flying) - {Scenario.OBSERVABLE}):
        if (share := flying.count(scenario) / len(flying)) > _NOTABLE_SHARE:
            yield f"For {share:.0%} of the flight (scenario {scenario:d}): {ADVICE[scenario]}."
    advised = [e.sway.words(yaw_of(mat(e.belief.summary.rotation))) for e in result.sampled if e.sway]
    if (advised := list(filter(None, advised))) and (share := len(advised) / max(len(flying), 1)) > _NOTABLE_SHARE:
        yield f"For {min(share, 1.0):.0%} of the flight it gave advice, such as: {advised[len(advised) // 2]}."
