"""Decides a certificate's "entangled" with no unproved rounding. Only this file need be trusted.

    python checker.py CERTIFICATE [--matrices FILE] [--data FILE] [--sigma FILE]

Matrices are in xxpp order with vacuum ½. Every double counts as the rational number that it is.

1. Let K be antisymmetric with M[I] + iK ⪰ 0 on a set I of modes. A state has γ + iΩ/2 ⪰ 0, so
   tr M[J]γ[J] ≥ Σ K(x_i, p_i) over the modes i of any J within I. Call each term a share.
2. A state that is separable across a partition has γ ⪰ ⊕γ_J for some states γ_J of the parts.
   If M ⪰ 0, then tr Mγ is at least the sum of all shares. Mixing can only add to γ.
3. A node puts the first parties into parts. With a K for each part and all that may still join
   it, each open party brings at least its least share. That bounds all partitions below the node.
4. If such nodes cover the family, the least of their bounds is an f with tr Mγ ≥ f for every
   mixture of separable states. Data with tr Mγ < f belong to none.

5. Blocks begin as parties, and a link joins two of them. Its leaves cover each cut between the two
   that splits no block, and each has a witness that the data violate. So no separable cut splits
   the new block either.

6. All of that is said of the measured numbers, behind the local noise of `allowance`. With error
   bars, the violation in standard deviations is at most the length of the noise, for any witness.

7. In a large genuine test, a quadratic form may bound the cuts below a node, all but a few. That
   step is in form_checker.py, which then has to lie beside this file and be trusted too.

Whatever comes from a `Proposer`, from the tree or from Cholesky's method is checked. What is
taken on trust is Python's integers, and that NumPy adds and multiplies whole numbers exactly.
"""

import argparse
import json
import math
import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from importlib import import_module
from typing import NamedTuple, Protocol

import numpy as np

Node = tuple[int, ...]  # the part of each of the first parties; parts are numbered as they appear
Modes = tuple[int, ...]
ONE = 2**1127  # any double times this is an integer
INPUT_ROUNDING = Fraction(1, 2**50)  # allowed to each datum, for its conversion to these units
HELD_OUT, LINKS = "held-out", "inseparability"  # the problems whose data need not be physical
TEMPLATES = "templates"  # that of long_checker.py


class Refusal(Exception):
    """Something that the proof needs does not hold."""


class Proposer(Protocol):
    """Of each Y, only the part above the diagonal counts. `Quadratic` explains X and Y."""

    def for_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """A weight for each variance, and X."""

    def for_part(self, modes: Modes) -> np.ndarray:
        """Y for these modes."""

    def for_node(self, node: Node, blocks: list[Modes]) -> list[np.ndarray] | None:
        """Y for each block, None to split the node, or an empty list to ask the form."""


class Form(Protocol):
    bound: Fraction

    def below(self, node: Node) -> list[Node] | None:
        """All cuts below the node that may be worth less than `bound`, or None."""


class Conclusion(NamedTuple):
    """tr Mγ ≥ `bound` for separable states, and is `expectation` for the measured numbers.

    `value` bounds the test's optimum on the witness's side, unless it is None. The numbers are
    `entangled` if they violate the bound, and are a state's or lie `beyond_noise`.
    """

    bound: Fraction
    expectation: Fraction
    value: Fraction | None
    entangled: bool
    beyond_noise: bool = False


def require(holds: object, fault: str) -> None:
    if not holds:
        raise Refusal(fault)


def exact(numbers: np.ndarray) -> np.ndarray:
    """Python's integers, in units of 1/ONE."""
    require(numbers.dtype.kind in "fi" and np.isfinite(numbers).all(), "a number is not real")
    mantissas, exponents = np.frexp(numbers.astype(float))
    return (mantissas * 2**53).astype(np.int64).astype(object) << (exponents + 1074).astype(object)


def semidefinite_by_elimination(matrix: np.ndarray) -> bool:
    """For a symmetric matrix of integers. As Bareiss showed, each division leaves no rest."""
    matrix, last = matrix // (math.gcd(*matrix.flat) or 1), 1
    while len(matrix):
        pivot, row, matrix = matrix[0, 0], matrix[0, 1:], matrix[1:, 1:]
        if pivot < 0 or (pivot == 0 and row.any()):
            return False
        if pivot > 0:
            matrix, last = (pivot * matrix - np.outer(row, row)) // last, pivot
    return True


