"""Matrices as maps of colour, in the user's convention."""

import math
from typing import TYPE_CHECKING

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import Covariance
from conicgauss.plots.style import (
    BLUE,
    GREY,
    caption,
    new_figure,
    open_frame,
    round_numbers,
    tested,
    verified,
)
from conicgauss.reports.result import Result
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.atomic import PathLike
from conicgauss.studies.reconstruction import Reconstruction, report_on
from conicgauss.theorems.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NUMBERED_MODES, _MOST_NAMED_MODES = 4, 10  # more numbers and more names would overlap
_MOST_MODES_IN_SMALL = 40  # more need a larger figure, for a few pixels to each entry
_PALE, _PALE_THOUGH_NUMBERED = 0.3, 0.05  # shares of the largest entry that are hard to see
_FAINTEST, _LEAST_CORRELATION = 1e-8, 1e-3  # a smaller share or coefficient is a solver's noise
_MOST_ENTRIES_LINEAR = 500  # among more, a lone outlier's bar has no height


def witness(result: Result | PathLike) -> "Figure":
    """Draw the witness M of an entanglement test beside the covariance matrix γ.

    Both are in the units that the state was read in, and entries that were not measured are
    grey. Up to ten modes the rows are in the state's own order; beyond, all x come before all p.
    Where the diagonal or one block would leave the rest pale, the colours are stretched near
    zero, and the colour bar says so.

    Parameters
    ----------
    result : Result or path
        The result of an entanglement test, or its certificate, which is verified first.

    Returns
    -------
    matplotlib.figure.Figure
        Two maps of colour, under the verdict.

    Examples
    --------
    >>> from conicgauss import plots
    >>> plots.witness(cg.solve(cg.ScalingTest(cg.states.ghz()))).savefig("witness.png")
    """
    result = tested(result)
    data, inequality = result.theorem.data, result.witness
    assert data is not None and inequality is not None
    read, figure = data.observed.convention, _two_panels(result.theorem.modes, caption(result))
    left, right = figure.subplots(1, 2)
    unmeasured = result.theorem.space.unmeasured.mask
    gamma = read.state_to_user(np.where(unmeasured, np.nan, data.gamma))
    _draw(left, gamma, read)
    legend = "; grey was not measured" if unmeasured.any() else ""
    left.set_title(f"γ, read in {read}{legend}", fontsize="medium")
    _draw(right, inequality.to_user(), read)
    title = (
        f"witness M: tr Mγ = {inequality.expectation:.5g}, separable bound {inequality.bound:.5g}"
    )
    right.set_title(title, fontsize="medium")
    return figure


def residuals(reconstruction: Reconstruction | Result | PathLike) -> "Figure":
    """Draw how far reconstruction moved each entry, in units of its error bar σ.

    If reconstruction stopped, the picture is that of the closest physical matrix. Rows and
    colours are as in `witness`.

    Parameters
    ----------
    reconstruction : Reconstruction, Result or path
        What `~conicgauss.reconstruct` returns. A result or a certificate will do if it is of a
        reconstruction, or of a test on reconstructed data.

    Returns
    -------
    matplotlib.figure.Figure
        A map of the changes, and their histogram.

    Examples
    --------
    >>> from conicgauss import plots
    >>> measured = cg.Covariance(0.99 * cg.states.ghz().matrix, 0.01, convention="paper")
    >>> figure = plots.residuals(cg.reconstruct(measured))
    """
    title, which, measured, state, used = _fit_of(verified(reconstruction))
    assert measured.sigma is not None
    moves = np.divide(state.matrix - measured.matrix, measured.sigma, out=0.0 * used, where=used)
    figure = _two_panels(state.modes, title)
    left, right = figure.subplots(1, 2)
    # σ is converted with γ, so the order alone matters.
    in_order = Convention(measured.convention.order).state_to_user(moves)
    _draw(left, in_order, measured.convention)
    left.set_title(f"({which} − measured) / σ", fontsize="medium")
    entries = moves[np.triu(used)]
    reach = 1.05 * float(np.abs(entries).max()) or 1.0
    many = len(entries) > _MOST_ENTRIES_LINEAR
    right.hist(entries, 21, range=(-reach, reach), color=BLUE, rwidth=0.9, log=many)
    right.set(xlabel="change in units of σ", ylabel="entries on and above the diagonal")
    if not many:
        right.locator_params(axis="y", integer=True)
    open_frame(right)
    return figure


