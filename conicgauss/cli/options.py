"""What the subcommands share: flags, and the objects that these describe."""

import json
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from conicgauss.api.catalogue import PROBLEMS, TEST_KEYWORDS, TESTS, foreign_keywords
from conicgauss.api.problem import EntanglementTest
from conicgauss.api.solve import METHODS, solvers
from conicgauss.checking.result import Result
from conicgauss.cli.reading import FURTHER_FILES, flag
from conicgauss.cli.statuses import ANSWER
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.cuts.proof import Limits
from conicgauss.errors import InputError
from conicgauss.gaussian.covariance import Covariance
from conicgauss.partitions.families import WithDroppedPart
from conicgauss.runtime.arrays import Json, whole_number
from conicgauss.runtime.stopping import Stop
from conicgauss.studies.surveys import default_test
from conicgauss.theorems.significance import ERROR_MODELS


def add_test(parser: ArgumentParser, names: Collection[str] = TESTS) -> None:
    add = parser.add_argument_group("the test").add_argument
    add("--test", choices=names, help="default: scaling, or significance with error bars")
    add_family(add)
    add_full(parser)
    add_threshold(add)
    add("--error-model", choices=ERROR_MODELS, help="symmetric: γij and γji are one measurement")
    add("--drop", choices=WithDroppedPart.RULES, help="the part that the refined test replaces")


def add_family(add: Callable[..., object]) -> None:
    add_partitions(add)
    add_pairs(add)


def add_partitions(add: Callable[..., object]) -> None:
    add("--partitions", default="genuine", help="genuine (default), fully-separable, 3-separable, "
        "2-producible, or like '12|34;1|234'")  # fmt: skip
    add("--parties", help="modes that stay together, like '12|3|45'")


def add_pairs(add: Callable[..., object]) -> None:
    add("--pairs", help="the pairs of modes that were measured, like 1-2,2-3")


def add_threshold(add: Callable[..., object]) -> None:
    add("--threshold", type=float, help="σ needed for 'entangled' (default 3)")


def add_calibration(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the p-value").add_argument
    add_claims(add)
    add("--no-calibrate", dest="calibrate", action="store_const", const=False, help="use the "
        "paper's rule with no p-value; noise can pass it")  # fmt: skip


def add_claims(add: Callable[..., object]) -> None:
    add("--claims", type=int, metavar="N", help="the number of runs like this one that share "
        "the error rate (default 1; in a batch, its size)")  # fmt: skip


def add_reconstruction(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--reconstruct", action="store_true", help="first find the most probable physical matrix")
    add("--s0", type=float, help="with --reconstruct: move no entry by more than so many σ")


def add_full(parser: ArgumentParser) -> None:
    summary = "never use the reduced form"
    parser.add_argument("--full", dest="reduced", action="store_const", const=False, help=summary)


def add_solving(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("solving").add_argument
    add("--solver", choices=solvers(), default="auto")
    add("--method", choices=METHODS, default="auto")
    add("--tol", type=float, default=DEFAULT_TOL, help="wanted gap of the bounds (%(default)g)")
    add("--time-limit", type=float, metavar="SECONDS", help="then give the bounds so far")


def add_outputs(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--witness", action="store_true", help="print the variances that are worth measuring")
    add("--save", metavar="FILE", help="write a certificate for `conicgauss verify`")
    add("--checkpoint", metavar="FILE", help="keep a long sweep's place here, and resume from it")
    add_scheduler(parser)
    add_json(parser)


def add_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")


def solving_options(arguments: Namespace) -> Json:
    """The keywords of `solve`."""
    return {name: getattr(arguments, name) for name in ("solver", "method", "tol", "time_limit")}


def claims(arguments: Namespace, default: int = 1) -> int:
    return default if arguments.claims is None else whole_number(arguments.claims, "--claims", 1)


def check_outputs(arguments: Namespace) -> None:
    """Refuse at once an output that has no folder, or that would replace a file in use."""
    taken = {
        os.path.realpath(path): f"the input {path}"
        for name in ("file", *FURTHER_FILES)
        if (path := getattr(arguments, name, None))
    }
    for name in ("output", "save", "checkpoint"):
        if path := getattr(arguments, name, None):
            place, mine = os.path.realpath(path), f"{flag(name)} {path}"
            if place in taken:
                raise InputError(f"{mine} would replace {taken[place]}")
            if not os.path.isdir(os.path.dirname(place)):
                raise InputError(f"cannot write {path}: its folder does not exist")
            taken[place] = mine


def chosen_test(arguments: Namespace, state: Covariance) -> str:
    return str(arguments.test or default_test(state))


def problem_options(arguments: Namespace, name: str, further: tuple[str, ...] = ()) -> Json:
    """The keywords of the problem `name`. A flag that it does not take is an error."""
    flags = (*(TEST_KEYWORDS - {"measured"}), *further)  # the state brings its own mask
    given = {key: value for key in flags if (value := getattr(arguments, key, None)) is not None}
    if name == "refined":
        given.pop("reduced", None)
    if foreign := foreign_keywords(PROBLEMS[name], given):
        raise InputError(f"--test {name} takes no {', '.join(map(flag, foreign))}")
    return given


def build_test(arguments: Namespace, state: Covariance) -> EntanglementTest:
    name = chosen_test(arguments, state)
    return TESTS[name](state, arguments.partitions, **problem_options(arguments, name))


@contextmanager
def cluster(arguments: Namespace) -> Iterator[Executor | None]:
    """The executor that --scheduler asks for, if any."""
    if arguments.scheduler is None:
        yield None
        return
    from conicgauss.runtime.cluster import connected

    with connected(arguments.scheduler) as executor:
        yield executor


def emit(arguments: Namespace, text: str, summary: Json) -> None:
    print(json.dumps(summary, allow_nan=False) if arguments.json else text, file=arguments.stdout)


def save(arguments: Namespace, result: Result) -> None:
    """Call this as soon as there is a result: printing can fail, and further steps be slow."""
    if arguments.save:
        result.save(arguments.save)


def conclude(
    arguments: Namespace, result: Result, text: str, summary: Json, executor: Executor | None
) -> int:
    """Print the outcome of a test, with its witness if that was asked for."""
    if arguments.witness:
        from conicgauss.studies.short_witness import shortened

        stop = Stop(arguments.time_limit)
        with stop.catching_interrupt():
            short = shortened(result, Limits(stop, executor))
        assert result.witness is not None
        both = {"witness": result.witness.measurement().to_dict(), "short_witness": short.to_dict()}
        text, summary = f"{text}\n\n{short}", summary | both
    emit(arguments, text, summary)
    return ANSWER
