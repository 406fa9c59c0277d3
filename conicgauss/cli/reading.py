"""The flags that say how to read a matrix or shots, and the state that they give."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable

import numpy as np

from conicgauss.cli import conditions
from conicgauss.cli.flags import flag
from conicgauss.cli.help import Flag, add_group, switch, value
from conicgauss.errors import InputError
from conicgauss.gaussian.bases import BASES
from conicgauss.gaussian.conventions import NAMED, ORDERS, Vacuum
from conicgauss.gaussian.covariance import Covariance, annotated, checked_modes, subset_note
from conicgauss.gaussian.error_bars import SIGMA_KINDS
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.gaussian.masks import BLOCKS
from conicgauss.gaussian.samples import from_samples
from conicgauss.gaussian.shots import Shots
from conicgauss.gaussian.states import EXAMPLES
from conicgauss.readers.limits import MAX_MODES
from conicgauss.runtime.arrays import Json

READING = (
    *("order", "vacuum", "convention", "basis", "sigma", "sigma_kind", "sigma_key", "sigma_pp"),
    *("key", "index", "pp", "measured", "modes", "symmetrise", "shortfall"),
    *conditions.NAMES,
)
FURTHER_FILES = ("sigma", "pp", "sigma_pp", "measured")  # flags that may name a file to read
_TO_READ_SHOTS = ("key", "order", "vacuum", "convention", "columns", "pp")
_FOR_SHOTS = (*_TO_READ_SHOTS, "modes", "heterodyne", *conditions.SYSTEMATICS)
COLUMNS = value(
    "--columns",
    "NAMES",
    "those of a table that are to be read, like a,b,c,d. Of shots: the quadratures in --order, or "
    "the tables of x and of p. Of a list: the combination, its variance and its error bar",
    type=lambda text: [name.strip() for name in text.split(",")],
)
SHOTS = switch(
    "--shots", "the file holds samples, one shot a row: 2n quadratures, or n complex numbers I + iQ"
)


def add_state(parser: ArgumentParser, what: str = "the covariance matrix") -> None:
    """One matrix: from a file, from shots, or among the paper's examples."""
    formats = (
        "text, JSON, NumPy, MATLAB, HDF5, netCDF, Parquet, LabVIEW or Excel; - is standard input"
    )
    file = value("file", "FILE", f"{what}, as {formats}", nargs="?")
    example = value("--example", None, "a state of the paper, in place of FILE", choices=EXAMPLES)
    add_group(parser, "the data", file, example, SHOTS, COLUMNS)
    add_reading(parser)


def add_reading(parser: ArgumentParser) -> None:
    ladder = "ladder: the matrix is in the basis of a and a^dagger"
    add_convention(parser, value("--basis", None, ladder, choices=BASES))
    add_error_bars(
        parser,
        "NUMBER|FILE",
        value("--sigma-key", "NAME", "the variable that holds the error bars"),
        value(
            "--sigma-pp", "NUMBER|FILE", "those of the pp block; --sigma is then for the xx block"
        ),
        conditions.SHOT_COUNT,
    )
    add_group(
        parser,
        "where the matrix is in its file",
        value("--key", "NAME", "the variable, dataset or sheet, if there are several"),
        value("--index", "N", "the matrix of a stack, from 0; like 1,0 for two axes", type=_index),
        value("--pp", "FILE", "the pp block or the shots of p, if FILE has only those of x"),
    )
    measured = value(
        "--measured",
        f"FILE|{BLOCKS}",
        "the entries that were measured: a table of 0 and 1, or those two blocks. The others are "
        "unknown, and not zero",
    )
    about = "only these modes, like 1,3-5, which are then numbered from 1 in that order"
    modes = value("--modes", "LIST", about, type=listed_modes)
    add_group(parser, "using a part of the matrix", measured, modes)
    average = switch(
        "--symmetrise", "average the two triangles, however much they differ", const=True
    )
    shortfall = value(
        "--shortfall",
        "SHARE",
        "repair a computed matrix whose symplectic eigenvalues lack up to this share (default "
        "1e-6). No remedy for noise",
        type=float,
    )
    add_group(parser, "accepting more than rounding errors", average, shortfall)


def add_convention(parser: ArgumentParser, *further: Flag) -> None:
    order = "x1 x2 ... p1 p2 ... (the default), or x1 p1 x2 p2 ..."
    vacuum = "the variance of a vacuum quadrature (default 0.5), or one for each mode, like 1,1.02"
    hbar = "twice that variance, in place of --vacuum"
    add_group(
        parser,
        "the convention (declare it: a wrong one can go unnoticed)",
        value("--order", None, order, choices=ORDERS),
        [
            value("--vacuum", "VARIANCE", vacuum, type=_levels),
            value("--hbar", "HBAR", hbar, dest="vacuum", type=_halved),
        ],
        value(
            "--convention", "NAME", f"order and vacuum by name: {', '.join(NAMED)}", choices=NAMED
        ),
        *further,
    )


def add_error_bars(parser: ArgumentParser, metavar: str, *further: Flag) -> None:
    sigma = value("--sigma", metavar, "error bars in the units of the data, or a share like 5%%")
    about = "what those numbers are (default: standard deviations)"
    kind = value("--sigma-kind", None, about, choices=SIGMA_KINDS)
    add_group(parser, "error bars", sigma, kind, *further, conditions.REPEATS)
    conditions.declare(parser)


