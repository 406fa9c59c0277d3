"""`conicgauss inseparability`, and the same question after a genuine test that has failed."""

from argparse import ArgumentParser, Namespace
from concurrent.futures import Executor
from contextlib import ExitStack

from conicgauss.cli import listed, long_data, options, reading
from conicgauss.cli.help import add_group, explain, switch
from conicgauss.cli.results import is_pipe
from conicgauss.cli.statuses import ANSWER
from conicgauss.cli.waiting import kernels_for
from conicgauss.errors import ConicGaussError, InputError, warn
from conicgauss.gaussian.shots import Shots
from conicgauss.observations.kinds import Data, DataLike
from conicgauss.observations.series.sparse import SparseCovariance
from conicgauss.partitions.families import Family
from conicgauss.reports.claims import has_weaker_claim
from conicgauss.reports.inseparability import Inseparability, after_genuine
from conicgauss.reports.layout import Rows
from conicgauss.reports.result import Result, report_text
from conicgauss.runtime.arrays import Json

VARIANCES = switch("--variances", "FILE is a list of variances; needed only for a pipe")
SKIP = switch(
    "--no-inseparability", "if the genuine test fails, do not go on to test each cut on its own"
)
_SECONDS_AFTER_GENUINE = 10.0  # unless there is a time limit; the user did not ask for this search
_SECONDS_PAST_THE_LIMIT = 0.7  # most proofs by links need no more

_ABOUT = """\
Prove that every cut of the modes into two groups is entangled, each by its own
witness. That is full inseparability, the claim of large experiments. It is
weaker than the genuine entanglement of `conicgauss test`, and survives far
more loss. The proof links the modes into blocks, and does not visit the cuts.

FILE is a covariance matrix, whole or in part, as for `conicgauss test`, or a
list of variances, as for `conicgauss variances`, or with --shots raw samples.
Error bars are always used, and a measured matrix needs no reconstruction.

Long data, of up to ten million modes, take a time that is linear in the modes:
the TOML file of a design, a long list of variances, a sparse matrix saved by
SciPy, or --shots with --reach.

the answers:
  fully inseparable      No state that is separable across any cut has these
                         data. With error bars, noise is ruled out too.
  not fully inseparable  The matrix is proved separable across the named cut.
  inconclusive           The data do not rule out the named cut, or the time
                         ran out.
Each comes with the blocks of modes that no separable cut splits, and with the
weakest link among them.
"""
_CLOSING = """\
The JSON has verdict (entangled, separable or inconclusive), fully_inseparable,
p_value, blocks, cut, weakest and more. It counts modes from 0.

examples:
  # A mixture of squeezed pairs is fully inseparable, but not genuinely so
  conicgauss inseparability --example tripartite

  # A measured matrix, with a certificate that anyone can check
  conicgauss inseparability lab.txt --vacuum 1 --sigma 0.01 --save run.npz

  # A cluster state's nullifiers
  conicgauss inseparability nullifiers.csv --vacuum 0.5
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "FILE [options]", _ABOUT, _CLOSING)
    add_question(parser, "the covariance matrix, the list of variances or the design")
    add_group(parser, "output", options.SAVE, options.TABLE, options.JSON)


def add_question(parser: ArgumentParser, what: str) -> None:
    reading.add_state(parser, what)
    add_group(parser, "a list of variances", VARIANCES, listed.DB, long_data.UNCORRELATED)
    add_group(parser, "long data", long_data.REACH, options.SCHEDULER)
    limit = options.time_limit("then give the blocks proved so far")
    test = options.PARTIES, options.PAIRS, options.THRESHOLD, options.CLAIMS
    add_group(parser, "the test", *test, limit)


def run(arguments: Namespace) -> int:
    found = answer(arguments)
    options.save(arguments, found)
    options.emit(arguments, str(found), found.to_dict())
    return ANSWER


def answer(arguments: Namespace) -> Inseparability:
    with ExitStack() as resources:
        data, executor = (
            read_data(arguments, resources),
            resources.enter_context(options.cluster(arguments)),
        )
        with kernels_for(arguments, data.modes, _has_errors(data)):
            return _found(
                arguments, data, arguments.time_limit, options.claims(arguments), executor
            )


def _has_errors(data: DataLike) -> bool:
    return getattr(data, "sigma", None) is not None


def read_data(arguments: Namespace, resources: ExitStack) -> Data | Shots | SparseCovariance:
    """Wide shots can be read for as long as `resources` is open."""
    from conicgauss.readers.variances import holds_variances

    file, said = arguments.file, arguments.variances or arguments.db or arguments.uncorrelated
    if file is None or arguments.example or arguments.shots:
        if said:
            raise InputError(
                "--variances, --db and --uncorrelated need a FILE, and no --example or --shots"
            )
        if file is None or arguments.example or arguments.reach is None:
            return reading.read_state(arguments)
        return long_data.read_wide_shots(arguments, arguments.reach, resources)
    if not said and (sparse := long_data.read_sparse(arguments)) is not None:
        return sparse
    fault, said = None, said or arguments.columns
    try:
        said = said or (not is_pipe(file) and holds_variances(file))
    except InputError as error:
        fault = error
    if said:
        reading.refuse_all_but(arguments, listed.READING, "a list of variances")
        return listed.read_variances(arguments)
    try:
        return reading.read_state(arguments)
    except InputError as error:
        if fault is None or fault.args == error.args:
            raise
        lines = f"as a matrix, {error.args[0]}", *error.args[1:], f"As a list of variances, {fault}"
        raise type(error)(*lines) from error


def _found(
    arguments: Namespace,
    data: DataLike,
    seconds: float | None,
    claims: int,
    executor: Executor | None = None,
) -> Inseparability:
    from conicgauss.api.inseparability import inseparability  # most genuine tests never need it

    given = reading.given(arguments, ("parties", "pairs", "threshold", "reach"))
    return inseparability(data, claims=claims, time_limit=seconds, executor=executor, **given)


def strongest_claim(
    arguments: Namespace, data: Data, result: Result, further: Rows
) -> tuple[str, Json]:
    """The report of a test and further keys for its JSON, with each cut if that shows more."""
    tested = result.theorem.data
    failed = result.verdict != "entangled" and result.stopped != "interrupted"
    # The data need not be completed again.
    data = (tested and tested.as_state()) or data
    spent = sum(vars(result.times).values())
    if failed and (found := follow_up(arguments, result.problem.partitions, data, spent)):
        return after_genuine(found, result, further), {"inseparability": found.to_dict()}
    return report_text(result, further), {}


def follow_up(
    arguments: Namespace, family: Family, data: Data, spent: float
) -> Inseparability | None:
    """After a test against `family` has failed in `spent` seconds.

    As a second try, it counts twice the claims.
    """
    if not has_weaker_claim(family) or arguments.no_inseparability:
        return None
    seconds, limit = _SECONDS_AFTER_GENUINE, arguments.time_limit
    if limit is not None:
        seconds = max(limit - spent, min(limit, _SECONDS_PAST_THE_LIMIT))
    try:
        return _found(arguments, data, seconds, 2 * options.claims(arguments))
    except ConicGaussError as error:
        warn(f"full inseparability was not tested: {error}")
        return None
