"""`conicgauss threshold`."""

import math
import os
from argparse import ArgumentParser, Namespace

from conicgauss.cli import long_data, options
from conicgauss.cli.help import add_group, explain, value
from conicgauss.cli.statuses import ANSWER
from conicgauss.observations.series.design import EXAMPLES, Design

_ABOUT = """\
Find the squeezing at which the bulk of a time-multiplexed design is provably
fully inseparable. It takes no data. The level is that of every nullifier,
relative to its own shot noise. A measurement has to clear it by its errors.

With --uncorrelated, it is about the level that raw shots need, if they show
that the nullifiers are uncorrelated.
"""
_CLOSING = """\
examples:
  conicgauss threshold dual-rail
  conicgauss threshold dual-rail --uncorrelated
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "DESIGN [options]", _ABOUT, _CLOSING)
    design = value("file", "DESIGN", f"the TOML file of a design, or one of {', '.join(EXAMPLES)}")
    limit = options.time_limit("then give the best level proved so far")
    add_group(parser, "the question", design, long_data.UNCORRELATED, limit, options.JSON)


def run(arguments: Namespace) -> int:
    from conicgauss.readers.designs import load_design
    from conicgauss.studies.threshold import squeezing_threshold

    uncorrelated = bool(arguments.uncorrelated)
    if arguments.file in EXAMPLES or not (os.path.exists(arguments.file) or "." in arguments.file):
        design = Design(arguments.file)
    else:
        stated = load_design(arguments.file)
        design, uncorrelated = stated.design, uncorrelated or bool(stated.uncorrelated)
    level = squeezing_threshold(design, uncorrelated=uncorrelated, time_limit=arguments.time_limit)
    how = "if the nullifiers are uncorrelated" if uncorrelated else "from the variances alone"
    text = f"no level was proved to suffice {how}"
    if is_found := math.isfinite(level):
        text = (
            f"{level:.2f} dB {how}: with every nullifier at {math.floor(1000 * level) / 1000:.3f} "
            "dB or below,\nno separable cut splits the modes away from the ends of a run"
        )
    options.emit(arguments, text, {"db": level if is_found else None, "uncorrelated": uncorrelated})
    return ANSWER
