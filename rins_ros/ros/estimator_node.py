"""`rins_node`. `Subscriptions` feeds the estimator, and hands each estimate to `Publishers`."""

from __future__ import annotations

import gc
import time
from collections.abc import Mapping, Sequence
from typing import Any

import rclpy
from rclpy.node import Node
from std_srvs.srv import Trigger

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.fusion.warmup import warm_up_meanwhile
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.maths import compiler
from rins_ros.ros.diagnostics import Diagnostics
from rins_ros.ros.display import Display
from rins_ros.ros.entries import WARN, Entry, entry
from rins_ros.ros.publishers import Publishers
from rins_ros.ros.runtime import declare, running, steady_clock
from rins_ros.ros.statuses import Statuses
from rins_ros.ros.subscriptions import Subscriptions
from rins_ros.settings import Settings

_TICKS_PER_S = 5
_STALE_S = 0.4


class EstimatorNode:
    def __init__(self, node: Node, given: Mapping[str, Any]) -> None:
        # /tf is shared, so vehicles in namespaces need body frames of their own.
        settings = Settings({"frames.body": f"{node.get_namespace()}/base_link".lstrip("/")}, given)
        declare(node, settings)
        self._log = node.get_logger()
        if compiler.must_compile():
            self._log.info("Compiling the filter in the background, the first time only. It runs more slowly meanwhile")
        warm_up_meanwhile()
        self._estimator = Estimator(settings, _needs_anchors=False)
        self._outputs, self._display, self._diagnostics = (
            Publishers(node, settings),
            Display(node, settings),
            Diagnostics(node),
        )
        self._statuses = Statuses(settings, time.monotonic())
        self._ticks, self._phase, self._counted, self._fresh_s = 0, Phase.WAITING, 0, time.monotonic()
        self._faults: Sequence[Fault] = ()
        self._seen: Estimate | None = None
        node.create_service(Trigger, "~/reset", self._on_reset)
        # On the wall clock, so that diagnostics come even when /clock does not.
        node.create_timer(1.0 / _TICKS_PER_S, self._on_tick, clock=steady_clock())
        self._inputs = Subscriptions(node, self._estimator, settings, self._outputs.publish)
        engine = "with" if compiler.COMPILED else "without"
        self._log.info(f"Listening, with anchors {', '.join(settings.anchors) or 'none'}, {engine} Numba")

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._estimator.reset()
        self._outputs.set_trusted(False)
        waiting_for = self._estimator.status().waiting_for
        response.success, response.message = (True, f"reset; waiting for {waiting_for}" if waiting_for else "reset")
        return response

    def _on_tick(self) -> None:
        inputs, now_s = self._inputs, time.monotonic()
        inputs.poll()
        self._ticks += 1
        is_whole_second = self._ticks % _TICKS_PER_S == 0
        if inputs.latest is not self._seen:
            self._seen, self._fresh_s = inputs.latest, now_s
            if inputs.latest:
                self._outputs.publish_slow(inputs.latest)
        elif now_s - self._fresh_s > _STALE_S:
            self._outputs.set_trusted(False)
        if is_whole_second:
            status = self._estimator.status()
            self._faults = status.faults
            if status.phase is not self._phase:
                self._phase = status.phase
                self._log.info(f"Phase: {status.phase.value}")
            entries = self._statuses.of(now_s, status, inputs.latest, inputs.traffic)
            self._diagnostics.publish([*entries, self._load()])
        self._display.update(inputs.latest, inputs.ranges_m, self._faults, with_path=is_whole_second)

    def _load(self) -> Entry:
        inputs, problems = self._inputs, []
        count, self._counted = inputs.traffic["imu"].count - self._counted, inputs.traffic["imu"].count
        values = {
            "processing_mean_ms": 1e3 * inputs.busy_s / max(count, 1),
            "processing_max_ms": 1e3 * inputs.longest_s,
            "numba": compiler.COMPILED and not compiler.is_waiting(),
        }
        if inputs.busy_s > 0.8:
            problems.append(
                (WARN, "the node can hardly keep up; install Numba with `rins extras`, or lower the IMU rate")
            )
        problems += [(WARN, text) for text in self._outputs.problems()]
        inputs.busy_s = inputs.longest_s = 0.0
        return entry("node", problems, "keeping up", values)


def run(argv: Sequence[str]) -> None:
    with running("rins", argv) as (node, given):
        EstimatorNode(node, given)
        gc.freeze()  # else a full collection walks all of Numba, and stalls the output
        rclpy.spin(node)
