"""What each part of the filter declares by name, and the layout that is assembled from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import IntEnum
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from rins_ros.estimation import tuning
from rins_ros.estimation.maths.compiler import pack

MOST_STATES = 96  # the model's type must not depend on the settings, so its tables have one length
ALL_AXES, NOISE_AXIS = 3, 4  # a gain's suspects beyond x, y and z: all three, and the sensor's noise alone
_FIXED = 1e-12  # the least variance; zero would make P singular

Numbers = float | Sequence[float]


class Block(NamedTuple):
    """Entries of the state. A size of zero keeps the name for a sensor that is switched off."""

    name: str
    size: int
    sigma: Numbers = 0.0  # before any measurement
    walk: Numbers = 0.0  # per √s
    mean: Numbers = 0.0
    fade_per_s: Numbers = 0.0  # towards zero
    estimated: bool = True
    per_source: bool = False  # an entry for each slot, forgotten when the slot goes to another source
    lasting: bool = False  # a property of the hardware, which a restart need not forget


class Memory(NamedTuple):
    """Numbers that each hypothesis keeps beside its state, with no covariance."""

    name: str
    size: int = 1
    start: float = 0.0
    per_source: int = 0  # entries for each slot
    lasting: bool = False  # learned for good, so that the smoother may begin with it
    shared: bool = False  # the same in all hypotheses


class Growth(IntEnum):
    """How a fault's error grows."""

    STEP = 0
    DRIFT = 1
    WORLD_DRIFT = 2  # along a world axis, in a block that is in the body frame
    RATE = 3  # it is a share of the turn rate
    WORLD_SPEED = 4  # with a share of the speed along a world axis


class Mode(NamedTuple):
    """A way in which a sensor fails: an error in each entry of this block, which its model does not allow for."""

    block: str
    growth: Growth
    sigma: float  # of its size: in the block's unit, that per second, or as a share
    log_odds: float = 0.0  # of a step that is seen being this fault
    is_sudden: bool = False  # it reaches its size within seconds, so it is looked for in the last few
    mimic: str = ""  # a block of passing errors, which only lengthen the reading and may end in such a step


class Suspect(NamedTuple):
    sensor: str
    mode: Mode
    axis: int


class Declaration(NamedTuple):
    """Constants are switches, numbers, or lists of numbers whose length never changes."""

    blocks: Sequence[Block] = ()
    memory: Sequence[Memory] = ()
    constants: Mapping[str, Any] = {}
    rarity: int = 0  # above zero for an optional sensor; rarer ones come later in the state
    modes: Sequence[Mode] = ()


def _constant(value: Any) -> Any:
    return value if isinstance(value, bool) else np.array(value, float) if np.ndim(value) else float(value)


class Layout:
    """The state, the memory and the model of these parts, in their order."""

    def __init__(self, parts: Mapping[str, Declaration]) -> None:
        owned = [(name, block) for name, part in parts.items() for block in part.blocks]
        owned.sort(key=lambda pair: (not pair[1].estimated, parts[pair[0]].rarity))
        blocks = [block for _, block in owned]
        memory = sorted((item for part in parts.values() for item in part.memory), key=lambda item: not item.shared)
        self.blocks, self.memory = blocks, memory
        self.spans: dict[str, slice] = {}
        for items in (blocks, memory):
            start = 0
            for item in items:
                assert item.name not in self.spans, f"{item.name} is declared twice"
                self.spans[item.name] = slice(start, start + item.size)
                start += item.size
        # Sorted, as the type of the model must not depend on what is estimated.
        self.at = SimpleNamespace(**{name: span.start for name, span in sorted(self.spans.items())})
        self.size = sum(block.size for block in blocks if block.estimated)
        # The covariance begins without the optional sensors, and grows as far as one that is heard.
        self.sizes = {name: self.spans[block.name].stop for name, block in owned if block.estimated}
        self.first_size = max(size for name, size in self.sizes.items() if not parts[name].rarity)
        self.mean = self._column("mean")
        self.variances = np.maximum(self._column("sigma")[: self.size] ** 2, _FIXED)
        self.first_memory = np.repeat([item.start for item in memory], [item.size for item in memory]).astype(float)

        estimated = {block.name: block.size for block in blocks if block.estimated}
        self.suspects = [
            Suspect(name, mode, axis)
            for name, part in parts.items()
            for mode in part.modes
            for axis in range(estimated.get(mode.block, 0) + 2 * (mode.growth is Growth.RATE))
        ]

        padding = (0, MOST_STATES - len(self.mean))
        self.model = SimpleNamespace(
            at=self.at,
            shared_size=float(sum(item.size for item in memory if item.shared)),
            tuning=SimpleNamespace(**{name: float(value) for name, value in tuning.TUNING._asdict().items()}),
            walk_psd=np.pad(self._column("walk") ** 2, padding),
            fade_per_s=np.pad(self._column("fade_per_s"), padding),
            **{
                name: SimpleNamespace(**{key: _constant(value) for key, value in part.constants.items()})
                for name, part in parts.items()
                if part.constants
            },
        )
        self.packed = pack(self.model)

    def _column(self, field: str) -> Any:
        return np.concatenate([np.broadcast_to(getattr(b, field), b.size) for b in self.blocks if b.size]).astype(float)

    def of_slot(self, slot: int) -> tuple[list[int], list[int]]:
        """The entries of the state, and of the memory, that belong to the source in this slot."""
        states, memories = (
            [self.spans[item.name].start + slot * item.per_source + k for item in items for k in range(item.per_source)]
            for items in (self.blocks, self.memory)
        )
        return states, memories
