"""A sweep's place, kept in a file.

The witness and the mixture are checked against the data at hand, like any others. What a sweep has
proved depends on its witness and its family alone, and is kept only if those are known to be the
same. Whether a file is this problem's therefore decides no verdict, only whether it is replaced.
"""

import os
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from conicgauss.checking.bracket import Bracket
from conicgauss.cuts.proof import Frontier, Proof, nodes_of, rows_of
from conicgauss.errors import CertificateError, InputError, warn
from conicgauss.evidence.archive import (
    Arrays,
    digest,
    prefixed,
    read_archive,
    with_prefix,
    write_archive,
)
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.runtime.arrays import Array, Json
from conicgauss.runtime.atomic import PathLike, atomic_write, checked_path
from conicgauss.theorems.partition_test import PartitionTest

_EVERY_SECONDS = 2.0  # the most work that a crash loses
# A large mixture takes seconds to write, which must not crowd out the sweep.
_REST_FOR_EACH_SECOND = 10
_SAME_WITHIN = 1e-5  # of an array's largest entry; a fit differs less between processors
# A file of version 1 or 2 may be this problem's if its evidence leaves no wider gap.
_WIDEST_GAP = 0.2


@dataclass(frozen=True, eq=False)
class Place:
    """A witness under way, with the working set and the mixture that went with it."""

    evidence: PartitionEvidence
    working: Array
    proof: Proof
    solver: str


class Checkpoint:
    def __init__(self, path: PathLike, test: PartitionTest) -> None:
        self._path, self._test, self._due_at = checked_path(path), test, -np.inf
        self._fingerprint = _fingerprint(test)
        self._settings, self._numbers = _settings(test), _numbers(test)
        # With the settings, the entries that a witness may use decide which partitions are swept.
        self._entries = digest({}, {"entries": test.space.measured.mask})
        self._copy_to: str | None = None
        self._has_failed = False

    def load(self) -> Place | None:
        """What the file holds, if it exists. One that is evidently another problem's is refused."""
        if not os.path.exists(self._path):
            return None
        try:
            header, arrays = read_archive(self._path, "checkpoint")
        except CertificateError as error:
            raise InputError(f"cannot resume: {error}. Choose another checkpoint file") from error
        is_identical = header["fingerprint"] == self._fingerprint
        is_described = "settings" in header
        if is_described and not is_identical:
            self._compare(header["settings"], with_prefix("data", arrays))
        place = self._place(header, arrays)
        if is_identical:
            return place
        if not is_described:
            self._adopt(place, header["fingerprint"])
        values = self._test.data.values(place.evidence.witness)
        is_same_sweep = is_described and header["entries"] == self._entries
        if is_same_sweep and np.array_equal(values.witness, place.evidence.witness):
            return place
        ceiling = float(values(place.working).min())
        return replace(place, proof=Proof.below(ceiling, self._test.modes))

    def _compare(self, settings: Json, numbers: Arrays) -> None:
        for name in self._settings | settings:
            if (saved := settings.get(name)) != (own := self._settings.get(name)):
                raise self._refusal(f"it has {name} {saved!r:.80}, and this one {own!r:.80}")
        if {n: a.shape for n, a in numbers.items()} != {
            n: a.shape for n, a in self._numbers.items()
        }:
            raise self._refusal("its data are of another size or kind")
        for name, array in self._numbers.items():
            if (apart := np.abs(array - numbers[name]).max()) > _SAME_WITHIN * np.abs(array).max():
                raise self._refusal(f"its data or their error bars differ by up to {apart:.3g}")

    def _place(self, header: Json, arrays: Arrays) -> Place:
        test, working = self._test, arrays["working"]
        try:
            evidence = test.saved_evidence(arrays)
        except InputError as error:
            raise self._refusal(str(error)) from error
        if np.iscomplexobj(evidence.witness) != test.space.hermitian:
            raise self._refusal("only one of them is a refined test")
        if not test.admits(working).all():
            raise self._refusal(f"it has partitions outside the family {test.partitions}")
        return Place(evidence, working, _proof(header, arrays), header["solver"])

    def _adopt(self, place: Place, fingerprint: str) -> None:
        """Versions 1 and 2 know their problem only by a digest, which any last bit changes."""
        test, bracket = self._test, Bracket(self._test, _WIDEST_GAP)
        bracket.offer_mixture(place.evidence)
        values = test.data.values(place.evidence.witness)
        least = float(values(np.concatenate([place.working, test.family.seeds()])).min())
        if not bracket.meets(bound := test.witness_bound(values.witness.real, least)):
            raise self._refusal(
                f"its witness and its mixture, which should agree, give {bound:.3g} and "
                f"{bracket.mixture.bound:.3g} here"
            )
        self._copy_to = f"{self._path}.{fingerprint[:8]}"
        warn(
            f"the checkpoint {self._path} is in an earlier format, which cannot show that it is "
            "this problem's. Its witness fits, and is proved afresh. A copy of the file stays in "
            f"{self._copy_to}"
        )

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"the checkpoint {self._path} belongs to another problem: {reason}. Choose another "
            "file, or delete this one"
        )

    def due(self) -> bool:
        return time.monotonic() > self._due_at

    def save(self, place: Place) -> None:
        """A failure gives one warning, and the next call tries again."""
        began = time.monotonic()
        try:
            self._keep_copy()
            self._write(place)
        except (InputError, MemoryError) as error:
            if not self._has_failed:
                cause = error if isinstance(error, InputError) else f"no memory for {self._path}"
                warn(f"{cause}. The solve goes on, but its checkpoint may be old or missing")
            self._has_failed = True
        now = time.monotonic()
        self._due_at = now + max(_EVERY_SECONDS, _REST_FOR_EACH_SECOND * (now - began))

    def _keep_copy(self) -> None:
        if self._copy_to is not None and os.path.exists(self._path):
            with atomic_write(self._copy_to) as stream:
                stream.write(Path(self._path).read_bytes())
        self._copy_to = None

    def _write(self, place: Place) -> None:
        proof = place.proof
        header = {name: getattr(proof, name) for name in ("ceiling", "slack", "done", "pieces")}
        header |= {"fingerprint": self._fingerprint, "settings": self._settings}
        header |= {"entries": self._entries, "solver": place.solver}
        header |= {"screened": True} if self._test.space.hermitian else {}
        lowest = {"found_labels": proof.labels, "found_values": proof.values}
        arrays = place.evidence.to_arrays() | {"working": place.working} | lowest
        if proof.frontier is not None:
            arrays |= _frontier_arrays(proof.frontier)
        write_archive(self._path, "checkpoint", header, arrays | prefixed("data", self._numbers), 3)


