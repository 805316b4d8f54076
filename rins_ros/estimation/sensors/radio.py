"""The radio: its tags and anchors, the checks on a range, and the errors that it declares. `ranges.py` is its model."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median_low

from rins_ros.errors import SettingsError
from rins_ros.estimation import tuning
from rins_ros.estimation.filter.adapter import adapted
from rins_ros.estimation.filter.blocks import Block, Declaration, Growth, Memory, Mode
from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.maths.vectors import ZERO
from rins_ros.estimation.sensors import surveys
from rins_ros.estimation.sensors.ranges import EXCLUDED_M2, SECTORS, drift_ranges, fuse_range
from rins_ros.estimation.sensors.roughness import Roughness
from rins_ros.estimation.sensors.sensor import Reading, Sensor, checked
from rins_ros.settings import Settings
from rins_ros.settings.values import MOST_TAGS

MOST_SLOTS = 12
_LEAST_NOISE_M = 0.012  # the best of the recorded radios has 0.02 m
_SMOOTH_M = 0.008  # of noise; no recorded radio has so little, even for some seconds
_DELAY_DRIFT, _BIAS_DRIFT = 1e-3, 5e-3  # of their sigmas, per √s, so that neither is ever taken for exact
_OUTLIER_M = 0.3  # from the median of ranges that are merged
_LONE_DELAY_SHARE = 0.15  # one anchor cannot tell a delay from a turn about itself, and would lose its bearing to it
_MODES = (
    Mode("range_offset", Growth.STEP, 1.0, log_odds=3.0),
    Mode("range_bias", Growth.STEP, 1.0, mimic="range_wander"),
    Mode("range_bias", Growth.DRIFT, 0.05),
)


class Radio(Sensor):
    """A reading's value holds the range, the wander to expect, and the least white noise."""

    name, title, spacing_s, repeats_s, is_coarse = "range", "radio", 0.08, 0.0, False
    fuse, drift = fuse_range, drift_ranges

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.tags = {name: index for index, name in enumerate(settings.tags)}
        self.slots = min(max(len(settings.anchors), 1) * max(len(self.tags), 1), MOST_SLOTS)
        self.early_ns = 0  # ranges that are stamped early wait this long for the IMU
        self.excluded: set[str] = set()  # anchors that are watched and not fused
        self.roughness = Roughness(min(_SMOOTH_M, 0.5 * settings["range.sigma"]))
        self._lone_tag: str | None = None
        self._max_m, self._has_ratio = settings["range.max"], settings.is_set("range.bias_ratio")
        self._wander_m = (
            settings["range.bias_ratio"] * settings["range.sigma"] if self._has_ratio else tuning.TUNING.wander_m
        )
        own = (settings.get(f"range.offsets.{tag}") for tag in self.tags)
        self.offsets_m = [settings["range.offset"] if m is None else m for m in own] or [settings["range.offset"]]
        self._anchors = {name: self._describe(name, position) for name, position in settings.anchors.items()}

    def _describe(self, name: str, position_m: Sequence[float]) -> tuple[Sequence[float], float, float, float, float]:
        get = self.settings.get
        sigma_m = get(f"range.sigmas.{name}") or self.settings["range.sigma"]
        is_given = get(f"range.sigmas.{name}") or self.settings.is_set("range.sigma")
        least_m = sigma_m if is_given else _LEAST_NOISE_M
        wander_m = get(f"range.wanders.{name}") or self._wander_m
        return position_m, get(f"range.biases.{name}") or 0.0, sigma_m**2, wander_m, least_m

    def declare(self) -> Declaration:
        settings, slots, robust = self.settings, self.slots, self.settings["filter.robust"]
        offset_m, bias_m, delay_s = (settings[f"range.{name}_sigma"] * robust for name in ("offset", "bias", "delay"))
        bias_m *= self._wander_m > 0.0
        if len(settings.anchors) == 1 and not settings.is_set("range.delay_sigma"):
            delay_s *= _LONE_DELAY_SHARE
        blocks = [
            Block("range_offset", len(self.offsets_m), offset_m, estimated=offset_m > 0.0, lasting=True),
            Block("range_delay", 1, delay_s, _DELAY_DRIFT * delay_s, estimated=delay_s > 0.0, lasting=True),
            Block("range_bias", slots, bias_m, _BIAS_DRIFT * bias_m, estimated=bias_m > 0.0, per_source=True),
            Block("range_wander", slots, self._wander_m, estimated=robust or self._wander_m > 0.0, per_source=True),
        ]
        memory = [
            *adapted("white_m", settings["range.sigma"], slots, white=True, lasting=True),
            *adapted("wander_m", self._wander_m, slots, lasting=True),
            *(Memory(name, slots, per_source=1) for name in ("range_count", "nlos")),
            Memory("shadow", SECTORS * len(self.offsets_m), lasting=True),  # how often the airframe is in the way
            Memory("offset_walked_m2", shared=True),
            Memory("range_is_smoothed", lasting=True),  # the delay is that of a low-pass filter
            Memory("range_force", 3),  # the specific force in the body frame, through that filter
            Memory("links_are_doubted"),  # a mark was dropped that uneven anchors would explain as well
            Memory("had_mark"),  # the start position was given
            *surveys.MEMORY,
        ]
        antennas = [*(settings.tags.values() or [settings["tag.offset"]]), *[ZERO] * MOST_TAGS][:MOST_TAGS]
        constants = {
            "antennas_m": antennas,
            "slots": slots,
            "offset_sigma_m": offset_m,
            "delay_sigma_s": delay_s,
            "wander_s": settings["range.bias_time"],
            "least_wander_m": max(self._wander_m, 1e-3) if self._has_ratio else tuning.TUNING.least_wander_m,
        }
        return Declaration(blocks, memory, constants, modes=_MODES)

    def _tag_index(self, tag: str | None) -> int:
        if self.tags:
            if tag in self.tags or (tag is None and len(self.tags) == 1):
                return self.tags.get(tag or "", 0)
            raise Rejected("unknown_tag")
        self._lone_tag = self._lone_tag or tag
        if tag not in (None, self._lone_tag):
            raise SettingsError(
                f"ranges come from the tags {self._lone_tag} and {tag}, but only one antenna is configured: "
                "set tags.<id> to [x, y, z] for each"
            )
        return 0

    def read(self, stamp_ns: int, values: Sequence[float], source: str, tag: str | None) -> Reading:
        if source not in self._anchors:
            raise Rejected("unknown_anchor")
        index, (position_m, bias_m, variance, wander_m, least_m) = self._tag_index(tag), self._anchors[source]
        self.note_raw((source, index), stamp_ns, values)
        variance = EXCLUDED_M2 if source in self.excluded else variance
        range_m = checked(values[0], 1e-6, self._max_m, single=True) - bias_m - self.offsets_m[index]
        value, early_ns = (range_m, wander_m, least_m), self.early_ns
        self.roughness.note((source, index), stamp_ns, range_m)
        lag_s, is_smoothed = early_ns * 1e-9, self.roughness.is_smoothed
        return Reading(stamp_ns + early_ns, self.name, source, variance, value, position_m, lag_s, index, is_smoothed)

    def merged(self, readings: Sequence[Reading]) -> Reading:
        """An outlier must not spoil the others."""
        middle_m = median_low(reading.value[0] for reading in readings)
        kept = super().merged([reading for reading in readings if abs(reading.value[0] - middle_m) < _OUTLIER_M])
        newest_ns = readings[-1].stamp_ns
        return kept._replace(stamp_ns=newest_ns, lag_s=kept.lag_s + (newest_ns - kept.stamp_ns) * 1e-9)
