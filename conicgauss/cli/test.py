"""`conicgauss test`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial

from conicgauss.api.catalogue import TESTS
from conicgauss.api.solve import solve
from conicgauss.checking.result import Result, report_text, value_line
from conicgauss.cli import options, reading, values
from conicgauss.cli.advice import advising_on_unphysical
from conicgauss.cli.reconstruct import asked_for
from conicgauss.cli.statuses import ANSWER, FAILURE
from conicgauss.cli.waiting import kernels_for
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.errors import InputError, TooLargeError, warn
from conicgauss.gaussian.covariance import Covariance
from conicgauss.runtime.arrays import Json
from conicgauss.studies import surveys
from conicgauss.studies.reconstruction import summary_rows
from conicgauss.theorems.base import Rows

_Report = Callable[[Rows], str]  # takes the rows on the run's other steps
# These need a covariance matrix, which is then estimated from the shots.
_OF_A_MATRIX = (
    *("test", "scan", "depth", "reconstruct", "witness", "save", "checkpoint", "pairs"),
    "exact_value",
)


def declare(parser: ArgumentParser) -> None:
    reading.add_state(parser)
    options.add_test(parser)
    options.add_calibration(parser)
    options.add_solving(parser)
    options.add_reconstruction(parser)
    survey = parser.add_mutually_exclusive_group().add_argument
    survey("--scan", action="store_true", help="also test each partition on its own")
    survey("--depth", action="store_true", help="find the entanglement depth")
    options.add_outputs(parser)
    values.declare(parser)


def run(arguments: Namespace) -> int:
    _refuse_idle_flags(arguments)
    values.refuse_idle_flags(arguments)
    if arguments.shots and not any(getattr(arguments, name) for name in _OF_A_MATRIX):
        return _held_out(arguments)
    state = reading.read_state(arguments)
    with kernels_for(arguments, state.modes, state.sigma is not None):
        return _tested(arguments, state)


def _tested(arguments: Namespace, state: Covariance) -> int:
    further: Rows = []
    extras: Json = {}
    if (found := asked_for(arguments, state)) is not None:
        further, extras = summary_rows(found), {"reconstruction": found.to_dict()}
        if found.state is None:
            nothing = dict.fromkeys(("value", "lower", "upper")) | {"verdict": "inconclusive"}
            options.emit(arguments, str(found), nothing | extras)
            return FAILURE
        state = found.state
    with options.cluster(arguments) as executor, advising_on_unphysical(arguments, state):
        solving = options.solving_options(arguments)
        solving |= {"executor": executor, "claims": options.claims(arguments)}
        result, report, summary = _answer(arguments, state, solving)
        options.save(arguments, result)
        alone = (
            arguments.test or arguments.scan or arguments.depth or result.stopped == "interrupted"
        )
        if state.sigma is not None and not alone:
            extras["significance"] = summary
            try:
                distance = _distance(arguments, state, solving)
            except (TooLargeError, MemoryError):
                warn("the distance test is left out, since it does not fit in memory")
            else:
                further.insert(0, ("distance", _distance_row(distance)))
                extras["distance"] = distance.to_dict()
        text, summary = values.added(arguments, result, report(further), summary | extras)
        return options.conclude(arguments, result, text, summary, executor)


def _held_out(arguments: Namespace) -> int:
    """Fit a witness on half of the shots, and judge it on the others."""
    from conicgauss.cli.evaluate import judged_shots

    idle = "calibrate", "error_model", "drop", "reduced", "s0", "time_limit", "scheduler"
    usual = dict.fromkeys(idle) | {"solver": "auto", "method": "auto", "tol": DEFAULT_TOL}
    if given := [name for name, value in usual.items() if getattr(arguments, name) != value]:
        raise InputError(f"with --shots, {reading.flag(given[0])} needs a --test of their matrix")
    found = judged_shots(arguments)
    options.emit(arguments, str(found), found.to_dict())
    return ANSWER


def _refuse_idle_flags(arguments: Namespace) -> None:
    if arguments.checkpoint and (arguments.scan or arguments.depth):
        raise InputError("--checkpoint is for one test, and does not go with --scan or --depth")
    if arguments.depth and arguments.partitions != "genuine":
        raise InputError("--depth chooses its own families, and takes no --partitions")


def _answer(arguments: Namespace, state: Covariance, solving: Json) -> tuple[Result, _Report, Json]:
    """The result that --save and --witness refer to, the text, and the JSON summary."""
    name = options.chosen_test(arguments, state)
    keywords = options.problem_options(arguments, name) | solving
    if arguments.scan:
        if arguments.exact_value:
            values.check(arguments, options.build_test(arguments, state))
        scanned = surveys.scan(state, arguments.partitions, TESTS[name], **keywords)
        return scanned.joint, partial(surveys.scan_report, scanned), scanned.to_dict()
    if arguments.depth:
        found = surveys.entanglement_depth(state, TESTS[name], **keywords)
        result, depth = surveys.deciding_result(found), {"depth": found.depth}
        return result, partial(surveys.depth_report, found), result.to_dict() | depth
    problem = options.build_test(arguments, state)
    values.check(arguments, problem)
    result = solve(problem, checkpoint=arguments.checkpoint, **solving)
    return result, partial(report_text, result), result.to_dict()


def _distance(arguments: Namespace, state: Covariance, solving: Json) -> Result:
    """The second figure that error bars give."""
    changed = Namespace(**vars(arguments) | {"test": "distance", "error_model": None})
    if not arguments.json:
        changed.calibrate = False  # the report shows its bounds alone, and no verdict
    checkpoint = arguments.checkpoint and f"{arguments.checkpoint}.distance"
    return solve(options.build_test(changed, state), checkpoint=checkpoint, **solving)


def _distance_row(distance: Result) -> str:
    stopped = f"; stopped early ({distance.stopped})" if distance.stopped else ""
    meaning = "some entry must move by so many σ to make the matrix separable (Theorem 9)"
    return f"{value_line(distance)}: {meaning}{stopped}"
