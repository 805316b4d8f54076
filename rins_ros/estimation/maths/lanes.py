"""Eight numbers at a time, for the loops of `matrices.py`.

Rows are some thirty entries long. Numba's own vector code would spend more on getting ready than on them.
Arrays must be contiguous, and `at` counts from their first entry. The Python bodies only say what is meant.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rins_ros.estimation.maths.compiler import COMPILED, instruction, kernel
from rins_ros.estimation.maths.vectors import Array

WIDTH = 8

if COMPILED:
    from llvmlite import ir
    from numba import extending, types
    from numba.core import cgutils

    _VECTOR, _LANE = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
    _LanesType = type("_LanesType", (types.Type,), {})
    _LANES = _LanesType(name="lanes")
    extending.register_model(_LanesType)(lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, array: Any, at: Any) -> Any:
    assert signature.args[0].layout == "C" and signature.args[0].dtype == types.float64
    data = context.make_array(signature.args[0])(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, *arguments), align=8)


@instruction(lambda array, at: _LANES(array, types.intp), _load)
def load(array: Array, at: int) -> Any:
    return array.reshape(-1)[at : at + WIDTH].copy()


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _address(context, builder, signature, *arguments[:2]), align=8)


@instruction(lambda array, at, lanes: types.none(array, types.intp, _LANES), _store)
def store(array: Array, at: int, lanes: Any) -> None:
    array.reshape(-1)[at : at + WIDTH] = lanes


def _repeated(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), arguments[0], _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, WIDTH)(None))


@instruction(lambda value: _LANES(types.float64), _repeated)
def repeated(value: float) -> Any:
    return np.full(WIDTH, value)


def _multiply_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64"), arguments)


@instruction(lambda a, b, c: _LANES(_LANES, _LANES, _LANES), _multiply_add)
def multiply_add(a: Any, b: Any, c: Any) -> Any:
    return a * b + c


def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes, half = arguments[0], WIDTH // 2
    while half:
        upper = ir.VectorType(_LANE, WIDTH)([(i + half) % WIDTH for i in range(WIDTH)])
        lanes, half = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, upper)), half // 2
    return builder.extract_element(lanes, _LANE(0))


@instruction(lambda lanes: types.float64(_LANES), _total)
def total(lanes: Any) -> float:
    return float(lanes.sum())


def _nonzero_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_unordered("!=", arguments[0], _VECTOR(None)), ir.IntType(WIDTH))
    return builder.zext(bits, context.get_value_type(types.intp))


@instruction(lambda lanes: types.intp(_LANES), _nonzero_bits)
def nonzero_bits(lanes: Any) -> int:
    return sum(1 << int(i) for i in np.flatnonzero(lanes))


@instruction(lambda bits: types.intp(types.intp), lambda _, builder, __, bits: builder.cttz(bits[0], cgutils.true_bit))
def lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


@kernel
def add_multiple(target: Array, at: int, scale: float, source: Array, source_at: int, size: int) -> None:
    """Of at least `WIDTH` entries. The last lanes overlap those before, so they are read first."""
    factor, end = repeated(scale), size - WIDTH
    last = multiply_add(factor, load(source, source_at + end), load(target, at + end))
    j = 0
    while j < end:
        store(target, at + j, multiply_add(factor, load(source, source_at + j), load(target, at + j)))
        j += WIDTH
    store(target, at + end, last)


@kernel
def find_nonzero(source: Array, at: int, size: int, found: Array, count: int) -> int:
    """Append the places of the entries that are not zero to the `count` that are `found`. Returns the new count."""
    j = 0
    while j < size:
        start = min(j, size - WIDTH)
        bits = nonzero_bits(load(source, at + start)) >> (j - start)
        while bits:
            found[np.uintp(count)], count, bits = j + lowest_bit(bits), count + 1, bits & (bits - 1)
        j += WIDTH
    return count


@kernel
def mix_rows(target: Array, weights: Array, places: Array, rows: Array) -> None:
    """Fill `target` with the sum of the rows at these places, each by its weight."""
    end, j = len(target) - WIDTH, 0
    while j < len(target):  # several sums at a time, as each must wait for its last addition
        first, second, third, fourth = (
            min(j, end),
            min(j + WIDTH, end),
            min(j + 2 * WIDTH, end),
            min(j + 3 * WIDTH, end),
        )
        a = b = c = d = repeated(0.0)
        is_wide = third > second
        for n in range(len(places)):
            weight, at = repeated(weights[np.uintp(places[n])]), places[n] * rows.shape[1]
            a, b = multiply_add(weight, load(rows, at + first), a), multiply_add(weight, load(rows, at + second), b)
            if is_wide:
                c, d = multiply_add(weight, load(rows, at + third), c), multiply_add(weight, load(rows, at + fourth), d)
        store(target, first, a)
        store(target, second, b)
        if is_wide:
            store(target, third, c)
            store(target, fourth, d)
        j += 4 * WIDTH


@kernel
def copy_lanes(target: Array, at: int, source: Array, source_at: int, size: int) -> None:
    j = 0
    while j < size:
        start, j = min(j, size - WIDTH), j + WIDTH
        store(target, at + start, load(source, source_at + start))
