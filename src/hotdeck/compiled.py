"""How kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    Kernels release the GIL and run in our own threads: numba's `parallel=True` can abort a process
    that also runs Prefect's threads.
    """
    return _cached(function)


def loop(function: Function) -> Function:
    """A kernel that makes no array: its caller passes in those that it fills.

    It then counts no references, so it runs faster, and it compiles in about half the time.
    """
    return _cached(function, _nrt=False)


def _cached(function: Function, **options: bool) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # numba tries the package's folder and then the user's cache. If both are read-only, each run compiles.
    with suppress(RuntimeError):
        compiled.enable_caching()
    return cast(Function, compiled)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why a run is slow."""

    def __init__(self) -> None:
        self._has_spoken = False

    def on_start(self, started: Any) -> None:
        if not self._has_spoken and started.data["dispatcher"].py_func.__module__.startswith("hotdeck."):
            self._has_spoken = True
            logging.getLogger("hotdeck.progress").info(
                "Compiling kernels, which is done once for an installation and can take a minute"
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def inlined(function: Function) -> Function:
    """Compile into the calling kernel, which saves counting references to the arrays passed."""
    return cast(Function, numba.njit(inline="always")(function))


def part_of_loop(function: Function) -> Function:
    """For a longer part of a `loop`, which is quicker to compile by itself."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def _trailing_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.uint64), generate


# The place of a word's lowest set bit, in one instruction. It can be called from kernels only.
lowest_bit: Callable[[np.uint64], int] = intrinsic(_trailing_zeros)


def _prefetch(typing_context: Any, table: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        address = cgutils.get_item_pointer(context, builder, table, array, arguments[1:])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        to_read, into_every_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(
            function, [builder.bitcast(address, cgutils.voidptr_t), to_read, into_every_cache, as_data]
        )
        return context.get_dummy_value()

    return numba.void(table, numba.intp, numba.intp), generate


# Has the processor start to load `table[row, column]`, which is needed soon. It can be called from kernels only.
prefetch: Callable[[Any, int, int], None] = intrinsic(_prefetch)
