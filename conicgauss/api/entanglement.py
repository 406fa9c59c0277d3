"""The entanglement tests, Theorems 6 to 10."""

from numpy.typing import ArrayLike

from conicgauss.api.problem import EntanglementTest
from conicgauss.errors import InputError
from conicgauss.evidence.space import WitnessSpace, space_for
from conicgauss.gaussian.covariance import Covariance, as_covariance
from conicgauss.gaussian.masks import MaskLike
from conicgauss.methods.completion import completed
from conicgauss.partitions.families import Family, Named, WithDroppedPart
from conicgauss.partitions.pairs import PairsLike, entries_of
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.runtime.arrays import one_of, positive_number, truth_value
from conicgauss.theorems.distance import Theorem9
from conicgauss.theorems.eigenvalue import Theorem6
from conicgauss.theorems.partition_test import DEFAULT_THRESHOLD
from conicgauss.theorems.refined import Theorem10
from conicgauss.theorems.scaling import Theorem7
from conicgauss.theorems.significance import ERROR_MODELS, Theorem8


class ScalingTest(EntanglementTest):
    """Theorem 7: the largest t with γ ⪰ t·mixture. Entangled if t < 1.

    `measure` is 𝒯⁺ = max(0, 1 − t). The program's weights are t·p, so that t is their sum.

    Parameters
    ----------
    state : Covariance or array
    partitions : a named family, text such as "12|3;1|23", or sequences of modes from 0
    parties : a partition whose parts are never split; a named family then counts parties
    pairs : the pairs of modes whose correlations were measured; the rest are not used
    measured : the entries that were: booleans in the state's declared order, or "xx,pp"
    reduced : force or forbid the reduced form, which is chosen where γ_xp vanishes
    calibrate : for a reconstructed state, "entangled" also needs a `p_value` of 3σ on its raw
        data. False gives the paper's rule, which noise alone can pass
    """

    def __init__(
        self,
        state: Covariance | ArrayLike,
        partitions: FamilyLike = "genuine",
        *,
        parties: PartitionLike | None = None,
        pairs: PairsLike | None = None,
        measured: MaskLike | None = None,
        reduced: bool | None = None,
        calibrate: bool = True,
    ) -> None:
        tested = _validated(state, partitions, parties, pairs, measured, reduced, calibrate)
        super().__init__(Theorem7(*tested))


class EigenvalueTest(EntanglementTest):
    """Theorem 6: λ* = min tr Mγ − f(M) over M ⪰ 0 with tr M = 1. Entangled if λ* < 0.

    `measure` is ℰ⁺ = max(0, −λ*). The arguments are those of `ScalingTest`.
    """

    def __init__(
        self,
        state: Covariance | ArrayLike,
        partitions: FamilyLike = "genuine",
        *,
        parties: PartitionLike | None = None,
        pairs: PairsLike | None = None,
        measured: MaskLike | None = None,
        reduced: bool | None = None,
        calibrate: bool = True,
    ) -> None:
        tested = _validated(state, partitions, parties, pairs, measured, reduced, calibrate)
        super().__init__(Theorem6(*tested))


class SignificanceTest(EntanglementTest):
    """Theorem 8: the largest violation f(M) − tr Mγ, in units of its standard deviation.

    With the paper's `error_model`, "independent", γ_ij and γ_ji are separate measurements. With
    "symmetric" they are one, which lowers the value by up to √2. `p_value` counts them as one
    in either case. The verdict is "entangled" once `lower` reaches `threshold`, and `p_value`
    the one-sided normal tail there. `calibrate=False` asks for the first alone, as the paper does,
    and noise can pass that. The other arguments are those of `ScalingTest`.
    """

    def __init__(
        self,
        state: Covariance | ArrayLike,
        partitions: FamilyLike = "genuine",
        *,
        parties: PartitionLike | None = None,
        pairs: PairsLike | None = None,
        measured: MaskLike | None = None,
        reduced: bool | None = None,
        threshold: float = DEFAULT_THRESHOLD,
        error_model: str = "independent",
        calibrate: bool = True,
    ) -> None:
        self.error_model = one_of(error_model, ERROR_MODELS, "error_model")
        self.threshold = positive_number(threshold, "threshold")
        tested = _validated(state, partitions, parties, pairs, measured, reduced, calibrate)
        super().__init__(Theorem8(*tested, self.threshold, self.error_model))


class DistanceTest(EntanglementTest):
    """Theorem 9: the least s for which some separable γ′ has |γ′ − γ| ≤ sσ in every entry.

    `result.state` is γ′. The arguments are those of `SignificanceTest`, less `error_model`.
    """

    def __init__(
        self,
        state: Covariance | ArrayLike,
        partitions: FamilyLike = "genuine",
        *,
        parties: PartitionLike | None = None,
        pairs: PairsLike | None = None,
        measured: MaskLike | None = None,
        reduced: bool | None = None,
        threshold: float = DEFAULT_THRESHOLD,
        calibrate: bool = True,
    ) -> None:
        self.threshold = positive_number(threshold, "threshold")
        tested = _validated(state, partitions, parties, pairs, measured, reduced, calibrate)
        super().__init__(Theorem9(*tested, self.threshold))


class RefinedTest(EntanglementTest):
    """Theorem 10: the scaling test with one factor of each partition replaced by iΩ/2.

    It is smaller than the scaling test, and weaker on more than one partition. It has no reduced
    form. `drop` chooses the replaced part: "largest", "smallest", "first" or "last". By default
    that is the largest in a named family, and otherwise the last as written.
    """

    def __init__(
        self,
        state: Covariance | ArrayLike,
        partitions: FamilyLike = "genuine",
        *,
        parties: PartitionLike | None = None,
        drop: str | None = None,
        calibrate: bool = True,
    ) -> None:
        tested = _validated(state, partitions, parties, None, None, False, calibrate)
        state, family, space, calibrate = tested
        if not space.complete:
            raise InputError(
                "the refined test needs every pair of modes and every entry, but this state has "
                "only some of them; use the scaling or significance test"
            )
        default = "largest" if isinstance(family, Named) else "last"
        self.drop = one_of(default if drop is None else drop, WithDroppedPart.RULES, "drop")
        super().__init__(Theorem10(state, family, calibrate, self.drop))


def _validated(
    state: Covariance | ArrayLike,
    partitions: FamilyLike,
    parties: PartitionLike | None,
    pairs: PairsLike | None,
    measured: MaskLike | None,
    reduced: bool | None,
    calibrate: bool,
) -> tuple[Covariance, Family, WitnessSpace, bool]:
    """What every theorem takes. The state is physical, and completed where it was not measured."""
    state = as_covariance(state)
    family = parse_family(partitions, state.modes, parties)
    space = space_for(state.matrix, reduced, entries_of(state, pairs, measured))
    return completed(state, space), family, space, truth_value(calibrate, "calibrate")
