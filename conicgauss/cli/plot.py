"""`conicgauss plot`."""

import os
from argparse import ArgumentParser, Namespace
from typing import NamedTuple, cast

from conicgauss import plots
from conicgauss.api.catalogue import TEST_KEYWORDS, TESTS
from conicgauss.api.entanglement import SignificanceTest
from conicgauss.api.solve import solve, uninterrupted
from conicgauss.api.verify import verify
from conicgauss.cli import inseparability, options, reading
from conicgauss.cli.advice import advising_on_unphysical
from conicgauss.cli.flags import flag
from conicgauss.cli.help import explain
from conicgauss.cli.reconstruct import add_fit, asked_for, reconstructed
from conicgauss.cli.statuses import ANSWER
from conicgauss.errors import InputError, UnphysicalError
from conicgauss.evidence.archive import is_certificate
from conicgauss.evidence.calibration import Calibration
from conicgauss.gaussian.covariance import Covariance
from conicgauss.plots.families import MEASURE_FAMILIES, REGION_FAMILIES
from conicgauss.plots.style import require_matplotlib
from conicgauss.reports.evaluations import Evaluation, basis_of
from conicgauss.reports.result import Result
from conicgauss.runtime.atomic import atomic_write
from conicgauss.studies.surveys import scan
from conicgauss.theorems.error_bars import ErrorBarTest


class _Kind(NamedTuple):
    summary: str
    about: str
    examples: str


_ABOUT = """\
Draw a picture as .png, .pdf or .svg; this needs the extra `plot`. The first
five kinds take data, with the flags of the command that tests them, or a
certificate. The last two draw families of states from the paper.
"""
_CLOSING = """\
examples:
  conicgauss plot witness --example ghz --output witness.png
  conicgauss plot mixture proof.npz --output mixture.pdf
  conicgauss plot significance --example ghz --sigma 0.02 --output cuts.svg
"""
_CERTIFICATE = """
A certificate may take the place of the matrix. It is verified first, and fixes
the data and the test. `conicgauss test --help` explains the tests.
"""
_KINDS = {
    "witness": _Kind(
        "the witness beside the covariance matrix",
        """\
Run a test, and draw the covariance matrix and the witness M as maps of colour.
The large entries of M are the correlations that the verdict rests on. Entries
that were not measured are grey. Beyond ten modes, all x come before all p.
""",
        """\
  conicgauss plot witness cm.txt --order xpxp --vacuum 1 --output witness.png
  conicgauss plot witness proof.npz --output witness.pdf
""",
    ),
    "mixture": _Kind(
        "the weights of the closest separable mixture",
        """\
Run a test, and draw the weight of each partition in the separable mixture that
comes closest to the matrix. The heavy ones are those across which entanglement
is weakest. Beyond 32 partitions, each is a row of modes coloured by part.
""",
        """\
  conicgauss plot mixture --example swapping --output mixture.png
  conicgauss plot mixture proof.npz --output mixture.pdf
""",
    ),
    "significance": _Kind(
        "each partition's significance against the threshold",
        """\
Test each partition on its own and then their mixtures, as `test --scan` does,
and draw the significances against the threshold, with the weakest marked. This
needs error bars. For a certificate, each partition is solved afresh.
""",
        """\
  conicgauss plot significance --example ghz --sigma 0.02 --output cuts.png
  conicgauss plot significance physical.txt --threshold 5 --output cuts.pdf
""",
    ),
    "residuals": _Kind(
        "how far reconstruction moves each entry",
        """\
Reconstruct a measured matrix, and draw how far each entry moved in units of
its error bar, as a map and as a histogram. A row that stands out points to a
faulty quadrature. A certificate must be of reconstructed data.
""",
        """\
  conicgauss plot residuals lab.txt --vacuum 1 --sigma 0.01 --output moves.png
  conicgauss plot residuals lab.txt --hbar 2 --sigma errors.txt --output a.svg
""",
    ),
    "blocks": _Kind(
        "the blocks and links of full inseparability",
        """\
Run `conicgauss inseparability`, and draw the modes in the colours of their
blocks, each link as an arc, and the margins that were proved. The weakest link
is marked, and so is a cut that was not ruled out. Long data get the margin
against time, with lines where the blocks end.
""",
        """\
  conicgauss plot blocks --example swapping --output blocks.png
  conicgauss plot blocks nullifiers.csv --vacuum 0.5 --output blocks.pdf
""",
    ),
    "regions": _Kind(
        "the kinds of separability in a family of states",
        """\
Draw where the paper's three-mode or four-mode matrices are unphysical,
genuinely entangled, biseparable or fully separable, in the plane of their two
parameters alpha and beta. A second panel magnifies the thin regions.
""",
        """\
  conicgauss plot regions three-mode --output regions.png
  conicgauss plot regions four-mode --output regions.pdf
""",
    ),
    "measures": _Kind(
        "the entanglement measures along a family of states",
        """\
Draw the measures of the eigenvalue test and the scaling test for several
families of partitions: of the paper's pure four-mode state against alpha, or
of its mixture of squeezed pairs against the squeezing. The state is entangled
where a curve is above zero.
""",
        """\
  conicgauss plot measures four-mode --output measures.png
  conicgauss plot measures squeezed-pair --output measures.pdf
""",
    ),
}
_FAMILIES = {"regions": REGION_FAMILIES, "measures": MEASURE_FAMILIES}
_FORMATS = ("png", "pdf", "svg")
_KEPT_IN_A_SCAN = ("reduced", "threshold", "error_model", "calibrate")
_FIXED_BY_A_CERTIFICATE = sorted(
    {*reading.READING, *TEST_KEYWORDS, "example", "test", "claims", "s0", "reach", "uncorrelated"}
)
_SWITCHES = ("shots", "reconstruct", "variances", "db")  # fixed by a certificate too


