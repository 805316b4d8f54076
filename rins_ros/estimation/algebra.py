"""Small matrices and rotations. Quaternions are Hamilton, in the order x, y, z, w.

The first few functions have a second body in loops: on matrices this small, Numba compiles and
runs loops several times faster than slicing and BLAS, while Python is the other way round.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from rins_ros.estimation.compiler import kernel, loops_for

Array: TypeAlias = "np.ndarray[Any, Any]"


def mul(left: Array, right: Array) -> Array:
    """Matrix times matrix."""
    return left.dot(right)


@loops_for(mul)
def _mul(left: Array, right: Array) -> Array:
    product = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0.0:  # Jacobians are mostly zeros
                for j in range(right.shape[1]):
                    product[i, j] += factor * right[k, j]
    return product


def apply(matrix: Array, vector: Array) -> Array:
    """Matrix times vector."""
    return matrix.dot(vector)


@loops_for(apply)
def _apply(matrix: Array, vector: Array) -> Array:
    product = np.zeros(matrix.shape[0])
    for k in range(len(vector)):
        if vector[k] != 0.0:
            for i in range(len(product)):
                product[i] += matrix[i, k] * vector[k]
    return product


def dot(a: Array, b: Array) -> float:
    return float(a.dot(b))


@loops_for(dot)
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def transposed(matrix: Array) -> Array:
    return matrix.T


@loops_for(transposed)
def _transposed(matrix: Array) -> Array:
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[1]):
        for j in range(matrix.shape[0]):
            result[i, j] = matrix[j, i]
    return result


def block(matrix: Array, row: int, column: int, size: int) -> Array:
    """A square part of `matrix`, to read."""
    return matrix[row : row + size, column : column + size]


@loops_for(block)
def _block(matrix: Array, row: int, column: int, size: int) -> Array:
    part = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            part[i, j] = matrix[row + i, column + j]
    return part


def add_block(matrix: Array, row: int, column: int, scale: float, part: Array) -> None:
    """Add `scale * part` into `matrix` from (`row`, `column`) on."""
    matrix[row : row + part.shape[0], column : column + part.shape[1]] += scale * part


@loops_for(add_block)
def _add_block(matrix: Array, row: int, column: int, scale: float, part: Array) -> None:
    for i in range(part.shape[0]):
        for j in range(part.shape[1]):
            matrix[row + i, column + j] += scale * part[i, j]


def add_part(vector: Array, start: int, scale: float, part: Array) -> None:
    """Add `scale * part` into `vector` from `start` on."""
    target = vector[start : start + len(part)]
    target += part if scale == 1.0 else scale * part


@loops_for(add_part)
def _add_part(vector: Array, start: int, scale: float, part: Array) -> None:
    for i in range(len(part)):
        vector[start + i] += scale * part[i]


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


def add_gram(matrix: Array, scale: float, factor: Array) -> None:
    """Add `scale * G Gᵀ` into the top left of `matrix`."""
    matrix[: len(factor), : len(factor)] += scale * factor.dot(factor.T)


@loops_for(add_gram)
def _add_gram(matrix: Array, scale: float, factor: Array) -> None:
    for i in range(len(factor)):
        for j in range(len(factor)):
            for k in range(factor.shape[1]):
                matrix[i, j] += scale * (factor[i, k] * factor[j, k])


def add_diagonal(matrix: Array, scale: float, entries: Array) -> None:
    """`entries` may be longer than the diagonal."""
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    diagonal += scale * entries[: len(matrix)]


@loops_for(add_diagonal)
def _add_diagonal(matrix: Array, scale: float, entries: Array) -> None:
    for i in range(len(matrix)):
        matrix[i, i] += scale * entries[i]


def plus(a: Array, scale: float, b: Array) -> Array:
    """The vector `a + scale * b`."""
    return a + scale * b


@loops_for(plus)
def _plus(a: Array, scale: float, b: Array) -> Array:
    result = np.empty(len(a))
    for i in range(len(a)):
        result[i] = a[i] + scale * b[i]
    return result


def symmetrise(matrix: Array) -> None:
    matrix += matrix.T
    matrix *= 0.5


@loops_for(symmetrise)
def _symmetrise(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])


def transform_covariance(covariance: Array, transform: Array) -> None:
    """`P ← T P Tᵀ` in place, exactly symmetric."""
    half = 0.5 * transform.dot(covariance).dot(transform.T)
    np.add(half, half.T, out=covariance)


@loops_for(transform_covariance)
def _transform_covariance(covariance: Array, transform: Array) -> None:
    product, size = mul(transform, covariance), len(covariance)
    for i in range(size):  # the lower triangle of T (T P)ᵀ
        for j in range(i + 1):
            covariance[i, j] = 0.0
        for k in range(size):
            factor = transform[i, k]
            if factor != 0.0:
                for j in range(i + 1):
                    covariance[i, j] += factor * product[j, k]
        for j in range(i):
            covariance[j, i] = covariance[i, j]


def put_block(matrix: Array, row: int, column: int, part: Array) -> None:
    matrix[row : row + part.shape[0], column : column + part.shape[1]] = part


@loops_for(put_block)
def _put_block(matrix: Array, row: int, column: int, part: Array) -> None:
    for i in range(part.shape[0]):
        for j in range(part.shape[1]):
            matrix[row + i, column + j] = part[i, j]


_eye = cache(np.eye)


def identity(size: int) -> Array:
    return _eye(size).copy()


@loops_for(identity)
def _identity(size: int) -> Array:
    result = np.zeros((size, size))
    for i in range(size):
        result[i, i] = 1.0
    return result


def vector(x: float, y: float, z: float) -> Array:
    return np.array((x, y, z))


@loops_for(vector)
def _vector(x: float, y: float, z: float) -> Array:
    result = np.empty(3)
    result[0], result[1], result[2] = x, y, z
    return result


def scaled(scale: float, a: Array) -> Array:
    return scale * a


@loops_for(scaled)
def _scaled(scale: float, a: Array) -> Array:
    result = np.empty(len(a))
    for i in range(len(a)):
        result[i] = scale * a[i]
    return result


def parts(a: Array) -> tuple[float, float, float]:
    """A vector's three numbers. In Python, floats are several times faster than NumPy's scalars."""
    return a.tolist()


@loops_for(parts)
def _parts(a: Array) -> tuple[float, float, float]:
    return a[0], a[1], a[2]


@kernel
def sandwich(transform: Array, covariance: Array) -> Array:
    """`T P Tᵀ`, for a symmetric P."""
    return mul(transform, transposed(mul(transform, covariance)))


@kernel
def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))


@kernel
def unit(a: Array) -> Array:
    """`a` at length one; a zero vector stays zero."""
    return scaled(1.0 / max(norm(a), 1e-12), a)


@kernel
def cross(a: Array, b: Array) -> Array:
    (ax, ay, az), (bx, by, bz) = parts(a), parts(b)
    return vector(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


@kernel
def skew(a: Array) -> Array:
    """The matrix `[a]×`."""
    (x, y, z), result = parts(a), np.zeros((3, 3))
    result[0, 1], result[0, 2], result[1, 2] = -z, y, -x
    result[1, 0], result[2, 0], result[2, 1] = z, -y, x
    return result


@kernel
def rotation_by(scale: float, turn_rad: Array) -> Array:
    """`exp([scale · turn]×)`, by Rodrigues' formula."""
    x, y, z = parts(turn_rad)
    x, y, z = scale * x, scale * y, scale * z
    angle = math.sqrt(x * x + y * y + z * z) + 1e-30
    sine = math.sin(angle) / angle
    versine = 2.0 * (math.sin(0.5 * angle) / angle) ** 2
    cosine = math.cos(angle)
    e = np.empty((3, 3))
    e[0, 0], e[1, 1], e[2, 2] = cosine + versine * x * x, cosine + versine * y * y, cosine + versine * z * z
    e[0, 1], e[1, 0] = versine * x * y - sine * z, versine * x * y + sine * z
    e[0, 2], e[2, 0] = versine * x * z + sine * y, versine * x * z - sine * y
    e[1, 2], e[2, 1] = versine * y * z - sine * x, versine * y * z + sine * x
    return e


