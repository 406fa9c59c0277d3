"""`conicgauss evaluate`."""

from argparse import ArgumentParser, Namespace

from conicgauss.cli import options
from conicgauss.errors import InputError
from conicgauss.evidence.archive import is_archive
from conicgauss.gaussian.covariance import Covariance
from conicgauss.readers.load import load
from conicgauss.studies.evaluation import evaluate
from conicgauss.studies.fixed_witness import WitnessLike


def declare(parser: ArgumentParser) -> None:
    options.add_state(parser)
    group = parser.add_argument_group("the witness, chosen without these data")
    source = group.add_mutually_exclusive_group(required=True).add_argument
    source("--witness", metavar="FILE", help="a certificate, or a matrix M in the order and the "
           "units of the state")  # fmt: skip
    source("--combination", action="append", metavar="SUM", help="one whose variance counts, like "
           "'x1 - x2'; give the flag once for each")  # fmt: skip
    group.add_argument("--weights", help="of the combinations, like 1,0.5 (default: all 1)")
    add = parser.add_argument_group("the test").add_argument
    options.add_family(add)
    options.add_threshold(add)
    options.add_claims(add)
    add("--time-limit", type=float, metavar="SECONDS", help="then give the bound so far")
    options.add_scheduler(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> int:
    state = options.read_state(arguments)
    names = "parties", "pairs", "threshold", "claims", "time_limit"
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    witness, given["weights"] = _witness(arguments, state), _weights(arguments)
    with options.cluster(arguments) as executor:
        found = evaluate(witness, state, arguments.partitions, executor=executor, **given)
    options.emit(arguments, str(found), found.to_dict())
    return options.ANSWER


def _witness(arguments: Namespace, state: Covariance) -> WitnessLike:
    if arguments.witness is None:
        return list(arguments.combination)
    if is_archive(arguments.witness):
        return str(arguments.witness)
    read = load(arguments.witness, None, state.convention.order, state.convention.vacuum)
    return state.convention.witness_from_user(read.to_user())


def _weights(arguments: Namespace) -> list[float] | None:
    if arguments.weights is None:
        return None
    if arguments.witness is not None:
        raise InputError("--weights go with --combination, not with --witness")
    try:
        return [float(weight) for weight in arguments.weights.split(",")]
    except ValueError:
        raise InputError(f"--weights must be like 1,0.5, not {arguments.weights!r}") from None