def _fit_of(subject: object) -> tuple[str, str, Covariance, Covariance, Array]:
    """A title, the fitted matrix's name, the data, that matrix, and the entries that were used."""
    if isinstance(subject, Reconstruction):
        state, fit = subject.state or subject.closest.state, subject.closest.problem.theorem
        assert state is not None
        which = "closest physical" if subject.state is None else "most probable"
        return report_on(subject).headline(), which, subject.measured, state, fit.used
    if isinstance(subject, Result) and (data := subject.theorem.data) is not None:
        state = subject.state if isinstance(subject.theorem, Fit) else data.as_state()
        if state is not None and state.raw is not None:
            used = data.space.measured.mask & (state.sigma != 0)
            return caption(subject), "reconstructed", state.raw, state, used
    raise InputError(
        "this picture needs what reconstruct returns, or a result on reconstructed data, not "
        f"{subject!r}"
    )


def _two_panels(modes: int, title: str) -> "Figure":
    width = 11.5 if modes <= _MOST_MODES_IN_SMALL else 15
    return new_figure(width, 0.47 * width, title)


def _draw(axes: "Axes", matrix: Array, convention: Convention) -> None:
    """`matrix` is in the order of `convention`."""
    modes, in_blocks = len(matrix) // 2, convention.reordered(matrix, inward=True)
    if modes > _MOST_NAMED_MODES:
        # Interleaved, the blocks would blur into one chequered pattern.
        matrix, convention = in_blocks, Convention("xxpp")
    reach = float(np.nanmax(np.abs(matrix))) or 1.0
    axes.set_facecolor(GREY)
    numbered, faintest = modes <= _MOST_NUMBERED_MODES, _faintest_block(in_blocks, reach)
    is_pale = faintest < reach * (_PALE_THOUGH_NUMBERED if numbered else _PALE)
    shades = _colour(axes, matrix, reach, faintest / 2 if is_pale else None)
    names, rows = convention.quadrature_names(modes), _named_rows(modes)
    labels = [names[row] for row in rows]
    axes.set_xticks(rows, labels, fontsize="small", rotation=90 * (modes > 6))
    axes.set_yticks(rows, labels, fontsize="small")
    if convention.order == "xxpp":
        for line in (axes.axhline, axes.axvline):
            line(modes - 0.5, color="black", linewidth=0.6)
    if numbered:
        for (row, column), entry in np.ndenumerate(matrix):
            if abs(entry) >= 5e-3 * (faintest if is_pale else reach):
                text = f"{entry:.{2 if abs(entry) < 1 else 3}g}".replace("-", "−")
                colour = "white" if abs(shades[row, column] - 0.5) > 0.3 else "black"
                axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)


def _faintest_block(matrix: Array, reach: float) -> float:
    """Of the xx, xp and pp blocks, the least size of the correlations that carry a block."""
    modes, squares = len(matrix) // 2, np.nan_to_num(matrix / reach) ** 2
    variances = np.sqrt(squares.diagonal())
    floor = np.maximum(_LEAST_CORRELATION**2 * np.outer(variances, variances), _FAINTEST**2)
    squares[squares < floor] = 0
    np.fill_diagonal(squares, 0)
    blocks = squares[:modes, :modes], squares[:modes, modes:], squares[modes:, modes:]
    # Each entry counts by its square, so that the zeros of a sparse block do not.
    sizes = [math.sqrt((one**2).sum() / one.sum()) for one in blocks if one.any()]
    return reach * min(sizes, default=1.0)


def _colour(axes: "Axes", matrix: Array, reach: float, linear: float | None) -> Array:
    """Returns the shades, from 0 to 1. They are logarithmic beyond `linear`, if that is given."""
    from matplotlib.colors import AsinhNorm, Normalize

    norm = AsinhNorm(linear, -reach, reach) if linear else Normalize(-reach, reach)
    image = axes.imshow(matrix, cmap="RdBu_r", norm=norm, interpolation="nearest")
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    if linear:
        powers = range(math.floor(math.log10(linear)), math.ceil(math.log10(reach)) + 1)
        digits = (1, 3) if len(powers) <= 5 else (1,)
        marks = [digit * 10.0**power for power in powers for digit in digits]
        ticks = [0, *(sign * one for one in marks if linear / 2 < one < reach for sign in (-1, 1))]
        bar.set_ticks(ticks, labels=[f"{tick:g}".replace("-", "−") for tick in ticks])
        bar.minorticks_off()
        bar.set_label("colours stretched near zero", fontsize="small")
    return np.asarray(norm(matrix))


def _named_rows(modes: int) -> list[int]:
    """Every row of a small matrix. Of a large one, in xxpp order, those of round mode numbers."""
    if modes <= _MOST_NAMED_MODES:
        return list(range(2 * modes))
    numbers = round_numbers(modes, 6)
    clear = [mode for mode in numbers if mode < 0.93 * modes]  # of the name p1
    return [mode - 1 for mode in clear] + [modes + mode - 1 for mode in numbers]
