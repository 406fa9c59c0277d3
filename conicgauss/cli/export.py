"""`conicgauss export`."""

import warnings
from argparse import ArgumentParser, Namespace

from conicgauss.api.catalogue import PROBLEMS, TESTS, parameters
from conicgauss.api.problem import Problem, completed_test
from conicgauss.cli import listed, options, reading, variances
from conicgauss.cli.advice import advising_on_unphysical
from conicgauss.cli.flags import flag
from conicgauss.cli.help import add_group, explain, value
from conicgauss.cli.statuses import ANSWER
from conicgauss.conic.export import FORMATS, chosen_format, value_scale
from conicgauss.errors import ConventionWarning, InputError
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop

_OWN_FLAGS = ("s0", "ppt")

_ABOUT = """\
Write a problem as a conic program for another solver, without solving it. The
command prints the factor from the file's optimal objective to the problem's
value. The program holds every partition, so a large family may not fit.

the problems (--test), beside the five of `conicgauss test --help`:
  variances         The test of `conicgauss variances`; FILE is its list.
  closest           The physical matrix that is closest, in error bars.
  most_probable     The most probable physical matrix.
  symplectic_trace  The least value of a witness M on any state.
  best_state        Its least value on states with positive partial transposes.
  For the last two, FILE holds M. It is converted from --order and --vacuum so
  that its value on a state stays the same.
"""
_CLOSING = """\
examples:
  # For CSDP, DSDP or SDPA
  conicgauss export cm.txt --order xpxp --vacuum 1 --output scaling.dat-s

  # For MOSEK or PICOS
  conicgauss export --example ghz --test eigenvalue --output ghz.cbf

  # For SeDuMi
  conicgauss export M.txt --test best_state --ppt "12;13" --output best.mat
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "FILE --output FILE [options]", _ABOUT, _CLOSING)
    reading.add_state(parser)
    add_group(parser, "for --test variances", listed.DB)
    options.add_test(parser, [*PROBLEMS, "variances"])
    s0 = value("--s0", "SIGMAS", "for most_probable: move no entry by more error bars", type=float)
    about = 'for best_state: the parts with a positive partial transpose, like "12;13"'
    add_group(parser, "the other problems", s0, value("--ppt", "PARTS", about))
    suffixes = ", ".join(f"{suffix} ({name})" for name, suffix in FORMATS.items())
    output = value("--output", "FILE", f"the file to write: {suffixes}", required=True)
    form = value("--format", None, "default: by the suffix of --output", choices=FORMATS)
    add_group(parser, "output", output, form, options.JSON)


def run(arguments: Namespace) -> int:
    format = chosen_format(arguments.output, arguments.format)
    problem = _problem(arguments)
    theorem, program = problem.theorem, problem.compile()
    program.write(arguments.output, format)
    scale = value_scale(program, format)
    text = (
        f"wrote {arguments.output} ({format}): {theorem.title}\n"
        f"{theorem.symbol} is {scale!r} times the file's optimal objective"
    )
    summary = {"output": arguments.output, "format": format, "value_scale": scale}
    options.emit(arguments, text, {"problem": theorem.name, **summary, **theorem.summary()})
    return ANSWER


def _problem(arguments: Namespace) -> Problem:
    name = arguments.test
    if name == "variances":
        return _variances(arguments)
    if arguments.db:
        raise InputError("--db is for --test variances")
    if name is None or name in TESTS:
        state = reading.read_state(arguments)
        options.problem_options(arguments, options.chosen_test(arguments, state), _OWN_FLAGS)
        with advising_on_unphysical(arguments, state):
            completed_test(problem := options.build_test(arguments, state), Stop())
            return problem
    if arguments.partitions != "genuine":
        raise InputError(f"--test {name} takes no --partitions")
    keywords = options.problem_options(arguments, name, _OWN_FLAGS)
    takes_witness = parameters(PROBLEMS[name])[0] == "M"
    subject = _witness(arguments) if takes_witness else reading.read_state(arguments)
    return PROBLEMS[name](subject, **keywords)


def _variances(arguments: Namespace) -> Problem:
    reading.refuse_all_but(arguments, listed.READING, "--test variances")
    idle = "example", "shots", "pairs", "error_model", "drop", *_OWN_FLAGS
    if arguments.file is None or any(getattr(arguments, name) for name in idle):
        flags = ", ".join(map(flag, idle))
        raise InputError(f"--test variances takes a file of them, and none of {flags}")
    return variances.build(arguments, listed.read_variances(arguments))


def _witness(arguments: Namespace) -> Array:
    """M in xxpp order with vacuum ½, scaled so that tr Mγ keeps its value."""
    if arguments.example or arguments.sigma:
        raise InputError(
            f"--test {arguments.test} takes a file with a witness M, "
            "and neither --example nor --sigma"
        )
    with warnings.catch_warnings():
        # What is said of a covariance matrix's convention does not apply to a witness.
        warnings.simplefilter("ignore", ConventionWarning)
        read = reading.read_state(arguments)
    return read.convention.witness_from_user(read.to_user())