def definite_by_factor(matrix: np.ndarray) -> bool:
    """A Hermitian A is definite if A − LL† is diagonally dominant, wherever L comes from."""
    order, diagonal = len(matrix), matrix.diagonal().real
    if not (order <= 2048 and (diagonal > 2.0**-500).all() and (abs(matrix) < 2.0**500).all()):
        return False
    scale = np.ldexp(1.0, -((np.frexp(diagonal)[1] + 1) // 2))  # powers of 2 change no digit
    scaled = np.ascontiguousarray(matrix * np.outer(scale, scale))
    try:
        rest = np.linalg.cholesky(scaled - np.diag(scaled.diagonal()) * order * 2.0**-51)
    except np.linalg.LinAlgError:
        return False
    # L is defined as Σ limbs[j]·2^(−20 − 20j). In a product of limbs, all sums stay below 2^53.
    limbs = []
    for _ in range(3):
        limbs.append(np.rint(rest * 2**20))
        rest = rest * 2**20 - limbs[-1]
    if not (abs(scaled).max() <= 1 and all((abs(limb) <= 2**20).all() for limb in limbs)):
        return False
    if (abs(limbs[0]) ** 2).sum(axis=1).max() > 2**41:  # then 64 bits might not hold LL†
        return False
    # In units of 2^−60, with real and imaginary parts side by side. Each cast loses less than 1.
    residual = (scaled.view(float) * 2.0**60).astype(np.int64)
    for j, k in ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)):
        product = limbs[j] @ limbs[k].conj().T
        product = np.ascontiguousarray(product + product.conj().T if j < k else product)
        residual -= (product.view(float) * 2.0 ** (20 - 20 * (j + k))).astype(np.int64)
    own, sizes = residual[:, :: residual.shape[1] // order].diagonal(), abs(residual)
    return bool(sizes.max() < 2**50 and (2 * own > (sizes + 7).sum(axis=1)).all())


def semidefinite(real: np.ndarray, imaginary: np.ndarray, turned: np.ndarray) -> bool:
    """Whether real + i·imaginary ⪰ 0 was proved. The `turned` rows are multiplied by i."""
    phases = np.where(turned, 1j, 1)
    matrix = (real + 1j * imaginary) * np.outer(phases, phases.conj())
    used = matrix.any(axis=1)
    matrix = matrix[used][:, used]
    if not len(matrix) or definite_by_factor(matrix if matrix.imag.any() else matrix.real):
        return True
    if len(matrix) > 24:  # elimination decides any matrix, but slowly
        return False
    return semidefinite_by_elimination(
        exact(np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]))
    )


class Quadratic:
    """M = BᵀXB with X ⪰ 0, so that X + iY ⪰ 0 gives K = BᵀYB. Without a B, X is M and Y is K."""

    def __init__(self, X: np.ndarray, B: np.ndarray | None = None) -> None:
        self.X, self.B, self.unit = X, None if B is None else exact(B), ONE if B is None else ONE**3
        x, p = np.hsplit(np.eye(len(X)) if B is None else B, 2)
        self.touches, self.turned = (x != 0) | (p != 0), ~x.any(axis=1)
        self.modes = x.shape[1]
        require(X.dtype == float and X.shape == (len(x), len(x)), "the witness has the wrong form")
        require((X == X.T).all() and semidefinite(X, 0 * X, self.turned), "M ⪰ 0 is not proved")

    def shares(self, modes: Modes, Y: np.ndarray) -> dict[int, int] | None:
        """Each mode's, in units of 1/`unit`, if this Y holds. `modes` ascend."""
        rows = np.flatnonzero(self.touches[:, modes].any(axis=1))
        upper = np.triu(np.array(Y, float)[rows][:, rows], 1)
        Y = upper - upper.T
        if not semidefinite(self.X[rows][:, rows], Y, self.turned[rows]):
            return None
        if self.B is None:
            return dict(zip(modes, exact(Y.diagonal(len(modes))), strict=True))
        x, p = (half[rows][:, modes] for half in np.hsplit(self.B, 2))
        return dict(zip(modes, (x * (exact(Y) @ p)).sum(axis=0), strict=True))

    def allows_swap(self, one: Modes, other: Modes) -> bool:
        """Whether these are single modes that can change places without changing M."""
        order = np.arange(len(self.X)).reshape(2, -1) if self.B is None else None
        if order is None or len(one + other) != 2:
            return False
        order[:, one + other] = order[:, other + one]
        return bool((self.X[order.ravel()][:, order.ravel()] == self.X).all())


def parts_in(text: str, modes: int) -> list[Modes]:
    """Of a partition such as "12|3", or from ten modes on "1,10|2-9"."""
    parts = []
    for part in text.split("|"):
        runs = [run.split("-") for run in (part if modes < 10 else part.split(","))]
        parts.append(tuple(sorted(i for r in runs for i in range(int(r[0]) - 1, int(r[-1])))))
    require(sorted(sum(parts, ())) == list(range(modes)), f"{text!r} is no partition")
    return parts


