"""`conicgauss variances`."""

from argparse import ArgumentParser, Namespace

from conicgauss.api.solve import solve
from conicgauss.api.variances import VarianceTest
from conicgauss.cli import options, reading, values
from conicgauss.cli.waiting import kernels_for
from conicgauss.errors import ConventionWarning, InputError, warn
from conicgauss.gaussian.covariance import annotated
from conicgauss.readers.variances import load_variances
from conicgauss.runtime.arrays import Array

READING = ("order", "vacuum", "convention", "sigma", "sigma_kind")  # the flags that apply to a list


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a line for each, like 'p1 - x2, 0.086' or "
                        "'p1 - x2, 0.086, 0.002'; - is standard input")  # fmt: skip
    reading.add_units(parser, parser.add_argument_group("reading the variances").add_argument)
    add = parser.add_argument_group("the test").add_argument
    options.add_partitions(add)
    options.add_threshold(add)
    options.add_calibration(parser)
    options.add_solving(parser)
    options.add_outputs(parser)
    values.declare(parser)


def run(arguments: Namespace) -> int:
    values.refuse_idle_flags(arguments)
    problem = build(arguments)
    values.check(arguments, problem)
    kernels = kernels_for(arguments, problem.modes, problem.theorem.is_noisy)
    with options.cluster(arguments) as executor, kernels:
        solving = options.solving_options(arguments)
        solving |= {"executor": executor, "claims": options.claims(arguments)}
        result = solve(problem, checkpoint=arguments.checkpoint, **solving)
        options.save(arguments, result)
        text, summary = values.added(arguments, result, str(result), result.to_dict())
        return options.conclude(arguments, result, text, summary, executor)


def build(arguments: Namespace) -> VarianceTest:
    units = arguments.order, arguments.vacuum, arguments.convention
    found = load_variances(arguments.file, *units, arguments.sigma_kind)
    sigma: Array | float | None = found.sigma
    kind, source = found.sigma_kind, found.sigma_source
    if arguments.sigma is not None:
        if sigma is not None:
            warn("the given sigma replaces the file's own", stacklevel=2)
        (sigma, kind), source = _given_sigma(arguments.sigma, arguments.sigma_kind), "--sigma"
    if found.vacuum is None:
        message = "no vacuum was declared, so 0.5 is assumed; declare it with --vacuum or --hbar"
        warn(message, ConventionWarning, stacklevel=2)
    names = "partitions", "parties", "threshold", "calibrate"
    given = {name: value for name in names if (value := getattr(arguments, name, None)) is not None}
    data = found.combinations, found.variances, sigma
    test = VarianceTest(*data, order=found.order, vacuum=found.vacuum, sigma_kind=kind, **given)
    test.theorem.state = annotated(test.theorem.state, source)
    return test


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
