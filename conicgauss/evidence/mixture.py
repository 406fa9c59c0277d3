"""A mixture of product states: the evidence on the side of separability."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import overload

import numpy as np

from conicgauss.evidence.best_products import best_products, sum_of_products
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.evidence.products import repaired_products
from conicgauss.gaussian.symplectic import diagonal_scale, omega, submatrix
from conicgauss.partitions.partition import (
    DROPPED,
    Part,
    Partition,
    PartitionLike,
    canonical,
    from_labels,
    parse_partition,
    to_labels,
    undropped,
)
from conicgauss.runtime.arrays import LARGEST_USEFUL, Array, useful
from conicgauss.runtime.threads import Item
from conicgauss.spelling import legible


class Mixture:
    """A separable matrix Σ p·⊕γ^(I): a product of physical factors for each of some partitions.

    The heaviest partition comes first, and idle ones have weights near zero. After a
    `~conicgauss.VarianceTest`, the factors are physical only on the span of its combinations.

    Attributes
    ----------
    weights : ndarray
        The p, which sum to 1.

    Examples
    --------
    >>> mixture = cg.solve(cg.ScalingTest(cg.states.ghz())).mixture
    >>> sorted(map(str, mixture.partitions)), round(mixture.weight("1|23"), 3)
    (['12|3', '13|2', '1|23'], 0.333)
    """

    def __init__(self, labels: Array, weights: Array, products: Array) -> None:
        self.labels, self.weights, self._products = labels, weights, products

    @property
    def products(self) -> Array:
        return self._products

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        return f"<Mixture of {len(self)} partitions>"

    @property
    def partitions(self) -> Sequence[Partition]:
        """The partitions, as tuples of parts with modes from 0. `str` gives text like ``12|3``."""
        return _Lazy(len(self), lambda index: from_labels(self.labels[index]))

    @property
    def factors(self) -> Sequence[dict[Part, Array]]:
        """For each partition, a dictionary from a part to its γ^(I), in xxpp order with vacuum ½.

        The part that the refined test drops has none.
        """
        return _Lazy(len(self), self._factors_of)

    @cached_property
    def matrix(self) -> Array:
        """The whole sum. In the refined test it is Hermitian, with iΩ/2 on dropped parts."""
        total, modes = self._sum(), self.labels.shape[1]
        if self.labels.min() > DROPPED:
            return np.asarray(total)
        dropped = np.tile(self.weights @ (self.labels == DROPPED), 2)
        return np.asarray(total + 0.5j * dropped * omega(modes))

    def weight(self, partition: PartitionLike) -> float:
        """Look up the weight of one partition.

        Parameters
        ----------
        partition : str or sequence
            Such as ``"12|3"`` or ``[[0, 1], [2]]``. The order of the parts does not matter.

        Returns
        -------
        float
            Its p, which is 0 if it is not in use.
        """
        wanted = to_labels(parse_partition(partition, self.labels.shape[1]))
        matches = canonical(undropped(self.labels)) == canonical(wanted[None])
        return float(self.weights @ matches.all(axis=1))

    def _factors_of(self, index: int) -> dict[Part, Array]:
        labels = self.labels[index]
        parts = [part for part in from_labels(labels) if labels[part[0]] != DROPPED]
        product = self._product(index)
        return {part: submatrix(product, part) for part in parts}

    def _product(self, index: int) -> Array:
        return np.asarray(self.products[index])

    def _sum(self) -> Array:
        products = self.products
        return np.asarray(self.weights @ products.reshape(len(self), -1)).reshape(
            products.shape[1:]
        )


class _OfRoot(Mixture):
    """Its members are made when they are asked for, and `matrix` lies just above their sum."""

    def __init__(
        self, labels: Array, weights: Array, root: Array, typical: Array, negligible: float
    ) -> None:
        self.labels, self.weights, self._root = labels, weights, root
        self._typical, self._negligible = typical, negligible

    @property
    def products(self) -> Array:
        return np.array([self._product(index) for index in range(len(self))])

    def _product(self, index: int) -> Array:
        labels = self.labels[index][None]
        with np.errstate(all="ignore"):
            product = best_products(self._root, labels)
            return np.asarray(repaired_products(labels, product, self._typical)[0])

    def _sum(self) -> Array:
        with np.errstate(all="ignore"):
            given = self._root, self.labels, self.weights, self._typical, self._negligible
            return sum_of_products(*given)


def evidence_of(witness: Array, mixture: Mixture, shift: Array) -> PartitionEvidence:
    given = witness, mixture.labels, mixture.weights
    if isinstance(mixture, _OfRoot):
        return PartitionEvidence(*given, None, shift, root=mixture._root)
    return PartitionEvidence(*given, mixture.products, shift)


class _Lazy(Sequence[Item]):
    def __init__(self, length: int, item: Callable[[int], Item]) -> None:
        self._indices, self._item = range(length), item

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        chosen = self._indices[index]
        return list(map(self._item, chosen)) if isinstance(chosen, range) else self._item(chosen)

    def __repr__(self) -> str:
        return legible(repr(self[:8])[:-1] + (", …]" if len(self) > 8 else "]"))


def by_weight(evidence: PartitionEvidence) -> tuple[Array, Array, Array]:
    """The labels, weights and products, heaviest first, with positive weights that sum to 1."""
    order, weights = _heaviest_first(evidence.weights)
    if evidence.products is not None:
        return evidence.labels[order], weights, evidence.products[order]
    assert evidence.root is not None
    labels = evidence.labels[order]
    return labels, weights, best_products(useful(evidence.root), labels)


def repaired_mixture(evidence: PartitionEvidence, gamma: Array, negligible: float = 0.0) -> Mixture:
    """Make any numbers into a true mixture: weights that sum to 1, and physical products."""
    if evidence.root is not None:
        order, weights = _heaviest_first(evidence.weights)
        root = useful(evidence.root)
        return _OfRoot(evidence.labels[order], weights, root, diagonal_scale(gamma), negligible)
    labels, weights, products = by_weight(evidence)
    return Mixture(labels, weights, repaired_products(labels, products, diagonal_scale(gamma)))


def _heaviest_first(weights: Array) -> tuple[Array, Array]:
    order = (-weights).argsort(kind="stable")[: max(1, np.count_nonzero(weights > 0))]
    weights = weights[order] if 0 < weights[order[0]] < LARGEST_USEFUL else np.ones(len(order))
    return order, weights / weights.sum()
