"""The walk over the refined test's cuts that bounds each from below in constant time on average.

det(M[I] + ωΩ) = Π(ν² + ω²), so eight determinants give the bound of `minorant`. Modes are
placed depth-first: the kept side eliminates the 2×2 block of a mode, or else that is dropped.
The eight values of ω are the lanes of one machine vector.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import kernel

intrinsic: Any = extending.intrinsic
LANES = 8  # the doubles in the widest machine vector

_DOUBLES, _WORDS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)


class _LanesType(types.Type):
    """Eight doubles that stay in registers."""


_lanes = _LanesType("conicgauss.lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _emitting(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *values)

    return result(*arguments), generate


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(data, _DOUBLES.as_pointer()), [index])


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(function, [a, b, c])


def _constant(value: float, kind: Any = _DOUBLES) -> Any:
    return ir.Constant(kind, [value] * LANES)


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(builder: Any, data: Any, at: Any) -> Any:
        return builder.load(_address(builder, data, at), align=8)

    return _emitting(_lanes, (array, types.intp), emit)


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(builder: Any, data: Any, at: Any, lanes: Any) -> Any:
        builder.store(lanes, _address(builder, data, at), align=8)
        return lanes

    return _emitting(_lanes, (array, types.intp, value), emit)


@intrinsic
def _times(_: Any, a: Any, b: Any) -> Any:
    return _emitting(_lanes, (a, b), lambda builder, x, y: builder.fmul(x, y))


@intrinsic
def _less_product(_: Any, c: Any, a: Any, b: Any) -> Any:
    """c − a·b"""
    return _emitting(_lanes, (c, a, b), lambda make, z, x, y: _fused(make, make.fneg(x), y, z))


@intrinsic
def _reciprocal(_: Any, a: Any) -> Any:
    return _emitting(_lanes, (a,), lambda builder, x: builder.fdiv(_constant(1.0), x))


@intrinsic
def _weighted_logs(_: Any, values: Any, weights: Any) -> Any:
    """At most Σ weight·log(value); NaN or hugely negative if a value is not positive and finite.

    A value is 2ᵉ·m with m in [1, 2), and log m = 2·artanh z with z = (m − 1)/(m + 1). The series
    of artanh has positive terms, so cutting it off errs downward, by less than 2e-7.
    """

    def emit(builder: Any, x: Any, weight: Any) -> Any:
        bits = builder.bitcast(x, _WORDS)
        fraction = builder.and_(bits, _constant(2**52 - 1, _WORDS))
        m = builder.bitcast(builder.or_(fraction, _constant(1023 << 52, _WORDS)), _DOUBLES)
        # Adding an integer to the bits of 1.5·2⁵² adds it to that double; a sign bit counts −2048.
        biased = builder.ashr(bits, _constant(52, _WORDS))
        shifted = builder.bitcast(builder.add(biased, _constant(0x4338 << 48, _WORDS)), _DOUBLES)
        exponent = builder.fsub(shifted, _constant(1.5 * 2**52 + 1023))
        z = builder.fdiv(builder.fsub(m, _constant(1.0)), builder.fadd(m, _constant(1.0)))
        square, series = builder.fmul(z, z), _constant(2 / 11)
        for coefficient in (2 / 9, 2 / 7, 2 / 5, 2 / 3, 2.0):
            series = _fused(builder, series, square, _constant(coefficient))
        log = _fused(builder, series, z, builder.fsub(x, x))
        terms = builder.fmul(_fused(builder, exponent, _constant(float(np.log(2))), log), weight)
        for step in (4, 2, 1):
            partners = ir.Constant(
                ir.VectorType(ir.IntType(32), LANES), [lane ^ step for lane in range(LANES)]
            )
            terms = builder.fadd(terms, builder.shuffle_vector(terms, terms, partners))
        return builder.extract_element(terms, ir.IntType(32)(0))

    return _emitting(types.float64, (values, weights), emit)


def workspace_size(modes: int) -> int:
    """The doubles that `surviving_cuts` needs: one matrix and one product for each depth."""
    return LANES * sum(4 * left * left + 1 for left in range(modes + 1))


@kernel
def surviving_cuts(
    work: Array,
    follows: Array,
    prefix: Array,
    weights: Array,
    threshold: float,
    dropped: Array,
    far_counts: tuple[int, int],
    out: Array,
) -> int:
    """List the cuts that extend `prefix` and whose Σ weight·log det is not ≥ `threshold`.

    `work` starts with the lanes of the interleaved 2n×2n matrix, whose last mode is placed
    first. Rows of `out` hold the side of each mode in the order of placing. Returns their number.
    Side 1 has from `far_counts[0]` to `far_counts[1]` modes. Each mode of side 0 adds its entry of
    `dropped`. A mode that `follows` is on the side of the one before it.
    """
    modes = len(follows)
    # For each depth: the side being tried, the last to try, and where the matrix lies.
    side, final = np.empty(modes, np.int64), np.empty(modes, np.int64)
    start, stride = np.empty(modes + 1, np.int64), np.empty(modes + 1, np.int64)
    level = np.empty(modes + 1, np.int64)
    level[0] = 0
    for depth in range(modes):
        level[depth + 1] = level[depth] + 4 * (modes - depth) ** 2 + 1
    products = level[1] - 1
    for lane in range(LANES):
        work[LANES * products + lane] = 1.0
    start[0], stride[0] = 0, 2 * modes
    weight = _load(weights, 0)
    far, wanted = np.empty(modes + 1, np.int64), np.empty(modes + 1)
    side[0], final[0], far[0], wanted[0] = prefix[0] - 1, prefix[0], 0, threshold
    depth = survivors = 0
    while depth >= 0:
        if side[depth] == final[depth]:
            depth -= 1
            continue
        taker = side[depth] + 1
        side[depth] = taker
        rest = 2 * (modes - depth - 1)
        far[depth + 1], wanted[depth + 1] = far[depth] + taker, wanted[depth]
        if not far_counts[0] - rest // 2 <= far[depth + 1] <= far_counts[1]:
            continue
        source, step = start[depth], stride[depth]
        x_row = source + rest * step
        p_row = x_row + step
        a, b = _load(work, x_row + rest), _load(work, x_row + rest + 1)
        c, d = _load(work, p_row + rest), _load(work, p_row + rest + 1)
        pivot, product = _less_product(_times(a, d), b, c), _load(work, level[depth + 1] - 1)
        if taker:
            product = _times(pivot, product)
        else:
            wanted[depth + 1] -= dropped[depth]
        if rest == 0:
            if not _weighted_logs(product, weight) >= wanted[modes]:
                for mode in range(modes):
                    out[survivors, mode] = side[mode]
                survivors += 1
            continue
        target = level[depth + 1]
        _store(work, target + rest * rest, product)
        inverse = _reciprocal(pivot)
        for i in range(rest * taker):
            row = source + i * step
            u, v = _load(work, row + rest), _load(work, row + rest + 1)
            of_x = _times(_less_product(_times(u, d), v, c), inverse)
            of_p = _times(_less_product(_times(v, a), u, b), inverse)
            for j in range(rest):
                entry = _less_product(_load(work, row + j), of_x, _load(work, x_row + j))
                _store(
                    work, target + i * rest + j, _less_product(entry, of_p, _load(work, p_row + j))
                )
        depth += 1
        start[depth], stride[depth] = (target, rest) if taker else (source, step)
        if depth < len(prefix):
            side[depth], final[depth] = prefix[depth] - 1, prefix[depth]
        else:
            side[depth], final[depth] = (taker - 1, taker) if follows[depth] else (-1, 1)
    return survivors
