"""The commands that deal with an unphysical matrix. Each is tried before it is printed.

None changes the convention: a separable state in one can be an entangled state in another.
"""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, pairwise

from conicgauss.api.physicality import ClosestPhysical
from conicgauss.api.problem import completed_test
from conicgauss.api.solve import solve, uninterrupted
from conicgauss.cli.flags import flag
from conicgauss.cli.options import build_test
from conicgauss.cli.quoting import command_line
from conicgauss.cli.reading import FURTHER_FILES, READING, read_state
from conicgauss.cli.results import is_pipe
from conicgauss.errors import ConicGaussError, SolverError, UnphysicalError
from conicgauss.gaussian import diagnosis
from conicgauss.gaussian.covariance import Covariance
from conicgauss.observations.error_model import ERRONEOUS
from conicgauss.runtime.stopping import Stop

_ROUGH_TOL = 1e-2
_NO_ERROR_BARS = (
    "If it was measured, give the experiment's error bars with --sigma, and reconstruct it"
)


@contextmanager
def advising_on_unphysical(arguments: Namespace, state: Covariance) -> Iterator[None]:
    """End a refusal with the commands that succeed."""
    try:
        yield
    except UnphysicalError as error:
        sources = [getattr(arguments, name) for name in ("file", *FURTHER_FILES)]
        if arguments.file is None or state.is_physical or any(map(is_pipe, filter(None, sources))):
            raise
        with warnings.catch_warnings(action="ignore"):
            lines = "\n".join(_advice(arguments, state)).split("\n")
        raise UnphysicalError(*lines) from error


def _advice(arguments: Namespace, state: Covariance) -> Iterator[str]:
    text = diagnosis.violation(state.matrix, state.convention)
    if arguments.pairs or state.measured is not None:
        text = f"no physical matrix has the measured entries in {state.convention}."
    yield text
    if (shortfall := getattr(_refusal(arguments, state), "shortfall", None)) is not None:
        trial = Namespace(**vars(arguments) | {"shortfall": shortfall})
        if _refusal(trial, read_state(trial)) is None:
            command = _command(arguments, "shortfall", str(shortfall))
            yield f"If it was computed or rounded, repair it:\n  {command}"
    if state.sigma is None:
        yield f"{_NO_ERROR_BARS}{' with --reconstruct' * hasattr(arguments, 'reconstruct')}."
    elif _reconstructs(arguments, state):
        yield f"If it was measured, reconstruct it:\n  {_reconstruction(arguments)}"
    else:
        yield f"No physical matrix was found within {ERRONEOUS:g}σ: check the data and their units."


def _refusal(arguments: Namespace, state: Covariance) -> ConicGaussError | None:
    try:
        test = completed_test(
            build_test(arguments, state), Stop(getattr(arguments, "time_limit", None))
        )
    except ConicGaussError as error:
        return error
    return None if test.data.physical else SolverError("the time ran out")


def _reconstructs(arguments: Namespace, state: Covariance) -> bool:
    try:
        problem = ClosestPhysical(state, reduced=arguments.reduced, pairs=arguments.pairs)
        return uninterrupted(solve(problem, tol=_ROUGH_TOL, progress=False)).upper < ERRONEOUS
    except ConicGaussError:
        return False


def _reconstruction(arguments: Namespace) -> str:
    if hasattr(arguments, "reconstruct"):
        return _command(arguments, "reconstruct")
    words, kept = _words(arguments), {*map(flag, READING), "--pairs", "--hbar", "--columns"}
    switches = {"--symmetrise", "--shots", "--heterodyne", "--subtracted"}
    reading = [word for pair in pairwise(words) if pair[0] in kept - switches for word in pair]
    reading += [word for word in words if word in switches]
    file = ["--", arguments.file] if arguments.file.startswith("-") else [arguments.file]
    return command_line(["conicgauss", "reconstruct", *reading, *file])


def _command(arguments: Namespace, name: str, *value: str) -> str:
    """The user's own, with this flag in place of any that it had."""
    pairs = pairwise(["", *_words(arguments)])
    words = [word for before, word in pairs if flag(name) not in (word, *[before] * len(value))]
    end = words.index("--") if "--" in words else len(words)
    return command_line(["conicgauss", *words[:end], flag(name), *value, *words[end:]])


def _words(arguments: Namespace) -> list[str]:
    split = (word.split("=", 1) if word.startswith("--") else [word] for word in arguments.words)
    return [*chain.from_iterable(split)]
