"""Advice to the compiler. It changes how fast code runs and compiles, never what it does."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from fpmon.kernels.arrays import Bytes

_READ_ONLY_BYTES = types.Array(types.uint8, 1, "C", readonly=True)
_READ_SOON = [ir.IntType(32)(value) for value in (0, 3, 1)]
"""For reading, into the nearest cache, as data."""


def _off_the_hot_path(_typing: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        attributes = builder.function.attributes
        attributes.discard("alwaysinline")
        attributes.add("noinline")
        attributes.add("cold")
        return context.get_dummy_value()

    return types.none(), emit


def _prefetch(_typing: Any, data: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        operands = [address, *_READ_SOON]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands
        )
        return context.get_dummy_value()

    return types.none(data, types.int64), emit


def _read_only(_typing: Any, data: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(signature.args[0])(context, builder, arguments[0])
        view, one = context.make_array(_READ_ONLY_BYTES)(context, builder), source.nitems.type(1)
        context.populate_array(
            view, data=source.data, shape=[source.nitems], strides=[one], itemsize=one, meminfo=None
        )
        return view._getvalue()

    is_bytes = data.dtype == types.uint8 and data.layout == "C"
    return (_READ_ONLY_BYTES(data), emit) if is_bytes else None


prefetch = cast(Callable[[NDArray[Any], int], None], intrinsic(_prefetch))
"""Start to fetch an element into the cache. It is not read, so it may lie beyond the array."""
read_only = cast(Callable[[Bytes], Bytes], intrinsic(_read_only))
"""View bytes as `byte_view` does, so that only their address and length need registers."""
off_the_hot_path = cast(Callable[[], None], intrinsic(_off_the_hot_path))
"""Mark the calling routine as seldom run, so that it is never inlined into a hot loop."""
unsigned = cast(Callable[[Any], int], np.uint64)
"""Promise that an index is not negative, which spares the code to count from the array's end."""
