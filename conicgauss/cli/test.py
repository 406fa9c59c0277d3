"""`conicgauss test`."""

from argparse import ArgumentParser, Namespace

from conicgauss.api.catalogue import TESTS
from conicgauss.api.solve import solve
from conicgauss.cli import inseparability, options, reading, values
from conicgauss.cli.advice import advising_on_unphysical
from conicgauss.cli.help import add_group, explain, switch
from conicgauss.cli.reconstruct import asked_for
from conicgauss.cli.statuses import FAILURE
from conicgauss.cli.waiting import kernels_for
from conicgauss.conic.program import DEFAULT_TOL
from conicgauss.errors import InputError, TooLargeError, warn
from conicgauss.gaussian.covariance import Covariance
from conicgauss.reports.evaluations import basis_of
from conicgauss.reports.inseparability import after_held_out
from conicgauss.reports.layout import Rows
from conicgauss.reports.result import Result, distance_row
from conicgauss.reports.surveys import Depth, Scan, deciding_result, survey_report
from conicgauss.runtime.arrays import Json
from conicgauss.runtime.stopping import Stop
from conicgauss.studies import surveys
from conicgauss.studies.reconstruction import report_on

# With --shots, these ask for a test of their matrix beside the witness that is held out.
_OF_A_MATRIX = "test", "checkpoint", "pairs", "calibrate", "error_model", "drop", "reduced", "s0"

