"""Arrays that last while one hypothesis is worked on. Compiled, they are cut from one block, and cost no allocation."""

from __future__ import annotations

from typing import Any

import numpy as np

from rins_ros.estimation.maths.compiler import COMPILED, instruction, loops_for
from rins_ros.estimation.maths.vectors import Array

_ENTRIES = 1 << 15  # several times what a step needs; beyond them, arrays are allocated as usual

if COMPILED:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.np.arrayobj import populate_array


def _global(builder: Any, name: str, kind: Any) -> Any:
    """Entries hold the interpreter's lock, so no two threads use it at once."""
    if name not in builder.module.globals:
        variable = ir.GlobalVariable(builder.module, kind, name)
        variable.linkage, variable.initializer, variable.align = "linkonce_odr", kind(None), 64
    return builder.module.globals[name]


def _used(context: Any, builder: Any) -> Any:
    return _global(builder, "rins_ros_scratch_used", context.get_value_type(types.intp))


def _release(context: Any, builder: Any, *_: Any) -> None:
    builder.store(context.get_constant(types.intp, 0), _used(context, builder))


def _read_used(context: Any, builder: Any, *_: Any) -> Any:
    return builder.load(_used(context, builder))


def _cut(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    shape, used = cgutils.unpack_tuple(builder, arguments[0]), builder.load(_used(context, builder))
    strides = [used.type(8)]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    builder.store(builder.add(used, builder.sdiv(strides[0], used.type(8))), _used(context, builder))
    block = _global(builder, "rins_ros_scratch", ir.ArrayType(ir.DoubleType(), _ENTRIES))
    array = context.make_array(signature.return_type)(context, builder)
    data = builder.bitcast(builder.gep(block, [used.type(0), used]), array.data.type)
    return populate_array(array, data, shape, strides[1:], strides[-1], None)._getvalue()


@instruction(lambda: types.none(), _release)
def _start_again() -> None: ...


@instruction(lambda: types.intp(), _read_used)
def _taken() -> int:
    return _ENTRIES


@instruction(lambda shape, kind: types.Array(kind.instance_type, len(shape), "C")(shape, kind), _cut)
def _next(shape: tuple[int, ...], kind: Any) -> Array:
    return np.empty(shape, kind)


def release() -> None:
    """All arrays from this module that were made so far must be out of use."""


loops_for(release)(lambda: _start_again())


def zeros(size: int) -> Array:
    return np.zeros(size)


@loops_for(zeros)
def _zeros(size: int) -> Array:
    result = unset(size)
    for i in range(size):
        result[i] = 0.0
    return result


def unset(size: int) -> Array:
    return np.empty(size)


@loops_for(unset)
def _unset(size: int) -> Array:
    return _next((size + 0,), np.float64) if _taken() + size <= _ENTRIES else np.empty(size)


def unset_places(size: int) -> Array:
    return np.empty(size, np.int64)


@loops_for(unset_places)
def _unset_places(size: int) -> Array:
    return _next((size + 0,), np.int64) if _taken() + size <= _ENTRIES else np.empty(size, np.int64)


def unset_matrix(rows: int, columns: int) -> Array:
    return np.empty((rows, columns))


@loops_for(unset_matrix)
def _unset_matrix(rows: int, columns: int) -> Array:
    shape = rows + 0, columns + 0  # as plain integers, whatever they were given as
    return _next(shape, np.float64) if _taken() + rows * columns <= _ENTRIES else np.empty(shape)


def zero_matrix(rows: int, columns: int) -> Array:
    return np.zeros((rows, columns))


@loops_for(zero_matrix)
def _zero_matrix(rows: int, columns: int) -> Array:
    result = unset_matrix(rows, columns)
    entries = result.flat
    for i in range(rows * columns):
        entries[i] = 0.0
    return result


def copied(vector: Array) -> Array:
    return vector.copy()


@loops_for(copied)
def _copied(vector: Array) -> Array:
    result = unset(len(vector))
    for i in range(len(vector)):
        result[i] = vector[i]
    return result
