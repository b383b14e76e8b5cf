"""Vectors of 16 lanes for Numba kernels.

Blocks are a few hundred samples long, too short for loops that the compiler vectorises by itself, with their alias
checks and scalar remainders. These types map straight to LLVM's vectors, which it fits to any processor.

A vector is real or complex, of float32 or float64, and takes + − × / with vectors and scalars. In memory, a real
signal is a 1-D array and a complex one is a (2, n) array of real and imaginary planes. `load` and `store` touch 16
elements whatever the array's length, so arrays are padded; NUMBA_BOUNDSCHECK=1 checks that they are.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

LANES = 16
Vec = Any
"""A vector, in annotations."""

intrinsic: Callable[..., Any] = extending.intrinsic  # callers leave out the first argument, which Numba supplies

_INDEX = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, dtype: types.Float, planes: int) -> None:
        self.dtype, self.planes = dtype, planes
        super().__init__(f"Vector({dtype}, {planes})")

    @property
    def plane(self) -> ir.VectorType:
        return ir.VectorType(ir.FloatType() if self.dtype == types.float32 else ir.DoubleType(), LANES)

    @property
    def suffix(self) -> str:
        return f"v{LANES}f{self.dtype.bitwidth}"


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.plane, kind.planes))


def _indices(values: Any) -> ir.Constant:
    values = list(values)
    return ir.Constant(ir.VectorType(_INDEX, len(values)), values)


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    return builder.shuffle_vector(builder.insert_element(empty, value, _INDEX(0)), empty, _indices([0] * LANES))


def _planes(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> list[Any]:
    """The one or two LLVM vectors of `value`. A scalar is cast to `dtype` and repeated."""
    if isinstance(kind, VectorType):
        return [builder.extract_value(value, plane) for plane in range(kind.planes)]
    if isinstance(kind, types.Complex):
        parts = [(builder.extract_value(value, plane), kind.underlying_float) for plane in range(2)]
    else:
        parts = [(value, kind)]
    return [_broadcast(builder, context.cast(builder, part, source, dtype)) for part, source in parts]


def _common(*kinds: Any) -> VectorType | None:
    """The type of a result from these operands, or None if they do not mix."""
    dtypes = {kind.dtype for kind in kinds if isinstance(kind, VectorType)}
    if len(dtypes) != 1 or not all(isinstance(kind, VectorType | types.Number) for kind in kinds):
        return None
    is_complex = any(isinstance(kind, types.Complex) or getattr(kind, "planes", 1) == 2 for kind in kinds)
    return VectorType(dtypes.pop(), 1 + is_complex)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(y) for y in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(a) == len(b) == 2:
        return _fused(builder, a[:1], b, _multiply(builder, a[1:], [builder.fneg(b[1]), b[0]]))
    return [builder.fmul(x, y) for x in a for y in b]


def _fused(builder: Any, a: list[Any], b: list[Any], c: list[Any]) -> list[Any]:
    """a·b + c. Only operations written as fused are fused: leaving it to the compiler would round differently each
    time that it inlined differently, and a seed would no longer give the same counts."""
    if len(a) == len(b) == 2:
        return _fused(builder, a[:1], b, _fused(builder, a[1:], [builder.fneg(b[1]), b[0]], c))
    name = f"llvm.fmuladd.v{LANES}f{32 if a[0].type.element == ir.FloatType() else 64}"
    pairs = [(x, y) for x in a for y in b]
    return [_call(builder, name, z.type, *pair, z) for pair, z in zip(pairs, c, strict=True)]


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(x, divisor) for x in a]


def _lowering(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Adapt `emit(builder, *planes of each operand)` to what Numba calls to generate code."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = next(kind.dtype for kind in (*signature.args, signature.return_type) if isinstance(kind, VectorType))
        operands = [_planes(context, builder, *pair, dtype) for pair in zip(values, signature.args, strict=True)]
        return cgutils.pack_array(builder, emit(builder, *operands))

    return lower


def _define_operator(function: Any, emit: Callable[..., list[Any]]) -> None:
    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            result = _common(*args)
            return result and result(*args)

    for pair in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *pair)(_lowering(emit))


for _name, _emit in (("add", _add), ("sub", _subtract), ("mul", _multiply), ("truediv", _divide)):
    _define_operator(getattr(operator, _name), _emit)
    _define_operator(getattr(operator, "i" + _name), _emit)


def _lanewise(emit: Callable[..., list[Any]], *kinds: Any, planes: int = 0, dtype: Any = None) -> Any:
    """What an intrinsic returns: the signature and the code of a function of vectors."""
    common = _common(*kinds)
    return common and (VectorType(dtype or common.dtype, planes or common.planes)(*kinds), _lowering(emit))


def _llvm(name: str, kind: Any) -> Any:
    return _lanewise(lambda builder, a: [_call(builder, f"llvm.{name}.{kind.suffix}", kind.plane, a[0])], kind)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c in one instruction. c is complex if, and only if, the product is."""
    return _lanewise(_fused, a, b, c)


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
    return _lanewise(lambda builder, x: _fused(builder, x[:1], x[:1], _multiply(builder, x[1:], x[1:])), a, planes=1)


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
    wide = VectorType(types.float64, 1).plane
    return _lanewise(lambda builder, x: [builder.fpext(p, wide) for p in x], a, dtype=types.float64)