_ABOUT = """\
Test a covariance matrix for entanglement. The test looks for the best witness:
a weighted sum of variances that stays above a bound for every separable state,
and falls below it for this one.

the tests (--test):
  scaling       The default without error bars. Finds the largest t such that
                t times a separable matrix fits below yours. Entangled if
                t < 1. Local squeezing does not change t, so it compares states
                well.
  eigenvalue    Finds the least noise that, added to every variance, makes the
                matrix separable. The value is minus that noise: entangled if
                it is negative. Use it to learn how much noise a state bears.
  significance  The default with error bars, and the one to quote for measured
                data. Finds the witness that is violated by the most standard
                deviations, s. Noise inflates s, so the verdict also needs a
                p-value, which allows for having fitted the witness.
  distance      Finds by how many error bars all entries must be off at once
                to make the matrix separable. That figure assumes nothing about
                their distribution, so it holds for correlated errors too.
                Without --test, it is one line of the significance's report.
  refined       The scaling test with one part of each partition left out.
                The program is smaller, but on several partitions it can miss
                entanglement. Use it to compare with the paper.
  Scaling, eigenvalue and refined take the matrix as exact, unless it was
  reconstructed; then they need the p-value too.

the verdicts:
  entangled     No state with this matrix, Gaussian or not, is a mixture of
                states that are separable across the partitions. With a
                p-value, noise on such a state is ruled out too.
  separable     Such a mixture has this matrix, so no test of the matrix can
                show that entanglement. The state itself may still have it.
  inconclusive  Neither is proved: the error bars are too wide, entries are
                missing, the test is too weak, or the time ran out.

the families of partitions (--partitions), and what "entangled" then means:
  genuine          All cuts in two, mixed: all modes are entangled together.
                   This is the default, and the strongest claim. If it fails,
                   the command goes on to `conicgauss inseparability`.
  fully-separable  Each mode on its own: there is some entanglement.
  3-separable      All splits into 3 parts, or any other number: the state is
                   no mixture of products of so many factors.
  2-producible     All splits into parts of at most 2 modes, or any other
                   number: more modes than that are entangled together.
  "12|34"          One partition: modes 1 and 2 are entangled with 3 and 4.
                   From ten modes on, write it like "1,10|2-9".
  "12|34;1|234"    A list: the state is no mixture over these partitions.
  Quote partitions, since the shell takes | and ; for itself.
"""
_CLOSING = """\
With --shots, a witness is fitted on half of the shots and judged on the rest.
Flags such as --test, --scan and --depth also solve on the matrix of all shots,
and reach their verdicts in the same way.

Every "entangled" says what gain error and what error bars it survives. To make
it hold for your calibration, bound that with --gain, --noise or --angle.

The JSON has value, lower, upper, verdict, p_value, tolerance and more; an
infinite bound is null. Further steps add the keys reconstruction,
significance, distance, inseparability, scan, depth, exact_value, witness and
short_witness. The distance's line has a checkpoint of its own, whose name ends
in .distance.

examples:
  # A computed matrix, with x1 p1 x2 p2 ... and vacuum variance 1
  conicgauss test cm.txt --order xpxp --vacuum 1

  # Measured data: make them physical, test them, and keep the proof
  conicgauss test lab.txt --vacuum 1 --sigma 0.01 --reconstruct --save run.npz

  # Bound entanglement, which the partial transpose misses
  conicgauss test --example werner-wolf --partitions "12|34" --test eigenvalue

  # Which cuts are entangled, and how many modes together?
  conicgauss test --example swapping --sigma 0.01 --scan
  conicgauss test --example swapping --depth
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "FILE [options]", _ABOUT, _CLOSING)
    reading.add_state(parser)
    options.add_test(parser)
    options.add_calibration(parser)
    options.add_solving(parser)
    options.add_reconstruction(parser)
    scan = switch("--scan", "also test each partition on its own, and mark the weakest")
    depth = switch("--depth", "find how many modes at least are entangled together")
    add_group(parser, "finer questions", [scan, depth], inseparability.SKIP)
    options.add_outputs(parser)
    values.declare(parser)


def run(arguments: Namespace) -> int:
    _refuse_idle_flags(arguments)
    values.refuse_idle_flags(arguments)
    if _is_held_out(arguments):
        return _held_out(arguments)
    state = reading.read_state(arguments)
    with kernels_for(arguments, state.modes, state.sigma is not None):
        return _tested(arguments, state)


def _tested(arguments: Namespace, state: Covariance) -> int:
    further: Rows = []
    extras: Json = {}
    if (fit := asked_for(arguments, state)) is not None:
        further, extras = report_on(fit).summary_rows(), {"reconstruction": fit.to_dict()}
        if fit.state is None:
            nothing = dict.fromkeys(("value", "lower", "upper")) | {"verdict": "inconclusive"}
            options.emit(arguments, str(fit), nothing | extras)
            return FAILURE
        state = fit.state
    with options.cluster(arguments) as executor, advising_on_unphysical(arguments, state):
        solving = options.solving_options(arguments)
        solving |= {"executor": executor, "claims": options.claims(arguments)}
        result, survey = _answer(arguments, state, solving)
        options.save(arguments, result, survey)
        summary = (survey or result).to_dict()
        alone = arguments.test or survey or result.stopped == "interrupted"
        if state.sigma is not None and not alone:
            extras["significance"] = summary
            try:
                distance = _distance(arguments, state, solving)
            except (TooLargeError, MemoryError):
                warn("the distance test is left out, since it does not fit in memory")
            else:
                further.insert(0, distance_row(distance))
                extras["distance"] = distance.to_dict()
        if survey is None:
            text, each_cut = inseparability.strongest_claim(arguments, state, result, further)
            extras |= each_cut
        else:
            text = survey_report(survey, further)
        text, summary = values.added(arguments, result, text, summary | extras)
        return options.conclude(arguments, result, text, summary, executor)


def _held_out(arguments: Namespace) -> int:
    """Fit a witness on half of the shots, and judge it on the others."""
    from conicgauss.studies.shots import evaluate_samples

    state = reading.read_shots(arguments)
    given = reading.given(arguments, ("partitions", "parties", "threshold", "claims", "time_limit"))
    with options.cluster(arguments) as executor:
        clock = Stop()
        found = evaluate_samples(state, executor=executor, **given)
        options.save(arguments, found)
        # The witness's violation in σ is a lower bound on that of the best one.
        least = max(0.0, found.significance or 0.0)
        text, summary = (
            str(found),
            found.to_dict() | {"value": least, "lower": least, "upper": None},
        )
        failed = found.verdict != "entangled" and found.stopped != "interrupted"
        family = basis_of(found).family
        if failed and (links := inseparability.follow_up(arguments, family, state, clock.elapsed)):
            text, summary["inseparability"] = after_held_out(links, text), links.to_dict()
        return options.conclude(arguments, found, text, summary, executor)


def _is_held_out(arguments: Namespace) -> bool:
    usual = dict.fromkeys(_OF_A_MATRIX) | {"solver": "auto", "method": "auto", "tol": DEFAULT_TOL}
    switches = dict.fromkeys(("scan", "depth", "reconstruct", "exact_value"), False)
    unset = (getattr(arguments, name) == value for name, value in (usual | switches).items())
    return arguments.shots and all(unset)


def _refuse_idle_flags(arguments: Namespace) -> None:
    if arguments.checkpoint and (arguments.scan or arguments.depth):
        raise InputError("--checkpoint is for one test, and does not go with --scan or --depth")
    if arguments.depth and arguments.partitions != "genuine":
        raise InputError("--depth chooses its own families, and takes no --partitions")


def _answer(
    arguments: Namespace, state: Covariance, solving: Json
) -> tuple[Result, Scan | Depth | None]:
    """The result that --save and --witness refer to, and any survey that it is a part of."""
    name = options.chosen_test(arguments, state)
    keywords = options.problem_options(arguments, name) | solving
    if arguments.scan:
        if arguments.exact_value:
            values.check(arguments, options.build_test(arguments, state))
        scanned = surveys.scan(state, arguments.partitions, TESTS[name], **keywords)
        return scanned.joint, scanned
    if arguments.depth:
        depth = surveys.entanglement_depth(state, TESTS[name], **keywords)
        return deciding_result(depth), depth
    problem = options.build_test(arguments, state)
    values.check(arguments, problem)
    return solve(problem, checkpoint=arguments.checkpoint, **solving), None


def _distance(arguments: Namespace, state: Covariance, solving: Json) -> Result:
    """The second figure that error bars give."""
    flags = Namespace(**vars(arguments) | {"test": "distance", "error_model": None})
    if not arguments.json:
        flags.calibrate = False  # the report shows its bounds alone, and no verdict
    checkpoint = arguments.checkpoint and f"{arguments.checkpoint}.distance"
    return solve(options.build_test(flags, state), checkpoint=checkpoint, **solving)
