"""The few products that are as large as the covariance.

Each has a second body in loops. On matrices this small and sparse, Numba compiles and runs loops
several times faster than slicing and BLAS, while Python is the other way round. In the loops, arrays must be
contiguous, and a matrix at least `WIDTH` wide.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from rins_ros.estimation.maths.compiler import kernel, loops_for
from rins_ros.estimation.maths.lanes import (
    WIDTH,
    add_multiple,
    copy_lanes,
    find_nonzero,
    load,
    mix_rows,
    multiply_add,
    repeated,
    store,
    total,
)
from rins_ros.estimation.maths.scratch import copied, unset, unset_matrix, unset_places, zero_matrix
from rins_ros.estimation.maths.vectors import ZERO, Array, Vec3, vec

_eye = cache(np.eye)


def identity(size: int) -> Array:
    return _eye(size).copy()


@loops_for(identity)
def _identity(size: int) -> Array:
    result = zero_matrix(size, size)
    for i in range(size):
        result[i, i] = 1.0
    return result


def dot(a: Array, b: Array) -> float:
    """`b` may be the longer."""
    return float(a.dot(b[: len(a)]))


@loops_for(dot)
def _dot(a: Array, b: Array) -> float:
    sums, whole = repeated(0.0), len(a) - len(a) % WIDTH
    for i in range(whole // WIDTH):
        sums = multiply_add(load(a, i * WIDTH), load(b, i * WIDTH), sums)
    rest = 0.0
    for i in range(len(a) - whole):
        rest += a[np.uintp(whole + i)] * b[np.uintp(whole + i)]
    return total(sums) + rest


def combine(weights: Array, rows: Array) -> Array:
    """`wᵀ A`, which for a covariance is `P w`. `weights` may be the longer."""
    return weights[: len(rows)].dot(rows)


@loops_for(combine)
def _combine(weights: Array, rows: Array) -> Array:
    result, places = unset(rows.shape[1]), unset_places(len(rows))
    mix_rows(result, weights, places[: find_nonzero(weights, 0, len(rows), places, 0)], rows)  # H is mostly zeros
    return result


def add_scaled(vector: Array, scale: float, part: Array) -> None:
    """Add `scale * part` to the first entries of `vector`."""
    vector[: len(part)] += scale * part


@loops_for(add_scaled)
def _add_scaled(vector: Array, scale: float, part: Array) -> None:
    if len(part) >= WIDTH:
        add_multiple(vector, 0, scale, part, 0, len(part))
    else:
        for i in range(len(part)):
            vector[i] += scale * part[i]


def add_outer(matrix: Array, scale: float, a: Array, b: Array) -> None:
    """Add `scale * a bᵀ` into the top left of `matrix`."""
    matrix[: len(a), : len(b)] += (scale * a)[:, None].dot(b[None])


@loops_for(add_outer)
def _add_outer(matrix: Array, scale: float, a: Array, b: Array) -> None:
    for i in range(len(a)):
        add_multiple(matrix, i * matrix.shape[1], scale * a[i], b, 0, len(b))


def add_bias_noise(covariance: Array, transition: Array, at: int, variances: Vec3) -> None:
    """Add what errors in the three entries from `at` do to the others, by their columns of `transition`."""
    effect = transition[: len(covariance), at : at + 3].copy()
    effect[at : at + 3] = 0.0
    covariance += (effect * tuple(variances)).dot(effect.T)


@loops_for(add_bias_noise)
def _add_bias_noise(covariance: Array, transition: Array, at: int, variances: Vec3) -> None:
    effects, reach = unset_matrix(3, len(covariance)), WIDTH
    for i in range(len(covariance)):
        x, y, z = ZERO if at <= i < at + 3 else vec(transition[i], at)
        effects[0, i], effects[1, i], effects[2, i] = x, y, z
        reach = max(reach, i + 1) if x or y or z else reach
    for i in range(reach):
        x, y, z = variances * Vec3(effects[0, i], effects[1, i], effects[2, i])
        for j in range(reach):
            covariance[i, j] += x * effects[0, j] + y * effects[1, j] + z * effects[2, j]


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
    j = 0
    while j < columns:  # Horner's rule, for some columns at a time
        start, term = min(j, columns - WIDTH), unset_matrix(3 * rows, WIDTH)
        for i in range(rows):
            store(term, i * WIDTH, load(f, i * columns + start))
        for order in range(2):
            for i in range(rows):
                sums = repeated(0.0)
                for k in range(rows):
                    sums = multiply_add(repeated(f[i, k]), load(term, (order * rows + k) * WIDTH), sums)
                sums = multiply_add(repeated(dt_s / (3.0 - order)), sums, load(term, i * WIDTH))
                store(term, ((order + 1) * rows + i) * WIDTH, sums)
        for i in range(rows):
            for k in range(WIDTH - (j - start)):
                transition[i, np.uintp(j + k)] += dt_s * term[np.uintp(2 * rows + i), np.uintp(j - start + k)]
        j += WIDTH


@kernel
def _sparse(transform: Array, size: int) -> tuple[Array, Array, Array, Array]:
    """The rows that mix entries, where the places of each begin, those places, and the rows that only scale."""
    mixed, starts, places, scaled = (
        unset_places(size),
        unset_places(size + 1),
        unset_places(size**2),
        unset_places(size),
    )
    count = scaled_count = starts[0] = 0
    for i in range(size):
        end = find_nonzero(transform, i * transform.shape[1], size, places, starts[count])
        if end - starts[count] > (transform[i, i] != 0.0):
            mixed[count], starts[count + 1], count = i, end, count + 1
        elif transform[i, i] != 1.0:
            scaled[scaled_count], scaled_count = i, scaled_count + 1
    return mixed[:count], starts, places, scaled[:scaled_count]


def transform_covariance(covariance: Array, transform: Array) -> None:
    """`P ← T P Tᵀ` in place. `transform` may be the larger; or the smaller, and then it leaves the rest as it is."""
    if len(transform) < len(covariance):
        corner, transform = transform, identity(len(covariance))
        transform[: len(corner), : len(corner)] = corner
    transform = transform[: len(covariance), : len(covariance)]
    half = 0.5 * transform.dot(covariance).dot(transform.T)
    np.add(half, half.T, out=covariance)


@loops_for(transform_covariance)
def _transform_covariance(covariance: Array, transform: Array) -> None:
    size = len(covariance)
    mixed, starts, places, scaled = _sparse(transform, min(size, len(transform)))
    count = len(mixed)
    product, turned = unset_matrix(count, size), zero_matrix(size, max(count, WIDTH))
    for a in range(count):
        mix_rows(product[a], transform[mixed[a]], places[starts[a] : starts[a + 1]], covariance)
    for a in range(count):
        for j in range(size):
            turned[j, a] = product[a, j]
    for i in scaled:
        scale, own = transform[i, i], np.uintp(i)
        for j in range(size):
            covariance[j, own] *= scale
            covariance[own, j] *= scale
        for a in range(count):
            product[a, own] *= scale
    corner = unset_matrix(count, turned.shape[1])
    for a in range(count):
        mix_rows(corner[a], transform[mixed[a]], places[starts[a] : starts[a + 1]], turned)
    for a in range(count):
        copy_lanes(covariance, mixed[a] * size, product, a * size, size)
    for a in range(count):
        own = np.uintp(mixed[a])
        for j in range(size):
            covariance[j, own] = product[a, j]
    for a in range(count):
        first = np.uintp(mixed[a])
        for b in range(a + 1):
            covariance[first, np.uintp(mixed[b])] = covariance[np.uintp(mixed[b]), first] = corner[a, b]


def transform_rows(rows: Array, transform: Array, size: int) -> None:
    """`x ← T x` in place, for the first `size` entries of each row."""
    if len(rows):
        rows[:, :size] = rows[:, :size].dot(transform[:size, :size].T)


@loops_for(transform_rows)
def _transform_rows(rows: Array, transform: Array, size: int) -> None:
    if len(rows) == 0:
        return
    mixed, _, _, scaled = _sparse(transform, size)
    turned, used, count = zero_matrix(size, max(len(mixed), WIDTH)), unset_places(size), 0
    for k in range(size):
        is_used = False
        for a in range(len(mixed)):
            turned[k, a] = transform[np.uintp(mixed[a]), k]
            is_used |= turned[k, a] != 0.0
        used[count], count = k, count + is_used
    moved = unset_matrix(len(rows), turned.shape[1])
    for k in range(len(rows)):
        mix_rows(moved[k], rows[k], used[:count], turned)
    for k in range(len(rows)):
        for a in range(len(mixed)):
            rows[k, np.uintp(mixed[a])] = moved[k, a]
        for i in scaled:
            rows[k, np.uintp(i)] *= transform[np.uintp(i), np.uintp(i)]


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
        copy_lanes(target, i * len(target), source, i * source.shape[1], len(target))


def distance_squared(difference: Array, covariance: Array) -> float:
    """Mahalanobis's, by the top left of `covariance`, which it may spoil."""
    return float(difference @ np.linalg.solve(covariance[: len(difference), : len(difference)], difference))


@loops_for(distance_squared)
def _distance_squared(difference: Array, covariance: Array) -> float:
    result, left = 0.0, copied(difference)
    for k in range(len(left)):  # Gauss's elimination
        result += left[k] ** 2 / covariance[k, k]
        for i in range(k + 1, len(left)):
            share = covariance[i, k] / covariance[k, k]
            left[i] -= share * left[k]
            for j in range(k + 1, len(left)):
                covariance[i, j] -= share * covariance[k, j]
    return result


def add_matrix(matrix: Array, scale: float, part: Array) -> None:
    """Add `scale * part`, which is as large."""
    matrix += scale * part


@loops_for(add_matrix)
def _add_matrix(matrix: Array, scale: float, part: Array) -> None:
    add_multiple(matrix, 0, scale, part, 0, part.size)
