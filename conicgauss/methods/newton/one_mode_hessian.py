"""The curvature of all one-mode cuts together, in a few matrix products for each node.

With R − N for a cut's resolvent, its Hessian is Σ w·(R − N)·Δ·(R − N). The term without N has a
closed form. Those with one N need only the sum of all N, and that with two only 2 × 2 blocks.
"""

import numpy as np

from conicgauss.gaussian.normal_modes import squares
from conicgauss.gaussian.one_mode_cuts import OneModeCuts, Parts
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.threads import on_all_cores, slices

# The quadrature's error lies between these, for cuts that gain about what their mode is worth. It
# falls with √μ, as the least ν of a singular witness does.
_ROUGHEST, _FINEST, _WITH_MU = 1e-3, 1e-6, 0.25
_SINGLE_DOWN_TO, _DOUBLE_DOWN_TO = 1e-7, 1e-11
_NUMBERS_AT_ONCE = 2**17  # a smaller piece is not worth a thread
# The entries xx, pp, skew and symmetric, as 2 × 2 matrices.
_UNITS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [-1, 0]], [[0, 1], [1, 0]]], float)
# tr(B·Y·B·Y′) is Σ B_a·B_b·Y_c·Y′_d times this.
_TRACES = np.einsum("aij,cjk,bkl,dli->cdab", _UNITS, _UNITS, _UNITS, _UNITS)


class OneModeHessian:
    """That of −Σ weights·f. `diagonals` has about its own, on squeezing and on passive parts."""

    def __init__(self, cuts: OneModeCuts, weights: Array, mu: float) -> None:
        self._cuts, nu, weights = cuts, cuts.nu, weights * cuts.unit
        gain = np.median((cuts.traces / cuts.unit - nu.sum()) / cuts.own)
        error = np.clip(_WITH_MU * np.sqrt(abs(mu) / cuts.unit), _FINEST, _ROUGHEST)
        error = max(error * min(1.0, gain), _DOUBLE_DOWN_TO)
        self._real = np.float32 if error >= _SINGLE_DOWN_TO else np.float64
        self._nodes = nodes = cuts.nodes(error)
        self._harmonic = weights.sum() * np.outer(nu, nu) / np.add.outer(nu, nu)
        count, B = len(nodes.inverse), nodes.inverse
        traces = _TRACES[:count, :count, :count, :count].reshape(count**2, -1)
        pairs = (traces @ (B[:, None] * B).reshape(count**2, -1)).reshape(count, *B.shape)
        pairs[..., :-1] *= nodes.rule.weights
        pairs[:2, :2, :, -1] -= 0.5
        pairs[..., -1] *= cuts.own / 2
        self._pairs = pairs * weights[:, None]
        self._runs = slices(len(nodes.rule.nodes), _NUMBERS_AT_ONCE // len(nu) ** 2)
        found = on_all_cores(lambda run: self._at_nodes(run, weights), self._runs)
        self._crossed = [one[:2] for one in found]
        same, flipped = (squares(cuts.V[0] + sign * cuts.V[1]) for sign in (1, -1))
        scaled = (weights * cuts.own / 32)[:, None]
        mixed = same.T @ (scaled * flipped)
        own = np.array([same.T @ (scaled * same) + flipped.T @ (scaled * flipped), mixed + mixed.T])
        others = np.sum([one[2] for one in found], axis=0, dtype=float)
        others[0] += self._harmonic
        self.diagonals = own + np.maximum(others, 0)

    def __call__(self, change: Array) -> Array:
        """For the halves of a matrix."""
        parts, size = Parts.of(change), np.abs(change).max() + 1e-300
        turned = Parts(parts.passive, -parts.squeezing).halves()
        both = (np.array([change, turned]) / size).astype(self._real)

        def crossed(piece: int) -> Array:
            sums, rows = self._crossed[piece]
            return np.asarray(rows @ (both @ sums).reshape(*both.shape[:3], -1, both.shape[3]))

        def rest() -> Array:
            blocks = self._cuts.blocks(parts, self._nodes)
            own = self._cuts.from_blocks((self._pairs * blocks).sum(axis=1), self._nodes)
            return Parts(own.passive, own.squeezing + self._harmonic * parts.squeezing).halves()

        pieces = range(-1, len(self._runs))
        if len(self._runs) > 1:
            total, *sums = on_all_cores(lambda one: rest() if one < 0 else crossed(one), pieces)
        else:
            total, sums = rest(), [crossed(0)]
        cross = size * np.sum(
            [one[0, :, :, 0] + one[1, :, :, 0] for one in sums], axis=0, dtype=float
        )
        return np.asarray(total - cross - cross.mT)

    def _at_nodes(self, run: slice, weights: Array) -> tuple[Array, Array, Array]:
        """Σ weights·N side by side, the factors of their rows, and the terms of the diagonals."""
        cuts, rule, real = self._cuts, self._nodes.rule, self._real
        both = np.result_type(real, np.complex64)
        X, P = cuts.V.astype(both if cuts.is_full else real)
        a, c, skew, *symmetric = self._nodes.inverse[:, :, run].mT[..., None].astype(real)
        g = 1 / (cuts.nu + 1j * rule.nodes[run, None])
        r, w, g = (g * cuts.nu).astype(both), rule.weights[run].astype(real), g.astype(both)
        q, even = (weights / cuts.unit).astype(real)[:, None], sum(symmetric)
        with_x = a * X.conj() - 1j * (even + skew) * P.conj()
        with_p = c * P.conj() + 1j * (even - skew) * X.conj()
        lowered = (X * with_x + P * with_p) * (g * g / 2)[:, None]
        if cuts.is_full:
            linear = (q * X).T @ with_x + (q * P).T @ with_p
            other = (q * X).T @ with_x.conj() - (q * P).T @ with_p.conj()
        else:
            x, p = ((q * X).T @ with_x.view(real), (q * P).T @ with_p.view(real))
            linear, other = (x + p).view(both), (x - p).view(both).conj()
        linear *= g[:, :, None] * g[:, None] / 4
        other *= g[:, :, None] * g[:, None].conj() / 4
        adjoint = linear.conj().mT
        split = np.array(
            [
                [linear + adjoint, 1j * (linear - adjoint)],
                [other + other.mT, 1j * (other - other.mT)],
            ]
        )
        sums = Parts(*(split if cuts.is_full else split.real)).halves().transpose(0, 2, 3, 1, 4)
        rows = np.array([r.real, r.imag]) * w[:, None] * cuts.unit
        rows = np.tile(rows, 1 + cuts.is_full).mT[:, None, :, None]
        # R − N is diagonal as far as a preconditioner needs to know.
        mean = (q * lowered).sum(axis=1)
        flat = (lowered * np.sqrt(np.multiply.outer(w, q))).reshape(-1, len(cuts.nu))
        terms = []
        for part in ("real", "imag"):
            once = (getattr(r, part).T * w) @ getattr(mean, part)
            own = np.ascontiguousarray(getattr(flat, part))
            terms.append(own.T @ own - once - once.T)
        diagonals = cuts.unit * np.array([terms[0] + terms[1], terms[0] - terms[1]], float)
        return sums.reshape(*sums.shape[:3], -1), np.ascontiguousarray(rows, real), diagonals