def declare(parser: ArgumentParser) -> None:
    explain(parser, "KIND ... --output FILE", _ABOUT, _CLOSING)
    kinds = parser.add_subparsers(
        title="kinds, each with its own --help",
        prog=parser.prog,
        dest="kind",
        required=True,
        metavar="KIND",
    )
    for name, kind in _KINDS.items():
        _declare_kind(kinds.add_parser(name, help=kind.summary, allow_abbrev=False), name)


def _declare_kind(parser: ArgumentParser, name: str) -> None:
    about, closing = _KINDS[name].about, f"examples:\n{_KINDS[name].examples}"
    add = parser.add_argument_group("the picture").add_argument
    add("--output", required=True, metavar="FILE", help="a .png, .pdf or .svg file")
    if name in _FAMILIES:
        explain(parser, "FAMILY --output FILE", about, closing)
        add("family", choices=_FAMILIES[name], metavar="FAMILY", help=" or ".join(_FAMILIES[name]))
        return
    explain(parser, "FILE --output FILE [options]", about + _CERTIFICATE, closing)
    if name == "blocks":
        inseparability.add_question(parser, "a certificate, a matrix or a list of variances")
        return
    reading.add_state(parser, "a certificate, or the covariance matrix")
    if name == "residuals":
        add_fit(parser)
    else:
        if name == "significance":
            options.add_test(parser, ("significance", "distance"), "significance")
        else:
            options.add_test(parser)
        options.add_calibration(parser)
        options.add_reconstruction(parser)
    options.add_solving(parser)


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
    if arguments.kind == "blocks":
        return uninterrupted(inseparability.answer(arguments))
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
            return uninterrupted(
                scan(state, arguments.partitions, TESTS[arguments.test], **keywords)
            )
        return uninterrupted(solve(options.build_test(arguments, state), **solving))


def _certified(arguments: Namespace) -> object:
    """A certificate fixes the data and the test. A scan of its family is solved afresh."""
    given = [*reading.given(arguments, _FIXED_BY_A_CERTIFICATE)]
    given += [name for name in _SWITCHES if getattr(arguments, name, False)]
    given += ["partitions"] * (getattr(arguments, "partitions", "genuine") != "genuine")
    if given:
        raise InputError(f"a certificate takes no {', '.join(map(flag, given))}")
    result = verify(arguments.file, time_limit=arguments.time_limit)
    if isinstance(result, Evaluation) and arguments.kind != "blocks":
        # That holds no mixture, so its shots are tested afresh.
        basis = basis_of(result)
        state, standard = cast(Covariance, basis.data.as_state()), cast(Calibration, basis.noise)
        problem = SignificanceTest(state, basis.family, threshold=standard.threshold)
        result = solve(problem, claims=standard.claims, **options.solving_options(arguments))
    if arguments.kind != "significance":
        return result
    if not isinstance(result, Result):
        raise InputError("this picture needs a test's certificate, not one of full inseparability")
    test, noise = result.theorem, result.checked.calibration
    if not isinstance(test, ErrorBarTest):
        raise InputError(f"this picture needs error bars on a matrix, not a {test.name} test")
    keywords = {name: one for name, one in test.options().items() if name in _KEPT_IN_A_SCAN}
    keywords |= options.solving_options(arguments) | {"claims": noise.claims if noise else 1}
    return uninterrupted(scan(result.problem.state, test.partitions, TESTS[test.name], **keywords))
