"""From the states of a batch to its rows. Small, plain states go together; any other goes alone."""

import math
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from conicgauss.api import stacks
from conicgauss.api.batch import outcome_of
from conicgauss.api.problem import EntanglementTest
from conicgauss.checking.tolerance import Tolerance
from conicgauss.cli import options
from conicgauss.cli.flags import naming_flags
from conicgauss.cli.reconstruct import reconstructed
from conicgauss.errors import ConicGaussError, UnphysicalError
from conicgauss.gaussian.covariance import Covariance
from conicgauss.readers.request import Index
from conicgauss.reports.certainty import survival
from conicgauss.reports.result import remarks
from conicgauss.runtime.arrays import Json
from conicgauss.studies.reconstruction import report_on

_LARGEST_GROUP = 128  # some hundredths of a second of work


@dataclass(frozen=True)
class Input:
    file: str
    index: Index | None
    state: Covariance | ConicGaussError
    notes: list[str]
    claims: int  # each file has an equal share of the error rate, and so each of its matrices


def grouped(settings: Namespace, entries: Iterable[Input]) -> Iterator[list[Input]]:
    """In their order. The states of a group of several are plain, and of one size."""
    how = options.solving_options(settings)
    is_usual = how["solver"] in ("auto", "newton") and how["method"] != "generate"
    is_usual &= settings.test in (None, "scaling") and how["time_limit"] is None
    is_usual &= not settings.reconstruct and settings.reduced is None
    group, size = list[Input](), 0
    for entry in entries:
        state, last = entry.state, size
        is_plain = is_usual and isinstance(state, Covariance) and stacks.is_plain(state)
        size = state.modes if is_plain and isinstance(state, Covariance) else 0
        size *= bool(size) and stacks.pays_for(entry.claims)
        if group and size != last:
            yield group
            group = []
        group.append(entry)
        if not size or len(group) == _LARGEST_GROUP:
            yield group
            group = []
    if group:
        yield group


@naming_flags()
def rows_of(settings: Namespace, group: list[Input]) -> list[Json]:
    """This runs in a worker."""
    answers, states = {}, [entry.state for entry in group if isinstance(entry.state, Covariance)]
    if len(states) > 1:
        with suppress(ConicGaussError):  # each state then meets it for itself
            vacuum = Covariance(np.eye(2 * states[0].modes) / 2, convention="paper")
            gammas, tol = np.array([state.matrix for state in states]), settings.tol
            answers = stacks.answers_for(options.build_test(settings, vacuum), gammas, tol)
    return [
        _answered(entry, states[at], answers[at]) if at in answers else _solved(settings, entry)
        for at, entry in enumerate(group)
    ]


def failed(group: list[Input], error: ConicGaussError) -> list[Json]:
    return [{"file": entry.file, "index": entry.index, "error": str(error)} for entry in group]


def _answered(entry: Input, state: Covariance, answer: stacks.Answer) -> Json:
    verdict, lower, upper, gain = answer
    value, tolerance = (
        (lower + upper) / 2,
        Tolerance(gain, None) if verdict == "entangled" else None,
    )
    cells: Json = {"value": value, "lower": lower, "upper": upper, "measure": max(0.0, 1 - value)}
    cells |= {"test": "scaling", "verdict": verdict, "converged": True}
    return cells | _about(entry, state, entry.notes, _survived(tolerance))


def _solved(settings: Namespace, entry: Input) -> Json:
    state = entry.state
    if isinstance(state, ConicGaussError):
        return failed([entry], state)[0]
    notes = list(entry.notes)

    def build() -> EntanglementTest:
        if not settings.reconstruct:
            return options.build_test(settings, state)
        fit = reconstructed(Namespace(**vars(settings), s0=None), state, progress=False)
        if fit.state is None:
            raise UnphysicalError(report_on(fit).headline())
        notes.append(f"Reconstruction moved it by at most {fit.moved:.3g}σ.")
        return options.build_test(settings, fit.state)

    claims = options.claims(settings, entry.claims)
    result = outcome_of(build, **options.solving_options(settings), claims=claims)
    if isinstance(result, ConicGaussError):
        return failed([entry], result)[0]
    cautions = result.notes
    if result.verdict == "entangled":
        cautions = [*remarks(result), *_survived(result.tolerance)]
    numbers = {name: getattr(result, name) for name in ("value", "lower", "upper", "measure")}
    return {
        "test": options.chosen_test(settings, state),
        "verdict": result.verdict,
        **{name: x for name, x in numbers.items() if x is not None and math.isfinite(x)},
        "p_value": result.p_value,
        "claims": None if result.p_value is None else claims,
        "converged": result.converged,
        "stopped": result.stopped,
        **_about(entry, state, notes, cautions),
    }


def _survived(tolerance: Tolerance | None) -> list[str]:
    return [f"It survives {text}." for _, text in survival(tolerance)]


def _about(entry: Input, state: Covariance, notes: list[str], cautions: Iterable[str]) -> Json:
    return {
        "file": entry.file,
        "index": entry.index,
        "modes": state.modes,
        "order": state.convention.order,
        "vacuum": state.convention.vacuum,
        "notes": " ".join(dict.fromkeys([*notes, *state.origin.notes, *cautions])) or None,
    }
