"""The vector type, its arithmetic, and what the other intrinsics generate code with."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

LANES = 16
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES  # type: ignore[attr-defined]
PART = LANES if "+avx512f" in _FEATURES else LANES // 2
"""The lanes of a `part`. Without AVX-512 the registers hold only four complex vectors, and a loop that needs more at
once spends its time on moving them to memory and back."""
Vec = Any
"""A vector, in annotations."""

intrinsic: Callable[..., Any] = extending.intrinsic  # callers leave out the first argument, which Numba supplies

INDEX = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, dtype: types.Float, planes: int, lanes: int = LANES) -> None:
        self.dtype, self.planes, self.lanes = dtype, planes, lanes
        super().__init__(f"Vector({dtype}, {planes}, {lanes})")

    @property
    def plane(self) -> ir.VectorType:
        return ir.VectorType(ir.FloatType() if self.dtype == types.float32 else ir.DoubleType(), self.lanes)

    @property
    def suffix(self) -> str:
        return f"v{self.lanes}f{self.dtype.bitwidth}"


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.plane, kind.planes))


def indices(values: Any) -> ir.Constant:
    values = list(values)
    return ir.Constant(ir.VectorType(INDEX, len(values)), values)


def _broadcast(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    return builder.shuffle_vector(builder.insert_element(empty, value, INDEX(0)), empty, indices([0] * lanes))


def planes_of(context: Any, builder: Any, value: Any, kind: Any, like: VectorType) -> list[Any]:
    """The one or two LLVM vectors of `value`. A scalar is cast and repeated, to be `like` another vector."""
    if isinstance(kind, VectorType):
        return [builder.extract_value(value, plane) for plane in range(kind.planes)]
    if isinstance(kind, types.Complex):
        parts = [(builder.extract_value(value, plane), kind.underlying_float) for plane in range(2)]
    else:
        parts = [(value, kind)]
    return [_broadcast(builder, context.cast(builder, part, source, like.dtype), like.lanes) for part, source in parts]


def result_type(*kinds: Any) -> VectorType | None:
    """The type of a result from these operands, or None if they do not mix."""
    forms = {(kind.dtype, kind.lanes) for kind in kinds if isinstance(kind, VectorType)}
    if len(forms) != 1 or not all(isinstance(kind, VectorType | types.Number) for kind in kinds):
        return None
    is_complex = any(isinstance(kind, types.Complex) or getattr(kind, "planes", 1) == 2 for kind in kinds)
    dtype, lanes = forms.pop()
    return VectorType(dtype, 1 + is_complex, lanes)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(y) for y in b])


def multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(a) == len(b) == 2:
        return fused(builder, a[:1], b, multiply(builder, a[1:], [builder.fneg(b[1]), b[0]]))
    return [builder.fmul(x, y) for x in a for y in b]


def fused(builder: Any, a: list[Any], b: list[Any], c: list[Any]) -> list[Any]:
    """a·b + c. Only operations written as fused are fused: leaving it to the compiler would round differently each
    time that it inlined differently, and a seed would no longer give the same counts."""
    if len(a) == len(b) == 2:
        return fused(builder, a[:1], b, fused(builder, a[1:], [builder.fneg(b[1]), b[0]], c))
    name = f"llvm.fmuladd.v{a[0].type.count}f{32 if a[0].type.element == ir.FloatType() else 64}"
    pairs = [(x, y) for x in a for y in b]
    return [call(builder, name, z.type, *pair, z) for pair, z in zip(pairs, c, strict=True)]


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(x, divisor) for x in a]


def lowering(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Adapt `emit(builder, *planes of each operand)` to what Numba calls to generate code."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = next(kind for kind in (*signature.args, signature.return_type) if isinstance(kind, VectorType))
        operands = [planes_of(context, builder, *pair, like) for pair in zip(values, signature.args, strict=True)]
        return cgutils.pack_array(builder, emit(builder, *operands))

    return lower


def _define_operator(function: Any, emit: Callable[..., list[Any]]) -> None:
    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            result = result_type(*args)
            return result and result(*args)

    for pair in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *pair)(lowering(emit))


for _name, _emit in (("add", _add), ("sub", _subtract), ("mul", multiply), ("truediv", _divide)):
    _define_operator(getattr(operator, _name), _emit)
    _define_operator(getattr(operator, "i" + _name), _emit)
