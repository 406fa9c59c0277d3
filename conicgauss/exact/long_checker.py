"""Decides a certificate of long data. Only this file and checker.py beside it need be trusted.

    python long_checker.py CERTIFICATE

Steps 1, 2, 5 and 6 of checker.py hold here too.

7. The data are rows of a few kinds at many starts, so a witness that is shifted in time has the
   same shares. Its bound is worked out once, in whole numbers.
8. A template is a link on a few modes, some of which it takes as joined already. A step shifts it
   to a place where earlier steps have joined those, and the data violate each of its leaves.

The sum tr WΓ at each step is taken in doubles. That trusts IEEE 754, under which k products add
up, in any order, to within k·2⁻⁵² of the sum of their sizes.
"""

import json
import os
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

if __package__:
    from conicgauss.exact import checker
else:
    import checker  # type: ignore[no-redef]

require, exact, ONE = checker.require, checker.exact, checker.ONE


class Template(NamedTuple):
    """Mode i is taken as joined to the mode `blocks[i]`. The rest is as for a single link."""

    blocks: np.ndarray
    link: tuple[int, int]
    nodes: list[int]
    leaves: list[tuple]


def integers(arrays: Mapping[str, np.ndarray], name: str, low: int, high: int) -> np.ndarray:
    """A list of them, from `low` to below `high`."""
    array = arrays[name]
    is_list = array.dtype.kind == "i" and array.ndim == 1
    require(is_list and ((low <= array) & (array < high)).all(), f"its {name} are out of range")
    return array.astype(np.int64)


def pieces(array: np.ndarray, lengths: np.ndarray) -> list[np.ndarray]:
    require(array.ndim == 1 and lengths.sum() == len(array), "some list has the wrong length")
    return np.split(array, lengths.cumsum())[:-1]


def saved_templates(evidence: Mapping[str, np.ndarray], kinds: int, modes: int) -> list[Template]:
    widths, sizes = (
        integers(evidence, "widths", 2, modes + 1),
        integers(evidence, "sizes", 1, 2**31),
    )
    blocks = pieces(integers(evidence, "blocks", 0, modes), widths)
    nodes = pieces(integers(evidence, "nodes", -modes, modes + 1), sizes)
    links = (
        integers({"links": evidence["links"].ravel()}, "links", 0, modes).reshape(-1, 2).tolist()
    )
    leaves, templates = checker.saved_leaves(evidence, kinds * modes), []
    for own, (one, other), tree in zip(blocks, links, nodes, strict=True):
        require(max(one, other, own.max()) < len(own), "a template names a mode that it lacks")
        count = int((tree == 0).sum())
        templates.append(Template(own, (one, other), tree.tolist(), leaves[:count]))
        leaves = leaves[count:]
    require(not leaves, "some leaves belong to no template")
    return templates


def steps_of(order: np.ndarray, count: int) -> list[np.ndarray]:
    """Those of each template."""
    return pieces(np.argsort(order, kind="stable"), np.bincount(order, minlength=count))


