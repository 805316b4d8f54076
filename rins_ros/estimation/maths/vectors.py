"""Vectors and matrices of three as values with operators, so that models read like their equations.

Compiled, they live in registers. In Python they are tuples of floats, which are quicker than
arrays of this size.
"""

from __future__ import annotations

import math
import operator
from typing import Any, NamedTuple, TypeAlias, overload

import numpy as np

from rins_ros.estimation.maths.compiler import attribute_for, kernel, loops_for, operator_for

Array: TypeAlias = "np.ndarray[Any, Any]"
_new = tuple.__new__  # twice as quick as calling the class


class Vec3(NamedTuple):
    """`a @ b` is the dot product, and `a * b` goes axis by axis."""

    x: float
    y: float
    z: float

    def __add__(self, b: Vec3) -> Vec3:  # type: ignore[override]
        return _new(Vec3, (self.x + b.x, self.y + b.y, self.z + b.z))

    def __sub__(self, b: Vec3) -> Vec3:
        return _new(Vec3, (self.x - b.x, self.y - b.y, self.z - b.z))

    def __neg__(self) -> Vec3:
        return _new(Vec3, (-self.x, -self.y, -self.z))

    def __mul__(self, b: Vec3) -> Vec3:  # type: ignore[override]
        return _new(Vec3, (self.x * b.x, self.y * b.y, self.z * b.z))

    def __rmul__(self, scale: float) -> Vec3:  # type: ignore[override]
        return _new(Vec3, (scale * self.x, scale * self.y, scale * self.z))

    def __matmul__(self, b: Vec3) -> float:
        return self.x * b.x + self.y * b.y + self.z * b.z


class Mat3(NamedTuple):
    """By rows. Of a rotation from body to world, `z` is the vertical as the body sees it."""

    x: Vec3
    y: Vec3
    z: Vec3

    @property
    def T(self) -> Mat3:  # noqa: N802 - as in NumPy
        (a, b, c), (d, e, f), (g, h, i) = self
        return _new(Mat3, (_new(Vec3, (a, d, g)), _new(Vec3, (b, e, h)), _new(Vec3, (c, f, i))))

    def __add__(self, b: Mat3) -> Mat3:  # type: ignore[override]
        return _new(Mat3, (self.x + b.x, self.y + b.y, self.z + b.z))

    def __sub__(self, b: Mat3) -> Mat3:
        return _new(Mat3, (self.x - b.x, self.y - b.y, self.z - b.z))

    def __rmul__(self, scale: float) -> Mat3:  # type: ignore[override]
        return _new(Mat3, (scale * self.x, scale * self.y, scale * self.z))

    @overload
    def __matmul__(self, b: Vec3) -> Vec3: ...
    @overload
    def __matmul__(self, b: Mat3) -> Mat3: ...
    def __matmul__(self, other: Any) -> Any:  # type: ignore[misc]
        (a, b, c), (d, e, f), (g, h, i) = self
        if type(other) is Vec3:
            x, y, z = other
            return _new(Vec3, (a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z))
        (j, k, m), (n, o, p), (q, r, s) = other
        first = _new(Vec3, (a * j + b * n + c * q, a * k + b * o + c * r, a * m + b * p + c * s))
        second = _new(Vec3, (d * j + e * n + f * q, d * k + e * o + f * r, d * m + e * p + f * s))
        return _new(
            Mat3, (first, second, _new(Vec3, (g * j + h * n + i * q, g * k + h * o + i * r, g * m + h * p + i * s)))
        )


for _kind in (Vec3, Mat3):  # else a NumPy scalar times one of them is an array
    _kind.__array_ufunc__ = None  # type: ignore[union-attr]

