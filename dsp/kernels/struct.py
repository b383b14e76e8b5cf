"""Groups of arrays that kernels take by reference.

Numba hands a tuple over by value, at seven or more words an array. For a workspace of sixty arrays that costs more than
a short block's arithmetic, and most of the time to compile. A `Struct` is one pointer, to a table of its fields.
"""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

_WORD = ir.IntType(64)


@dataclass_transform(frozen_default=True, eq_default=False)
class Struct:
    """The base of frozen dataclasses whose fields are numbers, contiguous arrays, structs and tuples of those.

    Kernels read the fields, and may write to the arrays. They cannot make a struct, or return one.
    """

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def __post_init__(self) -> None:
        table = np.array([*_words(tuple(self._values().values()))], np.int64)
        vars(self).update(_table=table, _address=table.ctypes.data)

    @cached_property
    def _numba_type_(self) -> "_StructType":
        return _StructType(type(self).__name__, tuple((name, _typeof(value)) for name, value in self._values().items()))

    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A copy needs a table of its own."""
        return type(self), tuple(self._values().values())


def _typeof(value: Any) -> Any:
    return types.int64 if isinstance(value, np.integer) else numba.typeof(value)


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        yield from itertools.chain(*map(_words, value))
    elif isinstance(value, Struct):
        yield vars(value)["_address"]
    elif isinstance(value, np.ndarray) and value.flags.c_contiguous:
        yield from (value.ctypes.data, *value.shape)
    elif isinstance(value, float):
        yield int(np.float64(value).view(np.int64))
    elif isinstance(value, int | np.integer):
        yield int(value)
    else:
        raise TypeError(f"a struct cannot hold this {type(value).__name__}")


def _size(kind: Any) -> int:
    """In words."""
    return sum(map(_size, kind.types)) if hasattr(kind, "types") else 1 + getattr(kind, "ndim", 0)


class _StructType(types.Type):
    def __init__(self, name: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.members = dict(members)
        super().__init__(f"{name}_{hashlib.sha256(repr(members).encode()).hexdigest()[:12]}")


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_StructType)
def _unbox(kind: _StructType, value: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(value, "_address")
    with c.builder.if_then(c.builder.icmp_unsigned("==", address, address.type(None)), likely=False):
        c.builder.ret(address)  # not a struct: its AttributeError stands
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(c.builder.bitcast(pointer, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:  # type: ignore[override]
        return kind.members.get(name)


@lower_getattr_generic(_StructType)
def _field(context: Any, builder: Any, kind: _StructType, table: Any, name: str) -> Any:
    places = itertools.count(sum(map(_size, [*kind.members.values()][: [*kind.members].index(name)])))

    def word(held: Any = _WORD) -> Any:
        loaded = builder.load(builder.bitcast(builder.gep(table, [_WORD(next(places))]), held.as_pointer()))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that loops need not read it again
        return loaded

    def read(member: Any) -> Any:
        if hasattr(member, "types"):  # a tuple
            return context.make_tuple(builder, member, [read(each) for each in member.types])
        if isinstance(member, types.Boolean):
            return builder.trunc(word(), ir.IntType(1))
        if not isinstance(member, types.Array):
            return word(context.get_value_type(member))
        element = context.get_data_type(member.dtype)
        data, shape = word(element.as_pointer()), [word() for _ in range(member.ndim)]
        size = _WORD(context.get_abi_sizeof(element))
        strides = [*itertools.accumulate(shape[:0:-1], builder.mul, initial=size)][::-1]
        array = context.make_array(member)(context, builder)
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return array._getvalue()

    return read(kind.members[name])
