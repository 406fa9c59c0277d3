"""The errors of a matrix that comes from shots, whose entries are far from independent.

With Γ the shots' own covariance matrix, the mean of rᵀMr over N Gaussian shots has the variance
2·tr(MΓMΓ)/N. Other shots show theirs in the scatter of their blocks, and the larger one counts.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from conicgauss.errors import InputError, UnphysicalError
from conicgauss.evidence import tails
from conicgauss.evidence.rounding import least_eigenvalue, lifted, rounding
from conicgauss.gaussian import diagnosis
from conicgauss.gaussian.conditions import Conditions, Stretch
from conicgauss.gaussian.masks import same_quadrature
from conicgauss.gaussian.symplectic import is_definite, is_reduced, physicality_matrix
from conicgauss.observations.allowance import added_to_matrix
from conicgauss.observations.error_model import SEED_STEP, normals, seed_bytes
from conicgauss.observations.moments import block
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import option

_PLAUSIBLE = 4.0  # in σ, how much further than usual noise may take shots from every state
_STUDENT_UP_TO = 5.0  # in σ; beyond it, the error of independent shots counts as known


@dataclass(frozen=True, eq=False)
class Sampled:
    """A stretch of shots behind the allowance for systematics. Its γ is Γ plus `offset`."""

    stretch: Stretch
    offset: Array

    @cached_property
    def gamma(self) -> Array:
        return np.asarray(self.stretch.moments + self.offset)

    def deviation(self, weights: Array, violation: float, rows: Array | None = None) -> float:
        """That of tr Wγ, so widened that `violation` over it has a normal tail.

        Shots that are low by chance also spread less, so they are scaled up to the bound.
        """
        stretch = self.stretch
        rows = np.arange(len(weights)) if rows is None else rows
        product = weights @ block(stretch.moments, rows)
        growth = 1 + max(violation, 0.0) / product.trace()
        error = growth * math.sqrt(2 * abs(np.vdot(product, product.T)) / stretch.effective)
        if stretch.blocks is None:
            return error
        each = np.tensordot(stretch.blocks.take(rows, axis=1).take(rows, axis=2), weights)
        scatter = growth * float(each.std(ddof=1)) * math.sqrt(stretch.length / stretch.count)
        if not scatter > 0:
            return error
        t, freedom = max(violation / scatter, 1.0), len(each) - 1
        if stretch.effective == stretch.count:
            t = min(t, tails.student_quantile(tails.log_normal_tail(_STUDENT_UP_TO), freedom))
        return max(error, scatter * t / tails.normal_equivalent(tails.log_student_tail(t, freedom)))

    def physical(self) -> Array:
        """γ with each normal mode raised to the vacuum, as far as it lies below."""
        root, _, values, vectors = self._lacking
        # Twice the real part of a Hermitian matrix ⪰ 0 outweighs that matrix.
        filling = 2 * _real_gram(root @ vectors * np.sqrt(values))
        if is_reduced(self.gamma):
            filling *= same_quadrature(len(root) // 2)
        return lifted(self.gamma + filling, rounding(len(root)), _room)

    def unphysical_by(self) -> tuple[float, float]:
        """The largest share of Γ that γ lacks; and in σ, how far all that it lacks lies below."""
        _, inverse, values, vectors = self._lacking
        if not len(values):
            return 0.0, 0.0
        witness, violation = (
            _real_gram(inverse.T @ vectors * np.sqrt(values)),
            float(values @ values),
        )
        return float(values.max()), violation / self.deviation(witness, violation)

    @cached_property
    def _lacking(self) -> tuple[Array, Array, Array, Array]:
        """An L with Γ = LLᵀ, its inverse, and the negative eigenpairs of L⁻¹𝒫(γ)L⁻ᵀ, as sizes."""
        root = np.linalg.cholesky(self.stretch.moments)
        inverse = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        values, vectors = np.linalg.eigh(inverse @ physicality_matrix(self.gamma) @ inverse.T)
        return root, inverse, -values[values < 0], vectors[:, values < 0]


def _real_gram(columns: Array) -> Array:
    gram = (columns @ columns.conj().T).real
    return np.asarray((gram + gram.T) / 2)


def _room(gamma: Array) -> float:
    return least_eigenvalue(physicality_matrix(gamma))


@dataclass(frozen=True, eq=False)
class Sampling:
    """The `whole` run, and its halves: witnesses may see the `first`, and the `rest` judges."""

    conditions: Conditions
    seed: int | None

    @cached_property
    def whole(self) -> Sampled:
        conditions, run = self.conditions, self.conditions.run
        assert run is not None and conditions.given is not None
        blocks = () if run.rest is None else (run.rest.blocks, run.rest.length)
        return self._allowed(Stretch(self._moments, run.count, run.effective, *blocks))

    @property
    def first(self) -> Sampled:
        return self._halves[0]

    @property
    def rest(self) -> Sampled:
        return self._halves[1]

    @property
    def share(self) -> float:
        """That of the run which witnesses may see."""
        return 1 - self.rest.stretch.count / self.whole.stretch.count

    def require_plausible(self) -> None:
        """Noise lowers no variance of k quadratures by much more than a factor (1 − √(k/N))², and
        no witness by more than its own length.
        """
        whole, run = self.whole, self.conditions.run
        assert run is not None
        size = len(whole.gamma)
        for moments in (one.moments for one in (whole.stretch, run.first) if one is not None):
            if not is_definite(moments - rounding(size) * np.diag(moments.diagonal())):
                raise InputError(
                    "some combination of the quadratures has no variance in these shots; check "
                    "that no column is a copy or a sum of others"
                )
        share, sigmas = whole.unphysical_by()
        kept = max(0.0, 1 - (math.sqrt(size) + _PLAUSIBLE) / math.sqrt(run.effective)) ** 2
        chance = tails.log_chi2_tail(sigmas, size * (size + 1) // 2)
        if kept * (1 + share) > 1 or chance < tails.log_normal_tail(_PLAUSIBLE):
            raise UnphysicalError(
                f"no state gives these shots: they lie {sigmas:.3g}σ below what all states have, "
                f"which noise cannot explain. As read, "
                f"{diagnosis.violation(whole.gamma, self.conditions.read)} If the calibration "
                f"may be off, bound that with {option('systematics=')}"
            )

    @property
    def _moments(self) -> Array:
        given = self.conditions.given
        assert given is not None
        return np.asarray(given + self.conditions.heterodyne * np.eye(len(given)) / 2)

    @cached_property
    def _halves(self) -> tuple[Sampled, Sampled]:
        run = self.conditions.run
        assert run is not None
        if run.rest is None:
            first, rest = _drawn_halves(self._moments, run.count, self.seed)
        elif run.first is None:
            raise InputError("no witness can be fitted to shots whose fit_share is 0")
        else:
            first, rest = run.first, run.rest
        return self._allowed(first), self._allowed(rest)

    def _allowed(self, stretch: Stretch) -> Sampled:
        size = len(stretch.moments)
        scale, added = added_to_matrix(self.conditions, size // 2)
        offset = added - scale * self.conditions.heterodyne * np.eye(size) / 2
        return Sampled(stretch if scale == 1 else stretch.mapped(lambda one: scale * one), offset)


def _drawn_halves(moments: Array, count: int, seed: int | None) -> tuple[Stretch, Stretch]:
    """Two halves of a run with just this matrix, distributed as those of real Gaussian shots.

    Given their sum S = LLᵀ, two Wishart matrices are L·B·Lᵀ and L·(E − B)·Lᵀ, where B has a beta
    distribution that does not depend on the state. It is drawn as the bridge of `ErrorModel` is.
    """
    from scipy.special import chdtri, ndtr

    size, freedoms = len(moments), ((count - 1) // 2, count // 2)
    if freedoms[0] < size:
        raise InputError(f"{count} shots of {size} quadratures are too few to be split")
    scale, first = np.sqrt(moments.diagonal()), np.zeros(moments.shape)
    strengths = np.rint(np.abs(moments) / np.outer(scale, scale) * math.sqrt(count) / SEED_STEP)
    order = np.lexsort([scale, strengths.sum(axis=1)])
    draws = normals(seed_bytes(np.sort(strengths, axis=None), seed), (2, size * size))
    draws = draws.reshape(2, size, size)
    # A vanishing xp block stands for two runs.
    run_of = (order >= size // 2) * is_reduced(moments)
    for places in (np.flatnonzero(run_of == run) for run in np.unique(run_of)):
        rows, parts = order[places], []
        for freedom, draw in zip(freedoms, draws, strict=True):
            draw = block(draw, places)  # Bartlett's factor of a Wishart matrix
            squares = chdtri(freedom - np.arange(len(rows)), ndtr(draw.diagonal()))
            factor = np.tril(draw, -1) + np.diag(np.sqrt(squares))
            parts.append(factor @ factor.T)
        root = np.linalg.cholesky(block(moments, rows))
        root *= np.where(root[:, 0] < 0, -1, 1)  # so that a mode's sign does not matter
        carry = root @ np.linalg.inv(np.linalg.cholesky(parts[0] + parts[1]))
        first[np.ix_(rows, rows)] = carry @ parts[0] @ carry.T
    first = (first + first.T) / 2
    one, other = (
        Stretch(part * (count - 1) / freedom, freedom, freedom)
        for part, freedom in zip((first, moments - first), freedoms, strict=True)
    )
    return one, other