# The same operators for compiled code, which cannot call a tuple's methods.
operator_for(operator.add, Vec3, Vec3)(lambda a, b: Vec3(a.x + b.x, a.y + b.y, a.z + b.z))
operator_for(operator.sub, Vec3, Vec3)(lambda a, b: Vec3(a.x - b.x, a.y - b.y, a.z - b.z))
operator_for(operator.neg, Vec3)(lambda a: Vec3(-a.x, -a.y, -a.z))
operator_for(operator.mul, Vec3, Vec3)(lambda a, b: Vec3(a.x * b.x, a.y * b.y, a.z * b.z))
operator_for(operator.mul, float, Vec3)(lambda a, b: Vec3(a * b.x, a * b.y, a * b.z))
operator_for(operator.matmul, Vec3, Vec3)(lambda a, b: a.x * b.x + a.y * b.y + a.z * b.z)
operator_for(operator.add, Mat3, Mat3)(lambda a, b: Mat3(a.x + b.x, a.y + b.y, a.z + b.z))
operator_for(operator.sub, Mat3, Mat3)(lambda a, b: Mat3(a.x - b.x, a.y - b.y, a.z - b.z))
operator_for(operator.mul, float, Mat3)(lambda a, b: Mat3(a * b.x, a * b.y, a * b.z))
operator_for(operator.matmul, Mat3, Vec3)(lambda a, b: Vec3(a.x @ b, a.y @ b, a.z @ b))
operator_for(operator.matmul, Mat3, Mat3)(lambda a, b: Mat3(b.T @ a.x, b.T @ a.y, b.T @ a.z))
attribute_for("T", Mat3)(
    lambda a: Mat3(Vec3(a.x.x, a.y.x, a.z.x), Vec3(a.x.y, a.y.y, a.z.y), Vec3(a.x.z, a.y.z, a.z.z))
)

ZERO, ONES, UP = Vec3(0.0, 0.0, 0.0), Vec3(1.0, 1.0, 1.0), Vec3(0.0, 0.0, 1.0)
EYE = Mat3(Vec3(1.0, 0.0, 0.0), Vec3(0.0, 1.0, 0.0), UP)


def vec(array: Array, at: int = 0) -> Vec3:
    """Three entries of an array."""
    return _new(Vec3, array[at : at + 3].tolist())


@loops_for(vec)
def _vec(array: Array, at: int = 0) -> Vec3:
    return Vec3(array[at], array[at + 1], array[at + 2])


def mat(array: Array, row: int = 0, column: int = 0) -> Mat3:
    """A 3 × 3 block of an array."""
    x, y, z = array[row : row + 3, column : column + 3].tolist()
    return _new(Mat3, (_new(Vec3, x), _new(Vec3, y), _new(Vec3, z)))


@loops_for(mat)
def _mat(array: Array, row: int = 0, column: int = 0) -> Mat3:
    return Mat3(vec(array[row], column), vec(array[row + 1], column), vec(array[row + 2], column))


@kernel
def put(array: Array, at: int, a: Vec3) -> None:
    array[at], array[at + 1], array[at + 2] = a


def put_block(array: Array, row: int, column: int, a: Mat3) -> None:
    array[row : row + 3, column : column + 3].flat[:] = (*a.x, *a.y, *a.z)


@loops_for(put_block)
def _put_block(array: Array, row: int, column: int, a: Mat3) -> None:
    for i in range(3):
        array[row + i, column], array[row + i, column + 1], array[row + i, column + 2] = a[i]


@kernel
def norm(a: Vec3) -> float:
    return math.sqrt(a @ a)


@kernel
def unit(a: Vec3) -> Vec3:
    """`a` at length one; a zero vector stays zero."""
    return 1.0 / max(norm(a), 1e-12) * a


@kernel
def cross(a: Vec3, b: Vec3) -> Vec3:
    return Vec3(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@kernel
def skew(a: Vec3) -> Mat3:
    """The matrix `[a]×`."""
    return Mat3(Vec3(0.0, -a.z, a.y), Vec3(a.z, 0.0, -a.x), Vec3(-a.y, a.x, 0.0))


@kernel
def outer(a: Vec3, b: Vec3) -> Mat3:
    return Mat3(a.x * b, a.y * b, a.z * b)


@kernel
def trace(a: Mat3) -> float:
    return a.x.x + a.y.y + a.z.z
