"""Measured variances of combinations of quadratures."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from conicgauss.gaussian.combinations import combination_rows, is_text, modes_named
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.given import Given, fractions_in, level_fractions
from conicgauss.gaussian.origin import Origin
from conicgauss.observations.base import Nouns
from conicgauss.observations.sums import VarianceSums
from conicgauss.runtime.arrays import Array

_UNDECLARED = (
    "No vacuum was declared. If it is below 0.5, these variances look better than they are."
)


class Variances(VarianceSums):
    """The measured variances of some combinations of quadratures, such as a cluster's nullifiers.

    `VarianceTest`, `scan`, `entanglement_depth`, `evaluate` and `verify` take them in place of a
    covariance matrix. They cannot be changed.

    Parameters
    ----------
    combinations : sequence of str, or array_like
        Sums such as ``"p1 - x2"``, on as many modes as the highest that they name; or a row of 2n
        numbers for each, in `order`.
    variances : array_like
        That of each combination as it is written: not normalised, and not in dB.
    sigma : float or array_like, optional
        The variances' independent error bars, or one for all. By default they count as exact.
    order : {"xxpp", "xpxp"}, optional
        The order within a row of numbers; by default xxpp.
    vacuum : float or sequence of float, optional
        The variance of a vacuum quadrature, or one for each mode; by default ½. Declare it: a
        wrong level can look like entanglement, and commuting combinations cannot reveal it.
    convention, sigma_kind
        As in `Covariance`.

    Attributes
    ----------
    variances : ndarray
        The measured values, read-only.
    sigma : ndarray or None
        The standard deviation of each.
    modes : int
        The number of modes, n.
    convention : ~conicgauss.gaussian.conventions.Convention
        How the input was read.

    Examples
    --------
    >>> data = cg.Variances(["x1 - x2", "p1 + p2"], [0.3, 0.3], sigma=0.05, vacuum=0.5)
    >>> data.modes, cg.solve(cg.VarianceTest(data)).verdict
    (2, 'entangled')
    """

    kind, terms, checked_exactly = "variances", 1, True
    nouns = Nouns("the variances are", "variances", "variance", "combinations")

    def __init__(
        self,
        combinations: ArrayLike | Sequence[str],
        variances: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        order: str | None = None,
        vacuum: VacuumLike | None = None,
        convention: str | None = None,
        sigma_kind: str | None = None,
    ) -> None:
        order, level = declared(order, vacuum, convention)
        read = Convention(order or "xxpp", level or 0.5)
        names = read.quadrature_names(modes_named(combinations)) if is_text(combinations) else None
        rows = combination_rows(combinations, names)
        span = self.checked_span(read.combinations_from_user(rows), variances, sigma, sigma_kind)
        exact_rows = fractions_in(combinations, rows.shape)
        given = Given(
            fractions_in(variances, span.values.shape),
            fractions_in(sigma, span.values.shape),
            level_fractions(vacuum, span.modes),
            None if exact_rows is None else exact_rows[:, read.rows(span.modes).argsort()],
        )
        origin = Origin(sigma_kind=sigma_kind, notes=(_UNDECLARED,) * (level is None), given=given)
        super().__init__(read, origin, span)

    def __repr__(self) -> str:
        count, bars = len(self.variances), "" if self.sigma is None else " with error bars"
        return f"<Variances: {count:,} of {self.modes} modes{bars}, read in {self.convention}>"

    @property
    def variances(self) -> Array:
        return self.span.values

    @property
    def sigma(self) -> Array | None:
        return self.span.sigma
