"""The quadratic form as the trusted checker asks for it. Nothing here needs to be trusted."""

import numpy as np

from conicgauss.cuts.listing import Listing
from conicgauss.cuts.quadratic import quadratic_form
from conicgauss.cuts.resolvent import Resolvent
from conicgauss.cuts.tree.sides import Tree
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.rounding import rounding
from conicgauss.gaussian.normal_modes import NormalRows
from conicgauss.runtime.arrays import Array

_MARGIN = 8  # allowances for rounding, by which the checker can tell that X ⪰ LLᵀ
_LARGEST_ORDER = 2048  # of X and its root together, for the checker's factorisation
_SHRUNK = 1e-3  # the columns give so much away, to pass whatever the rounding
# Numbers keep so many bits of their row's largest, so that the checker's integers stay short.
_ROOT_BITS, _COLUMN_BITS = 53, 36
_LARGEST_SHARE = 1e6  # of the excess, for an entry of Q whose factor the checker can still use
_FEW_CUTS, _NODES_FOR_A_PARTY = 4, 256  # each cut costs the checker as much as a pair does


class ProposedForm:
    """For M = BᵀXB and a `tree`. Raises `LinAlgError` where the checker could not use one."""

    def __init__(self, X: Array, B: Array, owner: Array, tree: Tree, goal: float) -> None:
        used = np.flatnonzero(X.diagonal() > 0)
        if not 0 < len(used) <= len(X) <= _LARGEST_ORDER // 2:
            raise np.linalg.LinAlgError
        block, margin = X[np.ix_(used, used)], _MARGIN * rounding(len(X))
        root = np.zeros((len(X), len(used) + len(used) % 2))
        root[used, : len(used)] = np.linalg.cholesky(block - margin * np.diag(block.diagonal()))
        root *= 1 - margin
        x, p = np.split(B.T @ root, 2)
        rows, pairs = NormalRows.of(x, p, False)
        form = quadratic_form(Resolvent(rows, tree.values.resolvent.allowance), owner, goal)
        if not np.abs(form.matrix).sum() < _LARGEST_SHARE * form.excess:
            raise np.linalg.LinAlgError
        self._listing, self._goal = Listing(form, tree.order, np.zeros(len(tree.order))), goal
        e, g = root @ pairs.mT
        root = np.hstack([e, 0 * g[:, form.split], g * ~form.split, g[:, form.split]])
        if sum(root.shape) > _LARGEST_ORDER:
            raise np.linalg.LinAlgError
        self.arrays: Arrays = {
            "root": _rounded(root, _ROOT_BITS),
            "columns": _rounded(form.columns * (1 - _SHRUNK), _COLUMN_BITS),
            "signs": form.signs.astype(int),
            "numbers": np.array([np.sqrt(1 - form.radius**2), form.excess]),
        }

    def closes(self, sides: bytes) -> bool:
        """Whether it leaves only a few cuts under this node."""
        most = _FEW_CUTS + 1, _NODES_FOR_A_PARTY * len(self._listing.form.matrix)
        return self._listing.below(sides, self._goal, *most).rest is None


def _rounded(rows: Array, bits: int) -> Array:
    powers = np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1] - bits
    return np.asarray(np.ldexp(np.rint(np.ldexp(rows, -powers)), powers))
