"""The cone Λ = M + iK ⪰ 0 in Nesterov and Todd's scaling, and the elimination of K from a step.

The scaling W = GG† has WZW = Λ, and takes both to one diagonal `point`. In the real basis where
W = E + iκΩ, with κ diagonal, a right-hand side X + iA moves Λ by W(X + iA)W. That couples each
entry only to its partner in ΩᵀXΩ, so every inverse is explicit.
"""

import numpy as np
from scipy.linalg import blas

from conicgauss.conic.svec import Packing
from conicgauss.gaussian.normal_modes import skew_pairs
from conicgauss.gaussian.symplectic import omega
from conicgauss.methods.newton.model import Breakdown, cholesky_of, partners
from conicgauss.runtime.arrays import EPS, Array


class ScaledCone:
    """The new basis is the old one times `turn`. All other matrices are in the new one."""

    def __init__(self, Lambda: Array, dual: Array, form: Packing) -> None:
        primal_root, dual_root = cholesky_of(Lambda), cholesky_of(dual)
        try:
            left, self.point, right = np.linalg.svd(dual_root.conj().T @ primal_root)
            G = primal_root @ right.conj().T / np.sqrt(self.point)
            root = cholesky_of((G @ G.conj().T).real)
            G = blas.ztrsm(1.0, root, G, lower=1)
            kappa, pairs = skew_pairs((G @ G.conj().T).imag / 2)
        except np.linalg.LinAlgError as error:
            raise Breakdown from error
        rotation = pairs.reshape(G.shape)
        self.turn, self._G, self._form = root @ rotation.T, rotation @ G, form
        self._G_inverse = (dual_root @ left / np.sqrt(self.point)).conj().T @ self.turn
        self.Lambda = self._G * self.point @ self._G.conj().T
        # 1 − κ is tiny, and comes without cancellation from the factor.
        e, g = np.split(self._G, 2)
        lack = np.tile(np.maximum((np.abs(e - 1j * g) ** 2).sum(axis=1) / 2, EPS**2), 2)
        self._Omega = omega(len(kappa))
        self._J = (1 - lack)[:, None] * self._Omega
        self._squeezing = 1 / (np.add.outer(lack, lack) - np.outer(lack, lack))
        self._passive = 1 / (1 + np.outer(1 - lack, 1 - lack))
        self._room = np.outer(*[lack * (2 - lack)] * 2)

    def unscaled_dual(self, scaled: Array) -> Array:
        return np.asarray(self._G_inverse.conj().T @ scaled @ self._G_inverse)

    def scaled_steps(self, change: Array, aim: Array) -> Array:
        """The changes of Λ and Z."""
        scaled = self._G_inverse @ change @ self._G_inverse.conj().T
        return np.array([scaled, aim - np.diag(self.point) - scaled])

    def fall(self, steps: Array) -> float:
        """The inverse of the length at which Λ or Z turns singular."""
        if not np.isfinite(steps).all():
            raise Breakdown
        return float(-np.linalg.eigvalsh(steps / np.sqrt(np.outer(self.point, self.point))).min())

    def unscaled(self, scaled: Array) -> Array:
        """Λ and Z."""
        return np.array([self._G @ scaled[0] @ self._G.conj().T, self.unscaled_dual(scaled[1])])

    def add_barrier(self, hessian: Array) -> None:
        """Add to a lower triangle the barrier's curvature in M, with K free to follow."""
        form, (partner, sign) = self._form, partners(self._form)
        squeezing, passive = form.entries(self._squeezing), form.entries(self._passive)
        places = np.arange(form.size)
        hessian[places, places] += (passive + squeezing) / 2
        hessian[places, partner] += sign * (passive - squeezing) / 2

    def condensed(self, rhs: Array) -> Array:
        """As svec, what each right-hand side of K adds to that of M once K is eliminated."""
        return -self._form.pack(self._barrier_times(self._J @ rhs + rhs @ self._J))

    def step_of_K(self, rhs: Array) -> Array:
        """The change of K for each of its right-hand sides, while M is held."""
        return np.asarray(self._room * self._barrier_times(rhs))

    def whole_step(self, change: Array, rhs: Array) -> Array:
        """The change of Λ, given that of M and K's right-hand side."""
        held = self._barrier_times(change)
        return np.asarray(change + 1j * (self.step_of_K(rhs) + self._J @ held + held @ self._J))

    def _barrier_times(self, matrices: Array) -> Array:
        turned = self._Omega.T @ matrices @ self._Omega
        return (self._passive * (matrices + turned) + self._squeezing * (matrices - turned)) / 2