def _fingerprint(test: PartitionTest) -> str:
    options, inputs = test.options() | {"problem": test.name}, test.inputs()
    # Calibration comes after the sweep, and changes nothing in it.
    for name in ("calibrate", "heterodyne"):
        options.pop(name, None)
    for name in ("raw", "given"):
        inputs.pop(name, None)
    return digest(options, inputs)


def _settings(test: PartitionTest) -> Json:
    """The test and its family. The options of the data show in their numbers."""
    left_out = {"calibrate", *test.data.options()}
    options = {"problem": test.name} | test.options()
    return {name: value for name, value in options.items() if name not in left_out}


def _numbers(test: PartitionTest) -> Arrays:
    """What tells data apart. Entries that were only filled in are not among them."""
    data, observed = test.data, test.data.observed
    arrays = [observed.values, *data.invariants(with_errors=False)]
    if test.uses_error_bars and (bars := observed.bars(test.space.measured.mask)) is not None:
        arrays.append(bars)
    return {str(number): np.asarray(array, float) for number, array in enumerate(arrays)}


def _proof(header: Json, arrays: Arrays) -> Proof:
    if np.iscomplexobj(arrays["witness"]) and "screened" not in header:
        # Those pieces of the refined test were enumerated, and the screen has other ones.
        return Proof.below(header["ceiling"], arrays["working"].shape[1])
    lowest = arrays["found_labels"], arrays["found_values"]
    # Version 1 has no slack and no tree.
    counts = header["done"], header["pieces"]
    proof = Proof(header["ceiling"], *lowest, header.get("slack", 0.0), *counts)
    if "tree_order" in arrays:
        bounds = arrays["open_bounds"].tolist()
        nodes = dict(zip(nodes_of(arrays["open_sides"]), bounds, strict=True))
        closed = nodes_of(arrays["closed_sides"]) if "closed_sides" in arrays else None
        proof.frontier = Frontier(arrays["tree_order"], arrays.get("tree_twins"), nodes, closed)
    return proof


def _frontier_arrays(frontier: Frontier) -> dict[str, Array]:
    parties = len(frontier.order)
    arrays = {
        "tree_order": frontier.order.astype(np.int64),
        "open_sides": rows_of(frontier.nodes, parties),
        "open_bounds": np.array(list(frontier.nodes.values()), float),
    }
    if frontier.closed is not None and frontier.twins is not None:
        arrays["tree_twins"] = frontier.twins.astype(np.int16)
        arrays["closed_sides"] = rows_of(frontier.closed, parties)
    return arrays
