"""The entanglement test on a list of measured variances."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

from numpy.typing import ArrayLike

from conicgauss.api.problem import EntanglementTest
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD
from conicgauss.gaussian.conventions import VacuumLike
from conicgauss.gaussian.covariance import Covariance
from conicgauss.observations.kinds import prepared_sums
from conicgauss.observations.sums import VarianceSums
from conicgauss.observations.variances import Variances
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.runtime.arrays import Json, positive_number, truth_value
from conicgauss.theorems.over_weights import over_weights


class VarianceTest(EntanglementTest):
    """Test for entanglement with only the variances of some combinations of quadratures.

    It finds the best witness M = Σ w·ccᵀ ⪰ 0 over the measured combinations c, and
    ``result.witness.measurement()`` has the weights w. Without error bars the value is t*, as in
    `ScalingTest`, and infinite if the combinations commute on every part of some partition. With
    them it is s*, as in `SignificanceTest`. The verdict is never "separable".

    Parameters
    ----------
    combinations : Variances, sequence of str, or array_like
        The data, or else their combinations as `Variances` takes them.
    variances, sigma, order, vacuum, convention, sigma_kind
        As in `Variances`, if that was not given.
    partitions : str or sequence, default "genuine"
        As in `ScalingTest`.
    parties
        As in `ScalingTest`.
    threshold, calibrate
        As in `SignificanceTest`, if there are error bars.

    Raises
    ------
    UnphysicalError
        If no state has these variances, within their last digit or with `sigma` within 3σ. If
        it takes a solver to see that, `solve` raises this.

    Examples
    --------
    >>> test = cg.VarianceTest(["x1 - x2", "p1 + p2"], [0.3, 0.3], vacuum=0.5)
    >>> result = cg.solve(test)
    >>> result.verdict, round(result.value, 4)
    ('entangled', 0.3)
    """

    def __init__(
        self,
        combinations: VarianceSums | ArrayLike | Sequence[str],
        variances: ArrayLike | None = None,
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
        further: Json = {"variances": variances, "sigma": sigma, "order": order, "vacuum": vacuum}
        further |= {"convention": convention, "sigma_kind": sigma_kind}
        if (data := prepared_sums(combinations)) is None:
            if variances is None:
                raise InputError(
                    "VarianceTest takes Variances, or combinations and their variances"
                )
            data = Variances(cast(ArrayLike, combinations), **further).prepared()
        elif given := [name for name, value in further.items() if value is not None]:
            raise InputError(
                f"data that were already read take no {' or '.join(given)}. If that was meant as "
                "the family, name it: VarianceTest(data, partitions=...)"
            )
        family = parse_family(partitions, data.space.modes, parties)
        rule = truth_value(calibrate, "calibrate"), positive_number(threshold, "threshold")
        super().__init__(over_weights(data.screened(), family, *rule))

    @cached_property
    def state(self) -> Covariance:
        """A stand-in that carries the convention. It is not the state in the lab.

        Its matrix has the measured variances, and arbitrary values for all that they leave open.
        It may be unphysical, or look entangled when the lab's state is not. So other problems
        refuse it, and so do the negativity and the least transposed eigenvalue.
        """
        return super().state
