"""`conicgauss variances`."""

from argparse import ArgumentParser, Namespace

from conicgauss.api.solve import solve
from conicgauss.api.variances import VarianceTest
from conicgauss.cli import inseparability, listed, options, reading, values
from conicgauss.cli.help import add_group, explain, value
from conicgauss.cli.waiting import kernels_for
from conicgauss.observations.variances import Variances

_ABOUT = """\
Test measured variances of combinations of quadratures, such as the nullifiers
of a cluster state, with no covariance matrix. The test finds the weighted sum
of them that is the best witness. Without error bars it shows entanglement if
its value t is below 1; with them, if the significance reaches the threshold.
It never says "separable", since other variances might show more. If the
genuine test fails, it goes on to `conicgauss inseparability`.

FILE has a line for each combination, with its variance and any error bar:

  p1 - x2,       0.086, 0.002
  p2 - x1 - x3,  0.096, 0.003

Each variance is that of the combination as written, not normalised.
Declare the vacuum, since nullifiers cannot reveal a wrong one. Levels in dB
need --db, or the headings "variance (dB)" and "sigma (dB)".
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
    file = value("file", "FILE", "the list of variances; - is standard input")
    add_group(parser, "the data", file, listed.DB, reading.COLUMNS)
    reading.add_convention(parser)
    reading.add_error_bars(parser, "NUMBER")
    test = options.PARTITIONS, options.PARTIES, options.THRESHOLD
    add_group(parser, "the test", *test, inseparability.SKIP)
    options.add_calibration(parser)
    options.add_solving(parser)
    options.add_outputs(parser)
    values.declare(parser)


def run(arguments: Namespace) -> int:
    values.refuse_idle_flags(arguments)
    problem = build(arguments, data := listed.read_variances(arguments))
    values.check(arguments, problem)
    kernels = kernels_for(arguments, problem.modes, problem.theorem.is_noisy)
    with options.cluster(arguments) as executor, kernels:
        solving = options.solving_options(arguments)
        solving |= {"executor": executor, "claims": options.claims(arguments)}
        result = solve(problem, checkpoint=arguments.checkpoint, **solving)
        options.save(arguments, result)
        text, extras = inseparability.strongest_claim(arguments, data, result, [])
        text, summary = values.added(arguments, result, text, result.to_dict() | extras)
        return options.conclude(arguments, result, text, summary, executor)


def build(arguments: Namespace, data: Variances) -> VarianceTest:
    given = reading.given(arguments, ("partitions", "parties", "threshold", "calibrate"))
    return VarianceTest(data, **given)
