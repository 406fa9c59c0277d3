"""The commands that deal with an unphysical matrix. Each is tried before it is printed."""

import shlex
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
from conicgauss.cli.reading import FURTHER_FILES, READING, read_state
from conicgauss.cli.results import is_pipe
from conicgauss.errors import ConicGaussError, SolverError, UnphysicalError
from conicgauss.gaussian import diagnosis
from conicgauss.gaussian.conventions import vacuum_text
from conicgauss.gaussian.covariance import Covariance
from conicgauss.observations.error_model import ERRONEOUS
from conicgauss.runtime.arrays import Json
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
    text, others = diagnosis.violation(state.matrix, state.convention)
    if arguments.pairs or state.measured is not None:
        text = f"no physical matrix has the measured entries in {state.convention}."
    yield text
    if arguments.order or arguments.convention:
        others = [one for one in others if one.order == state.convention.order] or others
    readings = [{"order": one.order, "vacuum": one.vacuum, "convention": None} for one in others]
    remedies = []
    for changes in [*readings, {}]:
        remedies += list(_remedies(arguments, changes))
    yield from remedies
    if state.sigma is None:
        yield f"{_NO_ERROR_BARS}{' with --reconstruct' * hasattr(arguments, 'reconstruct')}."
    elif not remedies:
        yield f"No physical matrix was found within {ERRONEOUS:g}σ: check the data and their units."


def _remedies(arguments: Namespace, changes: Json) -> Iterator[str]:
    """What works once the reading is changed so."""
    lead = "If that is its convention" if changes else ""
    try:
        state = read_state(trial := Namespace(**vars(arguments) | changes))
    except ConicGaussError:  # the file states another convention
        return
    if (refusal := _refusal(trial, state)) is None:
        yield f"{lead}, run:\n  {_command(arguments, changes)}"
        return
    lead = f"{lead}, and it" if changes else "If it"
    if (shortfall := getattr(refusal, "shortfall", None)) is not None:
        wider = changes | {"shortfall": shortfall}
        if _refusal(trial := Namespace(**vars(arguments) | wider), read_state(trial)) is None:
            yield f"{lead} was computed or rounded, repair it:\n  {_command(arguments, wider)}"
    if state.sigma is not None and _reconstructs(arguments, state):
        yield f"{lead} was measured, reconstruct it:\n  {_reconstruction(arguments, changes)}"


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


def _reconstruction(arguments: Namespace, changes: Json) -> str:
    if hasattr(arguments, "reconstruct"):
        return _command(arguments, changes | {"reconstruct": True})
    words, kept = (
        _words(arguments, changes),
        {*map(flag, READING), "--pairs", "--hbar", "--columns"},
    )
    switches = {"--symmetrise", "--shots", "--heterodyne", "--subtracted"}
    reading = [word for pair in pairwise(words) if pair[0] in kept - switches for word in pair]
    reading += [word for word in words if word in switches]
    file = ["--", arguments.file] if arguments.file.startswith("-") else [arguments.file]
    return shlex.join(["conicgauss", "reconstruct", *reading, *file])


def _command(arguments: Namespace, changes: Json) -> str:
    return shlex.join(["conicgauss", *_words(arguments, changes)])


def _words(arguments: Namespace, changes: Json) -> list[str]:
    """The command's words, with these flags replaced; None drops one."""
    split = (word.split("=", 1) if word.startswith("--") else [word] for word in arguments.words)
    dropped = {*map(flag, changes), *["--hbar"] * ("vacuum" in changes)}
    pairs = pairwise(["", *chain.from_iterable(split)])
    words = [word for before, word in pairs if not {before, word} & dropped]
    end = words.index("--") if "--" in words else len(words)
    for name, value in reversed(changes.items()):
        if value is not None:
            text = vacuum_text(value) if name == "vacuum" else str(value)
            words[end:end] = [flag(name)] if value is True else [flag(name), text]
    return words
