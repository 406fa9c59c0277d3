"""Programs as files for other solvers: one module per format, each with a function `write`."""

from importlib import import_module
from pathlib import Path

from conicgauss.conic.data import ConicData
from conicgauss.errors import InputError
from conicgauss.runtime.arrays import one_of
from conicgauss.runtime.atomic import PathLike, atomic_write

FORMATS = {"sdpa": ".dat-s", "cbf": ".cbf", "sedumi": ".mat", "npz": ".npz"}


def chosen_format(path: PathLike, format: str | None) -> str:
    """The format that was asked for, or else the one that the suffix of `path` stands for."""
    if format is not None:
        return one_of(format, FORMATS, "format")
    for name, suffix in FORMATS.items():
        if Path(path).suffix.lower() == suffix:
            return name
    raise InputError(
        f"cannot tell the format of {path}: end its name in {', '.join(FORMATS.values())}, "
        f"or give the format as {', '.join(FORMATS)}"
    )


def value_scale(program: ConicData, format: str) -> float:
    """The theorem's value for each unit of the file's objective. SeDuMi's is the negative."""
    return float(-program.value_scale if format == "sedumi" else program.value_scale)


def write(program: ConicData, path: PathLike, format: str | None) -> None:
    writer = import_module(f"{__name__}.{chosen_format(path, format)}")
    with atomic_write(path) as stream:
        writer.write(program, stream)
