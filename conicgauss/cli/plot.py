"""`conicgauss plot`."""

import os
from argparse import ArgumentParser, Namespace

from conicgauss import plots
from conicgauss.api.catalogue import TEST_KEYWORDS, TESTS
from conicgauss.api.solve import solve
from conicgauss.api.verify import verify
from conicgauss.checking.result import Result
from conicgauss.cli import options, reading
from conicgauss.cli.advice import advising_on_unphysical
from conicgauss.cli.reconstruct import asked_for, reconstructed
from conicgauss.cli.statuses import ANSWER
from conicgauss.errors import InputError, UnphysicalError
from conicgauss.evidence.archive import is_certificate
from conicgauss.plots.families import MEASURE_FAMILIES, REGION_FAMILIES
from conicgauss.plots.style import require_matplotlib
from conicgauss.runtime.atomic import atomic_write
from conicgauss.studies.surveys import Scan, scan
from conicgauss.theorems.error_bars import ErrorBarTest

_KINDS = {
    "witness": "the witness beside γ",
    "mixture": "the weights of the mixture",
    "significance": "each partition's significance against the threshold",
    "residuals": "how far reconstruction moves each entry, in σ",
    "regions": "the kinds of separability of an (α, β) family",
    "measures": "the entanglement measures along a family",
}
_FAMILIES = {"regions": REGION_FAMILIES, "measures": MEASURE_FAMILIES}
_FORMATS = ("png", "pdf", "svg")
_KEPT_IN_A_SCAN = ("reduced", "threshold", "error_model", "calibrate")
_FIXED_BY_A_CERTIFICATE = sorted(
    {*reading.READING, *TEST_KEYWORDS, "example", "test", "claims", "s0"}
)
_SWITCHES = ("shots", "heterodyne", "reconstruct")  # fixed by a certificate too


def declare(parser: ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True, metavar="KIND")
    for kind, summary in _KINDS.items():
        subparser = kinds.add_parser(kind, help=summary, description=summary, allow_abbrev=False)
        add = subparser.add_argument
        add("--output", required=True, metavar="FILE", help="a .png, .pdf or .svg file")
        if kind in _FAMILIES:
            add("family", choices=_FAMILIES[kind])
            continue
        reading.add_state(subparser)
        if kind == "residuals":
            add("--s0", type=float, help="move no entry by more than so many σ")
            options.add_pairs(add)
            options.add_full(subparser)
        else:
            with_bars = ("significance", "distance")
            options.add_test(subparser, with_bars if kind == "significance" else TESTS)
            options.add_calibration(subparser)
            options.add_reconstruction(subparser)
        options.add_solving(subparser)


def run(arguments: Namespace) -> int:
    form = os.path.splitext(arguments.output)[1][1:].lower()
    if form not in _FORMATS:
        raise InputError(f"--output writes .png, .pdf or .svg, not {arguments.output}")
    require_matplotlib()
    figure = getattr(plots, arguments.kind)(_subject(arguments))
    with atomic_write(arguments.output) as stream:
        figure.savefig(stream, format=form, dpi=150)
    return ANSWER


def _subject(arguments: Namespace) -> object:
    """What the function of this kind takes."""
    if arguments.kind in _FAMILIES:
        return arguments.family
    if arguments.file is not None and is_certificate(arguments.file):
        return _certified(arguments)
    if arguments.kind == "significance":
        arguments.test = arguments.test or "significance"
    state, solving = reading.read_state(arguments), options.solving_options(arguments)
    if arguments.kind == "residuals":
        return reconstructed(arguments, state)
    if (fit := asked_for(arguments, state)) is not None:
        if fit.state is None:
            raise UnphysicalError(*str(fit).splitlines())
        state = fit.state
    solving["claims"] = options.claims(arguments)
    with advising_on_unphysical(arguments, state):
        if arguments.kind == "significance":
            keywords = options.problem_options(arguments, arguments.test) | solving
            return _finished(scan(state, arguments.partitions, TESTS[arguments.test], **keywords))
        return _finished(solve(options.build_test(arguments, state), **solving))


def _certified(arguments: Namespace) -> Scan | Result:
    """A certificate fixes the data and the test. A scan of its family is solved afresh."""
    given = [name for name in _FIXED_BY_A_CERTIFICATE if getattr(arguments, name, None) is not None]
    given += [name for name in _SWITCHES if getattr(arguments, name, False)]
    given += ["partitions"] * (getattr(arguments, "partitions", "genuine") != "genuine")
    if given:
        raise InputError(f"a certificate takes no {', '.join(map(reading.flag, given))}")
    result = verify(arguments.file, time_limit=arguments.time_limit)
    if arguments.kind != "significance":
        return result
    test, noise = result.problem.theorem, result.checked.calibration
    if not isinstance(test, ErrorBarTest):
        raise InputError(f"this picture needs error bars on a matrix, not a {test.name} test")
    keywords = {name: one for name, one in test.options().items() if name in _KEPT_IN_A_SCAN}
    keywords |= options.solving_options(arguments) | {"claims": noise.claims if noise else 1}
    return _finished(scan(test.state, test.partitions, TESTS[test.name], **keywords))


def _finished(found: Scan | Result) -> Scan | Result:
    if found.stopped == "interrupted":
        raise KeyboardInterrupt
    return found
