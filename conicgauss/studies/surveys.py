"""Questions that take several tests: each partition on its own, and entanglement depth."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import cached_property

from numpy.typing import ArrayLike

from conicgauss.api.catalogue import TEST_KEYWORDS, TESTS, foreign_keywords
from conicgauss.api.problem import EntanglementTest
from conicgauss.api.solve import solve, uninterrupted
from conicgauss.checking.report import as_text
from conicgauss.checking.result import Result, report_rows
from conicgauss.errors import InputError
from conicgauss.gaussian.covariance import Covariance, as_covariance
from conicgauss.partitions.families import Bipartitions, Family, Named
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import Partition, PartitionLike
from conicgauss.runtime.arrays import Json, whole_number
from conicgauss.runtime.memory import require_memory
from conicgauss.runtime.progress import counting_bar, shows_bar
from conicgauss.runtime.threads import threaded_map
from conicgauss.spelling import legible
from conicgauss.studies.scan_table import in_reading_order, table, weakest_first
from conicgauss.theorems.base import Rows

TestClass = Callable[..., EntanglementTest]
# With fewer, threads wait for the interpreter; with more, Ctrl-C would wait for their solves.
_MODES_FOR_THREADS = range(7, 17)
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
    joint: Result[EntanglementTest]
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
        state = self.joint.problem.state
        cuts = [cut for cut in self.results if len(cut) == 2 and state.measured is None]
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
        keys = "value", "lower", "upper", "verdict", "p_value"
        summaries = {str(one): result.to_dict() for one, result in self.results.items()}
        each = {name: {key: summary[key] for key in keys} for name, summary in summaries.items()}
        for cut, transposed in self.transposes.items():
            each[str(cut)] |= asdict(transposed)
        found = {"fully_inseparable": self.fully_inseparable, "genuine": self.genuine, "scan": each}
        return self.joint.to_dict() | found | {"stopped": self.stopped or self.joint.stopped}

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


def scan(
    state: Covariance | ArrayLike,
    partitions: FamilyLike = "genuine",
    test: TestClass | None = None,
    *,
    parties: PartitionLike | None = None,
    **options: object,
) -> Scan:
    """Test each partition of a family on its own, and then the family as a whole.

    A state that is entangled across every cut is fully inseparable. It is genuinely entangled
    only if mixtures over the cuts are ruled out too. The p-values allow for all the scan's
    claims: half of the error rate goes to the joint test, and half to the partitions in equal
    shares.

    Parameters
    ----------
    state : Covariance or array
        The covariance matrix. An array is read in xxpp order with vacuum ½.
    partitions : str or sequence, default "genuine"
        The family: a name, text such as ``"1|234;12|34"``, or a list of partitions. The default
        has all 2ⁿ⁻¹ − 1 cuts in two, so on many modes list those that matter.
    test : class, optional
        Such as `~conicgauss.EigenvalueTest`. By default `~conicgauss.SignificanceTest` for a
        state with error bars, and `~conicgauss.ScalingTest` otherwise.
    parties : str or sequence, optional
        Modes that stay together, such as ``"12|3|4"``. By default each mode is a party.
    options : keyword arguments
        Those of the test, such as ``threshold``, or of `~conicgauss.solve`. A ``time_limit``
        holds for each solve, and ``claims`` multiplies the number of claims.

    Returns
    -------
    Scan
        A result for each partition, and one for their mixtures. After Ctrl-C it has the
        partitions that were done.

    Raises
    ------
    TooLargeError
        If the results of so many partitions cannot fit in memory.

    Examples
    --------
    >>> found = cg.scan(cg.states.squeezed_pair_mixture(0.5))
    >>> found.fully_inseparable, found.genuine
    (True, False)
    >>> {str(cut): result.verdict for cut, result in found.results.items()}
    {'1|23': 'entangled', '13|2': 'entangled', '12|3': 'entangled'}
    """
    state = as_covariance(state)
    family = parse_family(partitions, state.modes, parties)
    needed = family.count * (300 * state.modes**2 + 10_000)
    require_memory(needed, "scanning this family", "Choose a smaller family, or parties.")
    results: dict[Partition, Result] = {}
    progress = options.get("progress")
    quiet = options | {"progress": progress if callable(progress) else False}
    joint, each = (1, 1) if family.count == 1 else (2, 2 * family.count)

    def alone(partition: Partition) -> tuple[Partition, Result]:
        return partition, _solved(state, [partition], test, quiet, each)

    is_watched = callable(progress) or options.get("checkpoint") is not None
    side_by_side = state.modes in _MODES_FOR_THREADS and not is_watched
    with ExitStack() as resources:
        bar = resources.enter_context(counting_bar(family.count)) if shows_bar(progress) else None
        mapped = resources.enter_context(threaded_map()) if side_by_side else map
        try:
            for partition, result in mapped(alone, in_reading_order(family)):
                results[partition] = result
                if bar is not None:
                    bar.update()
            resources.close()
            return Scan(results, _solved(state, family, test, options, joint))
        except KeyboardInterrupt:
            resources.close()
            at_once = quiet | {"time_limit": 0, "progress": False}
            return Scan(results, _solved(state, family, test, at_once, joint), "interrupted")


def entanglement_depth(
    state: Covariance | ArrayLike,
    test: TestClass | None = None,
    *,
    parties: PartitionLike | None = None,
    **options: object,
) -> Depth:
    """Prove a lower bound on the number of modes, or parties, that are entangled together.

    A state is k-producible if it is a mixture of products whose factors have at most k parties.
    One that is not has a depth above k. The search bisects on k, and its p-values allow for the
    most tests that it can take.

    Parameters
    ----------
    state : Covariance or array
        The covariance matrix. An array is read in xxpp order with vacuum ½.
    test : class, optional
        Such as `~conicgauss.EigenvalueTest`. By default `~conicgauss.SignificanceTest` for a
        state with error bars, and `~conicgauss.ScalingTest` otherwise.
    parties : str or sequence, optional
        Modes that stay together, such as ``"12|3|4"``. By default each mode is a party.
    options : keyword arguments
        Those of the test, such as ``threshold``, or of `~conicgauss.solve`. A ``time_limit``
        holds for each solve, and ``claims`` multiplies the number of claims.

    Returns
    -------
    Depth
        The bound, and the tests that were run.

    Examples
    --------
    >>> cg.entanglement_depth(cg.states.ghz()).depth
    3
    >>> cg.entanglement_depth(cg.states.squeezed_pair_mixture(0.5)).depth
    2
    """
    state = as_covariance(state)
    cuts = parse_family("genuine", state.modes, parties)
    assert isinstance(cuts, Named)
    results: dict[int, Result] = {}
    proved, open_from = 0, cuts.parties
    most_tests = min(cuts.parties - 1, 2 + (cuts.parties - 3).bit_length())
    while proved + 1 < open_from:
        # The two ends are cheap and often settle it; then bisect.
        k = (cuts.parties - 1, 1, (proved + open_from) // 2)[min(len(results), 2)]
        family = cuts if not results else parse_family(f"{k}-producible", state.modes, parties)
        results[k] = _solved(state, family, test, options, most_tests)
        if results[k].verdict == "entangled":
            proved = k
        else:
            open_from = k
    return Depth(proved + 1, dict(sorted(results.items())))


def default_test(state: Covariance) -> str:
    return "scaling" if state.sigma is None else "significance"


def deciding_result(found: Depth) -> Result:
    """The test that proves the depth, or at depth 1 the one that failed to show more."""
    return found.results[max(1, found.depth - 1)]


def depth_report(found: Depth, further: Rows | None = None) -> str:
    result = deciding_result(found)
    strength = result.problem.theorem.strength(result.checked)
    if found.depth == 1:
        strength = ", so no entanglement is shown"
    top = f"entanglement depth: at least {found.depth}{strength}"
    return as_text(top, report_rows(result, further))


def scan_report(found: Scan, further: Rows | None = None) -> str:
    """The conclusion, a line for each test, and the report of the one that it rests on."""
    transposes = found.transposes.items()
    columns = {
        "E_N": {cut: f"{one.log_negativity:.4g}" for cut, one in transposes},
        "ν": {cut: f"{one.least_transposed_eigenvalue:.4g}" for cut, one in transposes},
    }
    lines = table(found.results, found.joint, columns if transposes else {})
    lines += [f"  {_TRANSPOSED}"] * bool(transposes)
    shown = {one: result for one, result in found.results.items() if result.verdict == "entangled"}
    basis, title = found.joint, "of the mixtures over all partitions:"
    if shown and not found.genuine:
        basis, title = shown[weakest_first(shown)[0]], "of the weakest claim:"
    top = found.conclusion + basis.problem.theorem.strength(basis.checked)
    return "\n".join([top, *lines, "", as_text(f"Details {title}", report_rows(basis, further))])


def _solved(
    state: Covariance,
    family: Family | list[Partition],
    test: TestClass | None,
    options: Json,
    claims: int,
) -> Result:
    test = test or TESTS[default_test(state)]
    if test not in TESTS.values():
        raise InputError(f"test must be a class such as ScalingTest, not {test!r}")
    for_test = {name: value for name, value in options.items() if name in TEST_KEYWORDS}
    for_solve = {name: value for name, value in options.items() if name not in TEST_KEYWORDS}
    if foreign := foreign_keywords(test, for_test):
        raise InputError(f"{test.__name__} takes no {', '.join(foreign)}")
    for_solve["claims"] = claims * whole_number(for_solve.get("claims", 1), "claims", 1)
    return uninterrupted(solve(test(state, family, **for_test), **for_solve))
