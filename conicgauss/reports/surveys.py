"""The outcomes of `scan` and `entanglement_depth`, and their reports."""

from dataclasses import asdict, dataclass
from functools import cached_property

from conicgauss.partitions.families import Bipartitions
from conicgauss.partitions.partition import Partition
from conicgauss.reports.layout import Rows, as_text
from conicgauss.reports.result import Result, claim_of, report_rows, wording
from conicgauss.reports.scan_table import table, weakest_first
from conicgauss.runtime.arrays import Json
from conicgauss.spelling import legible

_TRANSPOSED = (
    "E_N is the logarithmic negativity, and ν the partial transpose's least symplectic eigenvalue\n"
    "  (vacuum 0.5). Both take the state as Gaussian and its matrix as exact."
)


@dataclass(frozen=True)
class Transposed:
    """Of the matrix as it stands, with no allowance for noise. The vacuum has the eigenvalue ½."""

    log_negativity: float
    least_transposed_eigenvalue: float


@dataclass(frozen=True, eq=False)
class Scan:
    """The outcome of `~conicgauss.scan`. Printing it gives a table, with the weakest row marked.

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

    def __str__(self) -> str:
        return legible(scan_report(self))


@dataclass(frozen=True, eq=False)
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

    def __str__(self) -> str:
        return depth_report(self)


def deciding_result(depth: Depth) -> Result:
    """The test that proves the depth, or at depth 1 the one that failed to show more."""
    return depth.results[max(1, depth.depth - 1)]


def depth_report(depth: Depth, further: Rows | None = None) -> str:
    result = deciding_result(depth)
    strength = wording(result).strength()
    if depth.depth == 1:
        strength = ", so no entanglement is shown"
    top = f"entanglement depth: at least {depth.depth}{strength}"
    return as_text(top, report_rows(result, further))


def scan_report(scan: Scan, further: Rows | None = None) -> str:
    """The conclusion, a line for each test, and the report of the one that it rests on."""
    transposes = scan.transposes.items()
    columns = {
        "E_N": {cut: f"{one.log_negativity:.4g}" for cut, one in transposes},
        "ν": {cut: f"{one.least_transposed_eigenvalue:.4g}" for cut, one in transposes},
    }
    lines = table(scan.results, scan.joint, columns if transposes else {})
    lines += [f"  {_TRANSPOSED}"] * bool(transposes)
    shown = {one: result for one, result in scan.results.items() if result.verdict == "entangled"}
    basis, title = scan.joint, "of the mixtures over all partitions:"
    if shown and not scan.genuine:
        basis, title = shown[weakest_first(shown)[0]], "of the weakest claim:"
    top = scan.conclusion + wording(basis).strength()
    return "\n".join([top, *lines, "", as_text(f"Details {title}", report_rows(basis, further))])