class Branching:
    """A named family as a tree. A product across a partition is one across any coarser one.

    So k-separable needs only those with k parts, and k-producible those in which no two parts fit
    into one. Of partitions that differ by a swap of `twins`, only the first in lexical order is
    needed: there, no party has a lower part than its twin just before it.
    """

    def __init__(self, options: Mapping, modes: int, tree: Mapping[str, np.ndarray]) -> None:
        text = options.get("parties")
        parties = [(i,) for i in range(modes)] if text is None else sorted(parts_in(text, modes))
        count = len(parties)
        tree = {name: np.array(tree[name], int) for name in tree if not name.startswith("form.")}
        order = tree.get("order", np.arange(count)).tolist()
        self.twins = tree.get("twins", np.zeros(count)).tolist()
        require(sorted(order) == list(range(count)), "the tree's order misses some party")
        require(len(self.twins) == count and not self.twins[0], "the tree's twins are misplaced")
        self.parties = [parties[party] for party in order]
        number, rule = options["partitions"].replace("genuine", "2-separable").split("-")
        k, self.merging = int(number), rule == "producible"
        require(rule in ("separable", "producible") and 1 <= k <= count, "the family is unknown")
        self.fewest, self.most, self.largest = k, k, count
        if self.merging:  # at most one part is left with k/2 parties or fewer
            self.fewest, self.most, self.largest = 1, (count - 1) // (k // 2 + 1) + 1, k
        rows = tree.get("leaves", np.empty((1, 0), int)).tolist()
        self.leaves = [tuple(part for part in row if part >= 0) for row in rows]

    def children(self, node: Node) -> list[Node]:
        parts, left = len(set(node)), len(self.parties) - len(node) - 1
        first = node[-1] if self.twins[len(node)] else 0
        return [
            (*node, part)
            for part in range(first, min(parts + 1, self.most))
            if node.count(part) < self.largest and max(parts, part + 1) + left >= self.fewest
        ]

    def check_cover(self) -> None:
        """Every path from the root has to end in a leaf, and every leaf has to end one."""
        waiting: list[Node] = [()]
        unmet = set(self.leaves)
        require(len(unmet) == len(self.leaves), "the tree has a leaf twice")
        while waiting:
            if (node := waiting.pop()) in unmet:
                unmet.remove(node)
            else:
                require(len(node) < len(self.parties), f"no leaf of the tree covers {node}")
                waiting += self.children(node)
        require(not unmet, f"the leaf {min(unmet, default=())} overlaps another, or is no node")

    def blocks(self, node: Node) -> list[Modes]:
        """For each part its modes and all open ones; then the open ones, if a part may be new."""
        members: list[Modes] = [()] * len(set(node))
        for party, part in zip(self.parties, node, strict=False):
            members[part] += party
        free = sum(self.parties[len(node) :], ())
        members += [()] * (len(members) < self.most and len(free) > 0)
        return [tuple(sorted(modes + free)) for modes in members]


def form_of(M: Quadratic, family: Branching, tree: Mapping) -> Form:
    """Step 7, from the `form.*` of a tree. Its root has a row for each of X."""
    try:
        form_checker = import_module(
            f"{__package__}.form_checker" if __package__ else "form_checker"
        )
    except ImportError:
        raise Refusal("this proof needs form_checker.py beside the checker") from None
    root, columns, signs, numbers = (
        np.array(tree[f"form.{name}"], float) for name in ("root", "columns", "signs", "numbers")
    )
    require(family.fewest == family.most == 2, "the form bounds cuts alone")
    require(root.ndim == 2 and len(root) == len(M.X), "the form does not fit")
    require(np.isfinite(root).all() and lies_above(M.X, root.T, None), "M ⪰ LLᵀ is not proved")
    c, e = (Fraction(number, ONE) for number in exact(numbers))
    try:
        L, a = (form_checker.shortened(exact(one), ONE) for one in (root, columns))
        if M.B is not None:
            B = form_checker.shortened(M.B.T, ONE)
            L = form_checker.product(B[0], L[0]), B[1] * L[1]
        return form_checker.Form(L, a, [*map(int, signs)], c, e, family.parties)
    except (ValueError, OverflowError) as fault:
        raise Refusal(str(fault)) from fault


def least_bound(
    M: Quadratic, options: Mapping, tree: Mapping, proposer: Proposer, threads: int
) -> Fraction:
    """f, by steps 1 to 4."""
    known: dict[Modes, int] = {}

    def of_part(modes: Modes) -> int:
        if modes not in known:
            shares = M.shares(modes, proposer.for_part(modes))
            if shares is None:
                raise Refusal(f"M + iK ⪰ 0 is not proved on the modes {[i + 1 for i in modes]}")
            known[modes] = sum(shares.values())
        return known[modes]

    if not any(letter.isalpha() for letter in options["partitions"]):
        listed = [parts_in(text, M.modes) for text in options["partitions"].split(";")]
        return Fraction(min(sum(map(of_part, parts)) for parts in listed), M.unit)
    family = Branching(options, M.modes, tree)
    parties = family.parties
    for place in np.flatnonzero(family.twins):
        require(M.allows_swap(parties[place - 1], parties[place]), "the tree has false twins")
    family.check_cover()
    form = form_of(M, family, tree) if "form.root" in tree else None

    def of_node(node: Node) -> int | float | None:
        blocks = family.blocks(node)
        if len(node) == len(parties):
            smallest = sorted(map(node.count, set(node)))[:2]
            if family.merging and len(smallest) == 2 and sum(smallest) <= family.largest:
                return math.inf
            return sum(map(of_part, blocks))
        if (proposed := proposer.for_node(node, [*blocks])) is None:
            return None
        if not len(proposed):
            if form is None or (cuts := form.below(node)) is None:
                return None
            values = (sum(map(of_part, family.blocks(cut))) for cut in cuts)
            return min([math.floor(form.bound * M.unit), *values])
        shares = [s for block in zip(blocks, proposed, strict=True) if (s := M.shares(*block))]
        if len(shares) < len(blocks):
            return None
        placed = sum(shares[part][i] for place, part in enumerate(node) for i in parties[place])
        free = parties[len(node) :]
        return placed + sum(min(sum(one[i] for i in party) for one in shares) for party in free)

    def below(leaf: Node) -> int | float:
        waiting, least = [leaf], math.inf
        while waiting:
            if (bound := of_node(node := waiting.pop())) is None:
                waiting += family.children(node)
            else:
                least = min(least, bound)
        return least

    with ThreadPoolExecutor(threads) as pool:
        return Fraction(min(pool.map(below, family.leaves))) / M.unit


