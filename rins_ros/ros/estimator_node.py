"""`rins_node`. `Subscriptions` feeds the estimator, and hands each estimate to `Publishers`."""

from __future__ import annotations

import gc
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.fusion.warmup import warm_up, warm_up_meanwhile
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.maths import compiler
from rins_ros.ros.diagnostics import Diagnostics
from rins_ros.ros.display import Display
from rins_ros.ros.endpoints import Chores
from rins_ros.ros.entries import WARN, Entry, entry
from rins_ros.ros.publishers import Publishers
from rins_ros.ros.resuming import Resuming
from rins_ros.ros.runtime import declare, join, running, shortcut_address
from rins_ros.ros.shortcut import NodeEnd
from rins_ros.ros.statuses import Statuses
from rins_ros.ros.subscriptions import Subscriptions
from rins_ros.settings import Settings

_TICKS_PER_S = 5
_STALE_S = 0.4
_WAIT_S = 0.05  # for the IMU


class EstimatorNode:
    def __init__(self, node: Node, given: Mapping[str, Any]) -> None:
        # /tf is shared, so vehicles in namespaces need body frames of their own.
        settings = Settings({"frames.body": f"{node.get_namespace()}/base_link".lstrip("/")}, given)
        declare(node, settings)
        self._log = node.get_logger()
        self._estimator = Estimator(settings, _is_node=True)
        shortcut = NodeEnd(shortcut_address(node, "~/odometry"))
        self._outputs = Publishers(node, settings, shortcut)
        self._display, self._diagnostics = Display(node, settings), Diagnostics(node)
        self._statuses = Statuses(settings, time.monotonic())
        self._ticks, self._phase, self._counted, self._fresh_s = 0, Phase.WAITING, 0, time.monotonic()
        self._faults: Sequence[Fault] = ()
        self._seen: Estimate | None = None
        node.create_service(Trigger, "~/reset", self._on_reset)
        self._chores = Chores(node)
        self._resuming = Resuming(node, self._estimator, settings)
        self._inputs = Subscriptions(
            node, self._estimator, settings, self._outputs.publish, self._resuming.inputs, shortcut
        )
        if compiler.must_compile():
            self._log.info("Compiling the filter in the background, the first time only. It runs more slowly meanwhile")
        warm_up_meanwhile()  # last, so that after a restart in flight the first samples gather meanwhile
        engine = "with" if compiler.COMPILED else "without"
        self._log.info(f"Listening, with anchors {', '.join(settings.anchors) or 'none'}, {engine} Numba")

    def run(self) -> None:
        """By the wall clock, so that diagnostics come even when /clock does not."""
        tick_s = time.monotonic() + 1.0 / _TICKS_PER_S
        while True:
            self._inputs.follow(_WAIT_S)
            if (now_s := time.monotonic()) >= tick_s:
                tick_s = max(tick_s + 1.0 / _TICKS_PER_S, now_s + 0.5 / _TICKS_PER_S)
                self._on_tick()
            else:
                self._chores.do()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._estimator.reset()
        self._outputs.withdraw_trust()
        waiting_for = self._estimator.status().waiting_for
        response.success, response.message = (True, f"reset; waiting for {waiting_for}" if waiting_for else "reset")
        return response

    def _on_tick(self) -> None:
        inputs, self._ticks = self._inputs, self._ticks + 1
        is_whole_second = self._ticks % _TICKS_PER_S == 0
        if inputs.pace.is_hurried and inputs.latest is not self._seen and not is_whole_second:
            self._seen, self._fresh_s = inputs.latest, time.monotonic()  # the pose comes first
            return
        inputs.poll()
        now_s = time.monotonic()
        self._resuming.review(inputs.latest, inputs.traffic["imu"].count > 0, inputs.pace.is_live)
        if inputs.latest is not self._seen:
            self._seen, self._fresh_s = inputs.latest, now_s
            if inputs.latest:
                self._outputs.publish_slow(inputs.latest)
        elif now_s - self._fresh_s > _STALE_S:
            self._outputs.withdraw_trust()
        if is_whole_second:
            status = self._estimator.status()
            if late := inputs.pace.fault():
                distrust = status.distrust or "the pose is late" * late.blocks_trust
                status = replace(status, faults=(late, *status.faults), distrust=distrust)
            self._faults = status.faults
            if status.phase is not self._phase:
                self._phase = status.phase
                self._log.info(f"Phase: {status.phase.value}")
            entries = self._statuses.of(now_s, status, inputs.latest, inputs.traffic)
            entries[0].values.update(autopilot=self._resuming.word)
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
        if inputs.pace.fault():
            problems.append((WARN, "the node has fallen behind"))
        elif inputs.busy_s > 0.8:
            problems.append(
                (WARN, "the node can hardly keep up; install Numba with `rins extras`, or lower the IMU rate")
            )
        problems += [(WARN, text) for text in self._outputs.problems()]
        inputs.busy_s = inputs.longest_s = 0.0
        return entry("node", problems, "keeping up", values)


def preload(argv: Sequence[str]) -> bool:
    """For a standby. Returns False while the other node is still compiling."""
    if compiler.must_compile():
        return False
    warm_up()
    join("rins", argv)
    return True


def run(argv: Sequence[str]) -> None:
    with running("rins", argv) as (node, given):
        estimator_node = EstimatorNode(node, given)
        gc.freeze()  # else a full collection walks all of Numba, and stalls the output
        estimator_node.run()