def joined(
    owner: np.ndarray, templates: Sequence[Template], order: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """The name of each mode's block after all steps. At first, mode i is joined to `owner[i]`."""
    require(
        order.shape == shifts.shape and (owner[owner] == owner).all(), "the steps are misshapen"
    )
    widths = np.array([len(one.blocks) for one in templates], int)
    require(
        ((shifts >= 0) & (shifts + widths[order] <= len(owner))).all(), "a step leaves the data"
    )
    ends = np.array([one.link for one in templates], int).reshape(-1, 2)[order] + shifts[:, None]
    # A forest of blocks, in which each mode remembers the step that gave it a parent.
    parent, size = owner.tolist(), [1] * len(owner)
    since = np.where(owner == np.arange(len(owner)), len(order), -1).tolist()
    for step, (one, other) in enumerate(zip(*ends.T.tolist(), strict=True)):
        while parent[one] != one:
            one = parent[one]
        while parent[other] != other:
            other = parent[other]
        require(one != other, "some modes are linked twice")
        one, other = (other, one) if size[one] < size[other] else (one, other)
        parent[other], since[other], size[one] = one, step, size[one] + size[other]
    parents, times = np.array(parent), np.array(since)

    def block_before(modes: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        while (moves := times[modes] < steps).any():
            modes = np.where(moves, parents[modes], modes)
        return modes

    for template, steps in zip(templates, steps_of(order, len(templates)), strict=True):
        for mode, name in enumerate(template.blocks.tolist()):
            if mode != name:
                one, other = (block_before(shifts[steps] + at, steps) for at in (mode, name))
                require((one == other).all(), "a step leans on a block that is not yet proved")
    return block_before(np.arange(len(owner)), len(order))


class Table:
    """The measured numbers. A row's code is start·kinds + kind, and a channel's key is
    (distance·kinds + first kind)·kinds + second kind.
    """

    def __init__(self, inputs: Mapping[str, np.ndarray], modes: int) -> None:
        widths = integers(inputs, "widths", 1, modes + 1)
        self.shapes = [one.reshape(2, -1) for one in pieces(inputs["factors"] * 1.0, 2 * widths)]
        self.channels = integers(inputs, "channels", 0, 2**62)
        self.firsts = integers(inputs, "firsts", 0, modes)
        self.lengths = integers(inputs, "lengths", 1, modes + 1)
        self.heads, self.kinds = self.lengths.cumsum() - self.lengths, len(widths)
        measured = integers(inputs, "measured", 0, 2) == 1
        fits = len(self.channels) == len(self.firsts) == len(self.lengths) > 0
        require(fits and (np.diff(self.channels) > 0).all(), "its channels must ascend")
        fits = inputs["values"].dtype == inputs["factors"].dtype == float
        require(fits and inputs["values"].shape == (measured.sum(),), "its values are misshapen")
        require(len(measured) == self.lengths.sum(), "its channels do not hold its values")
        self.values = np.full(len(measured), np.nan)
        self.values[measured] = inputs["values"]

    def combinations(self, rows: np.ndarray, modes: int) -> np.ndarray:
        C = np.zeros((len(rows), 2, modes))
        for row, (start, kind) in zip(C, (divmod(code, self.kinds) for code in rows), strict=True):
            require(start + self.shapes[kind].shape[1] <= modes, "a row leaves its template")
            row[:, start : start + self.shapes[kind].shape[1]] = self.shapes[kind]
        return C.reshape(len(rows), -1)

    def numbers(self, one: np.ndarray, other: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Γ between these rows, with a column for each shift."""
        (start, kind), (later, second) = np.divmod(one, self.kinds), np.divmod(other, self.kinds)
        keys = ((later - start) * self.kinds + kind) * self.kinds + second
        at = np.searchsorted(self.channels, keys) % len(self.channels)
        along = start - self.firsts[at]
        inside = (along + shifts.min() >= 0) & (along + shifts.max() < self.lengths[at])
        require((inside & (self.channels[at] == keys)).all(), "a step uses what was not measured")
        return self.values[(self.heads[at] + along)[:, None] + shifts]


def amplitudes(factors: np.ndarray, C: np.ndarray) -> np.ndarray:
    """factors·C, in units of 1/ONE²."""
    (down, across), product = np.nonzero(C), np.zeros((C.shape[1], len(factors)), object)
    np.add.at(product, across, (exact(factors)[:, down] * exact(C[down, across])).T)
    return product.T


def bound_of(leaf: tuple, C: np.ndarray, blocks: np.ndarray, sides: np.ndarray) -> tuple:
    """The separable bound on tr WΓ, and tr M."""
    (_, plus, minus, W), modes = leaf, len(blocks)

    def shares(pairs: np.ndarray) -> tuple[np.ndarray, int]:
        a, b = np.split(both := amplitudes(pairs.reshape(-1, len(C)), C), 2)
        return (a[:, :modes] * b[:, modes:] - b[:, :modes] * a[:, modes:]).sum(0), (both**2).sum()

    k, trace = shares(plus)
    other = -k if W is None else shares(minus)[0]
    if W is not None:
        above = all(checker.lies_above(W, pairs, C) for pairs in (plus, minus))
        require((W == W.T).all() and above, "M + iK ⪰ 0 is not proved in some template")
        trace = (amplitudes(W, C)[C != 0] * exact(C[C != 0])).sum() * ONE
    total = sum(k[sides > 0]) + sum(other[sides < 0])
    for block in set(blocks[sides == 0].tolist()):
        total += min(sum(k[blocks == block]), sum(other[blocks == block]))
    return Fraction(total, ONE**4), Fraction(trace, ONE**4)


def largest_value(table: Table, leaf: tuple, shifts: np.ndarray, uncorrelated: bool) -> Fraction:
    """An upper bound on tr WΓ at all these shifts."""
    rows, plus, _, W = leaf
    R = plus.reshape(-1, len(rows))
    weights, sizes = (R.T @ R, abs(R).T @ abs(R)) if W is None else (W, abs(W))
    used = ((R != 0).T * 1.0 @ (R != 0) if W is None else W) != 0
    i, j = np.nonzero(np.triu(np.tril(used) if uncorrelated else used))
    weights, sizes = (one[i, j] * (2 - (i == j)) for one in (weights, sizes))
    slack, largest = (len(i) + len(R) + 16) * 2.0**-51, []
    for part in np.array_split(shifts, min(len(shifts), 1 + len(shifts) * len(i) // 2**20)):
        numbers = table.numbers(rows[i].astype(np.int64), rows[j].astype(np.int64), part)
        # The last term covers any underflow.
        largest.append((weights @ numbers + (slack * sizes + 2.0**-900) @ abs(numbers)).max())
    require(np.isfinite(largest).all(), "a step uses what was not measured")
    return Fraction(max(largest)) + Fraction(1, 2**900)


def allowance(options: Mapping) -> tuple[Fraction, Fraction]:
    """The factor on all numbers, and what is then added to each quadrature's variance."""
    bounds, heterodyne = options.get("systematics", {}), int(bool(options.get("heterodyne")))
    gain, noise, angle = (
        np.array([Fraction(bounds.get(n, 0))]) for n in ("gain", "noise", "angle")
    )
    in_range = min(*gain, *noise, *angle) >= 0 and max(*gain, *angle) < 1 and options["vacuum"] > 0
    require(in_range, "the systematics are out of range")
    vacua = -1 if bounds.get("subtracted") else heterodyne
    scale, added = checker.allowance(gain, noise / (2 * Fraction(options["vacuum"])), angle, vacua)
    return scale, added[0] - scale * Fraction(heterodyne * (options["data"] == "shots"), 2)


def owner_of(options: Mapping) -> np.ndarray:
    owner = np.arange(options["modes"])
    for party in checker.parts_in(options["parties"], len(owner)) if "parties" in options else []:
        owner[list(party)] = party[0]
    return owner


def prove(
    path: str | os.PathLike,
    tick: Callable[[float], object] = id,
    published: np.ndarray | None = None,
) -> tuple[checker.Conclusion, np.ndarray]:
    """The leaf with the largest value, and the name of each mode's block. Raises `Refusal` unless
    all steps hold, and give the file's claim. `published` values take the place of its own.
    """
    file, header = checker.opened(path)
    require(header["problem"] == checker.TEMPLATES, "the file holds no templates")
    inputs, evidence = (
        {name[len(start) :]: file[name] for name in file if name.startswith(start)}
        for start in ("input.", "evidence.")
    )
    options, claim = header["options"], header["claim"]
    owner, (scale, added) = owner_of(options), allowance(options)
    table = Table(inputs if published is None else inputs | {"values": published}, len(owner))
    templates = saved_templates(evidence, table.kinds, len(owner))
    order = integers(evidence, "order", 0, len(templates))
    shifts = integers(evidence, "shifts", 0, len(owner))
    blocks, worst = joined(owner, templates, order, shifts), (Fraction(0), Fraction(0), None)
    for done, steps in enumerate(steps_of(order, len(templates))):
        (own, link, nodes, leaves), uncorrelated = templates[done], options["uncorrelated"]
        require(len(steps), "a template has no step")
        for node, leaf in zip(
            checker.leaves_of(own, [link], nodes, len(leaves)), leaves, strict=True
        ):
            tick(done / len(templates))
            f, trace = bound_of(leaf, table.combinations(leaf[0], len(own)), *node[1:])
            value = scale * largest_value(table, leaf, shifts[steps], uncorrelated) + added * trace
            require(f > max(value, 0), f"the violation is too small in template {done + 1}")
            worst = max(worst, (f, value, value / f), key=lambda one: (one[2] is not None, one[2]))
    count = len(np.unique(blocks))
    require(claim["blocks"] == count, f"its steps leave {count} blocks")
    require(count == 1 or claim["verdict"] != "entangled", "its steps leave several blocks")
    return checker.Conclusion(*worst, count == 1 and len(order) > 0), blocks


def statement(path: str, found: checker.Conclusion, blocks: np.ndarray) -> Iterator[str]:
    """All that was proved, and all that it was proved of. A file's own text is escaped."""
    file, header = checker.opened(path)
    options, sizes = header["options"], np.bincount(blocks)
    largest = np.flatnonzero(blocks == sizes.argmax()) + 1
    yield "proved: no state that is separable across a cut through a block has these numbers"
    yield (
        f"blocks: {np.count_nonzero(sizes)}, of {len(blocks)} modes; the largest has "
        f"{len(largest)} of the modes {largest[0]} to {largest[-1]}"
    )
    yield f"data: the {len(file['input.values'])} numbers in the certificate, for vacuum 0.5"
    yield f"options: {json.dumps(options)}"
    if options["uncorrelated"]:
        yield "ASSUMED: that no two combinations are correlated"
    yield (
        f"witness at the weakest leaf: separable states give at least {float(found.bound):.9g}, "
        f"and the data at most {float(found.expectation):.9g}"
    )
    is_noisy = "input.sigma" in file or options["data"] == "shots"
    yield f"noise: {'NOT ruled out by this check' if is_noisy else 'the data count as exact'}"


def main(words: Sequence[str]) -> int:
    if len(words) != 1 or words[0].startswith("-"):
        print("usage: python long_checker.py CERTIFICATE")
        return 2
    try:
        print(*statement(words[0], *prove(words[0])), sep="\n")
    except (
        checker.Refusal,
        OSError,
        LookupError,
        ValueError,
        TypeError,
        zipfile.BadZipFile,
    ) as fault:
        print(f"refused: {fault}".encode("unicode_escape").decode())
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
