"""`conicgauss test`."""

from argparse import ArgumentParser, Namespace

from conicgauss.api.catalogue import TESTS
from conicgauss.api.solve import solve
from conicgauss.checking.result import Result
from conicgauss.cli import options
from conicgauss.errors import InputError
from conicgauss.gaussian.covariance import Covariance
from conicgauss.runtime.arrays import Json
from conicgauss.studies.surveys import entanglement_depth, scan


def declare(parser: ArgumentParser) -> None:
    options.add_state(parser)
    options.add_test(parser)
    options.add_solving(parser)
    add = parser.add_argument
    add("--reconstruct", action="store_true", help="first find the most probable physical matrix")
    add("--s0", type=float, help="with --reconstruct: move no entry by more than so many σ")
    survey = parser.add_mutually_exclusive_group().add_argument
    survey("--scan", action="store_true", help="also test each partition on its own")
    survey("--depth", action="store_true", help="find the entanglement depth")
    add("--witness", action="store_true", help="print the witness as variances to measure")
    add("--save", metavar="FILE", help="write a certificate for `conicgauss verify`")
    add("--checkpoint", metavar="FILE", help="keep a long sweep's place here, and resume from it")
    options.add_scheduler(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> int:
    _refuse_idle_flags(arguments)
    state = options.read_state(arguments)
    texts: list[str] = []
    extras: Json = {}
    if arguments.reconstruct:
        from conicgauss.cli.reconstruct import reconstructed

        found = reconstructed(arguments, state)
        texts, extras = [str(found)], {"reconstruction": found.to_dict()}
        if found.state is None:
            nothing = dict.fromkeys(("value", "lower", "upper")) | {"verdict": "inconclusive"}
            options.emit(arguments, texts[0], nothing | extras)
            return options.FAILURE
        state = found.state
    with options.cluster(arguments) as executor, options.advising_on_unphysical(arguments, state):
        solving = options.solving_options(arguments) | {"executor": executor}
        result, text, summary = _answer(arguments, state, solving)
        texts.append(text)
        alone = (
            arguments.test or arguments.scan or arguments.depth or result.stopped == "interrupted"
        )
        if state.sigma is not None and not alone:
            distance = _distance(arguments, state, solving)
            texts.append(str(distance))
            extras |= {"significance": summary, "distance": distance.to_dict()}
    if arguments.witness:
        assert result.witness is not None
        measurement = result.witness.measurement()
        texts.append(str(measurement))
        extras["witness"] = measurement.to_dict()
    options.emit(arguments, "\n\n".join(texts), summary | extras)
    if arguments.save:
        result.save(arguments.save)
    return options.ANSWER


def _refuse_idle_flags(arguments: Namespace) -> None:
    if arguments.s0 is not None and not arguments.reconstruct:
        raise InputError("--s0 needs --reconstruct")
    if arguments.checkpoint and (arguments.scan or arguments.depth):
        raise InputError("--checkpoint is for one test, and does not go with --scan or --depth")
    if arguments.depth and arguments.partitions != "genuine":
        raise InputError("--depth chooses its own families, and takes no --partitions")
    if arguments.reconstruct and arguments.pairs:
        raise InputError("--reconstruct needs the whole matrix, and does not go with --pairs")


def _answer(arguments: Namespace, state: Covariance, solving: Json) -> tuple[Result, str, Json]:
    """The result that --save and --witness refer to, the text, and the JSON summary."""
    name = options.chosen_test(arguments, state)
    keywords = options.problem_options(arguments, name) | solving
    if arguments.scan:
        scanned = scan(state, arguments.partitions, TESTS[name], **keywords)
        return scanned.joint, f"{scanned}\n\n{scanned.joint}", scanned.to_dict()
    if arguments.depth:
        found = entanglement_depth(state, TESTS[name], **keywords)
        result = found.results[max(1, found.depth - 1)]
        text = f"entanglement depth: at least {found.depth}\n\n{result}"
        return result, text, result.to_dict() | {"depth": found.depth}
    result = solve(options.build_test(arguments, state), checkpoint=arguments.checkpoint, **solving)
    return result, str(result), result.to_dict()


def _distance(arguments: Namespace, state: Covariance, solving: Json) -> Result:
    """The second figure that error bars give."""
    changed = Namespace(**vars(arguments) | {"test": "distance", "error_model": None})
    checkpoint = arguments.checkpoint and f"{arguments.checkpoint}.distance"
    return solve(options.build_test(changed, state), checkpoint=checkpoint, **solving)
