"""Matrices as maps of colour, in the user's convention."""

from typing import TYPE_CHECKING

import numpy as np

from conicgauss.checking.result import Result
from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import Covariance
from conicgauss.plots.style import BLUE, GREY, caption, new_figure, open_frame, tested, verified
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.atomic import PathLike
from conicgauss.studies.reconstruction import Reconstruction, headline
from conicgauss.theorems.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NUMBERED_ROWS, _MOST_TICKS = 8, 20  # more numbers and more names would overlap


def witness(result: Result | PathLike) -> "Figure":
    """The witness M of an entanglement test, or of its certificate, beside γ."""
    result = tested(result)
    figure = new_figure(11, 5.4, caption(result))
    found, state = result.witness, result.problem.state
    assert found is not None
    left, right = figure.subplots(1, 2)
    unmeasured = result.problem.theorem.space.unmeasured.mask
    gamma = state.convention.state_to_user(np.where(unmeasured, np.nan, state.matrix))
    _draw(left, gamma, state.convention)
    legend = "; grey was not measured" if unmeasured.any() else ""
    left.set_title(f"γ in {state.convention}{legend}", fontsize="medium")
    _draw(right, found.to_user(), state.convention)
    title = f"witness M: tr Mγ = {found.expectation:.5g}, separable bound {found.bound:.5g}"
    right.set_title(title, fontsize="medium")
    return figure


def residuals(reconstruction: Reconstruction | Result | PathLike) -> "Figure":
    """How far `reconstruct` moved each entry, in its σ.

    If it stopped, the picture is that of the closest physical matrix. A result or a certificate
    will do if its state was reconstructed.
    """
    title, which, measured, state, used = _fit_of(verified(reconstruction))
    assert measured.sigma is not None
    moves = np.divide(state.matrix - measured.matrix, measured.sigma, out=0.0 * used, where=used)
    figure = new_figure(11, 5.2, title)
    left, right = figure.subplots(1, 2)
    # σ is converted with γ, so the order alone matters.
    in_order = Convention(measured.convention.order).state_to_user(moves)
    _draw(left, in_order, measured.convention)
    left.set_title(f"({which} − measured) / σ", fontsize="medium")
    entries = moves[np.triu(used)]
    reach = 1.05 * float(np.abs(entries).max()) or 1.0
    right.hist(entries, 21, range=(-reach, reach), color=BLUE, rwidth=0.9)
    right.set(xlabel="change in units of σ", ylabel="entries on and above the diagonal")
    right.locator_params(axis="y", integer=True)
    open_frame(right)
    return figure


def _fit_of(subject: object) -> tuple[str, str, Covariance, Covariance, Array]:
    """A title, the fitted matrix's name, the data, that matrix, and the entries that were used."""
    if isinstance(subject, Reconstruction):
        state, fit = subject.state or subject.closest.state, subject.closest.problem.theorem
        assert state is not None
        which = "closest physical" if subject.state is None else "most probable"
        return headline(subject), which, subject.measured, state, fit.used
    if isinstance(subject, Result):
        theorem = subject.problem.theorem
        is_fit = isinstance(theorem, Fit)
        state = subject.state if is_fit else getattr(theorem, "state", None)
        if state is not None and state.raw is not None:
            used = theorem.used if is_fit else theorem.space.measured.mask & (state.sigma != 0)
            return caption(subject), "reconstructed", state.raw, state, used
    raise InputError(
        "this picture needs what reconstruct returns, or a result on reconstructed data, not "
        f"{subject!r}"
    )


def _draw(axes: "Axes", matrix: Array, convention: Convention) -> None:
    side, modes = len(matrix), len(matrix) // 2
    reach = float(np.nanmax(np.abs(matrix))) or 1.0
    axes.set_facecolor(GREY)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="nearest")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    names = convention.quadrature_names(modes)
    rows = _named_rows(modes, convention.order)
    labels = [names[row] for row in rows]
    axes.set_xticks(rows, labels, fontsize="small", rotation=90 * (len(rows) > 12))
    axes.set_yticks(rows, labels, fontsize="small")
    if convention.order == "xxpp":
        for line in (axes.axhline, axes.axvline):
            line(modes - 0.5, color="black", linewidth=0.6)
    if side <= _MOST_NUMBERED_ROWS:
        for (row, column), entry in np.ndenumerate(matrix):
            if abs(entry) >= 5e-3 * reach:
                text = f"{entry:.{2 if abs(entry) < 1 else 3}g}".replace("-", "−")
                colour = "white" if abs(entry) > 0.6 * reach else "black"
                axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)


def _named_rows(modes: int, order: str) -> list[int]:
    """Every row of a small matrix; of a large one, those of evenly spaced modes."""
    if 2 * modes <= _MOST_TICKS:
        return list(range(2 * modes))
    step = -(-2 * modes // _MOST_TICKS)
    if order == "xpxp":
        return list(range(0, 2 * modes, 2 * -(-step // 2)))
    return [start + mode for start in (0, modes) for mode in range(0, modes - step + 1, step)]
