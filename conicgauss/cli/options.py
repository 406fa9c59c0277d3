"""What the subcommands share: flags, and the objects that these describe."""

import json
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Collection, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Protocol

from conicgauss.api.catalogue import PROBLEMS, TEST_KEYWORDS, TESTS, foreign_keywords
from conicgauss.api.problem import EntanglementTest
from conicgauss.api.solve import METHODS, solvers
from conicgauss.cli.flags import flag
from conicgauss.cli.help import Flag, add_group, switch, value
from conicgauss.cli.reading import FURTHER_FILES, given
from conicgauss.cli.statuses import ANSWER
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.cuts.proof import Limits
from conicgauss.errors import InputError
from conicgauss.gaussian.covariance import Covariance
from conicgauss.observations.kinds import default_test
from conicgauss.partitions.families import WithDroppedPart
from conicgauss.reports.evaluations import Evaluation
from conicgauss.reports.result import Result
from conicgauss.runtime.arrays import Json, whole_number
from conicgauss.runtime.stopping import Stop
from conicgauss.tables.table import Tabled, checked_suffix
from conicgauss.theorems.significance import ERROR_MODELS

PARTITIONS = value(
    "--partitions",
    "FAMILY",
    "genuine (the default), fully-separable, K-separable, K-producible, or a list in quotes like "
    '"12|34;1|234"',
    default="genuine",
)
PARTIES = value(
    "--parties",
    "GROUPS",
    'modes that stay together, like "12|3|45"; a named family then counts parties',
)
PAIRS = value(
    "--pairs",
    "LIST",
    "the pairs of modes whose correlations were measured, like 1-2,2-3 (default: all)",
)
FULL = switch(
    "--full",
    "never use the reduced form, which is faster and is chosen if x and p are uncorrelated",
    dest="reduced",
    const=False,
)
THRESHOLD = value(
    "--threshold", "SIGMAS", 'the significance that "entangled" needs (default 3)', type=float
)
CLAIMS = value(
    "--claims",
    "N",
    "if you try N data sets or families and report the best, p is multiplied by N (default 1; in a "
    "batch, its size)",
    type=int,
)
S0 = value(
    "--s0",
    "SIGMAS",
    "let reconstruction move no entry by more error bars, and stop if that is impossible (default: "
    "no limit, but stop if 3 are not enough)",
    type=float,
)
SAVE = value("--save", "FILE", "write a certificate, which `conicgauss verify` checks")
TABLE = value("--table", "FILE", "write the outcome as a table, to a .csv or a .tex file")
SCHEDULER = value("--scheduler", "ADDRESS", "share the work among the Dask workers there")
JSON = switch("--json", "print one JSON object in place of the report")


def time_limit(meaning: str) -> Flag:
    return value("--time-limit", "SECONDS", meaning, type=float)


def add_test(
    parser: ArgumentParser,
    names: Collection[str] = TESTS,
    default: str = "scaling, or significance with error bars",
) -> None:
    test = value("--test", "NAME", f"one of {', '.join(names)} (default: {default})", choices=names)
    model = value(
        "--error-model",
        None,
        "whether the significance test counts the entries ij and ji as two measurements (the "
        "default) or as one. The p-value always counts one",
        choices=ERROR_MODELS,
    )
    drop = value(
        "--drop",
        None,
        "the part of each partition that the refined test leaves out (default: the largest, or in "
        "a list the last)",
        choices=WithDroppedPart.RULES,
    )
    add_group(parser, "the test", test, PARTITIONS, PARTIES, PAIRS, FULL, THRESHOLD, model, drop)


def add_calibration(parser: ArgumentParser) -> None:
    about = "use the paper's rule, with no p-value; noise alone can pass it"
    uncalibrated = switch("--no-calibrate", about, dest="calibrate", const=False)
    add_group(parser, "the p-value", CLAIMS, uncalibrated)


def add_reconstruction(parser: ArgumentParser) -> None:
    fit = switch("--reconstruct", "first find the most probable physical matrix; needs error bars")
    add_group(parser, "measured data that are not physical", fit, S0)


def add_solving(parser: ArgumentParser) -> None:
    solver = "newton is built in; mosek needs a licence (default auto)"
    method = "all partitions in one program, or a few at a time (default auto)"
    gap = "the wanted gap between the proved bounds (default %(default)g)"
    add_group(
        parser,
        "solving",
        value("--solver", None, solver, choices=solvers(), default="auto"),
        value("--method", None, method, choices=METHODS, default="auto"),
        value("--tol", "GAP", gap, type=float, default=DEFAULT_TOL),
        time_limit("for each solve; then give the bounds proved so far"),
    )


def add_outputs(parser: ArgumentParser) -> None:
    witness = switch("--witness", "print the variances that are worth measuring")
    add_group(parser, "output", witness, SAVE, TABLE, JSON)
    about = "keep the place of a long proof here; the same command resumes from it"
    add_group(parser, "long runs", value("--checkpoint", "FILE", about), SCHEDULER)


def solving_options(arguments: Namespace) -> Json:
    """The keywords of `solve`."""
    return {name: getattr(arguments, name) for name in ("solver", "method", "tol", "time_limit")}


def claims(arguments: Namespace, default: int = 1) -> int:
    return default if arguments.claims is None else whole_number(arguments.claims, "--claims", 1)


def check_outputs(arguments: Namespace) -> None:
    """Refuse at once an output that has no folder, or that would replace a file in use."""
    taken = {
        os.path.realpath(path): f"the input {path}"
        for name in ("file", "certificate", *FURTHER_FILES)
        if (path := getattr(arguments, name, None))
    }
    if getattr(arguments, "table", None) is not None:
        checked_suffix(arguments.table)
    for name in ("output", "save", "table", "checkpoint", "export"):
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
    keywords = given(arguments, flags)
    if name == "refined":
        keywords.pop("reduced", None)
    if foreign := foreign_keywords(PROBLEMS[name], keywords):
        raise InputError(f"--test {name} takes no {', '.join(map(flag, foreign))}")
    return keywords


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


class Provable(Tabled, Protocol):
    def save(self, path: str) -> None: ...


def save(arguments: Namespace, result: Provable, survey: Tabled | None = None) -> None:
    """Call this as soon as there is a result: printing can fail, and further steps be slow."""
    if arguments.save:
        result.save(arguments.save)
    save_table(arguments, survey or result)


def save_table(arguments: Namespace, outcome: Tabled) -> None:
    if arguments.table:
        outcome.table().save(arguments.table)


def conclude(
    arguments: Namespace,
    result: Result | Evaluation,
    text: str,
    summary: Json,
    executor: Executor | None,
) -> int:
    """Print the outcome of a test, with its witness if that was asked for."""
    if arguments.witness:
        from conicgauss.studies.short_witness import shortened

        stop = Stop(arguments.time_limit)
        with stop.catching_interrupt():
            short = shortened(result, Limits(stop, executor))
        both = {"witness": short.whole.to_dict(), "short_witness": short.to_dict()}
        text, summary = f"{text}\n\n{short}", summary | both
    emit(arguments, text, summary)
    return ANSWER
