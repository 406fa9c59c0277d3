"""All that touches numba, which is imported only when a kernel is first needed as machine code."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from llvmlite import ir
from llvmlite.binding import add_symbol
from numba import extending, types
from numba.core import cgutils, errors, event
from numba.core.registry import cpu_target

from conicgauss.runtime.kernel_folders import folder_for

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_ADDRESS, _INTEGER = ir.IntType(8).as_pointer(), ir.IntType(32)


class _Starts(event.Listener):
    def __init__(self, listener: Callable[[], None]) -> None:
        self._listener = listener

    def on_start(self, _: object) -> None:
        self._listener()

    def on_end(self, _: object) -> None:
        """Only the start is of interest."""


def call_on_compilation(listener: Callable[[], None]) -> None:
    event.register("numba:compile", _Starts(listener))


def routine(name: str, address: int, has_info: bool) -> Any:
    """A Fortran routine for kernels, called as `lapack` describes."""
    # Calling by a symbol instead of an address keeps the kernels cacheable.
    add_symbol(symbol := f"conicgauss_{name}", address)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = []
        arguments = cgutils.unpack_tuple(builder, values[0])
        for kind, value in zip(signature.args[0], arguments, strict=True):
            if isinstance(kind, types.Array):
                addresses.append(context.make_array(kind)(context, builder, value).data)
                continue
            if value.type == ir.IntType(64):
                value = builder.trunc(value, _INTEGER)
            addresses.append(cgutils.alloca_once_value(builder, value))
        info = cgutils.alloca_once_value(builder, _INTEGER(0))
        addresses += [info] * has_info
        prototype = ir.FunctionType(ir.VoidType(), [_ADDRESS] * len(addresses))
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(function, [builder.bitcast(address, _ADDRESS) for address in addresses])
        return builder.load(info)

    intrinsic = extending.intrinsic(lambda _, arguments: (types.int32(arguments), generate))
    return intrinsic


def accept_as_callee(kind: type, built: Callable[[Any], Any]) -> None:
    """Let kernels call an object of this kind, for which `built` gives a kernel or a routine."""
    extending.typeof_impl.register(kind)(lambda callee, _: _type_of(built(callee)))


def _type_of(callee: Any) -> Any:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(callee)


def is_refusal(error: Exception) -> bool:
    """Whether numba could not compile something."""
    return isinstance(error, errors.NumbaError)


def compiled(function: Callable[..., Any], further: dict[str, Any]) -> Any:
    dispatcher = numba.njit(**_OPTIONS | further)(function)
    if (folder := folder_for(function.__module__)) is not None:
        # numba has no public way to set a cache. Should this one close, kernels go uncached.
        with suppress(ImportError, AttributeError, TypeError):
            from conicgauss.runtime.kernel_cache import KernelCache

            dispatcher._cache = KernelCache(function, folder)
    return dispatcher
