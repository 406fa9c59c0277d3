"""A sweep's place, kept in a file."""

import os
import time
from dataclasses import dataclass

import numpy as np

from conicgauss.certificates.archive import digest, read_archive, write_archive
from conicgauss.certificates.sweep import Findings
from conicgauss.errors import CertificateError, InputError
from conicgauss.problems.partition_test import MixtureProof, PartitionTest
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.atomic import PathLike, checked_path

_EVERY_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class Place:
    """A witness under way, with the working set and the mixture that went with it."""

    evidence: dict[str, Array]
    working: Array
    findings: Findings
    solver: str


class Checkpoint:
    def __init__(self, path: PathLike, test: PartitionTest) -> None:
        options, inputs = test._specification()
        self._path, self._saved = checked_path(path), -np.inf
        self._fingerprint = digest(options | {"problem": test._name}, inputs)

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
        found = arrays.pop("found_labels"), arrays.pop("found_values")
        findings = Findings(header["ceiling"], *found, header["done"], header["pieces"])
        return Place(arrays, arrays.pop("working"), findings, header["solver"])

    def due(self) -> bool:
        return time.monotonic() - self._saved > _EVERY_SECONDS

    def save(
        self, witness: Array, proof: MixtureProof, working: Array, findings: Findings, solver: str
    ) -> None:
        place = {"ceiling": findings.ceiling, "done": findings.done, "pieces": findings.pieces}
        header = place | {"fingerprint": self._fingerprint, "solver": solver}
        found = {"found_labels": findings.labels, "found_values": findings.values}
        arrays = {"witness": witness, "working": working, **proof.evidence, **found}
        write_archive(self._path, "checkpoint", header, arrays)
        self._saved = time.monotonic()
