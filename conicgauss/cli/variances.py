"""`conicgauss variances`."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from conicgauss.api.solve import solve
from conicgauss.api.variances import VarianceTest
from conicgauss.cli import options, reading, values
from conicgauss.cli.help import add_group, explain, value
from conicgauss.cli.waiting import kernels_for
from conicgauss.errors import ConventionWarning, InputError, warn
from conicgauss.observations.variances import Variances
from conicgauss.readers.variances import load_variances
from conicgauss.runtime.arrays import Array

READING = ("order", "vacuum", "convention", "sigma", "sigma_kind")  # the flags that apply to a list

_ABOUT = """\
Test measured variances of combinations of quadratures, such as the nullifiers
of a cluster state, with no covariance matrix. The test finds the weighted sum
of them that is the best witness. Without error bars it shows entanglement if
its value t is below 1; with them, if the significance reaches the threshold.
It never says "separable", since other variances might show more.

FILE has a line for each combination, with its variance and any error bar:

  p1 - x2,       0.086, 0.002
  p2 - x1 - x3,  0.096, 0.003

Each variance is that of the combination as written: not normalised, and not in
dB. Declare the vacuum, since nullifiers cannot reveal a wrong one.
`conicgauss test --help` explains the families of partitions.
"""
_CLOSING = """\
examples:
  # Are all modes entangled together?
  conicgauss variances nullifiers.csv --vacuum 0.5

  # Across one cut, with the weights of the witness
  conicgauss variances nullifiers.csv --hbar 1 --partitions "12|34" --witness

  # At five standard deviations, with a certificate
  conicgauss variances nullifiers.csv --hbar 1 --threshold 5 --save run.npz
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "FILE [options]", _ABOUT, _CLOSING)
    add_group(
        parser, "the data", value("file", "FILE", "the list of variances; - is standard input")
    )
    reading.add_convention(parser)
    reading.add_error_bars(parser, "NUMBER")
    add_group(parser, "the test", options.PARTITIONS, options.PARTIES, options.THRESHOLD)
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
    listed = load_variances(arguments.file, *units, arguments.sigma_kind)
    sigma: Array | float | None = listed.sigma
    kind, source = listed.sigma_kind, listed.sigma_source
    if arguments.sigma is not None:
        if sigma is not None:
            warn("the given sigma replaces the file's own")
        (sigma, kind), source = _given_sigma(arguments.sigma, arguments.sigma_kind), "--sigma"
    if listed.vacuum is None:
        message = "no vacuum was declared, so 0.5 is assumed; declare it with --vacuum or --hbar"
        warn(message, ConventionWarning)
    given = reading.given(arguments, ("partitions", "parties", "threshold", "calibrate"))
    numbers = listed.combinations, listed.variances, sigma
    data = Variances(*numbers, order=listed.order, vacuum=listed.vacuum, sigma_kind=kind)
    origin = replace(data.origin, sigma_source=source)
    return VarianceTest(Variances.of(data.span, data.convention, origin), **given)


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
