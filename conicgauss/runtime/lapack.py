"""SciPy's BLAS and LAPACK, callable from kernels.

A routine takes a tuple of its Fortran arguments without `info`, which it returns. Numbers and
letters are passed as they are, and an array stands for the address of its first entry.
Fortran sees the transpose of a C array.
"""

import ctypes
import re
from types import ModuleType
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from conicgauss.errors import MissingDependencyError
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.jit import Deferred, kernel

PLAIN, TRANSPOSED, UPPER, LOWER, COMPUTE, LEFT, NOT_UNIT = map(np.uint8, b"NTULILN")
_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def require_narrow_integers(name: str, signature: str) -> None:
    """A routine that takes 64-bit integers would read and write beyond ours."""
    if not re.search(r"[ (]int \*", signature):
        raise MissingDependencyError(
            f"conicgauss needs a SciPy whose LAPACK has 32-bit integers, as those of pip and "
            f"conda do. This one declares {name} as {signature}"
        )


def _routine(library: ModuleType, name: str) -> Any:
    capsule, has_info = library.__pyx_capi__[name], library is cython_lapack
    address = _address_in(capsule, signature := _name_of(capsule))
    require_narrow_integers(name, signature.decode())

    def from_python(arguments: tuple[object, ...]) -> int:
        info = np.zeros(1, np.int32)
        arrays = [*map(_in_memory, arguments), *[info] * has_info]
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
        function(*(array.ctypes.data for array in arrays))
        return int(info[0])

    return Deferred(from_python, lambda by: by.routine(name, address, has_info), linked=True)


def _in_memory(argument: object) -> np.ndarray:
    if isinstance(argument, np.ndarray):
        return argument
    return np.array(argument, None if isinstance(argument, float | np.uint8) else np.int32)


dgemm, dgemv, dsyrk, dtrsm, dtrsv = (
    _routine(cython_blas, name) for name in ("dgemm", "dgemv", "dsyrk", "dtrsm", "dtrsv")
)
dpotrf, zpotrf, dpotrs, dgetrf, dgetrs = (
    _routine(cython_lapack, name) for name in ("dpotrf", "zpotrf", "dpotrs", "dgetrf", "dgetrs")
)
dgehrd, dorghr, dbdsdc, dbdsqr = (
    _routine(cython_lapack, name) for name in ("dgehrd", "dorghr", "dbdsdc", "dbdsqr")
)


def cholesky_in_place(matrix: Array, lower: bool) -> bool:
    """Factor one triangle of a C array, and say if it is definite. SciPy would hold the GIL."""
    assert matrix.flags.c_contiguous and matrix.dtype == float
    return not dpotrf((UPPER if lower else LOWER, len(matrix), matrix, len(matrix)))


@kernel
def multiply(a: Array, turn_a: np.uint8, b: Array, turn_b: np.uint8, out: Array) -> None:
    """The product of two square C arrays, each plain or transposed.

    numba's `@` allocates and checks, which slows a small solve or a tree by 5 to 10%.
    """
    order, lead = len(out), max(1, len(out))
    dgemm((turn_b, turn_a, order, order, order, 1.0, b, lead, a, lead, 0.0, out, lead))