@intrinsic
def narrow(_: Any, a: Any) -> Any:
    """float64 lanes as float32."""
    single = VectorType(types.float32, 1).plane
    return _lanewise(lambda builder, x: [builder.fptrunc(p, single) for p in x], a, dtype=types.float32)


@intrinsic
def power_of_two(_: Any, a: Any) -> Any:
    """2^a for float32 lanes that hold whole numbers from −126 to 127."""

    def emit(builder: Any, x: list[Any]) -> list[Any]:
        exponent = builder.add(builder.fptosi(x[0], ir.VectorType(_INDEX, LANES)), _indices([127] * LANES))
        return [builder.bitcast(builder.shl(exponent, _indices([23] * LANES)), a.plane)]

    return _lanewise(emit, a)


@intrinsic
def exponent_of(_: Any, a: Any) -> Any:
    """floor(log2 a) for positive, normal float32 lanes."""

    def emit(builder: Any, x: list[Any]) -> list[Any]:
        field = builder.lshr(builder.bitcast(x[0], ir.VectorType(_INDEX, LANES)), _indices([23] * LANES))
        return [builder.sitofp(builder.sub(field, _indices([127] * LANES)), a.plane)]

    return _lanewise(emit, a)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A real or complex scalar in every lane, as float32."""
    return VectorType(types.float32, 1 + isinstance(value, types.Complex))(value), _lowering(lambda builder, x: x)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, ... 15 as float32."""
    kind = VectorType(types.float32, 1)
    return kind(), _lowering(lambda builder: [ir.Constant(kind.plane, [float(lane) for lane in range(LANES)])])


def _reduction(a: Any, name: str, flags: tuple[str, ...], start: list[float]) -> Any:
    result = types.complex128 if a.planes == 2 else types.float64

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element, parts = a.plane.element, []
        for plane in _planes(context, builder, values[0], a, a.dtype):
            part = _call(builder, f"llvm.vector.reduce.{name}.{a.suffix}", element, *map(element, start), plane)
            for flag in flags:
                part.fastmath.add(flag)
            parts.append(context.cast(builder, part, a.dtype, types.float64))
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
    size = run.literal_value
    order = [side + start + lane for start in range(0, LANES, size) for side in (0, LANES) for lane in range(size)]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = list(zip(*(_planes(context, builder, value, a, a.dtype) for value in values[:2]), strict=True))
        halves = [[builder.shuffle_vector(*pair, _indices(order[at : at + LANES])) for pair in pairs] for at in (0, 16)]
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, half) for half in halves])

    return types.UniTuple(a, 2)(a, b, run), lower


def _stored_type(array: Any) -> VectorType:
    if isinstance(array.dtype, types.Complex):
        return VectorType(array.dtype.underlying_float, 2)
    return VectorType(array.dtype, array.ndim)


def _pointers(context: Any, builder: Any, signature: Any, values: Any, checked: bool = True) -> list[Any]:
    """The address of element `values[1]` in each plane of the array `values[0]`."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    length = cgutils.unpack_tuple(builder, array.shape)[-1]
    if context.enable_boundscheck:
        for offset in (0, LANES - 1) if checked else (0,):
            cgutils.do_boundscheck(context, builder, builder.add(index, index.type(offset)), length)
    first = builder.gep(array.data, [index])
    return [first] if kind.ndim == 1 else [first, builder.gep(first, [length])]


def _is_stored(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.ndim <= 2


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Elements index to index + 15 of a real signal, a two-plane complex one, or a 1-D NumPy complex array."""
    if not _is_stored(array):
        return None
    kind = _stored_type(array)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, signature, values)
        if not isinstance(array.dtype, types.Complex):
            planes = [builder.load(builder.bitcast(at, kind.plane.as_pointer()), align=4) for at in pointers]
        else:
            both = ir.VectorType(kind.plane.element, 2 * LANES)
            mixed = builder.load(builder.bitcast(pointers[0], both.as_pointer()), align=4)
            planes = [builder.shuffle_vector(mixed, mixed, _indices(range(part, 2 * LANES, 2))) for part in (0, 1)]
        return cgutils.pack_array(builder, planes)

    return kind(array, index), lower


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`. A scalar is stored 16 times."""
    if not _is_stored(array):
        return None
    kind = _stored_type(array)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        planes = _planes(context, builder, values[2], value, kind.dtype)
        if isinstance(array.dtype, types.Complex):
            planes = [builder.shuffle_vector(*planes, _indices(n // 2 + n % 2 * LANES for n in range(2 * LANES)))]
        for plane, at in zip(planes, _pointers(context, builder, signature, values), strict=True):
            builder.store(plane, builder.bitcast(at, plane.type.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(array, index, value), lower
