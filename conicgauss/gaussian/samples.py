"""Quadrature samples, and the covariance matrix that they give."""

from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from conicgauss.errors import ConventionWarning, InputError, TooLargeError, warn
from conicgauss.gaussian.combinations import MOST_DENSE_MODES
from conicgauss.gaussian.conditions import (
    FEWEST_JUDGED,
    Run,
    Stretch,
    refuse_subtracted,
)
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.covariance import Covariance, annotated, with_conditions
from conicgauss.gaussian.labelled.arguments import shot_arguments
from conicgauss.gaussian.labelled.stated import Stated, as_declared
from conicgauss.gaussian.masks import BLOCKS
from conicgauss.gaussian.runs import Summary, Trace, faults_of, summary_of, without_repeats
from conicgauss.gaussian.systematics import Systematics
from conicgauss.gaussian.traces import Table, holds_amplitudes
from conicgauss.runtime.arrays import (
    Array,
    Json,
    number_array,
    positive_number,
    truth_value,
)
from conicgauss.spelling import option

_SIMULATORS = ("strawberryfields", "thewalrus", "piquasso")
_AMPLITUDES = "The shots were read as amplitudes α = (x + ip)/2, whose parts have the vacuum 0.25."


def estimate_covariance(
    samples: ArrayLike,
    order: str | None = None,
    vacuum: VacuumLike | None = None,
    *,
    heterodyne: bool = False,
    convention: str | None = None,
    systematics: Systematics | None = None,
) -> Covariance:
    """Estimate a covariance matrix, and the standard error of each entry, from shots.

    The errors come from the fourth moments, so the shots need not be Gaussian, and they grow if the
    shots are correlated in time. Those of different entries are correlated too, which the p-value
    of this matrix does not allow for. To test the shots, use `Shots`.

    Parameters
    ----------
    samples, order, vacuum, heterodyne, convention, systematics
        As in `Shots`, but any number of shots above 2n will do.

    Returns
    -------
    Covariance
        With the standard errors as ``sigma``. It need not be physical.

    Examples
    --------
    >>> shots = np.random.default_rng(0).normal(size=(20_000, 4))
    >>> state = cg.estimate_covariance(shots, order="xpxp", vacuum=1)
    >>> state.to_user().diagonal().round(1).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    said = as_declared(order, vacuum, convention)
    return from_samples(samples, said, heterodyne, systematics, None)


def from_samples(
    samples: ArrayLike,
    stated: Stated,
    heterodyne: bool = False,
    systematics: Systematics | None = None,
    fit_share: float | None = 0.5,
) -> Covariance:
    samples, stated = shot_arguments(samples, stated)
    tables = {"samples": checked_table(samples, "samples")}
    stated, notes = with_amplitudes(stated, holds_amplitudes(tables["samples"]))
    return from_tables(tables, stated, notes, heterodyne, systematics, fit_share)


def from_tables(
    tables: dict[str, Table],
    stated: Stated,
    notes: tuple[str, ...],
    heterodyne: bool,
    systematics: Systematics | None,
    fit_share: float | None,
) -> Covariance:
    """Of the samples, or of x and p."""
    frames, columns = next(iter(tables.values())).shape
    if columns * len(tables) > 2 * MOST_DENSE_MODES and frames >= FEWEST_JUDGED:
        raise TooLargeError(
            f"a whole matrix has at most {MOST_DENSE_MODES:,} modes, and these shots have "
            f"{columns:,} columns. Test their full inseparability within some {option('reach=')}; "
            "or if each column is a shot, pass the transpose"
        )
    whole = {name: np.asarray(table[:, :]) for name, table in tables.items()}
    if "samples" in whole:
        order, traces = stated.order, {"samples": _trace_of(whole["samples"], stated.order)}
    else:
        order, traces = "xxpp", {name: _real_trace(table, name) for name, table in whole.items()}
    state = _estimate(traces, order, stated.vacuum, heterodyne, systematics, fit_share)
    return annotated(state, notes=notes)


def with_amplitudes(stated: Stated, are_complex: bool) -> tuple[Stated, tuple[str, ...]]:
    """What a simulator's name means for complex shots, with any note on that."""
    if are_complex and stated.name == "strawberryfields":
        return replace(stated, vacuum=0.25), (_AMPLITUDES,)
    if are_complex and stated.name in _SIMULATORS:
        warn(
            f"complex shots are read as x + ip. If they are amplitudes α, declare "
            f"{option('vacuum=0.25')} in place of the convention {stated.name!r}",
            ConventionWarning,
        )
    return stated, ()


def _trace_of(table: Array, order: str | None) -> Trace:
    """A complex column, I + iQ, becomes two, in `order`."""
    columns = np.arange(table.shape[1])
    if holds_amplitudes(table):
        columns = Convention(order or "xxpp").rows(len(columns))
    trace = _long_enough(Trace(table, columns, range(len(table))), "samples")
    if len(columns) % 2:
        raise InputError(f"samples has {len(columns)} columns, but n modes need an even number, 2n")
    return trace


