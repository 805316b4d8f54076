"""The bank of hypotheses: its weights, the sequential test that prunes it, and changes to its rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.filter.state import ACCEL_BIAS, GYRO_BIAS, Bank
from rins_ros.estimation.maths.vectors import Array

# Weights are logs of the odds against the leader.
_REFUTED = -11.0  # the threshold of Wald's test: a true hypothesis is lost once in 60 000 times
LIKELY_LOG_WEIGHT = -4.0  # 2%
_LEAD = 0.5  # to take over, so that equals do not take turns


def select(bank: Bank, rows: Sequence[int] | Array) -> Bank:
    """A new bank of these rows, free to be changed until it is handed on."""
    return Bank(*(field[rows] for field in bank))


def joined(banks: Sequence[Bank]) -> Bank:
    return Bank(*map(np.concatenate, zip(*banks, strict=True)))


def likely(bank: Bank, layout: Layout) -> list[int]:
    """The rows that carry weight in the estimate, heaviest first."""
    weights, surveys = bank.log_weights.tolist(), bank.memories[:, layout.at.survey].tolist()
    rows = (i for i, weight in enumerate(weights) if weight > weights[0] + LIKELY_LOG_WEIGHT and not surveys[i])
    return sorted(rows, key=lambda i: -weights[i])


def review(bank: Bank, layout: Layout, moved_s: float) -> Bank:
    """Put the leader first, forget the evidence of `moved_s`, and drop what is refuted."""
    if len(bank.log_weights) == 1:
        return bank
    weights = np.where(bank.memories[:, layout.at.survey], -np.inf, bank.log_weights)
    leader = int(weights.argmax()) if weights.max() > weights[0] + _LEAD else 0
    weights, priors = bank.log_weights - weights[leader], bank.memories[:, layout.at.log_prior]
    priors = np.minimum(priors - priors[leader], 0.0)
    weights += (priors - weights) * (moved_s / layout.model.tuning.evidence_s)
    rows = [leader, *(i for i in np.flatnonzero(weights - priors > _REFUTED).tolist() if i != leader)]
    bank = select(bank._replace(log_weights=weights), rows)
    bank.memories[:, layout.at.log_prior] = priors[rows]
    return bank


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
    bank, scales, size = (
        select(bank, np.arange(len(bank.log_weights))),
        np.ones(len(layout.mean)),
        bank.covariances.shape[1],
    )
    scales[GYRO_BIAS:ACCEL_BIAS] = gains
    bank.states[:] *= scales
    bank.covariances[:] *= np.outer(scales[:size], scales[:size])
    bank.memories[:, layout.spans["gyro_gain"]] *= gains
    return bank


def with_fresh_slot(bank: Bank, layout: Layout, slot: int) -> Bank:
    """The bank with all forgotten that belongs to the source in this slot."""
    bank, (states, memories) = select(bank, np.arange(len(bank.log_weights))), layout.of_slot(slot)
    for i in (i for i in states if i < bank.covariances.shape[1]):
        bank.covariances[:, i] = bank.covariances[:, :, i] = 0.0
        bank.states[:, i], bank.covariances[:, i, i] = layout.mean[i], layout.variances[i]
    bank.memories[:, memories] = layout.first_memory[memories]
    return bank
