"""`conicgauss evaluate`."""

from argparse import ArgumentParser, Namespace

from conicgauss.cli import options, reading
from conicgauss.cli.help import add_group, explain, value
from conicgauss.cli.statuses import ANSWER
from conicgauss.errors import InputError
from conicgauss.evidence.archive import is_certificate
from conicgauss.gaussian.conventions import Convention
from conicgauss.readers.load import load
from conicgauss.studies.evaluation import evaluate
from conicgauss.studies.fixed_witness import WitnessLike

_ABOUT = """\
Judge data by a witness that was chosen without them: that of an earlier run,
or a published inequality. The command proves the least value that the witness
has on separable states, and says by how many standard deviations the data fall
below it. Nothing is fitted, so the significance needs no allowance for that,
and the data need no reconstruction. Without error bars the matrix is taken as
exact. With --shots, all shots judge the witness.

The family is --partitions, also for the certificate of another one.
`conicgauss test --help` explains the families.
"""
_CLOSING = """\
examples:
  # The witness of an earlier run, on new data
  conicgauss evaluate lab.txt --vacuum 1 --sigma 0.01 --witness proof.npz

  # Duan's criterion, Var(x1 - x2) + Var(p1 + p2), on a pair of modes
  conicgauss evaluate pair.txt --hbar 1 --combination x1-x2 --combination p1+p2

  # Raw samples
  conicgauss evaluate shots.npy --shots --vacuum 0.5 --witness proof.npz
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "FILE (--witness FILE | --combination SUM) [options]", _ABOUT, _CLOSING)
    reading.add_state(parser)
    group = parser.add_argument_group("the witness, chosen without these data")
    source = group.add_mutually_exclusive_group(required=True)
    about = "a certificate, or a matrix M in the order and the units of the state"
    value("--witness", "FILE", about)(source)
    about = 'one whose variance counts, like "x1 - x2"; give the flag once for each'
    value("--combination", "SUM", about, action="append")(source)
    value("--weights", "LIST", "of the combinations, like 1,0.5 (default: all 1)")(group)
    test = options.PARTITIONS, options.PARTIES, options.PAIRS, options.THRESHOLD, options.CLAIMS
    add_group(parser, "the test", *test)
    limit = options.time_limit("then give the bound proved so far")
    add_group(parser, "long runs", limit, options.SCHEDULER)
    add_group(parser, "output", options.TABLE, options.JSON)


def run(arguments: Namespace) -> int:
    arguments.fit_share = 0
    state, weights = reading.read_state(arguments), _weights(arguments)
    given = reading.given(arguments, ("parties", "threshold", "claims", "pairs", "time_limit"))
    witness, family = _witness(arguments, state.convention), arguments.partitions
    with options.cluster(arguments) as executor:
        evaluation = evaluate(witness, state, family, weights=weights, executor=executor, **given)
    options.save_table(arguments, evaluation)
    options.emit(arguments, str(evaluation), evaluation.to_dict())
    return ANSWER


def _witness(arguments: Namespace, convention: Convention) -> WitnessLike:
    if arguments.witness is None:
        return list(arguments.combination)
    if is_certificate(arguments.witness):
        return str(arguments.witness)
    read = load(arguments.witness, None, convention.order, convention.vacuum)
    return convention.witness_from_user(read.to_user())


def _weights(arguments: Namespace) -> list[float] | None:
    if arguments.weights is None:
        return None
    if arguments.witness is not None:
        raise InputError("--weights go with --combination, not with --witness")
    try:
        return [float(weight) for weight in arguments.weights.split(",")]
    except ValueError:
        raise InputError(f"--weights must be like 1,0.5, not {arguments.weights!r}") from None