@kernel
def turned(rotation: Array, scale: float, turn_rad: Array) -> Array:
    """`R exp([scale · turn]×)`."""
    return mul(rotation, rotation_by(scale, turn_rad))


@kernel
def quaternion_xyzw(rotation: Array) -> Array:
    """The unit quaternion of a rotation matrix, with w ≥ 0."""
    r, q = rotation, np.empty(4)
    trace = r[0, 0] + r[1, 1] + r[2, 2]
    i = 0 if r[0, 0] >= max(r[1, 1], r[2, 2]) else 1 if r[1, 1] >= r[2, 2] else 2
    if trace >= r[i, i]:
        q[0], q[1], q[2], q[3] = r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1], 1.0 + trace
    else:
        j, k = (i + 1) % 3, (i + 2) % 3
        q[i], q[3] = 1.0 - trace + 2.0 * r[i, i], r[k, j] - r[j, k]
        q[j], q[k] = r[j, i] + r[i, j], r[k, i] + r[i, k]
    return scaled(math.copysign(1.0, q[3]) / norm(q), q)


@kernel
def rotation_vector(rotation: Array) -> Array:
    """The logarithm of a rotation matrix, in radians."""
    q = quaternion_xyzw(rotation)
    sine = norm(q[:3]) + 1e-30
    return scaled(2.0 * math.atan2(sine, q[3]) / sine, q[:3])


@kernel
def wrapped(angle_rad: float) -> float:
    return (angle_rad + math.pi) % (2.0 * math.pi) - math.pi


def rotation_from_rpy(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Array:
    """Roll, then pitch, then yaw about fixed axes, as in ROS."""
    x, y, z = np.eye(3)
    return turned(turned(turned(np.eye(3), yaw_rad, z), pitch_rad, y), roll_rad, x)


def yaw_of(rotation: Array) -> float:
    return math.atan2(rotation[1, 0], rotation[0, 0])
