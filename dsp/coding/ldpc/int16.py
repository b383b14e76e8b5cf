"""Vectors of 32 integers of 16 bits, for the decoder's kernel. They are as wide as `dsp.kernels.simd`'s 16 floats."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from dsp.kernels.simd.vector import call, indices, intrinsic

LANES = 32

_VECTOR = ir.VectorType(ir.IntType(16), LANES)
_WIDE = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("Int16Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _VECTOR)


_TYPE = _VectorType()


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    empty = ir.Constant(_VECTOR, None)
    first = builder.insert_element(empty, builder.trunc(value, _VECTOR.element), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, indices([0] * LANES))


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """A lane-by-lane function of two vectors. An integer stands for a vector of it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_as_vector(builder, value) for value in values))

    return intrinsic(lambda _, a, b: (_TYPE(a, b), lower))


def _llvm(name: str) -> Any:
    return _binary(lambda builder, a, b: call(builder, f"llvm.{name}.v{LANES}i16", _VECTOR, a, b))


def _high_product(builder: Any, a: Any, b: Any) -> Any:
    product = builder.mul(builder.zext(a, _WIDE), builder.zext(b, _WIDE))
    return builder.trunc(builder.lshr(product, ir.Constant(_WIDE, [16] * LANES)), _VECTOR)


def _negated_where(builder: Any, value: Any, sign: Any) -> Any:
    mask = builder.ashr(sign, ir.Constant(_VECTOR, [15] * LANES))
    return builder.sub(builder.xor(value, mask), mask)


# On signed lanes. Sums and differences saturate.
add, subtract = _llvm("sadd.sat"), _llvm("ssub.sat")
negated_where_negative = _binary(_negated_where)

# On unsigned lanes. `plus` and `minus` wrap around, `excess` is max(a − b, 0), and `high_product` is a·b / 65536.
lesser, greater, excess = _llvm("umin"), _llvm("umax"), _llvm("usub.sat")
plus, minus = _binary(ir.IRBuilder.add), _binary(ir.IRBuilder.sub)
high_product = _binary(_high_product)

# On bits.
xor = _binary(ir.IRBuilder.xor)
shift_left, shift_right = _binary(ir.IRBuilder.shl), _binary(ir.IRBuilder.lshr)


@intrinsic
def any_negative(_: Any, a: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        signs = builder.bitcast(builder.icmp_signed("<", values[0], ir.Constant(_VECTOR, None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", signs, signs.type(0))

    return types.boolean(a), lower


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for offset in (0, LANES - 1):
            cgutils.do_boundscheck(context, builder, builder.add(index, index.type(offset)), array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Elements index to index + 31 of a contiguous int16 array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=2)

    return _TYPE(array, index), lower


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`. An integer is stored in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(_as_vector(builder, values[2]), _pointer(context, builder, signature, values), align=2)
        return context.get_dummy_value()

    return types.void(array, index, value), lower
