"""The entanglement tests, Theorems 6 to 10."""

from numpy.typing import ArrayLike

from conicgauss.api.problem import EntanglementTest
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.masks import MaskLike
from conicgauss.observations.entries import PreparedMatrix
from conicgauss.observations.kinds import prepared_matrix
from conicgauss.partitions.families import Family, Named, WithDroppedPart
from conicgauss.partitions.pairs import PairsLike
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import PartitionLike
from conicgauss.runtime.arrays import one_of, positive_number, truth_value
from conicgauss.theorems.distance import Theorem9
from conicgauss.theorems.eigenvalue import Theorem6
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.refined import Theorem10
from conicgauss.theorems.scaling import Theorem7
from conicgauss.theorems.significance import ERROR_MODELS, Theorem8


class _OfExactMatrix(EntanglementTest):
    _theorem: type[PartitionTest]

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
        data = prepared_matrix(state, pairs, measured, reduced)
        tested = _screened(data, partitions, parties, calibrate)
        super().__init__(self._theorem(*tested))


class ScalingTest(_OfExactMatrix):
    """Test for entanglement by how far a separable matrix must shrink to fit below γ.

    The value is t*, the largest t with γ ⪰ t·mixture, where the mixture is of states that are
    separable across the partitions (Theorem 7). The state is entangled if t* < 1, and
    ``result.measure`` is 𝒯⁺ = max(0, 1 − t*). Error bars are not used: for measured data, see
    `SignificanceTest`.

    Parameters
    ----------
    state : Covariance or array_like
        A physical state. A bare matrix is read in xxpp order with vacuum ½.
    partitions : str or sequence, default "genuine"
        The family whose mixtures are to be ruled out. Its names are ``"genuine"`` (all cuts in
        two), ``"fully-separable"``, and with any number ``"3-separable"`` (so many parts) and
        ``"2-producible"`` (at most so many modes in a part). Text such as ``"12|3;1|23"`` counts
        modes from 1. A partition such as ``[[0, 1], [2]]``, or a list of them, counts from 0.
    parties : str or sequence, optional
        A partition whose parts are never split. A named family then counts parties, and written
        partitions still count modes. By default each mode is a party.
    pairs : str or sequence, optional
        The pairs of modes whose correlations were measured, as ``"1-2,2-3"`` or
        ``[(0, 1), (1, 2)]``. The witness uses no others.
    measured : array_like of bool or "xx,pp", optional
        The entries that were measured: 2n × 2n and symmetric, in the state's declared order. By
        default, those that the state remembers. On partial data the verdict is never "separable".
    reduced : bool, optional
        Whether to work on the xx and pp blocks alone. By default that is done if the xp block
        vanishes, where it is exact. False forces the full form.
    calibrate : bool, default True
        For a reconstructed state, "entangled" also needs a p-value of 3σ on its raw data. False
        gives the paper's rule, which noise alone can pass.

    Raises
    ------
    UnphysicalError
        If the matrix is unphysical by more than rounding; `reconstruct` measured data first.
        If it takes a solver to see that no state has the measured entries, `solve` raises this.

    Examples
    --------
    >>> result = cg.solve(cg.ScalingTest(cg.states.ghz()))
    >>> result.verdict, round(result.value, 4)
    ('entangled', 0.6944)
    """

    _theorem = Theorem7


class EigenvalueTest(_OfExactMatrix):
    """Test for entanglement by the largest violation of a witness with unit trace.

    The value is λ* = min tr Mγ − f(M) over M ⪰ 0 with tr M = 1, where f(M) is the least tr Mγ of
    a separable state (Theorem 6). The state is entangled if λ* < 0. ``result.measure`` is
    ℰ⁺ = max(0, −λ*): the variance, with vacuum ½, that added to every quadrature makes the matrix
    separable.

    Parameters
    ----------
    state : Covariance or array_like
        A physical state. Error bars are not used.
    partitions, parties, pairs, measured, reduced, calibrate
        As in `ScalingTest`.

    Examples
    --------
    >>> result = cg.solve(cg.EigenvalueTest(cg.states.symmetric(2), "1|2"))
    >>> result.verdict, round(result.measure, 4)
    ('entangled', 0.25)
    """

    _theorem = Theorem6


