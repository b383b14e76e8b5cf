"""Moving vectors to and from arrays."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dsp.kernels.simd.vector import LANES, VectorType, indices, intrinsic, planes_of


def _stored_type(array: Any, lanes: int = LANES) -> VectorType:
    if isinstance(array.dtype, types.Complex):
        return VectorType(array.dtype.underlying_float, 2, lanes)
    return VectorType(array.dtype, array.ndim, lanes)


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
            planes = [builder.shuffle_vector(mixed, mixed, indices(range(part, 2 * LANES, 2))) for part in (0, 1)]
        return cgutils.pack_array(builder, planes)

    return kind(array, index), lower


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`, or of a `part` of that. A scalar is stored 16 times."""
    if not _is_stored(array):
        return None
    lanes = value.lanes if isinstance(value, VectorType) else LANES
    kind = _stored_type(array, lanes)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        planes = planes_of(context, builder, values[2], value, kind)
        if isinstance(array.dtype, types.Complex):
            planes = [builder.shuffle_vector(*planes, indices(n // 2 + n % 2 * lanes for n in range(2 * lanes)))]
        for plane, at in zip(planes, _pointers(context, builder, signature, values), strict=True):
            builder.store(plane, builder.bitcast(at, plane.type.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(array, index, value), lower
