"""Hypothesis strategies for states and partitions."""

from typing import TYPE_CHECKING

import numpy as np

from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.states import random_passive
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import Partition, canonical, from_labels
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.optional import require

if TYPE_CHECKING:
    from hypothesis import strategies as _st
else:
    _st = require("hypothesis.strategies", "testing", "conicgauss.testing")

_Modes = int | _st.SearchStrategy[int]
_FEW_MODES = _st.integers(2, 4)
_SEEDS = _st.integers(0, 2**32 - 1)
_MOST_COMPONENTS = 6  # mixtures of more products seldom lie on the boundary


def _count(draw: _st.DrawFn, modes: _Modes) -> int:
    return int(draw(modes) if isinstance(modes, _st.SearchStrategy) else modes)


def _symplectic(draw: _st.DrawFn, modes: int, max_db: float, reduced: bool) -> Array:
    """Squeezers between two interferometers. Their strengths shrink to zero."""
    random = np.random.default_rng(draw(_SEEDS))
    decibels = np.array([draw(_st.floats(-max_db, max_db)) for _ in range(modes)])
    stretch = 10 ** (np.concatenate([decibels, -decibels]) / 20)
    outer, inner = (random_passive(modes, random, reduced) for _ in range(2))
    return np.asarray(outer * stretch @ inner)


def _state(matrix: Array, sigma: Array | None = None) -> Covariance:
    return Covariance(matrix, sigma, convention="paper")


@_st.composite
def pure_states(
    draw: _st.DrawFn, modes: _Modes = _FEW_MODES, max_db: float = 10.0, reduced: bool = False
) -> Covariance:
    """Draw pure states: squeezers between two random interferometers.

    Parameters
    ----------
    modes : int or strategy, optional
        The number of modes; by default from 2 to 4.
    max_db : float, default 10
        The largest squeezing, in decibels.
    reduced : bool, default False
        Whether to draw only states without x-p correlations.

    Returns
    -------
    strategy of Covariance
    """
    symplectic = _symplectic(draw, _count(draw, modes), max_db, reduced)
    return _state(symplectic @ symplectic.T / 2)


@_st.composite
def physical_states(
    draw: _st.DrawFn, modes: _Modes = _FEW_MODES, max_db: float = 10.0, reduced: bool = False
) -> Covariance:
    """Draw states at or a little above the uncertainty limit, with symplectic eigenvalues ½ to 1.

    Parameters
    ----------
    modes, max_db, reduced
        As in `pure_states`.

    Returns
    -------
    strategy of Covariance
    """
    count = _count(draw, modes)
    thermal = [0.5 + draw(_st.just(0.0) | _st.floats(0, 0.5)) for _ in range(count)]
    symplectic = _symplectic(draw, count, max_db, reduced)
    return _state(symplectic * np.tile(thermal, 2) @ symplectic.T)


@_st.composite
def separable_states(
    draw: _st.DrawFn,
    modes: int,
    partitions: FamilyLike = "genuine",
    max_db: float = 10.0,
    reduced: bool = False,
    local_db: float = 0.0,
) -> Covariance:
    """Draw mixtures of pure products, which often lie on the boundary of separability.

    Parameters
    ----------
    modes : int
        The number of modes.
    partitions : str or sequence, default "genuine"
        The family across which the products are taken, as in `~conicgauss.ScalingTest`.
    max_db, reduced
        As in `pure_states`, for each factor.
    local_db : float, default 0
        Each mode of the mixture is then squeezed on its own, by up to so many decibels.

    Returns
    -------
    strategy of Covariance
    """
    members = next(parse_family(partitions, modes, None).chunks())
    chosen = draw(
        _st.lists(_st.integers(0, len(members) - 1), min_size=1, max_size=_MOST_COMPONENTS)
    )
    weights = np.array([draw(_st.floats(1e-3, 1)) for _ in chosen])
    mixture = np.zeros((2 * modes, 2 * modes))
    for index, weight in zip(chosen, weights / weights.sum(), strict=True):
        product = _blockwise(draw, from_labels(members[index]), max_db, reduced)
        mixture += weight * product @ product.T / 2
    local = _blockwise(draw, from_labels(np.arange(modes)), local_db, reduced)
    return _state(local @ mixture @ local.T)


def _blockwise(draw: _st.DrawFn, partition: Partition, max_db: float, reduced: bool) -> Array:
    modes = sum(map(len, partition))
    whole = np.zeros((2 * modes, 2 * modes))
    for part in partition:
        rows = quadratures(part, modes)
        whole[np.ix_(rows, rows)] = _symplectic(draw, len(part), max_db, reduced)
    return whole


@_st.composite
def noisy_states(
    draw: _st.DrawFn, modes: _Modes = _FEW_MODES, max_db: float = 10.0, reduced: bool = False
) -> Covariance:
    """Draw physical states plus noise of the size of their error bars. They are often unphysical.

    Parameters
    ----------
    modes, max_db, reduced
        As in `pure_states`.

    Returns
    -------
    strategy of Covariance
        The error bars are from 0.0002 to 0.1, with vacuum ½.
    """
    gamma = draw(physical_states(modes, max_db, reduced)).matrix
    random = np.random.default_rng(draw(_SEEDS))
    sigma = np.triu(random.uniform(0.2, 1, gamma.shape)) * draw(_st.floats(1e-3, 0.1))
    noise = sigma * random.normal(size=gamma.shape)
    if reduced:
        noise[: len(gamma) // 2, len(gamma) // 2 :] = 0
    return _state(gamma + noise + np.triu(noise, 1).T, sigma + np.triu(sigma, 1).T)


@_st.composite
def partitions(draw: _st.DrawFn, modes: int) -> Partition:
    """Draw a partition into at least two parts.

    Parameters
    ----------
    modes : int
        The number of modes, at least 2.

    Returns
    -------
    strategy of tuple
        A tuple of parts, each a tuple of modes from 0.
    """
    labels = [draw(_st.integers(0, modes - 1)) for _ in range(modes)]
    if len(set(labels)) == 1:
        labels[draw(_st.integers(0, modes - 1))] = modes
    return from_labels(canonical(np.array([labels]))[0])


def families(modes: int, max_size: int = 5) -> _st.SearchStrategy[list[Partition]]:
    """Draw a list of distinct partitions, which a test takes as its ``partitions``.

    Parameters
    ----------
    modes : int
        The number of modes, at least 2.
    max_size : int, default 5
        The most partitions in a list.

    Returns
    -------
    strategy of list
    """
    return _st.lists(partitions(modes), min_size=1, max_size=max_size, unique=True)