def _real_trace(table: Array, name: str) -> Trace:
    if table.dtype.kind == "c":
        raise InputError(f"{name} is complex, but a homodyne run has one real number for each mode")
    return _long_enough(Trace(table, np.arange(table.shape[1]), range(len(table))), name)


def checked_table(samples: ArrayLike, name: str) -> Table:
    """An array of numbers is not copied, since it may fill the memory, nor a data set read."""
    shape, kind = getattr(samples, "shape", ()), getattr(getattr(samples, "dtype", 0), "kind", "O")
    if not isinstance(samples, np.ndarray) and len(shape) == 2 and all(shape) and kind in "iufc":
        return cast(Table, samples)
    if np.ma.is_masked(samples):
        raise InputError(f"{name} has masked entries: remove those shots first")
    is_plain = isinstance(samples, np.ndarray) and samples.dtype.kind in "iufc"
    table = np.asarray(samples) if is_plain else number_array(samples, name)
    if table.ndim != 2 or not table.size:
        raise InputError(f"{name} must have a shot in each row, but has shape {table.shape}")
    return table if is_plain or table.imag.any() else table.real


def _long_enough(trace: Trace, name: str) -> Trace:
    if len(trace) <= len(trace.columns):
        raise InputError(
            f"{name} has {len(trace)} different shots of {len(trace.columns)} quadratures, and "
            "needs more shots than quadratures. If each column is a shot, pass the transpose"
        )
    return trace


def _estimate(
    traces: dict[str, Trace],
    order: str | None,
    vacuum: VacuumLike | None,
    heterodyne: bool,
    systematics: Systematics | None,
    fit_share: float | None,
) -> Covariance:
    """From one run, or from those of x and of p. With a `fit_share`, it remembers its halves."""
    runs, notes = [], []
    for name, trace in traces.items():
        runs.append(_long_enough(without_repeats(trace, name), name))
        for fault in faults_of(trace, runs[-1], name):
            warn(fault)
            notes.append(f"{fault}.")
    cuts = [_fitted_shots(run, fit_share) for run in runs]
    rests = [summary_of(run[cut:]) for run, cut in zip(runs, cuts, strict=True)]
    firsts = [summary_of(run[:cut]) for run, cut in zip(runs, cuts, strict=True) if cut]
    wholes = [*map(Summary.joined, firsts, rests)] or rests
    gamma = block_diag(*(one.covariance for one in wholes))
    sigma = block_diag(*(one.spread * (one.inflation / one.count) ** 0.5 for one in wholes))
    read = Convention(order or "xxpp", declared(None, vacuum, None)[1] or 0.5)
    if truth_value(heterodyne, "heterodyne"):
        gamma -= read.state_to_user(np.eye(len(gamma)) / 2)
        notes.append("One vacuum of heterodyne noise was subtracted.")
    stated: Json = {"systematics": systematics, "heterodyne": heterodyne}
    stated["measured"] = BLOCKS if len(runs) > 1 else None
    state = Covariance(gamma, sigma, order, vacuum, **stated)
    refuse_subtracted(state.origin.conditions.systematics)
    count, effective = _counts(wholes)
    if fit_share is not None:
        first = replace(_stretch(firsts, read), blocks=None) if firsts else None
        run = Run(count, effective, first, _stretch(rests, read))
        conditions = replace(state.origin.conditions, read=read, run=run, given=state.matrix)
        state = with_conditions(state, conditions)
    worth = f", worth {effective:,.0f} independent ones" * (effective < count)
    return annotated(state, f"{count:,} shots{worth}", notes)


def _fitted_shots(trace: Trace, share: float | None) -> int:
    if share is None:
        return 0
    count = round(min(1.0, positive_number(share, "fit_share")) * len(trace)) if share != 0 else 0
    if len(trace) - count < FEWEST_JUDGED or (share and count <= len(trace.columns)):
        raise InputError(
            f"of {len(trace)} shots, {count} would fit the witness and {len(trace) - count} judge "
            f"it; a fit needs more than {len(trace.columns)}, and a verdict at least "
            f"{FEWEST_JUDGED}"
        )
    return count


def _counts(parts: list[Summary]) -> tuple[int, float]:
    return min(one.count for one in parts), min(one.count / one.inflation for one in parts)


def _stretch(parts: list[Summary], read: Convention) -> Stretch:
    number, (count, effective) = min(len(one.blocks) for one in parts), _counts(parts)
    merged = [one.blocks.reshape(number, -1, *one.sums.shape).mean(axis=1) for one in parts]
    blocks = np.array([block_diag(*each) for each in zip(*merged, strict=True)])
    moments = block_diag(*(one.covariance for one in parts))
    return Stretch(moments, count, effective, blocks, count / number).mapped(read.state_from_user)