def lift_to_physical(gamma: np.ndarray, noisy: bool) -> np.ndarray | None:
    """A matrix with γ + iΩ/2 ⪰ 0 whose variances are at most a little larger than these."""
    modes = len(gamma) // 2
    half = (np.eye(2 * modes, k=modes) - np.eye(2 * modes, k=-modes)) / 2
    for share in 2.0 ** np.arange(-48, -44 if noisy else -14):
        lifted = (gamma + gamma.T) / 2 + share * np.diag(gamma.diagonal())
        if semidefinite(lifted, half, np.arange(2 * modes) >= modes):
            return lifted
    return None


def unique(pairs: Sequence[tuple[str, object]]) -> dict:
    """Two readers might choose differently between two entries of one name."""
    names = [name for name, _ in pairs]
    for name in set(names):
        require(names.count(name) == 1, f"it has {name!r} {names.count(name)} times")
    return dict(pairs)


def opened(path: str | os.PathLike) -> tuple[dict[str, np.ndarray], dict]:
    with np.load(path, allow_pickle=False) as members:
        file = unique([(name, members[name]) for name in members.files])
    return file, json.loads(str(file["header"]), object_pairs_hook=unique)


def allowance(gain: np.ndarray, noise: np.ndarray, angle: np.ndarray, vacua: int) -> tuple:
    """An s and an e for each mode, such that s·γ° + e is the true γ behind a local channel.

    The detector gives γ° = X(γ + κ/2)Xᵀ − κ/2 ± noise, where κ is `vacua`. On each mode, X scales
    the power by 1 ± gain, and turns one quadrature by up to `angle`. With h = s·(1 ± gain), the
    channel needs the noise |1 − h·cos angle|/2. If κ is not 0, the skewed vacuum makes that
    |1 − h·exp(i·angle)|/2, which is at most (|1 − h| + angle)/2. Both are worst at a corner.
    """
    scale, cosine = min(1 / (1 - vacua * gain)), 1 - (vacua == 0) * angle**2 / 2
    corners = [(scale * (1 + sign * gain), c) for sign in (1, -1) for c in (1, cosine)]
    needed = np.max([abs(1 - h * c) - vacua * h for h, c in corners], axis=0)
    return scale, scale * noise + (vacua * scale + needed + abs(vacua) * angle) / 2


def judges_rest(file: Mapping[str, np.ndarray], header: Mapping) -> bool:
    """Whether the claim is about the shots that were held out."""
    return "input.halves" in file and header["problem"] in (HELD_OUT, LINKS)


def measured_numbers(
    file: Mapping[str, np.ndarray], header: Mapping, published: np.ndarray | None
) -> np.ndarray:
    """With the `allowance` for the stated systematics, each rounded once."""
    options, C = header["options"], file.get("input.combinations")
    stored = file.get("input.raw", file["input.gamma" if C is None else "input.variances"])
    of_rest, bounds = judges_rest(file, header), options.get("systematics")
    numbers = file["input.halves"][-1] if of_rest else file["input.given"] if bounds else stored
    numbers = numbers if published is None else published
    require(numbers.shape == stored.shape, "an array has the wrong shape")
    if bounds or of_rest:
        modes, bounds = (numbers if C is None else C).shape[1] // 2, bounds or {}
        gain, noise, angle, vacuum = (
            np.array([*map(Fraction, np.broadcast_to(one, modes).tolist())])
            for one in (*(bounds.get(n, 0) for n in ("gain", "noise", "angle")), options["vacuum"])
        )
        in_range = min(*gain, *noise, *angle) >= 0 and max(*gain, *angle) < 1 and min(vacuum) > 0
        require(in_range, "the systematics are out of range")
        heterodyne = int(bool(options.get("heterodyne")))
        vacua = -1 if bounds.get("subtracted") else heterodyne
        scale, added = allowance(gain, noise / (2 * vacuum), angle, vacua)
        added = np.tile(added - scale * Fraction(heterodyne * of_rest, 2), 2)
        added = np.diag(added) if C is None else exact(C) ** 2 @ added / ONE**2
        whole = exact(numbers) * scale.numerator + added * (scale.denominator * ONE)
        numbers = (whole / (scale.denominator * ONE)).astype(float)
    return numbers if C is not None else np.where(measured_entries(file, options), numbers, stored)


def rules_out_noise(violation: Fraction, variance: Fraction, count: int, header: Mapping) -> bool:
    """For `count` independent Gaussian errors. By Laurent and Massart, χ² passes
    count + 2√(count·x) + 2x with a chance below exp(−x), and this x takes that below the threshold.
    """
    options, claims = header["options"], int(header["claim"].get("claims") or 1)
    if "shots" in options or "repeats" in options or not violation > 0 < variance:
        return False
    sigmas = Fraction(options.get("threshold", 3))
    x = sigmas**2 / 2 + abs(sigmas) + 1 + (claims - 1).bit_length()
    excess = violation**2 / variance - count - 2 * x
    return excess > 0 and excess**2 >= 4 * count * x


