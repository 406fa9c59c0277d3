"""SciPy's BLAS and LAPACK, callable from kernels.

A routine takes a tuple of its Fortran arguments without `info`, which it returns. Numbers and
letters are passed as they are, and an array stands for the address of its first entry.
Fortran sees the transpose of a C array.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import add_symbol
from numba import extending, types
from numba.core import cgutils

_ADDRESS, _INTEGER = ir.IntType(8).as_pointer(), ir.IntType(32)
PLAIN, TRANSPOSED, UPPER, LOWER, COMPUTE, LEFT, NOT_UNIT = map(np.uint8, b"NTULILN")


def _routine(library: str, name: str) -> Any:
    # Calling by a symbol instead of an address keeps the kernels cacheable.
    symbol = f"conicgauss_{name}"
    add_symbol(symbol, extending.get_cython_function_address(f"scipy.linalg.{library}", name))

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
        addresses += [info] * (library == "cython_lapack")
        prototype = ir.FunctionType(ir.VoidType(), [_ADDRESS] * len(addresses))
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(function, [builder.bitcast(address, _ADDRESS) for address in addresses])
        return builder.load(info)

    return extending.intrinsic(lambda _, arguments: (types.int32(arguments), generate))


dgemm, dtrsm = (_routine("cython_blas", name) for name in ("dgemm", "dtrsm"))
dpotrf, zpotrf, dpotrs, dgetrf, dgehrd, dorghr, dbdsdc, dbdsqr = (
    _routine("cython_lapack", name)
    for name in ("dpotrf", "zpotrf", "dpotrs", "dgetrf", "dgehrd", "dorghr", "dbdsdc", "dbdsqr")
)
