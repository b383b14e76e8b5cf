"""Functions of vectors: lane by lane, and across lanes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dsp.kernels.simd.vector import (
    INDEX,
    LANES,
    PART,
    VectorType,
    call,
    fused,
    indices,
    intrinsic,
    lowering,
    multiply,
    planes_of,
    result_type,
)


def _lanewise(emit: Callable[..., list[Any]], *kinds: Any, planes: int = 0, dtype: Any = None) -> Any:
    """What an intrinsic returns: the signature and the code of a function of vectors."""
    common = result_type(*kinds)
    return common and (VectorType(dtype or common.dtype, planes or common.planes, common.lanes)(*kinds), lowering(emit))


def _llvm(name: str, kind: Any) -> Any:
    return _lanewise(lambda builder, a: [call(builder, f"llvm.{name}.{kind.suffix}", kind.plane, a[0])], kind)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c in one instruction. c is complex if, and only if, the product is."""
    return _lanewise(fused, a, b, c)


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    return _llvm("fabs", a)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _llvm("sqrt", a)


@intrinsic
def rint(_: Any, a: Any) -> Any:
    return _llvm("rint", a)


@intrinsic
def real(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, x: x[:1], a, planes=1)


@intrinsic
def imag(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, x: x[1:], a, planes=1)


@intrinsic
def join(_: Any, a: Any, b: Any) -> Any:
    """a + jb, from real parts."""
    return _lanewise(lambda builder, x, y: x + y, a, b, planes=2)


@intrinsic
def conj(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, x: [x[0], builder.fneg(x[1])], a)


@intrinsic
def times_j(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, x: [builder.fneg(x[1]), x[0]], a)


@intrinsic
def power(_: Any, a: Any) -> Any:
    """|a|² of a complex vector."""
    return _lanewise(lambda builder, x: fused(builder, x[:1], x[:1], multiply(builder, x[1:], x[1:])), a, planes=1)


def _select(builder: Any, a: list[Any], b: list[Any], chosen: list[Any], other: list[Any]) -> list[Any]:
    above = builder.fcmp_ordered(">", a[0], b[0])
    return [builder.select(above, x, y) for x, y in zip(chosen, other, strict=True)]


@intrinsic
def where_above(_: Any, a: Any, b: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where a > b, else `other`."""
    return _lanewise(_select, a, b, chosen, other)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger in each lane; b where a is NaN."""
    return _lanewise(lambda builder, x, y: _select(builder, x, y, x, y), a, b)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane; b where a is NaN."""
    return _lanewise(lambda builder, x, y: _select(builder, y, x, x, y), a, b)


@intrinsic
def widen(_: Any, a: Any) -> Any:
    """float32 lanes as float64."""
    wide = VectorType(types.float64, 1, a.lanes).plane
    return _lanewise(lambda builder, x: [builder.fpext(p, wide) for p in x], a, dtype=types.float64)


@intrinsic
def narrow(_: Any, a: Any) -> Any:
    """float64 lanes as float32."""
    single = VectorType(types.float32, 1, a.lanes).plane
    return _lanewise(lambda builder, x: [builder.fptrunc(p, single) for p in x], a, dtype=types.float32)


@intrinsic
def power_of_two(_: Any, a: Any) -> Any:
    """2^a for float32 lanes that hold whole numbers from −126 to 127."""

    def emit(builder: Any, x: list[Any]) -> list[Any]:
        exponent = builder.add(builder.fptosi(x[0], ir.VectorType(INDEX, a.lanes)), indices([127] * a.lanes))
        return [builder.bitcast(builder.shl(exponent, indices([23] * a.lanes)), a.plane)]

    return _lanewise(emit, a)


@intrinsic
def exponent_of(_: Any, a: Any) -> Any:
    """floor(log2 a) for positive, normal float32 lanes."""

    def emit(builder: Any, x: list[Any]) -> list[Any]:
        field = builder.lshr(builder.bitcast(x[0], ir.VectorType(INDEX, a.lanes)), indices([23] * a.lanes))
        return [builder.sitofp(builder.sub(field, indices([127] * a.lanes)), a.plane)]

    return _lanewise(emit, a)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A real or complex scalar in every lane, as float32."""
    return VectorType(types.float32, 1 + isinstance(value, types.Complex))(value), lowering(lambda builder, x: x)


@intrinsic
def part(_: Any, a: Any) -> Any:
    """The first `PART` lanes, as a vector that mixes with other parts and with scalars. The rest are never computed."""
    emit = lowering(lambda builder, x: [builder.shuffle_vector(plane, plane, indices(range(PART))) for plane in x])
    return VectorType(a.dtype, a.planes, PART)(a), emit


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, ... 15 as float32."""
    kind = VectorType(types.float32, 1)
    return kind(), lowering(lambda builder: [ir.Constant(kind.plane, [float(lane) for lane in range(LANES)])])


def _reduction(a: Any, name: str, flags: tuple[str, ...], start: list[float]) -> Any:
    result = types.complex128 if a.planes == 2 else types.float64

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element, parts = a.plane.element, []
        for plane in planes_of(context, builder, values[0], a, a):
            sums = call(builder, f"llvm.vector.reduce.{name}.{a.suffix}", element, *map(element, start), plane)
            for flag in flags:
                sums.fastmath.add(flag)
            parts.append(context.cast(builder, sums, a.dtype, types.float64))
        return cgutils.make_anonymous_struct(builder, parts) if a.planes == 2 else parts[0]

    return result(a), lower


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes, as a float64 or complex128."""
    return _reduction(a, "fadd", ("reassoc",), [-0.0])


@intrinsic
def largest(_: Any, a: Any) -> Any:
    """The largest lane of a real vector."""
    return _reduction(a, "fmax", (), [])


@intrinsic
def interleave(_: Any, a: Any, b: Any, run: Any) -> Any:
    """The two vectors that hold `run` lanes of a, then `run` of b, and so on. `run` is a constant."""
    if not isinstance(run, types.IntegerLiteral):
        return None
    size, lanes = run.literal_value, a.lanes
    order = [side + start + lane for start in range(0, lanes, size) for side in (0, lanes) for lane in range(size)]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = list(zip(*(planes_of(context, builder, value, a, a) for value in values[:2]), strict=True))
        halves = [[builder.shuffle_vector(*pair, indices(order[at:][:lanes])) for pair in pairs] for at in (0, lanes)]
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, half) for half in halves])

    return types.UniTuple(a, 2)(a, b, run), lower


@intrinsic
def popcount(_: Any, a: Any) -> Any:
    """How many bits of a plain integer are set."""
    return a(a), lambda context, builder, signature, values: builder.ctpop(values[0])
