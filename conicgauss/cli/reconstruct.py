"""`conicgauss reconstruct`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from conicgauss.cli import options, reading
from conicgauss.cli.help import add_group, explain, value
from conicgauss.cli.statuses import ANSWER, FAILURE
from conicgauss.errors import InputError
from conicgauss.gaussian.covariance import Covariance, as_measured
from conicgauss.readers.record import record_line
from conicgauss.runtime.atomic import atomic_write
from conicgauss.studies.reconstruction import Reconstruction, reconstruct

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " ", "": " "}

_ABOUT = """\
Noise often makes a measured covariance matrix violate the uncertainty
relation, and such a matrix cannot be tested. This command first finds s*, the
number of error bars by which some entry has to move to make it physical. Up to
2 the data are consistent, above 2 inaccurate, and above 3 erroneous: there it
stops, with exit status 1. Otherwise it finds the most probable physical
matrix, by least squares in units of the error bars.

`conicgauss test --reconstruct` does this and the test in one go.
"""
_CLOSING = """\
examples:
  # How far are the data from physical?
  conicgauss reconstruct lab.txt --vacuum 1 --sigma errors.txt

  # Keep the matrix. Its file remembers the convention and the raw data
  conicgauss reconstruct lab.txt --vacuum 1 --sigma 0.01 --output physical.txt
  conicgauss test physical.txt
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "FILE --sigma NUMBER|FILE [options]", _ABOUT, _CLOSING)
    reading.add_state(parser)
    options.add_solving(parser)
    add_fit(parser)
    about = "write the matrix, with its raw data, error bars and convention"
    output = value("--output", "FILE", f"{about}: .txt, .dat, .csv, .tsv or .npy")
    add_group(parser, "output", output, options.SAVE, options.TABLE, options.JSON)


def add_fit(parser: ArgumentParser) -> None:
    add_group(parser, "the reconstruction", options.S0, options.PAIRS, options.FULL)


def run(arguments: Namespace) -> int:
    if arguments.method == "generate":
        raise InputError("--method generate is for entanglement tests, not for reconstruction")
    if arguments.output and _suffix(arguments.output) not in (*_DELIMITERS, ".npy"):
        raise InputError(f"--output writes .txt, .dat, .csv, .tsv or .npy, not {arguments.output}")
    fit = reconstructed(arguments, reading.read_state(arguments))
    options.save(arguments, fit.most_probable or fit.closest)
    if arguments.output and fit.state is not None:
        _write_matrix(arguments.output, fit.state)
    options.emit(arguments, str(fit), fit.to_dict())
    return FAILURE if fit.state is None else ANSWER


def reconstructed(
    arguments: Namespace, state: Covariance, progress: bool | None = None
) -> Reconstruction:
    """Reconstruct as the flags say. Newton's method is for the test that may follow.

    A file that was reconstructed before starts again from its raw data.
    """
    return reconstruct(
        as_measured(state),
        arguments.s0,
        reduced=arguments.reduced,
        pairs=arguments.pairs,
        solver="auto" if arguments.solver == "newton" else arguments.solver,
        tol=arguments.tol,
        time_limit=arguments.time_limit,
        progress=progress,
    )


def asked_for(arguments: Namespace, state: Covariance) -> Reconstruction | None:
    """What --reconstruct gives, if that flag is set."""
    if arguments.s0 is not None and not arguments.reconstruct:
        raise InputError("--s0 needs --reconstruct")
    return reconstructed(arguments, state) if arguments.reconstruct else None


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _write_matrix(path: str, state: Covariance) -> None:
    with atomic_write(path) as stream:
        if _suffix(path) == ".npy":
            np.save(stream, state.to_user())
        else:
            np.savetxt(stream, state.to_user(), "%.17g", _DELIMITERS[_suffix(path)])
        stream.write(record_line(state))
