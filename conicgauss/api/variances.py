"""The entanglement test on a list of measured variances."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.problem import EntanglementTest
from conicgauss.errors import InputError
from conicgauss.evidence.variances import Variances
from conicgauss.gaussian.combinations import combination_rows, is_text, modes_named
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.covariance import Covariance, changed, from_internal
from conicgauss.gaussian.error_bars import optional_deviations
from conicgauss.gaussian.given import Given, fractions_in, level_fractions
from conicgauss.gaussian.origin import Origin
from conicgauss.methods.plausibility import plausible
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.runtime.arrays import Array, first_entry, positive_number, real_array, truth_value
from conicgauss.runtime.memory import require_memory
from conicgauss.theorems.partition_test import DEFAULT_THRESHOLD
from conicgauss.theorems.variances import OnVariances, VarianceScaling, VarianceSignificance

_RANGE = 1e60  # no units are beyond it, and products of two numbers stay finite
_UNDECLARED = (
    "No vacuum was declared. If it is below 0.5, these variances look better than they are."
)


class VarianceTest(EntanglementTest):
    """Test for entanglement with only the variances of some combinations of quadratures.

    It finds the best witness M = Σ w·ccᵀ ⪰ 0 over the measured combinations c, and
    ``result.witness.measurement()`` has the weights w. Without error bars the value is t*, as in
    `ScalingTest`, and infinite if the combinations commute on every part of some partition. With
    them it is s*, as in `SignificanceTest`. The verdict is never "separable".

    Parameters
    ----------
    combinations : sequence of str, or array_like
        Sums such as ``"p1 - x2"``, on as many modes as the highest that they name; or a row of 2n
        numbers for each, in `order`.
    variances : array_like
        That of each combination as it is written: not normalised, and not in dB.
    sigma : float or array_like, optional
        The variances' independent error bars, or one for all. By default they count as exact.
    partitions : str or sequence, default "genuine"
        As in `ScalingTest`.
    order : {"xxpp", "xpxp"}, optional
        The order within a row of numbers; by default xxpp.
    vacuum : float or sequence of float, optional
        The variance of a vacuum quadrature, or one for each mode; by default ½. Declare it: a
        wrong level can look like entanglement, and commuting combinations cannot reveal it.
    convention, sigma_kind
        As in `Covariance`.
    parties
        As in `ScalingTest`.
    threshold, calibrate
        As in `SignificanceTest`, if there are error bars.

    Raises
    ------
    UnphysicalError
        If no state has these variances, within their last digit or with `sigma` within 3σ.

    Examples
    --------
    >>> test = cg.VarianceTest(["x1 - x2", "p1 + p2"], [0.3, 0.3], vacuum=0.5)
    >>> result = cg.solve(test)
    >>> result.verdict, round(result.value, 4)
    ('entangled', 0.3)
    """

    def __init__(
        self,
        combinations: ArrayLike | Sequence[str],
        variances: ArrayLike,
        sigma: ArrayLike | None = None,
        partitions: FamilyLike = "genuine",
        order: str | None = None,
        vacuum: VacuumLike | None = None,
        *,
        convention: str | None = None,
        sigma_kind: str | None = None,
        parties: PartitionLike | None = None,
        threshold: float = DEFAULT_THRESHOLD,
        calibrate: bool = True,
    ) -> None:
        order, level = declared(order, vacuum, convention)
        read = Convention(order or "xxpp", level or 0.5)
        names = read.quadrature_names(modes_named(combinations)) if is_text(combinations) else None
        rows = combination_rows(combinations, names)
        data = checked_variances(read.combinations_from_user(rows), variances, sigma, sigma_kind)
        exact_rows = fractions_in(combinations, rows.shape)
        given = Given(
            fractions_in(variances, data.values.shape),
            fractions_in(sigma, data.values.shape),
            level_fractions(vacuum, data.modes),
            None if exact_rows is None else exact_rows[:, read.rows(data.modes).argsort()],
        )
        origin = Origin(sigma_kind=sigma_kind, notes=(_UNDECLARED,) * (level is None), given=given)
        state = _stand_in(data, read, origin)
        options = partitions, parties, threshold, calibrate
        super().__init__(_theorem(plausible(data, read), state, *options))

    @cached_property
    def state(self) -> Covariance:
        """A stand-in that carries the convention. It is not the state in the lab.

        Its matrix has the measured variances, and arbitrary values for all that they leave open.
        It may be unphysical, or look entangled when the lab's state is not. So other problems
        refuse it, and so do the negativity and the least transposed eigenvalue.
        """
        return super().state


def variance_test(
    data: Variances,
    convention: Convention,
    partitions: FamilyLike,
    parties: PartitionLike | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    calibrate: bool = False,
) -> VarianceTest:
    """For data that were found plausible before."""
    state = _stand_in(data, convention, Origin())
    theorem = _theorem(data, state, partitions, parties, threshold, calibrate)
    test = VarianceTest.__new__(VarianceTest)
    EntanglementTest.__init__(test, theorem)
    return test


def checked_variances(
    rows: Array, variances: ArrayLike, sigma: ArrayLike | None, sigma_kind: str | None = None
) -> Variances:
    values = real_array(variances, "the variances")
    if values.shape != (len(rows),):
        raise InputError(f"{len(rows)} combinations need as many variances, not {values.shape}")
    if (values <= 0).any():
        raise InputError(
            f"variances must be positive, and not in dB: {first_entry(values, values <= 0)}"
        )
    if (bars := optional_deviations(sigma, values, sigma_kind)) is not None:
        bars = np.full(values.shape, bars)
    sizes = {"each combination": np.abs(rows).max(axis=1), "each variance": values, "sigma": bars}
    for name, size in sizes.items():
        if size is not None and (far := (size < 1 / _RANGE) | (size > _RANGE)).any():
            raise InputError(
                f"{name} must have a size from {1 / _RANGE:g} to {_RANGE:g}, and not be zero: "
                + first_entry(size, far)
            )
    count = len(rows)
    needed = 80 * count**2
    if np.linalg.matrix_rank(rows) < count:
        needed += 20 * count * min(rows.shape) ** 2
    remedy = "Give the covariance matrix that they determine."
    require_memory(needed, f"testing {count:,} variances", remedy)
    return Variances(rows, values, bars)


def _stand_in(data: Variances, convention: Convention, origin: Origin) -> Covariance:
    state = from_internal(data.gamma, None, convention)
    return changed(state, origin=replace(origin, stands_in_on=data.combinations))


def _theorem(
    data: Variances,
    state: Covariance,
    partitions: FamilyLike,
    parties: PartitionLike | None,
    threshold: float,
    calibrate: bool,
) -> OnVariances:
    family = parse_family(partitions, data.modes, parties)
    kind = VarianceScaling if data.sigma is None else VarianceSignificance
    test = kind(data, state, family, truth_value(calibrate, "calibrate"))
    test.threshold = positive_number(threshold, "threshold")
    return test
