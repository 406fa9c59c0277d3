"""The outcomes of `scan` and `entanglement_depth`, and their reports."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property

from conicgauss.errors import InputError, MissingKeyError
from conicgauss.partitions.families import Bipartitions
from conicgauss.partitions.partition import Part, Partition, PartitionLike, parse_partition
from conicgauss.reports.claims import finer_partitions, parties_rows
from conicgauss.reports.layout import Rows, as_text
from conicgauss.reports.result import Result, claim_of, report_rows, row_of, table_of, wording
from conicgauss.reports.scan_table import JOINT, name_of, table, weakest_first
from conicgauss.runtime.arrays import Json
from conicgauss.spelling import legible, listing
from conicgauss.tables.table import Column, Table

_TRANSPOSED = (
    "E_N is the logarithmic negativity, and ν the partial transpose's least symplectic eigenvalue\n"
    "  (vacuum 0.5). Both take the state as Gaussian and its matrix as exact."
)


@dataclass(frozen=True)
class Transposed:
    """Of the matrix as it stands, with no allowance for noise. The vacuum has the eigenvalue ½."""

    log_negativity: float
    least_transposed_eigenvalue: float


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """The outcome of `~conicgauss.scan`. Printing it gives a table, with the weakest row marked.

    ``scan["12|34"]`` is the result of that partition, in whichever order its parts are written.
    Iteration gives the partitions.

    Attributes
    ----------
    results : dict of partition to Result
        The test of each partition on its own. A named family is in the order of the sizes of
        the parts and then of their modes, as in ``1|234``, ``2|134``, …, ``12|34``, ``13|24``;
        a list keeps its order. A key is a tuple of parts with modes from 0, and ``str`` gives
        its text. In a named family the part with the first mode leads, as in ``134|2``; only the
        table and the plot put the smallest part first.
    joint : Result
        The test of the mixtures over all the partitions.
    stopped : str or None
        ``"interrupted"`` after Ctrl-C, when `results` has the partitions that were done.
    """

    results: dict[Partition, Result]
    joint: Result
    stopped: str | None = None

    @property
    def fully_inseparable(self) -> bool:
        """Whether every partition on its own is ruled out."""
        return self.genuine or self._ruled_out == self.joint.problem.partitions.count

    @property
    def _ruled_out(self) -> int:
        return sum(result.verdict == "entangled" for result in self.results.values())

    @property
    def genuine(self) -> bool:
        """Whether their mixtures are ruled out too, which is the stronger claim."""
        return self.joint.verdict == "entangled"

    @property
    def p_value(self) -> float | None:
        """That of the `conclusion`, or None if its test has no p-value."""
        return deciding_result(self).p_value

    @property
    def significance(self) -> float | None:
        """`p_value` as a number of σ, with no ceiling."""
        return deciding_result(self).significance

    @cached_property
    def transposes(self) -> dict[Partition, Transposed]:
        """For each cut in two, its ``log_negativity`` and ``least_transposed_eigenvalue``.

        Both take the state as Gaussian and its matrix as exact; the vacuum has the eigenvalue ½.
        The dictionary is empty unless every entry was measured.
        """
        data = self.joint.theorem.data
        state = None if data is None else data.as_state()
        if state is None or state.measured is not None:
            return {}
        cuts = [cut for cut in self.results if len(cut) == 2]
        return {
            cut: Transposed(state.log_negativity(cut[0]), state.least_transposed_eigenvalue(cut[0]))
            for cut in cuts
        }

    @property
    def conclusion(self) -> str:
        """The strongest claim that the scan supports, in words."""
        cuts = isinstance(self.joint.problem.partitions, Bipartitions)
        if self.genuine:
            return (
                "genuinely multipartite entangled"
                if cuts
                else "entangled, also against mixtures over the partitions"
            )
        if self.fully_inseparable:
            if cuts:
                return "fully inseparable, but not shown to be genuinely multipartite entangled"
            return "entangled across each partition, but a mixture over them is not ruled out"
        count = self.joint.problem.partitions.count
        cut_short = " (interrupted)" * bool(self.stopped)
        return f"shown entangled across {self._ruled_out} of {count} partitions{cut_short}"

    def to_dict(self) -> Json:
        """Sum up the scan for ``json.dumps``.

        Returns
        -------
        dict
            The summary of `joint`, with ``"fully_inseparable"``, ``"genuine"`` and ``"scan"``. The
            last maps the text of each key of `results`, in that order, to its value, bounds,
            verdict, p-value and `transposes`.
        """
        each = {str(one): claim_of(result) for one, result in self.results.items()}
        for cut, transposed in self.transposes.items():
            each[str(cut)] |= asdict(transposed)
        claims = {
            "fully_inseparable": self.fully_inseparable,
            "genuine": self.genuine,
            "scan": each,
        }
        return self.joint.to_dict() | claims | {"stopped": self.stopped or self.joint.stopped}

    def table(self) -> Table:
        """Make a table, for pandas, CSV or LaTeX.

        Returns
        -------
        ~conicgauss.tables.table.Table
            A row for each partition and a last one for `joint`, with the columns of a
            `~conicgauss.Result`.
        """
        family, basis = self.joint.problem.partitions, deciding_result(self)
        rows = [row_of(result, name_of(one, family)) for one, result in self.results.items()]
        return table_of(basis, _headline(self), [*rows, row_of(self.joint, JOINT)], self.joint)

    def __getitem__(self, partition: PartitionLike) -> Result:
        try:
            parts = frozenset(parse_partition(partition, self.joint.theorem.modes))
        except InputError as error:
            raise MissingKeyError(str(error)) from None
        if parts not in self._by_parts:
            raise MissingKeyError(f"the scan has no {partition!r}, but {listing([*self])}")
        return self._by_parts[parts]

    @cached_property
    def _by_parts(self) -> dict[frozenset[Part], Result]:
        return {frozenset(one): result for one, result in self.results.items()}

    def __contains__(self, partition: PartitionLike) -> bool:
        with suppress(MissingKeyError):
            return self[partition] is not None
        return False

    def __iter__(self) -> Iterator[Partition]:
        return iter(self.results)

    def __repr__(self) -> str:
        return legible(f"<Scan: {_headline(self)}>")

    def __str__(self) -> str:
        return legible(survey_report(self))

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


@dataclass(frozen=True, eq=False, repr=False)
class Depth:
    """The outcome of `~conicgauss.entanglement_depth`.

    Attributes
    ----------
    depth : int
        At least so many modes, or parties, are entangled together. 1 shows no entanglement.
    results : dict of int to Result
        For each k that was tried, the test of k-producibility.
    """

    depth: int
    results: dict[int, Result]

    @property
    def p_value(self) -> float | None:
        """That of the test that proves the `depth`, or None if that has none."""
        return deciding_result(self).p_value

    @property
    def significance(self) -> float | None:
        """`p_value` as a number of σ, with no ceiling."""
        return deciding_result(self).significance

    def to_dict(self) -> Json:
        """Sum up the outcome for ``json.dumps``.

        Returns
        -------
        dict
            The summary of the test that proves the depth, with ``"depth"``.
        """
        return deciding_result(self).to_dict() | {"depth": self.depth}

    def table(self) -> Table:
        """Make a table, for pandas, CSV or LaTeX.

        Returns
        -------
        ~conicgauss.tables.table.Table
            A row for each test that was run, with the columns of a `~conicgauss.Result`.
        """
        rows = [row_of(result, f"{k}-producible") for k, result in self.results.items()]
        return table_of(deciding_result(self), _headline(self), rows, partitions=Column("against"))

    def __repr__(self) -> str:
        return legible(f"<Depth: {_headline(self)}>")

    def __str__(self) -> str:
        return survey_report(self)

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def deciding_result(survey: Scan | Depth) -> Result:
    """The test that the headline rests on, or if nothing is shown, one that failed to."""
    if isinstance(survey, Depth):
        return survey.results[max(1, survey.depth - 1)]
    shown = {one: result for one, result in survey.results.items() if result.verdict == "entangled"}
    return shown[weakest_first(shown)[0]] if shown and not survey.genuine else survey.joint


def _headline(survey: Scan | Depth) -> str:
    strength = wording(deciding_result(survey)).strength()
    if isinstance(survey, Scan):
        return survey.conclusion + strength
    ending = strength if survey.depth > 1 else ", so no entanglement is shown"
    unit = " parties" * bool(parties_rows(deciding_result(survey).problem.partitions))
    return f"entanglement depth: at least {survey.depth}{unit * (survey.depth > 1)}{ending}"


def survey_report(survey: Scan | Depth, further: Rows | None = None) -> str:
    if isinstance(survey, Scan):
        return _scan_report(survey, further or [])
    return as_text(_headline(survey), report_rows(deciding_result(survey), further))


def _scan_report(scan: Scan, further: Rows) -> str:
    """The conclusion, a line for each test, and the report of the one that it rests on."""
    transposes, family = scan.transposes.items(), scan.joint.problem.partitions
    columns = {
        "E_N": {cut: f"{one.log_negativity:.4g}" for cut, one in transposes},
        "ν": {cut: f"{one.least_transposed_eigenvalue:.4g}" for cut, one in transposes},
    }
    lines = table(scan.results, scan.joint, columns if transposes else {})
    lines += [f"  {_TRANSPOSED}"] * bool(transposes)
    basis = deciding_result(scan)
    title = "the mixtures over all partitions" if basis is scan.joint else "the weakest claim"
    if scan.fully_inseparable and isinstance(family, Bipartitions):
        further = [*finer_partitions(family.parties, scan.genuine), *further]
    details = as_text(f"Details of {title}:", report_rows(basis, further))
    return "\n".join([_headline(scan), *lines, "", details])
