"""The flags that say how to read a list of variances, and the data that they give."""

from argparse import Namespace

from conicgauss.cli import conditions
from conicgauss.cli.help import switch
from conicgauss.errors import ConventionWarning, InputError, warn
from conicgauss.observations.variances import Variances
from conicgauss.runtime.arrays import Array, Json

# The flags that apply to a list.
READING = ("order", "vacuum", "convention", "sigma", "sigma_kind", *conditions.OF_A_LIST)
DB = switch(
    "--db",
    "the variances and their errors are in dB, relative to each combination's own shot noise; "
    'not needed if their headings say "(dB)"',
)


def read_variances(arguments: Namespace) -> Variances:
    from conicgauss.readers.variances import load_variances

    units = arguments.order, arguments.vacuum, arguments.convention
    columns = getattr(arguments, "columns", None) or ()
    listed = load_variances(arguments.file, *units, arguments.sigma_kind, arguments.db, columns)
    sigma: Array | float | None = listed.sigma
    kind, source = listed.sigma_kind, listed.sigma_source
    if arguments.sigma is not None:
        if sigma is not None:
            warn("the given sigma replaces the file's own")
        (sigma, kind), source = _given_sigma(arguments.sigma, arguments.sigma_kind), "--sigma"
    if listed.vacuum is None and not listed.db:
        message = "no vacuum was declared, so 0.5 is assumed; declare it with --vacuum or --hbar"
        warn(message, ConventionWarning)
    numbers = listed.combinations, listed.variances, sigma
    stated: Json = conditions.keywords(arguments) | {"sigma_kind": kind, "db": listed.db}
    data = Variances(*numbers, order=listed.order, vacuum=listed.vacuum, **stated)
    return data.with_sigma_from(source)


def _given_sigma(text: str, kind: str | None) -> tuple[float, str | None]:
    percent = text.strip().endswith("%")
    if percent and kind not in (None, "percent"):
        raise InputError(f"--sigma {text} is in percent, but --sigma-kind is {kind}")
    try:
        return float(text.strip().removesuffix("%")), "percent" if percent else kind
    except ValueError:
        raise InputError(
            f"for variances, --sigma is one number, not {text!r}; a list goes into their file"
        ) from None