def measured_entries(file: Mapping[str, np.ndarray], options: Mapping) -> np.ndarray:
    pairs = np.eye(len(file["input.gamma"]) // 2) + ("pairs" not in options)
    for one, other in options.get("pairs", []):
        pairs[one, other] = pairs[other, one] = 1
    measured = np.tile(pairs, (2, 2)) * file.get("input.measured", 1) != 0
    return measured & np.outer(measured.diagonal(), measured.diagonal())


def prove(
    path: str | os.PathLike,
    proposer: Proposer,
    tree: Mapping | None = None,
    threads: int = 1,
    published: np.ndarray | None = None,
) -> Conclusion:
    """Raises `Refusal` if the file says "entangled" and its witness is not violated.

    A `tree` takes the place of the file's own `order`, `twins` and `leaves`, and `published`
    numbers that of the measured ones.
    """
    file, header = opened(path)
    test, options = header["problem"], header["options"]
    numbers, sigma = measured_numbers(file, header, published), file.get("input.sigma")
    # In both cases, tr Mγ is the sum of factors × data.
    if test == "variances":
        factors, X = (np.array(one, float) for one in proposer.for_variances())
        M, data = Quadratic(X, B := file["input.combinations"]), file["input.variances"]
        if (np.diag(factors) != X).any():
            above = exact(B).T @ (exact(np.diag(factors)) - exact(X)) @ exact(B)
            require(semidefinite_by_elimination(above), "Σ w·ccᵀ ⪰ M is not proved")
        lifted: np.ndarray | None = data
        count, test = len(data), "scaling" if sigma is None else "significance"
    else:
        data = numbers if test == HELD_OUT else file["input.gamma"]
        lifted, measured = lift_to_physical(data, test == HELD_OUT), measured_entries(file, options)
        require(lifted is not None or test == HELD_OUT, "the stored matrix is not physical")
        M = Quadratic(factors := np.where(measured, file["evidence.witness"].real, 0.0))
        count = int(np.triu(measured).sum())
    if tree is None:
        tree = {name[5:]: file[name] for name in file if name.startswith("tree.")}
    f, whole_factors = least_bound(M, options, tree, proposer, threads), exact(factors)

    def terms(numbers: np.ndarray) -> np.ndarray:
        require(numbers.shape == factors.shape, "an array has the wrong shape")
        return whole_factors * exact(numbers)

    def total(integers: np.ndarray) -> Fraction:
        return Fraction(integers.sum(), ONE**2)

    def squares(noise: np.ndarray, as_one: bool) -> int:
        return 2 * (noise**2).sum() - (noise**2).trace() if as_one else (noise**2).sum()

    expectation = total(summands := terms(data))
    margin = INPUT_ROUNDING * total(abs(summands)) + total(
        abs(terms(file.get("input.blur", 0 * data)))
    )
    margin += 0 if lifted is None else total(abs(terms(lifted) - summands))
    violated, value = f - expectation > margin, None
    if test in ("scaling", "refined", HELD_OUT):
        value = expectation / f if f > 0 else None
    elif test == "eigenvalue":
        value = (expectation - f) / total(terms(np.eye(len(data)))) if factors.any() else None
    else:
        require(test in ("significance", "distance"), "the problem is no entanglement test")
        noise = abs(terms(file["input.sigma"]))
        root = math.isqrt(squares(noise, options.get("error_model") == "symmetric")) + 1
        norm = total(noise) if test == "distance" else Fraction(root, ONE**2)
        require(noise.any(), "the witness has no error bar")
        value = max(f - expectation, Fraction(0)) / norm
        violated = violated and ("shots" in options or value >= Fraction(options["threshold"]))
    # So much for the tested numbers. Those that were measured may differ, or even be no state's.
    seen = total(own := terms(numbers))
    room, beyond_noise = f - seen - INPUT_ROUNDING * total(abs(own)), False
    is_fit = (terms(file.get("input.raw", data)) != summands).any()
    holds = violated and (room > 0 or (is_fit and published is None))
    require(holds or header["claim"]["verdict"] != "entangled", "the violation is too small")
    if sigma is not None:
        variance = Fraction(squares(terms(sigma), sigma.ndim == 2), ONE**4)
        beyond_noise = rules_out_noise(room, variance, count, header)
    is_state = lifted is not None and not is_fit and room > total(abs(own - summands))
    return Conclusion(f, seen, value, violated and bool(is_state or beyond_noise), beyond_noise)


def linked(blocks: np.ndarray, links: Sequence[Sequence[int]]) -> np.ndarray:
    """The name of each mode's block, after these links between modes."""
    for one, other in links:
        require(min(one, other) >= 0 and max(one, other) < len(blocks), "a link names no mode")
        require(
            blocks[one] != blocks[other], f"the modes {one + 1} and {other + 1} are linked twice"
        )
        blocks = np.where(blocks == blocks[other], blocks[one], blocks)
    return blocks


def leaves_of(
    blocks: np.ndarray, links: Sequence[Sequence[int]], nodes: Sequence[int], count: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each of `count` leaves: its link, the blocks from before that, and each mode's side."""
    unread = list(reversed(nodes))
    require(unread.count(0) == count, f"it has {unread.count(0)} leaves but {count} witnesses")
    for number, (one, other) in enumerate(links):
        joined = linked(blocks, [(one, other)])
        waiting = [1 * (blocks == blocks[one]) - (blocks == blocks[other])]
        while waiting:
            require(unread, f"no leaf covers some cuts of link {number + 1}")
            sides, node = waiting.pop(), unread.pop()
            if node == 0:
                yield number, blocks, sides
            else:
                mode, first = abs(node) - 1, 1 if node > 0 else -1
                require(mode < len(sides) and not sides[mode], "a tree places no open mode")
                waiting += [np.where(blocks == blocks[mode], one, sides) for one in (-first, first)]
        blocks = joined
    require(not unread, "some nodes belong to no link")


def saved_leaves(evidence: Mapping[str, np.ndarray], size: int) -> list[tuple]:
    """For each leaf its rows, the pairs of its two sides, and its weights; two may be None."""
    counts, rows, numbers, leaves = evidence["counts"], evidence["rows"], evidence["numbers"], []
    forms = counts.shape[1:], counts.dtype.kind, rows.ndim, rows.dtype.kind, numbers.ndim
    require(forms == ((3,), "i", 1, "i", 1) and numbers.dtype == float, "the leaves are misshapen")
    for width, plus, minus in counts.tolist():
        own, rows = rows[:width], rows[width:]
        fits = 0 < width == len(own) and own[0] >= 0 and own[-1] < size and plus >= 0 <= minus + 1
        require(fits and (own[1:] > own[:-1]).all(), "a leaf's rows must ascend within the data")
        parts: list[np.ndarray | None] = [None] * 3
        shapes = (2, plus, width), (2, minus, width), (width, width)
        for place, shape in enumerate(shapes[: 1 if minus < 0 else 3]):
            require(math.prod(shape) <= len(numbers), "a leaf lacks some of its numbers")
            part, numbers = np.split(numbers, [math.prod(shape)])
            parts[place] = part.reshape(shape)
        leaves.append((own, *parts))
    require(not len(rows) + len(numbers), "some numbers belong to no leaf")
    return leaves


def limbs_of(matrix: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Powers of 2, and whole numbers below 2^20, whose products add up to the matrix exactly."""
    require(matrix.dtype == float and np.isfinite(matrix).all(), "a number is not real")
    limbs = []
    while matrix.any():
        power = max(-1074, int(np.frexp(abs(matrix).max())[1]) - 20)
        limbs.append((power, np.trunc(np.ldexp(matrix, -power))))
        matrix = matrix - np.ldexp(limbs[-1][1], power)
    return limbs


def sum_of_forms(vectors: np.ndarray, limbs: list[tuple[int, np.ndarray]]) -> Fraction:
    """Σ vᵀAv over the rows v, for the limbs of A. Up to 2^13 products of limbs stay below 2^53."""
    require(vectors.shape[1] <= 2**13, "the matrix is too large")
    if not (own := limbs_of(vectors)):
        return Fraction(0)
    powers, stack = [power for power, _ in own], np.array([limb for _, limb in own])
    flat, total = stack.reshape(len(own), -1), 0
    for power, limb in limbs:
        for second, third in limbs_of((stack.reshape(-1, len(limb)) @ limb).reshape(flat.shape)):
            for start in range(0, flat.shape[1], 2**13):
                sums = flat[:, start : start + 2**13] @ third[:, start : start + 2**13].T
                for (i, j), whole in np.ndenumerate(sums):
                    total += int(whole) << (power + second + powers[i] + powers[j] + 3 * 1127)
    return Fraction(total, ONE**3)


def lies_above(W: np.ndarray, pairs: np.ndarray, C: np.ndarray | None) -> bool:
    """Whether Cᵀ(W − RᵀR)C ⪰ 0 was proved, for the rows R of `pairs`."""
    R = pairs.reshape(-1, len(W))
    bordered = np.block([[W, R.T], [R, np.eye(len(R))]])
    if semidefinite(bordered, 0 * bordered, np.zeros(len(bordered), bool)):
        return True
    if C is None:
        return False
    whole = exact(C[:, C.any(axis=0)])
    return semidefinite_by_elimination(whole.T @ (exact(W) * ONE - exact(R).T @ exact(R)) @ whole)


def prove_links(
    path: str | os.PathLike,
    tick: Callable[[float], object] = id,
    published: np.ndarray | None = None,
) -> Conclusion:
    """By step 5, for the leaf with the largest value. Raises `Refusal` unless each of the file's
    blocks is proved, and its "entangled". `tick` gets the share of the leaves that is done.
    """
    file, header = opened(path)
    require(header["problem"] == LINKS, "the file holds no links")
    options, C = header["options"], file.get("input.combinations")
    data = measured_numbers(file, header, published)
    blur = abs(file.get("input.blur", 0 * data))
    # Exact numbers are paid for as far as they lie from the stored ones, which are a state's.
    state = (
        data if "input.sigma" in file else file["input.gamma" if C is None else "input.variances"]
    )
    blur = (blur + abs(data - state)) * (1 + 2.0**-50) if (data != state).any() else blur
    if C is None:
        known = measured_entries(file, options)
    else:
        data, blur, known = np.diag(data), np.diag(blur), np.eye(len(C), dtype=bool)
    require(data.shape == blur.shape == known.shape, "an array has the wrong shape")
    evidence = {name[9:]: file[name] for name in file if name.startswith("evidence.")}
    leaves, links = saved_leaves(evidence, len(data)), evidence["links"].tolist()
    lifted = lift_to_physical(state, "input.sigma" in file) if C is None and leaves else None
    is_state = lifted is not None or C is not None
    require(is_state or "input.sigma" in file or not leaves, "the stored matrix is not physical")
    lift = np.zeros(len(data), object)
    if lifted is not None:
        lift = exact(lifted.diagonal()) - exact(state.diagonal())
    forms = [limbs_of(matrix) for matrix in (data, abs(data), blur)]
    modes = (data if C is None else C).shape[1] // 2
    owner = np.arange(modes)
    for party in parts_in(options["parties"], modes) if "parties" in options else []:
        owner[list(party)] = party[0]

    def spread(pairs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        whole = np.zeros((2 * pairs.shape[1], len(data)))
        whole[:, rows] = pairs.reshape(-1, len(rows))
        return whole

    def shares(pairs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For M + iK = Σ (a + ib)(a + ib)†, in units of 1/ONE², or with a C of 1/ONE⁴."""
        a, b = (
            np.split(exact(spread(pairs, rows)), 2) if C is None else exact(pairs) @ exact(C[rows])
        )
        return (a[:, :modes] * b[:, modes:] - b[:, :modes] * a[:, modes:]).sum(axis=0)

    worst = Conclusion(Fraction(0), Fraction(0), None, False)
    nodes = leaves_of(owner, links, evidence["nodes"].tolist(), len(leaves))
    for done, ((number, blocks, sides), leaf) in enumerate(zip(nodes, leaves, strict=True)):
        tick(done / len(leaves))
        rows, plus, minus, W = leaf
        k = shares(plus, rows)
        if W is None:
            R, other = spread(plus, rows), -k
            used, diagonal = (R != 0).T * 1.0 @ (R != 0) != 0, (exact(R) ** 2).sum(axis=0)
            value, size, error = map(sum_of_forms, (R, abs(R), abs(R)), forms)
        else:
            window, used, other = (
                np.ix_(rows, rows),
                np.zeros(known.shape, bool),
                shares(minus, rows),
            )
            above = (
                lies_above(W, pairs, None if C is None else C[rows]) for pairs in (plus, minus)
            )
            require(
                (W == W.T).all() and all(above), f"M + iK ⪰ 0 is not proved in link {number + 1}"
            )
            used[window], diagonal = W != 0, np.zeros(len(data), object)
            diagonal[rows] = exact(W.diagonal()) * ONE
            terms, errors = (exact(W) * exact(matrix[window]) for matrix in (data, blur))
            value, size, error = (
                Fraction(t.sum(), ONE**2) for t in (terms, abs(terms), abs(errors))
            )
        require(known[used].all(), f"link {number + 1} uses numbers that were not measured")
        total = sum(k[sides > 0]) + sum(other[sides < 0])
        for block in set(blocks[sides == 0].tolist()):
            total += min(sum(k[blocks == block]), sum(other[blocks == block]))
        f = Fraction(total, ONE ** (2 if C is None else 4))
        margin = Fraction(diagonal @ lift, ONE**3) + INPUT_ROUNDING * size + error
        require(f > 0 and f - value > margin, f"the violation is too small in link {number + 1}")
        if worst.value is None or value / f > worst.value:
            worst = Conclusion(f, value, value / f, False)
    blocks, claim = linked(owner, links), header["claim"]
    for block in parts_in(claim["blocks"], modes):
        require(
            len(set(blocks[list(block)])) == 1, f"no links join the block of mode {block[0] + 1}"
        )
    entangled = bool(links) and len(set(blocks)) == 1
    require(entangled or claim["verdict"] != "entangled", "its links leave several blocks")
    return worst._replace(entangled=entangled and is_state)


def member(kind: str, *numbers: int) -> str:
    """The name of a proposal in a file of them."""
    return ".".join(map(str, (kind, *numbers)))


class Exported:
    """The `Proposer` that reads such a file."""

    def __init__(self, file: Mapping[str, np.ndarray]) -> None:
        self.file, self.names = file, set(file)

    def for_variances(self) -> tuple[np.ndarray, np.ndarray]:
        return self.file["weights"], self.file["X"]

    def for_part(self, modes: Modes) -> np.ndarray:
        return self.file[member("part", *modes)]

    def for_node(self, node: Node, blocks: list[Modes]) -> list[np.ndarray] | None:
        return list(self.file[name]) if (name := member("node", *node)) in self.names else None


def table(source: str) -> np.ndarray:
    """One number, a .npy file, or the numbers in each line of a text that has any."""
    number = r"\s*[-+]?(\d+\.?\d*|\.\d+|nan)(e[-+]?\d+)?\s*"
    if re.fullmatch(number, source, re.I):
        return np.array(float(source))
    if source.endswith(".npy"):
        return np.load(source, allow_pickle=False) * np.ones(1)
    with open(source, encoding="utf-8-sig") as text:
        lines = [line.partition("#")[0] for line in text]
    cells = [re.split("[,;]" if re.search("[,;]", line) else r"\s+", line) for line in lines]
    rows = [[float(cell) for cell in row if re.fullmatch(number, cell, re.I)] for row in cells]
    return np.array([row for row in rows if row])


def converted(given: np.ndarray, file: Mapping[str, np.ndarray], header: Mapping) -> np.ndarray:
    """A published table in the units and the order of the stored numbers."""
    options = header["options"]
    if (C := file.get("input.combinations")) is not None:
        if given.ndim == 2:  # the variance follows any coefficients
            given = given[:, C.shape[1] if given.shape[1] > C.shape[1] else 0]
        fits = given.shape in ((), (len(C),)) and (given > 0).all()
        require(fits, f"the list must have {len(C)} variances in turn, linear and not in dB")
        return given * np.ones(len(C))
    size = len(file["input.gamma"])
    given, rows = given if given.ndim else np.full((size, size), given), np.arange(size)
    if options["order"] == "xpxp" and given.dtype.kind != "c":
        rows = rows.reshape(-1, 2).T.ravel()
    of_rest, vacua = judges_rest(file, header), 0
    if of_rest or ("input.halves" in file and given.shape != (size, size)):
        require(len(given) == options["shots"], f"it is about {options['shots']!a} shots in a run")
        shots = given[-int(file["input.counts"][-1, 0]) :] if of_rest else given
        shots = np.hstack([shots.real, shots.imag]) if shots.dtype.kind == "c" else shots
        given, vacua = np.cov(shots.T), bool(options.get("heterodyne")) and not of_rest
    require(given.shape == (size, size) and given.dtype == float, f"the table is not {size} wide")
    levels = np.tile(np.broadcast_to(options["vacuum"], size // 2), 2)
    given = np.where(measured_entries(file, options), given[rows][:, rows], 0.0)
    return given / (2 * np.sqrt(np.outer(levels, levels))) - vacua * np.eye(size) / 2


def statement(
    file: Mapping[str, np.ndarray], header: Mapping, found: Conclusion, source: str
) -> Iterator[str]:
    """All that was proved, and all that it was proved of. A file's own text is escaped."""
    options, C, noisy = header["options"], file.get("input.combinations"), "input.sigma" in file
    modes = (file["input.gamma"] if C is None else C).shape[1] // 2
    names = [f"{quadrature}{mode + 1}" for quadrature in "xp" for mode in range(modes)]
    if found.entangled and (found.beyond_noise or not noisy):
        yield "proved: entangled, against the family below"
    elif found.expectation < found.bound:
        yield "proved: the violation below, and NOT that it is entanglement of all the parties"
    else:
        yield "proved: the bound below, which the data do NOT violate"
    yield f"data: {source}, of {modes} modes"
    if judges_rest(file, header):
        yield f"  the covariance matrix of the last {file['input.counts'][-1, 0]:.0f} shots"
    yield f"convention: {options['order']!a} order, vacuum {options['vacuum']!a}"
    if is_links := header["problem"] == LINKS:
        yield f"family: each cut, on its own, that splits a block of {header['claim']['blocks']!a}"
    else:
        yield f"family: mixtures of states that are separable for {options['partitions']!a}"
    grouped = "parties" in options and (is_links or any(map(str.isalpha, options["partitions"])))
    yield f"parties: {ascii(options['parties']) if grouped else 'each mode is one'}"
    if C is None:
        known = measured_entries(file, options)
        left = [f"{names[i]}*{names[j]}" for i, j in np.argwhere(np.triu(~known))]
        yield "mask: all entries" + (f" but {' '.join(left)}" if left else "")
    else:
        yield "mask: only the variances of these combinations, written for vacuum 0.5, in turn"
        for row in C:
            yield "  " + " ".join(f"{row[i]:+.9g} {names[i]}" for i in np.flatnonzero(row))
    bounds = json.dumps(options["systematics"]) if "systematics" in options else "none allowed for"
    yield f"systematics: {bounds}" + "; heterodyne data" * bool(options.get("heterodyne"))
    yield (
        f"witness{' at the weakest leaf' * is_links}: separable states give at least "
        f"{float(found.bound):.9g}, and the data {float(found.expectation):.9g}"
    )
    if found.beyond_noise:
        yield (
            f"noise: ruled out at {options.get('threshold', 3)!a} sigma, for "
            f"{header['claim'].get('claims') or 1!a} claim(s), if the errors are independent and "
            f"Gaussian, with bars of up to {file['input.sigma'].max():.3g} for vacuum 0.5"
        )
    else:
        yield f"noise: {'NOT ruled out by this check' if noisy else 'the data count as exact'}"


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Check a conicgauss certificate exactly.")
    parser.add_argument("certificate")
    parser.add_argument("--matrices", help="the exported K matrices; a proof by links needs none")
    parser.add_argument("--data", help="the published matrix, variances or shots: text or .npy")
    parser.add_argument("--sigma", help="their error bars, as a file or one number")
    given = parser.parse_args(words)
    try:
        file, header = opened(given.certificate)
        require(header["problem"] != TEMPLATES, "long data are checked by long_checker.py")
        data, sigma = (
            None if one is None else converted(table(one), file, header)
            for one in (given.data, None if judges_rest(file, header) else given.sigma)
        )
        require(sigma is None or "input.sigma" in file, "it takes as exact what has error bars")
        bounds = header["options"].get("systematics", {})
        scale = 1 / (1 + np.max(bounds["gain"])) if bounds.get("subtracted") else 1
        narrow = sigma is not None and (file["input.sigma"] < scale * sigma * (1 - 1e-9)).any()
        require(not narrow, "its error bars are below the published ones")
        if header["problem"] == LINKS:
            found = prove_links(given.certificate, published=data)
        else:
            require(given.matrices, "a test needs its exported K matrices")
            with np.load(given.matrices, allow_pickle=False) as matrices:
                tree = {name[5:]: matrices[name] for name in matrices if name.startswith("tree.")}
                found = prove(given.certificate, Exported(matrices), tree, published=data)
        source = "those in the certificate" if data is None else f"those in {given.data!a}"
        print(*statement(file, header, found, source), sep="\n")
    except (Refusal, OSError, LookupError, ValueError, TypeError, zipfile.BadZipFile) as fault:
        print(f"refused: {fault}".encode("unicode_escape").decode())
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
