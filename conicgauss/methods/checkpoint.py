"""A sweep's place, kept in a file."""

import os
import time
from dataclasses import dataclass

import numpy as np

from conicgauss.cuts.proof import Frontier, Proof, nodes_of, rows_of
from conicgauss.errors import CertificateError, InputError
from conicgauss.evidence.archive import digest, read_archive, write_archive
from conicgauss.evidence.kinds import PartitionEvidence
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.atomic import PathLike, checked_path
from conicgauss.theorems.partition_test import PartitionTest

_EVERY_SECONDS = 2.0  # the most work that a crash loses
# A large mixture takes seconds to write, which must not crowd out the sweep.
_REST_FOR_EACH_SECOND = 10


@dataclass(frozen=True, eq=False)
class Place:
    """A witness under way, with the working set and the mixture that went with it."""

    evidence: PartitionEvidence
    working: Array
    proof: Proof
    solver: str


class Checkpoint:
    def __init__(self, path: PathLike, test: PartitionTest) -> None:
        self._path, self._due_at = checked_path(path), -np.inf
        options, inputs = test.options() | {"problem": test.name}, test.inputs()
        # Calibration comes after the sweep, and changes nothing in it.
        for name in ("calibrate", "heterodyne"):
            options.pop(name, None)
        for name in ("raw", "given"):
            inputs.pop(name, None)
        self._fingerprint, self._is_refined = digest(options, inputs), test.space.hermitian

    def load(self) -> Place | None:
        """What the file holds, if it exists. Anything but this problem's checkpoint is refused."""
        if not os.path.exists(self._path):
            return None
        try:
            header, arrays = read_archive(self._path, "checkpoint")
        except CertificateError as error:
            raise InputError(f"cannot resume: {error}. Choose another checkpoint file") from error
        if header["fingerprint"] != self._fingerprint:
            raise InputError(
                f"the checkpoint {self._path} belongs to another problem: its state, test or "
                "family differs. Choose another file, or delete this one"
            )
        lowest = arrays.pop("found_labels"), arrays.pop("found_values")
        # Version 1 has no slack and no tree.
        counts = header["done"], header["pieces"]
        proof = Proof(header["ceiling"], *lowest, header.get("slack", 0.0), *counts)
        if self._is_refined and "screened" not in header:
            # Those pieces were enumerated, and the screen has other ones.
            proof = Proof.below(proof.ceiling, proof.labels.shape[1])
        if "tree_order" in arrays:
            bounds = arrays.pop("open_bounds").tolist()
            nodes = dict(zip(nodes_of(arrays.pop("open_sides")), bounds, strict=True))
            closed = nodes_of(arrays.pop("closed_sides")) if "closed_sides" in arrays else None
            twins = arrays.pop("tree_twins", None)
            proof.frontier = Frontier(arrays.pop("tree_order"), twins, nodes, closed)
        working = arrays.pop("working")
        return Place(PartitionEvidence(**arrays, solver_K=None), working, proof, header["solver"])

    def due(self) -> bool:
        return time.monotonic() > self._due_at

    def save(self, place: Place) -> None:
        proof = place.proof
        header = {name: getattr(proof, name) for name in ("ceiling", "slack", "done", "pieces")}
        header |= {"fingerprint": self._fingerprint, "solver": place.solver}
        header |= {"screened": True} if self._is_refined else {}
        lowest = {"found_labels": proof.labels, "found_values": proof.values}
        arrays = place.evidence.to_arrays() | {"working": place.working} | lowest
        if proof.frontier is not None:
            arrays |= _frontier_arrays(proof.frontier)
        began = time.monotonic()
        write_archive(self._path, "checkpoint", header, arrays)
        now = time.monotonic()
        self._due_at = now + max(_EVERY_SECONDS, _REST_FOR_EACH_SECOND * (now - began))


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
