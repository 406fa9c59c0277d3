"""The flags for long data, and the files that only full inseparability takes."""

from argparse import Namespace
from contextlib import ExitStack

from conicgauss.cli import conditions, listed, reading
from conicgauss.cli.help import switch, value
from conicgauss.errors import InputError
from conicgauss.gaussian.shots import Shots
from conicgauss.observations.series.sparse import SparseCovariance
from conicgauss.runtime.arrays import Json

REACH = value(
    "--reach",
    "MODES",
    "the largest distance that a witness may span. With --shots, which are then read in pieces, "
    "take twice the span of a nullifier",
    type=int,
)
UNCORRELATED = switch(
    "--uncorrelated", "assume that no two of the combinations are correlated", const=True
)
_FOR_SHOTS = ("key", "order", "vacuum", "convention", "pp", "heterodyne", *conditions.SYSTEMATICS)


def read_wide_shots(arguments: Namespace, reach: int, resources: ExitStack) -> Shots:
    """They stay on the disk for as long as `resources` is open."""
    from conicgauss.readers.shots import open_wide_shots

    reading.refuse_all_but(arguments, _FOR_SHOTS, "--shots with --reach")
    how = reading.given(arguments, ("key", "order", "vacuum", "convention", "columns", "pp"))
    tables, stated = open_wide_shots(arguments.file, resources, **how)
    keywords: Json = conditions.keywords(arguments) | reading.given(arguments, ["fit_share"])
    keywords |= {"vacuum": stated.vacuum, "convention": stated.name, "reach": reach}
    if len(tables) == 1:
        return Shots(tables[0], order=stated.order, **keywords)  # type: ignore[arg-type]
    if keywords.pop("heterodyne", False):
        raise InputError("with --reach, heterodyne shots need x and p in one table")
    return Shots.from_runs(*tables, **keywords)  # type: ignore[arg-type]


def read_sparse(arguments: Namespace) -> SparseCovariance | None:
    """If FILE holds a sparse matrix."""
    from conicgauss.readers.sparse_files import is_sparse_file, load_sparse

    if not is_sparse_file(arguments.file):
        return None
    reading.refuse_all_but(arguments, listed.READING, "a sparse matrix")
    sigma: object = None
    kind = arguments.sigma_kind
    if arguments.sigma is not None and is_sparse_file(arguments.sigma):
        sigma = load_sparse(arguments.sigma)
    elif arguments.sigma is not None:
        sigma, kind = listed.given_sigma(arguments.sigma, kind, "or the file of a sparse matrix")
    how: Json = reading.given(arguments, ("order", "vacuum", "convention"))
    how |= conditions.keywords(arguments)
    return SparseCovariance(load_sparse(arguments.file), sigma, sigma_kind=kind, **how)
