"""Levenberg-Marquardt on SciPy's sparse LU, for a problem that is a list of factors."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rins_ros.estimation.maths.vectors import Array

_NUDGE = 1e-6
_CAUCHY = 3.0**2


@dataclass
class Factor:
    """Many measurements of one kind. `misfit` takes a row of unknowns for each, gathered by `columns`."""

    columns: Array
    misfit: Callable[[Array], Array]
    sigmas: Any
    robust: bool = False

    def residuals(self, unknowns: Array) -> Array:
        return self.misfit(unknowns[self.columns]) / self.sigmas

    def linearised(self, unknowns: Array) -> tuple[Any, Array]:
        """By differences over the few columns of a row, for all rows at once. Outliers are weighed down."""
        local = unknowns[self.columns]
        misfit, width = self.misfit(local), local.shape[1]
        slopes = np.stack([self.misfit(local + nudge) - misfit for nudge in _NUDGE * np.eye(width)], axis=2) / _NUDGE
        weights = np.broadcast_to(1.0 / self.sigmas, misfit.shape)
        if self.robust:
            weights = weights / np.sqrt(1.0 + (misfit * weights) ** 2 / _CAUCHY)
        columns = np.broadcast_to(self.columns[:, None], slopes.shape).ravel()
        parts = (slopes * weights[..., None]).ravel(), columns, np.arange(misfit.size + 1) * width
        jacobian = sparse.csr_matrix(parts, shape=(misfit.size, len(unknowns)), copy=True)
        jacobian.eliminate_zeros()
        return jacobian, (misfit * weights).ravel()


def cost_of(factors: Iterable[Factor], unknowns: Array) -> float:
    """Twice the negative log likelihood, but for a constant."""
    squares = ((factor.residuals(unknowns) ** 2, factor.robust) for factor in factors)
    return float(sum((_CAUCHY * np.log1p(part / _CAUCHY) if robust else part).sum() for part, robust in squares))


def normal_equations(factors: Iterable[Factor], unknowns: Array) -> tuple[Any, Array]:
    jacobians, residuals = zip(*(factor.linearised(unknowns) for factor in factors if len(factor.columns)), strict=True)
    jacobian = sparse.vstack(jacobians, format="csr")
    return (jacobian.T @ jacobian).tocsc(), jacobian.T @ np.concatenate(residuals)


def factorised(information: Any) -> Any:
    """The unknowns come in order of time, with the shared ones last, which is the order that fills in least."""
    return splu(information.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def solve(factors: list[Factor], unknowns: Array, most_steps: int = 30, enough: float = 0.3) -> tuple[Array, float]:
    """The nearest minimum and its cost. It stops when a step gains less than `enough`."""
    cost, damping = cost_of(factors, unknowns), 1.0
    for _ in range(most_steps):
        information, gradient = normal_equations(factors, unknowns)
        while damping < 1e6:
            trial = unknowns - factorised(information + damping * sparse.identity(len(unknowns))).solve(gradient)
            if (gain := cost - cost_of(factors, trial)) > 0.0:
                break
            damping = max(10.0 * damping, 0.1)
        else:
            break
        unknowns, cost, damping = trial, cost - gain, damping / 5.0
        if gain < enough:
            break
    return unknowns, cost
