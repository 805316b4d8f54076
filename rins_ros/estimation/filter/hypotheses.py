"""The bank of hypotheses: its weights, the sequential test that prunes it, and changes to its rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import ACCEL_BIAS, GYRO_BIAS, Bank, Model
from rins_ros.estimation.maths.compiler import entry, kernel
from rins_ros.estimation.maths.vectors import Array

# Weights are logs of the odds against the leader.
_REFUTED = -11.0  # the threshold of Wald's test: a true hypothesis is lost once in 60 000 times
LIKELY_LOG_WEIGHT = -4.0  # 2%
_LEAD = 0.5  # to take over, so that equals do not take turns


def select(bank: Bank, rows: Sequence[int] | Array) -> Bank:
    """A new bank of these rows, free to be changed until it is handed on."""
    rows = np.asarray(rows, np.intp)
    return Bank(*[field.take(rows, 0) for field in bank])


def copy_of(bank: Bank) -> Bank:
    states, rotations, covariances, memories, log_weights = bank
    return Bank(states.copy(), rotations.copy(), covariances.copy(), memories.copy(), log_weights.copy())


def joined(banks: Sequence[Bank]) -> Bank:
    return Bank(*map(np.concatenate, zip(*banks, strict=True)))


@kernel
def is_likely(bank: Bank, row: int, model: Model) -> bool:
    """Whether it carries weight in the estimate."""
    is_heavy = bank.log_weights[row] > bank.log_weights[0] + LIKELY_LOG_WEIGHT
    return bool(is_heavy and not bank.memories[row, model.at.survey])


def likely(bank: Bank, layout: Layout) -> list[int]:
    """The rows that are, heaviest first."""
    rows = [i for i in range(len(bank.log_weights)) if is_likely(bank, i, layout.model)]
    return sorted(rows, key=bank.log_weights.item, reverse=True)


@entry
def _reweigh(log_weights: Array, memories: Array, moved_s: float, packed: Any) -> int:
    """Returns the leader; or −1 if that is the first, and none is refuted. Those that are get no weight at all."""
    at, leader, least = packed[0].at, 0, log_weights[0] + _LEAD
    for i in range(1, len(log_weights)):
        if not memories[i, at.survey] and (memories[leader, at.survey] or log_weights[i] > least):
            leader, least = i, log_weights[i]
    top, top_prior, has_changed = log_weights[leader], memories[leader, at.log_prior], leader > 0
    for i in range(len(log_weights)):
        weight, prior = log_weights[i] - top, min(memories[i, at.log_prior] - top_prior, 0.0)
        weight += (prior - weight) * (moved_s / packed[0].tuning.evidence_s)
        log_weights[i], memories[i, at.log_prior] = weight if weight - prior > _REFUTED else -math.inf, prior
        has_changed |= not weight - prior > _REFUTED
    return leader if has_changed else -1


def review(bank: Bank, layout: Layout, moved_s: float) -> Bank:
    """Put the leader first, forget the evidence of `moved_s`, and drop what is refuted. It changes `bank`."""
    if len(bank.log_weights) == 1 or (leader := _reweigh(bank.log_weights, bank.memories, moved_s, layout.packed)) < 0:
        return bank
    others = (i for i, weight in enumerate(bank.log_weights.tolist()) if weight > -math.inf and i != leader)
    return select(bank, [leader, *others])


def grown(bank: Bank, layout: Layout, size: int) -> Bank:
    """The bank with at least `size` entries estimated."""
    count, known, _ = bank.covariances.shape
    if size <= known:
        return bank
    covariances = np.tile(np.diag(layout.variances[:size]), (count, 1, 1))
    covariances[:, :known, :known] = bank.covariances
    return bank._replace(covariances=covariances)


def widened(bank: Bank, sigmas: dict[int, float]) -> Bank:
    """The bank with each of these three-entry blocks made less certain."""
    covariances = bank.covariances.copy()
    for start, sigma in sigmas.items():
        covariances[:, start : start + 3, start : start + 3] += sigma**2 * np.eye(3)
    return bank._replace(covariances=covariances)


def with_gyro_gains(bank: Bank, layout: Layout, gains: Array) -> Bank:
    """The bank with the gyroscope's axes multiplied by these, and so its bias too."""
    bank, scales, size = copy_of(bank), np.ones(len(layout.mean)), bank.covariances.shape[1]
    scales[GYRO_BIAS:ACCEL_BIAS] = gains
    bank.states[:] *= scales
    bank.covariances[:] *= np.outer(scales[:size], scales[:size])
    bank.memories[:, layout.spans["gyro_gain"]] *= gains
    return bank


def with_fresh_slot(bank: Bank, layout: Layout, slot: int) -> Bank:
    """The bank with all forgotten that belongs to the source in this slot."""
    bank, (states, memories) = copy_of(bank), layout.of_slot(slot)
    for i in (i for i in states if i < bank.covariances.shape[1]):
        bank.covariances[:, i] = bank.covariances[:, :, i] = 0.0
        bank.states[:, i], bank.covariances[:, i, i] = layout.mean[i], layout.variances[i]
    bank.memories[:, memories] = layout.first_memory[memories]
    return bank
