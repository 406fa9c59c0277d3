"""A shortened witness, and what it shows."""

import textwrap
from dataclasses import dataclass

from conicgauss.reports import certainty, claims
from conicgauss.reports.layout import WIDTH
from conicgauss.runtime.arrays import Json
from conicgauss.spelling import legible
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.witness import Measurement, matrix_of

UNPROVED = "This is the whole witness: it has no proof to shorten."
NONE_SHORTER = "This is the whole witness: no shorter one was proved as good."


@dataclass(frozen=True, eq=False)
class ShortWitness:
    measurement: Measurement
    proves: str
    whole: Measurement

    def to_dict(self) -> Json:
        return self.measurement.to_dict() | {"proves": self.proves}

    def __str__(self) -> str:
        return legible(f"{self.measurement}\n{textwrap.fill(self.proves, WIDTH)}")


def statement(test: PartitionTest, short: Measurement, whole: Measurement) -> str:
    ratios = f"{short.total / short.bound:.6g} of its bound"
    text = (
        f"These {len(short.weights)} of {len(whole.weights)} terms have their own proof, and their "
        f"sum is {ratios}; the whole witness reaches {whole.total / whole.bound:.6g}."
    )
    M, observed = matrix_of(short), test.data.observed
    if not short.total < short.bound:
        return f"{text} It is not violated."
    if M[test.space.unmeasured.mask].any():
        return f"{text} That uses entries that were filled in, so measure these variances anew."
    if not test.is_noisy:
        if not test.shows_entangled(M, short.bound - observed.last_digits(M)):
            return f"{text} Rounding can explain that violation."
        return (
            f"{text} By them alone, the state is {claims.headline('entangled', test.partitions)}."
        )
    violation = (short.bound - observed.expectation(M)) / observed.deviation(observed.project(M))
    return (
        f"{text} The violation is {certainty.in_sigmas(violation)} on the data that it was fitted "
        "to, which is no p-value: `evaluate` gives one on new data."
    )
