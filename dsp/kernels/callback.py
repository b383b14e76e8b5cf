"""Calling Python from a kernel, which is how a user's transform runs inside the fast detectors."""

from typing import Any

from numba import types
from numba.core import cgutils

from dsp.kernels.simd.vector import intrinsic


@intrinsic
def call_python(_: Any, address: Any, argument: Any) -> Any:
    """Call the Python object whose `id` is `address` with one integer. The kernel's caller must keep it alive.

    The GIL is held for the call. An exception ends the kernel, and reaches its caller as it was raised.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        state = python.gil_ensure()
        number = python.long_from_ssize_t(values[1])
        result = python.call_function_objargs(builder.inttoptr(values[0], python.pyobj), [number])
        python.decref(number)
        python.decref(result)
        python.gil_release(state)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.void(types.intp, types.intp), lower
