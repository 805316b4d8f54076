"""The unknowns at each knot of a survey's path, and the arithmetic that its factors share."""

from __future__ import annotations

from typing import Any

import numpy as np

from rins_ros.estimation.maths.vectors import Array

# World position and velocity, the turn from the reckoned attitude, the biases, and each link's wander.
P, V, TURN, BG, BA, WANDER = range(0, 18, 3)


def turned(turn: Array, vectors: Array, sign: float = 1.0) -> Array:
    """By a small tilt, and then any angle about z; with a sign of −1, back."""
    cos, sin, (x, y, z) = np.cos(turn[:, 2]), sign * np.sin(turn[:, 2]), vectors.T
    if sign < 0.0:
        x, y = cos * x - sin * y, sin * x + cos * y
    a, b = sign * turn[:, 0], sign * turn[:, 1]
    x, y, z = x + b * z, y - a * z, z + a * y - b * x - 0.5 * (a * a + b * b) * z
    return np.column_stack([x, y, z] if sign < 0.0 else [cos * x - sin * y, sin * x + cos * y, z])


def applied(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)


def side_by_side(*columns: Any) -> Array:
    count = len(columns[0])
    return np.hstack([np.broadcast_to(part, (count, np.shape(part)[-1])) for part in columns])


def triples(u: Array) -> list[Array]:
    return [u[:, i : i + 3] for i in range(0, u.shape[1], 3)]
