"""The flags that say how to read a list of variances, and the data that they give."""

from argparse import Namespace
from typing import TYPE_CHECKING

from conicgauss.cli import conditions
from conicgauss.cli.help import switch
from conicgauss.errors import ConventionWarning, InputError, warn
from conicgauss.gaussian.conventions import declared
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.observations.variances import Variances
from conicgauss.runtime.arrays import Array, Json

if TYPE_CHECKING:
    from conicgauss.readers.variances import VarianceList

# The flags that apply to a list.
READING = ("order", "vacuum", "convention", "sigma", "sigma_kind", *conditions.OF_A_LIST)
DB = switch(
    "--db",
    "the variances and their errors are in dB, relative to each combination's own shot noise; "
    'not needed if their headings say "(dB)"',
)


def read_variances(arguments: Namespace) -> Variances:
    from conicgauss.readers.designs import is_design_file
    from conicgauss.readers.variances import load_variances

    units = arguments.order, arguments.vacuum, arguments.convention
    columns = getattr(arguments, "columns", None) or ()
    if is_design_file(arguments.file):
        listed = _of_design(arguments)
    else:
        listed = load_variances(arguments.file, *units, arguments.sigma_kind, arguments.db, columns)
    sigma: Array | float | None = listed.sigma
    kind, source = listed.sigma_kind, listed.sigma_source
    if arguments.sigma is not None:
        if sigma is not None:
            warn("the given sigma replaces the file's own")
        other = "and a list goes into their file"
        (sigma, kind), source = given_sigma(arguments.sigma, arguments.sigma_kind, other), "--sigma"
    if listed.vacuum is None and not listed.db:
        message = "no vacuum was declared, so 0.5 is assumed; declare it with --vacuum or --hbar"
        warn(message, ConventionWarning)
    numbers = listed.combinations, listed.variances, sigma
    stated: Json = conditions.keywords(arguments) | {"sigma_kind": kind, "db": listed.db}
    stated["uncorrelated"] = listed.uncorrelated or bool(getattr(arguments, "uncorrelated", False))
    data = Variances(*numbers, order=listed.order, vacuum=listed.vacuum, bins=listed.bins, **stated)
    return data.with_sigma_from(source)


def _of_design(arguments: Namespace) -> "VarianceList":
    from conicgauss.readers.designs import load_design
    from conicgauss.readers.variances import VarianceList

    file = load_design(arguments.file, bool(arguments.db))
    if file.variances is None or getattr(arguments, "columns", None):
        raise InputError(f"the design in {arguments.file} needs its variances, and no --columns")
    for name in ("db", "uncorrelated"):
        if getattr(file, name) is False and getattr(arguments, name, False):
            raise InputError(f"{arguments.file} says {name} = false, which contradicts --{name}")
    order, vacuum = declared(arguments.order, arguments.vacuum, arguments.convention)
    vacuum = Stated(vacuum=file.vacuum).agreed(None, vacuum).vacuum
    return VarianceList(
        file.design,
        file.variances,
        file.sigma,
        arguments.sigma_kind,
        None,
        order,
        vacuum,
        bool(file.db or arguments.db),
        file.bins,
        bool(file.uncorrelated),
    )


def given_sigma(text: str, kind: str | None, other: str) -> tuple[float, str | None]:
    percent = text.strip().endswith("%")
    if percent and kind not in (None, "percent"):
        raise InputError(f"--sigma {text} is in percent, but --sigma-kind is {kind}")
    try:
        return float(text.strip().removesuffix("%")), "percent" if percent else kind
    except ValueError:
        raise InputError(f"--sigma is one number here, not {text!r}, {other}") from None
