"""What the subcommands share: exit statuses, flags, and the objects that these describe."""

import json
import os
import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from itertools import chain, pairwise

from conicgauss.api.catalogue import PROBLEMS, TEST_KEYWORDS, TESTS, foreign_keywords
from conicgauss.api.problem import EntanglementTest
from conicgauss.api.solve import METHODS, solvers
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.errors import InputError, UnphysicalError
from conicgauss.gaussian import diagnosis
from conicgauss.gaussian.conventions import NAMED, ORDERS
from conicgauss.gaussian.covariance import Covariance, from_internal
from conicgauss.gaussian.states import EXAMPLES
from conicgauss.partitions.families import WithDroppedPart
from conicgauss.readers.load import load
from conicgauss.runtime.arrays import Json, whole_number
from conicgauss.theorems.significance import ERROR_MODELS

ANSWER, FAILURE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_READING = ("sigma", "order", "vacuum", "key", "index", "convention", "pp", "sigma_key")


def add_state(parser: ArgumentParser) -> None:
    """One matrix, from a file or among the paper's examples."""
    parser.add_argument("file", nargs="?", metavar="FILE", help="the matrix; - is standard input")
    parser.add_argument("--example", choices=EXAMPLES, help="a state of the paper instead")
    add_reading(parser)


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the matrix").add_argument
    add("--order", choices=ORDERS, help="order of the quadratures (default xxpp)")
    add("--vacuum", type=float, help="variance of a vacuum quadrature (default 0.5)")
    add("--convention", choices=NAMED, help="order and vacuum by name")
    add("--sigma", metavar="FILE|NUMBER", help="error bars, in the matrix's convention")
    add("--key", help="the variable, dataset or sheet that holds the matrix")
    add("--sigma-key", metavar="KEY", help="the one that holds the error bars")
    add("--index", type=int, help="the matrix of a stack, from 0")
    add("--pp", metavar="FILE", help="the pp block, when FILE holds only the xx block")


def add_test(parser: ArgumentParser, names: Collection[str] = TESTS) -> None:
    add = parser.add_argument_group("the test").add_argument
    add("--test", choices=names, help="default: scaling, or significance with error bars")
    add_family(add)
    add_full(parser)
    add_threshold(add)
    add("--error-model", choices=ERROR_MODELS, help="symmetric: γij and γji are one measurement")
    add("--drop", choices=WithDroppedPart.RULES, help="the part that the refined test replaces")


def add_family(add: Callable[..., object]) -> None:
    add("--partitions", default="genuine", help="genuine (default), fully-separable, 3-separable, "
        "2-producible, or like '12|34;1|234'")  # fmt: skip
    add("--parties", help="modes that stay together, like '12|3|45'")
    add_pairs(add)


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


def add_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")


def reading_options(arguments: Namespace) -> Json:
    """The keywords of `load`."""
    return {name: getattr(arguments, name) for name in _READING}


def solving_options(arguments: Namespace) -> Json:
    """The keywords of `solve`."""
    return {name: getattr(arguments, name) for name in ("solver", "method", "tol", "time_limit")}


def claims(arguments: Namespace, default: int = 1) -> int:
    return default if arguments.claims is None else whole_number(arguments.claims, "--claims", 1)


def check_outputs(arguments: Namespace) -> None:
    """Refuse at once an output that has no folder, or that would replace a file in use."""
    taken = {
        os.path.realpath(path): f"the input {path}"
        for name in ("file", "pp", "sigma")
        if (path := getattr(arguments, name, None))
    }
    for name in ("output", "save", "checkpoint"):
        if path := getattr(arguments, name, None):
            place, mine = os.path.realpath(path), f"{_flag(name)} {path}"
            if place in taken:
                raise InputError(f"{mine} would replace {taken[place]}")
            if not os.path.isdir(os.path.dirname(place)):
                raise InputError(f"cannot write {path}: its folder does not exist")
            taken[place] = mine


def read_state(arguments: Namespace) -> Covariance:
    options = reading_options(arguments)
    if (arguments.file is None) == (arguments.example is None):
        raise InputError(f"give either a matrix file or --example, one of {', '.join(EXAMPLES)}")
    if arguments.file is not None:
        return load(arguments.file, **options)
    sigma = options.pop("sigma")
    if given := [_flag(name) for name, value in options.items() if value is not None]:
        raise InputError(f"--example is xxpp with vacuum 0.5, and takes no {', '.join(given)}")
    try:
        sigma = None if sigma is None else float(sigma)
    except ValueError:
        raise InputError(f"with --example, --sigma must be one number, not {sigma!r}") from None
    return Covariance(EXAMPLES[arguments.example]().matrix, sigma, convention="paper")


def chosen_test(arguments: Namespace, state: Covariance) -> str:
    return str(arguments.test or ("scaling" if state.sigma is None else "significance"))


def problem_options(arguments: Namespace, name: str, further: tuple[str, ...] = ()) -> Json:
    """The keywords of the problem `name`. A flag that it does not take is an error."""
    flags = (*TEST_KEYWORDS, *further)
    given = {key: value for key in flags if (value := getattr(arguments, key, None)) is not None}
    if name == "refined":
        given.pop("reduced", None)
    if foreign := foreign_keywords(PROBLEMS[name], given):
        raise InputError(f"--test {name} takes no {', '.join(map(_flag, foreign))}")
    return given


def build_test(arguments: Namespace, state: Covariance) -> EntanglementTest:
    name = chosen_test(arguments, state)
    return TESTS[name](state, arguments.partitions, **problem_options(arguments, name))


@contextmanager
def advising_on_unphysical(arguments: Namespace, state: Covariance) -> Iterator[None]:
    """End a refusal with the exact commands that deal with it."""
    try:
        yield
    except UnphysicalError as error:
        if arguments.file is None or state.is_physical:
            raise
        raise UnphysicalError(_advice(arguments, state)) from error


def _advice(arguments: Namespace, state: Covariance) -> str:
    text, others = diagnosis.violation(state.matrix, state.convention)
    other = next(iter(others), None)
    if arguments.pairs:
        text, other = f"no physical matrix has these measured pairs in {state.convention}.", None
    split = (word.split("=", 1) if word.startswith("--") else [word] for word in arguments.words)
    words, raw = ["conicgauss", *chain.from_iterable(split)], state.to_user()
    if other is not None:
        plain = _without(words, ("--order", "--vacuum", "--convention"))
        fixed = [*plain, "--order", other.order, "--vacuum", f"{other.vacuum:g}"]
        if from_internal(other.state_from_user(raw)).is_physical:
            text += f"\nIf that is its convention, run:\n  {shlex.join(fixed)}"
        else:
            words = fixed
    if state.sigma is None:
        text += f"\n{diagnosis.if_computed(state.matrix)}"
        words = [*words, "--sigma", "ERROR_BARS"]
    if hasattr(arguments, "reconstruct"):
        words = [*words, "--reconstruct"]
    else:
        kept = {*map(_flag, _READING), "--pairs"}
        reading = [word for pair in pairwise(words) if pair[0] in kept for word in pair]
        words = ["conicgauss", "reconstruct", arguments.file, *reading, "--output", "physical.txt"]
    remedy = "If it was measured, reconstruct it with the experiment's error bars"
    return f"{text}\n{remedy}:\n  {shlex.join(words)}"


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


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _without(words: list[str], flags: tuple[str, ...]) -> list[str]:
    """Drop these flags and their values."""
    return [word for before, word in pairwise(["", *words]) if not {before, word} & set(flags)]
