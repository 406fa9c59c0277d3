"""`conicgauss steering`."""

from argparse import ArgumentParser, Namespace

from conicgauss.cli import options, reading
from conicgauss.cli.help import add_group, explain, value
from conicgauss.cli.statuses import ANSWER
from conicgauss.errors import InputError
from conicgauss.studies.confidence import confidence_bounds

_ABOUT = """\
Give lower confidence bounds on the logarithmic negativity between two groups
of modes, and on the Gaussian steering of each group by the other. They allow
for the error bars or the shots, and for any declared systematics. The xx and
pp blocks are enough, and a measured matrix needs no reconstruction.
"""
_CLOSING = """\
examples:
  # Mode 1 and all the others
  conicgauss steering --example ghz --sigma 0.005 --a 1

  # Two of the modes, as a table for LaTeX
  conicgauss steering lab.txt --vacuum 1 --sigma 0.01 --a 1 --b 2 --table a.tex
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "FILE --a LIST [--b LIST] [options]", _ABOUT, _CLOSING)
    reading.add_state(parser)
    modes = reading.listed_modes
    add_group(
        parser,
        "the question",
        value("--a", "LIST", "the modes of one side, like 1,3-5", type=modes, required=True),
        value("--b", "LIST", "those of the other side (default: all the others)", type=modes),
        value("--confidence", "SHARE", "of each bound, like 99%% (default 0.95)", type=share),
    )
    add_group(parser, "output", options.TABLE, options.JSON)


def share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def run(arguments: Namespace) -> int:
    state, a, b = reading.read_state(arguments), arguments.a, arguments.b
    named = [mode + 1 for mode in a + (b or [])]
    if len(set(named)) < len(named) or max(named) > state.modes or len(a) == state.modes:
        raise InputError(f"--a and --b need different modes from 1 to {state.modes}, not {named}")
    bounds = confidence_bounds(state, a, b, **reading.given(arguments, ["confidence"]))
    options.save_table(arguments, bounds)
    options.emit(arguments, str(bounds), bounds.to_dict())
    return ANSWER
