"""The linear space that a witness may lie in."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from conicgauss.conic.svec import Packing
from conicgauss.errors import InputError
from conicgauss.gaussian.masks import usable
from conicgauss.gaussian.symplectic import is_reduced
from conicgauss.runtime.arrays import Array, frozen


@dataclass(frozen=True, eq=False)
class WitnessSpace:
    """The 2n × 2n matrices that vanish outside the `measured` entries.

    Attributes
    ----------
    form : the entries that any matrix of the problem has: all, or if `reduced` the xx and pp blocks
    measured, unmeasured : those split in two; on the second, a mixture may shift γ at no cost
    known : 2n × 2n booleans, if the user has said which entries were measured
    hermitian : whether the witness is M + iK, as in the refined test
    """

    reduced: bool
    form: Packing
    measured: Packing
    unmeasured: Packing
    known: Array | None = None
    hermitian: bool = False

    @property
    def modes(self) -> int:
        return self.form.order // 2

    @property
    def complete(self) -> bool:
        """Whether the form has no entry left open. The xp block of a reduced one may be."""
        return self.unmeasured.size == 0

    @property
    def all_known(self) -> bool:
        return self.known is None or bool(self.known.all())

    @property
    def unbounded(self) -> Array:
        """The quadratures whose variance was not measured."""
        return np.asarray(~self.measured.mask.diagonal())

    def project(self, matrix: Array) -> Array:
        return matrix.astype(complex) if self.hermitian else matrix.real * self.measured.mask


def space_for(gamma: Array, reduced: bool | None, mask: Array | None = None) -> WitnessSpace:
    """`reduced` forces or forbids the reduced form, which is exact only where γ_xp vanishes."""
    modes, known = len(gamma) // 2, gamma if mask is None else gamma * usable(mask)
    if reduced not in (None, True, False):
        raise InputError(f"reduced must be True, False or None, not {reduced!r}")
    if reduced and not is_reduced(known):
        raise InputError(
            "reduced=True needs a vanishing xp block, but its largest entry is "
            f"{np.abs(known[:modes, modes:]).max():.6g}"
        )
    whole = whole_space(modes, is_reduced(known) if reduced is None else bool(reduced))
    if mask is None:
        return whole
    measured = whole.form.mask & usable(mask)
    unmeasured = Packing(whole.form.mask & ~measured)
    return WitnessSpace(whole.reduced, whole.form, Packing(measured), unmeasured, mask)


@lru_cache(maxsize=64)
def whole_space(modes: int, reduced: bool, hermitian: bool = False) -> WitnessSpace:
    quadrature = np.arange(2 * modes) // modes
    form = Packing(frozen(np.equal.outer(quadrature, quadrature) | (not reduced)))
    return WitnessSpace(reduced, form, form, Packing(frozen(form.mask & False)), None, hermitian)