def _levels(text: str) -> Vacuum:
    try:
        levels = tuple(map(float, text.split(",")))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number, or a list like 1,1.02") from None
    if len(levels) == 2 and re.fullmatch(r"\d+,\d+", text):
        raise ArgumentTypeError(f"{text!r} may be one number or two; write it with decimal points")
    return levels[0] if len(levels) == 1 else levels


def _halved(text: str) -> Vacuum:
    levels = _levels(text)
    return tuple(level / 2 for level in levels) if isinstance(levels, tuple) else levels / 2


def _index(text: str) -> int | tuple[int, ...]:
    try:
        return int(text) if "," not in text else tuple(map(int, text.split(",")))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not an integer, or a list like 1,0") from None


def listed_modes(text: str) -> list[int]:
    modes: list[int] = []
    for piece in text.split(","):
        ends = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", piece)
        if not ends or not 1 <= int(ends[1]) <= int(ends[2] or ends[1]) <= MAX_MODES:
            raise ArgumentTypeError(f"{text!r} is not a list of modes from 1, like 1,3-5")
        modes += range(int(ends[1]) - 1, int(ends[2] or ends[1]))
    return modes


def given(arguments: Namespace, names: Iterable[str]) -> Json:
    """The values of those of these flags that the command has, and that were given."""
    return {name: one for name in names if (one := getattr(arguments, name, None)) is not None}


def load_options(arguments: Namespace) -> Json:
    plain = (name for name in READING if name not in conditions.NAMES)
    return given(arguments, plain) | conditions.keywords(arguments)


def refuse_all_but(arguments: Namespace, allowed: tuple[str, ...], subject: str) -> None:
    if foreign := [flag(name) for name in given(arguments, READING) if name not in allowed]:
        raise InputError(f"{subject} takes no {', '.join(foreign)}")


def read_state(arguments: Namespace) -> Covariance:
    if (arguments.file is None) == (arguments.example is None):
        raise InputError(f"give either a matrix file or --example, one of {', '.join(EXAMPLES)}")
    if arguments.shots:
        return read_shots(arguments)
    if getattr(arguments, "columns", None):
        raise InputError("--columns is for --shots and lists of variances; a matrix takes --key")
    if arguments.file is not None:
        from conicgauss.readers.load import load

        try:
            return load(arguments.file, **load_options(arguments))
        except InputError:
            _refuse_long_data(arguments.file)
            raise
    return _example(arguments)


def _refuse_long_data(file: str) -> None:
    from conicgauss.readers.designs import is_design_file
    from conicgauss.readers.sparse_files import is_sparse_file

    if is_design_file(file) or is_sparse_file(file):
        raise InputError(f"{file} holds long data, which `conicgauss inseparability` tests")


def read_shots(arguments: Namespace) -> Covariance:
    """Their matrix, which remembers its halves."""
    from conicgauss.readers.shots import load_shots

    if arguments.file is None or arguments.example is not None:
        raise InputError("--shots needs a file of samples, and no --example")
    refuse_all_but(arguments, _FOR_SHOTS, "--shots")
    read = load_shots(arguments.file, **given(arguments, _TO_READ_SHOTS))
    how = conditions.keywords(arguments) | given(arguments, ["fit_share"])
    if read.momenta is None:
        state = from_samples(read.samples, read.stated, **how)
    elif not how.pop("heterodyne", False):
        state = Shots.from_runs(
            read.samples, read.momenta, vacuum=read.stated.vacuum, **how
        ).covariance
    elif len(read.samples) == len(read.momenta):
        both = np.hstack([read.samples, read.momenta])
        state = from_samples(both, Stated("xxpp", read.stated.vacuum), True, **how)
    else:
        raise InputError(
            f"--heterodyne measures x and p at once, but there are {len(read.samples):,} shots of "
            f"x and {len(read.momenta):,} of p"
        )
    state = annotated(state, notes=read.notes)
    if arguments.modes is None:
        return state
    part = checked_modes(arguments.modes, state.modes)
    return annotated(state.marginal(part), notes=[subset_note(part)])


def _example(arguments: Namespace) -> Covariance:
    subject = "--example is xxpp with vacuum 0.5, and"
    refuse_all_but(
        arguments, ("sigma", "sigma_kind", "measured", "modes", *conditions.NAMES), subject
    )
    try:
        sigma = None if arguments.sigma is None else float(arguments.sigma)
    except ValueError:
        raise InputError(
            f"with --example, --sigma must be one number, not {arguments.sigma!r}"
        ) from None
    matrix, kind = EXAMPLES[arguments.example]().matrix, arguments.sigma_kind
    stated = conditions.keywords(arguments)
    state = Covariance(matrix, sigma, convention="paper", sigma_kind=kind, **stated)
    state = state if sigma is None else annotated(state, "--sigma")
    if arguments.measured is None and arguments.modes is None:
        return state
    from conicgauss.readers.subsets import Subset

    return Subset(arguments.measured, arguments.modes).of(state)
