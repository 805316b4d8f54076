"""The few products that are as large as the covariance.

Each has a second body in loops. On matrices this small and sparse, Numba compiles and runs loops
several times faster than slicing and BLAS, while Python is the other way round.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from rins_ros.estimation.maths.compiler import loops_for
from rins_ros.estimation.maths.vectors import Array, Vec3

_eye = cache(np.eye)


def identity(size: int) -> Array:
    return _eye(size).copy()


@loops_for(identity)
def _identity(size: int) -> Array:
    result = np.zeros((size, size))
    for i in range(size):
        result[i, i] = 1.0
    return result


def dot(a: Array, b: Array) -> float:
    """`b` may be the longer."""
    return float(a.dot(b[: len(a)]))


@loops_for(dot)
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def combine(weights: Array, rows: Array) -> Array:
    """`wᵀ A`, which for a covariance is `P w`. `weights` may be the longer."""
    return weights[: len(rows)].dot(rows)


@loops_for(combine)
def _combine(weights: Array, rows: Array) -> Array:
    result = np.zeros(rows.shape[1])
    for k in range(len(rows)):
        weight = weights[k]
        if weight != 0.0:  # Jacobians are mostly zeros
            for j in range(len(result)):
                result[j] += weight * rows[k, j]
    return result


def add_scaled(vector: Array, scale: float, part: Array) -> None:
    """Add `scale * part` to the first entries of `vector`."""
    vector[: len(part)] += scale * part


@loops_for(add_scaled)
def _add_scaled(vector: Array, scale: float, part: Array) -> None:
    for i in range(len(part)):
        vector[i] += scale * part[i]


def add_outer(matrix: Array, scale: float, a: Array, b: Array) -> None:
    """Add `scale * a bᵀ` into the top left of `matrix`."""
    matrix[: len(a), : len(b)] += (scale * a)[:, None].dot(b[None])


@loops_for(add_outer)
def _add_outer(matrix: Array, scale: float, a: Array, b: Array) -> None:
    for i in range(len(a)):
        factor = scale * a[i]
        if factor != 0.0:
            for j in range(len(b)):
                matrix[i, j] += factor * b[j]


def add_gram(matrix: Array, scales: Vec3, factor: Array) -> None:
    """Add `G diag(scales) Gᵀ` into the top left of `matrix`."""
    matrix[: len(factor), : len(factor)] += (factor * tuple(scales)).dot(factor.T)


@loops_for(add_gram)
def _add_gram(matrix: Array, scales: Vec3, factor: Array) -> None:
    for i in range(len(factor)):
        for k in range(factor.shape[1]):
            if factor[i, k] != 0.0:
                for j in range(len(factor)):
                    matrix[i, j] += scales[k] * (factor[i, k] * factor[j, k])


def add_diagonal(matrix: Array, scale: float, entries: Array) -> None:
    """`entries` may be longer than the diagonal."""
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    diagonal += scale * entries[: len(matrix)]


@loops_for(add_diagonal)
def _add_diagonal(matrix: Array, scale: float, entries: Array) -> None:
    for i in range(len(matrix)):
        matrix[i, i] += scale * entries[i]


def add_series(transition: Array, f: Array, dt_s: float) -> None:
    """Add `exp(F dt) − I` to third order, where `f` holds the rows of F that are not zero, and they come first."""
    first = dt_s * f
    square = first[:, : len(f)]
    transition[: len(f), : f.shape[1]] += first + 0.5 * square.dot(first + square.dot(first) / 3.0)


@loops_for(add_series)
def _add_series(transition: Array, f: Array, dt_s: float) -> None:
    rows, columns = f.shape
    term = f.copy()
    for order in (3.0, 2.0):  # Horner's rule
        inner, term = term, f.copy()
        for i in range(rows):
            for k in range(rows):
                factor = f[i, k] * dt_s / order
                if factor != 0.0:
                    for j in range(columns):
                        term[i, j] += factor * inner[k, j]
    for i in range(rows):
        for j in range(columns):
            transition[i, j] += dt_s * term[i, j]


def transform_covariance(covariance: Array, transform: Array) -> None:
    """`P ← T P Tᵀ` in place, exactly symmetric. `transform` may be the larger."""
    transform = transform[: len(covariance), : len(covariance)]
    half = 0.5 * transform.dot(covariance).dot(transform.T)
    np.add(half, half.T, out=covariance)


@loops_for(transform_covariance)
def _transform_covariance(covariance: Array, transform: Array) -> None:
    # Most rows of a transition only scale their own entry. The others are multiplied out.
    size, count = len(covariance), 0
    mixed, scales, product = np.empty(size, np.int64), np.empty(size), np.empty((size, size))
    for i in range(size):
        entries, scales[i] = 0, transform[i, i]
        for k in range(size):
            entries += transform[i, k] != 0.0
        if entries > (scales[i] != 0.0):
            for j in range(size):
                product[count, j] = 0.0
            for k in range(size):
                factor = transform[i, k]
                if factor != 0.0:
                    for j in range(size):
                        product[count, j] += factor * covariance[k, j]
            mixed[count], count = i, count + 1
    for i in range(size):
        for j in range(size):
            covariance[i, j] *= scales[i] * scales[j]
    for a in range(count):
        for j in range(size):
            covariance[mixed[a], j] = covariance[j, mixed[a]] = product[a, j] * scales[j]
    sums = np.empty(count)
    for a in range(count):
        i = mixed[a]
        for b in range(a + 1):
            sums[b] = 0.0
        for k in range(size):
            factor = transform[i, k]
            if factor != 0.0:
                for b in range(a + 1):
                    sums[b] += factor * product[b, k]
        for b in range(a + 1):
            covariance[i, mixed[b]] = covariance[mixed[b], i] = sums[b]


def transform_rows(rows: Array, transform: Array, size: int) -> None:
    """`x ← T x` in place, for the first `size` entries of each row."""
    if len(rows):
        rows[:, :size] = rows[:, :size].dot(transform[:size, :size].T)


@loops_for(transform_rows)
def _transform_rows(rows: Array, transform: Array, size: int) -> None:
    if len(rows) == 0:
        return
    moved = np.zeros((size, len(rows)))
    for i in range(size):
        for j in range(size):
            if transform[i, j] != 0.0:
                for k in range(len(rows)):
                    moved[i, k] += transform[i, j] * rows[k, j]
    for k in range(len(rows)):
        for i in range(size):
            rows[k, i] = moved[i, k]


def symmetrise(matrix: Array) -> None:
    matrix += matrix.T
    matrix *= 0.5


@loops_for(symmetrise)
def _symmetrise(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])


def copy_corner(target: Array, source: Array) -> None:
    """Fill `target` from the top left of `source`."""
    target[:] = source[: len(target), : len(target)]


@loops_for(copy_corner)
def _copy_corner(target: Array, source: Array) -> None:
    for i in range(len(target)):
        for j in range(len(target)):
            target[i, j] = source[i, j]