class SignificanceTest(EntanglementTest):
    """Test measured data for entanglement, in standard deviations of the best witness.

    The value is s*, the largest violation f(M) − tr Mγ divided by its error bar, where f(M) is the
    least tr Mγ of a separable state (Theorem 8). The witness is fitted to the data, so s* alone is
    no evidence. "Entangled" needs ``result.lower`` to reach `threshold`, and ``result.p_value`` to
    be at most the one-sided normal tail there: 0.00135 for 3σ.

    Parameters
    ----------
    state : Covariance
        A physical state with error bars; `reconstruct` gives one from unphysical data.
    partitions, parties, pairs, measured, reduced
        As in `ScalingTest`.
    threshold : float, default 3
        The number of σ that "entangled" needs.
    error_model : {"independent", "symmetric"}, default "independent"
        Whether s* counts γ_ij and γ_ji as two measurements, as the paper does, or as one, which
        lowers it by up to √2. The p-value counts them as one in either case.
    calibrate : bool, default True
        False gives the paper's rule, with no p-value. Noise alone can pass that.

    Attributes
    ----------
    threshold : float
        As given.
    error_model : str
        As given.

    Examples
    --------
    >>> state = cg.Covariance(cg.states.ghz().matrix, sigma=0.01, convention="paper")
    >>> result = cg.solve(cg.SignificanceTest(state))
    >>> result.verdict, result.p_value < 1e-9
    ('entangled', True)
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
        data = prepared_matrix(state, pairs, measured, reduced)
        tested = _screened(data, partitions, parties, calibrate)
        super().__init__(Theorem8(*tested, self.threshold, self.error_model))


class DistanceTest(EntanglementTest):
    """Test measured data for entanglement, by the distance to the nearest separable matrix.

    The value is s*, the least s for which some separable γ′ has ``|γ′ − γ| ≤ sσ`` in every entry
    (Theorem 9), and ``result.state`` is that γ′. The value assumes no distribution of the errors.
    The verdict is reached as in `SignificanceTest`.

    Parameters
    ----------
    state : Covariance
        A physical state with error bars.
    partitions, parties, pairs, measured, reduced
        As in `ScalingTest`.
    threshold : float, default 3
        The number of σ that "entangled" needs.
    calibrate : bool, default True
        False gives the paper's rule, with no p-value. Noise alone can pass that.

    Attributes
    ----------
    threshold : float
        As given.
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
        data = prepared_matrix(state, pairs, measured, reduced)
        tested = _screened(data, partitions, parties, calibrate)
        super().__init__(Theorem9(*tested, self.threshold))


class RefinedTest(EntanglementTest):
    """The scaling test with one factor of each partition replaced by iΩ/2.

    The value is t*, and the state is entangled if t* < 1 (Theorem 10). ``result.measure`` is
    max(0, 1 − t*). The program is smaller than that of `ScalingTest`, and has no reduced form.
    On several partitions it can miss what that test finds, and so does not say "separable".

    Parameters
    ----------
    state : Covariance or array_like
        A physical state, of which every entry was measured.
    partitions, parties, calibrate
        As in `ScalingTest`.
    drop : {"largest", "smallest", "first", "last"}, optional
        The part that is replaced. By default it is the largest in a named family, and otherwise
        the last as written.

    Attributes
    ----------
    drop : str
        The rule in use.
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
        data = prepared_matrix(state, reduced=False)
        if not data.space.complete:
            raise InputError(
                "the refined test needs every pair of modes and every entry, but this state has "
                "only some of them; use the scaling or significance test"
            )
        data, family, calibrate = _screened(data, partitions, parties, calibrate)
        default = "largest" if isinstance(family, Named) else "last"
        self.drop = one_of(default if drop is None else drop, WithDroppedPart.RULES, "drop")
        super().__init__(Theorem10(data, family, calibrate, self.drop))


def _screened(
    data: PreparedMatrix, partitions: FamilyLike, parties: PartitionLike | None, calibrate: bool
) -> tuple[PreparedMatrix, Family, bool]:
    """What every theorem takes."""
    family = parse_family(partitions, data.space.modes, parties)
    return data.screened(), family, truth_value(calibrate, "calibrate")
