"""Questions that take several tests: each partition on its own, and entanglement depth."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from conicgauss.api.catalogue import TEST_KEYWORDS, TESTS, foreign_keywords
from conicgauss.api.problem import EntanglementTest
from conicgauss.api.solve import solve, uninterrupted
from conicgauss.api.variances import VarianceTest
from conicgauss.errors import InputError
from conicgauss.observations.base import Prepared
from conicgauss.observations.kinds import Data, DataLike, as_data, default_test
from conicgauss.partitions.families import Family, Named
from conicgauss.partitions.parsing import FamilyLike, parse_family
from conicgauss.partitions.partition import Partition, PartitionLike
from conicgauss.reports.result import Result
from conicgauss.reports.scan_table import in_reading_order
from conicgauss.reports.surveys import Depth, Scan
from conicgauss.runtime.arrays import Json, whole_number
from conicgauss.runtime.memory import require_memory
from conicgauss.runtime.progress import counting_bar, shows_bar
from conicgauss.runtime.threads import threaded_map
from conicgauss.spelling import option

TestClass = Callable[..., EntanglementTest]
_CLASSES: dict[str, TestClass] = TESTS | {"variances": VarianceTest}
# With fewer, threads wait for the interpreter; with more, Ctrl-C would wait for their solves.
_MODES_FOR_THREADS = range(7, 17)


def scan(
    state: DataLike,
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
    shares. `inseparability` proves the first claim without visiting the cuts.

    Parameters
    ----------
    state : Covariance, array or Variances
        The data. An array is a covariance matrix in xxpp order with vacuum ½.
    partitions : str or sequence, default "genuine"
        The family: a name, text such as ``"1|234;12|34"``, or a list of partitions. The default
        has all 2ⁿ⁻¹ − 1 cuts in two, so on many modes list those that matter.
    test : class, optional
        Such as `~conicgauss.EigenvalueTest`. By default `~conicgauss.SignificanceTest` for a
        matrix with error bars and `~conicgauss.ScalingTest` without; for variances, their own.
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
    >>> cuts = cg.scan(cg.states.squeezed_pair_mixture(0.5))
    >>> cuts.fully_inseparable, cuts.genuine
    (True, False)
    >>> {str(cut): result.verdict for cut, result in cuts.results.items()}
    {'1|23': 'entangled', '13|2': 'entangled', '12|3': 'entangled'}
    """
    data = as_data(state)
    family = parse_family(partitions, data.modes, parties)
    needed = family.count * (300 * data.modes**2 + 10_000)
    remedy = f"Choose a smaller family, or parties; {option('inseparability()')} needs no scan."
    require_memory(needed, "scanning this family", remedy)
    tests = _Tests(data, test)
    results: dict[Partition, Result] = {}
    progress = options.get("progress")
    quiet = options | {"progress": progress if callable(progress) else False}
    joint, each = (1, 1) if family.count == 1 else (2, 2 * family.count)

    def alone(partition: Partition) -> tuple[Partition, Result]:
        return partition, tests.solved([partition], quiet, each)

    is_watched = callable(progress) or options.get("checkpoint") is not None
    side_by_side = data.modes in _MODES_FOR_THREADS and not is_watched
    with ExitStack() as resources:
        bar = resources.enter_context(counting_bar(family.count)) if shows_bar(progress) else None
        mapped = resources.enter_context(threaded_map()) if side_by_side else map
        try:
            for partition, result in mapped(alone, in_reading_order(family)):
                results[partition] = result
                if bar is not None:
                    bar.update()
            resources.close()
            return Scan(results, tests.solved(family, options, joint))
        except KeyboardInterrupt:
            resources.close()
            at_once = quiet | {"time_limit": 0, "progress": False}
            unsolved = replace(tests.solved(family, at_once, joint), stopped="interrupted")
            return Scan(results, unsolved, "interrupted")


def entanglement_depth(
    state: DataLike,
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
    state, test, parties, options
        As in `scan`.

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
    data = as_data(state)
    cuts = parse_family("genuine", data.modes, parties)
    assert isinstance(cuts, Named)
    tests = _Tests(data, test)
    results: dict[int, Result] = {}
    proved, open_from = 0, cuts.parties
    most_tests = min(cuts.parties - 1, 2 + (cuts.parties - 3).bit_length())
    while proved + 1 < open_from:
        # The two ends are cheap and often settle it; then bisect.
        k = (cuts.parties - 1, 1, (proved + open_from) // 2)[min(len(results), 2)]
        family = cuts if not results else parse_family(f"{k}-producible", data.modes, parties)
        results[k] = tests.solved(family, options, most_tests)
        if results[k].verdict == "entangled":
            proved = k
        else:
            open_from = k
    return Depth(proved + 1, dict(sorted(results.items())))


class _Tests:
    """Of the same data, which are completed only once: that can take longer than a test."""

    def __init__(self, data: Data, test: TestClass | None) -> None:
        self._data, self._test = data, test or _CLASSES[default_test(data)]
        self._completed: Prepared | None = None
        if self._test not in _CLASSES.values():
            raise InputError(f"test must be a class such as ScalingTest, not {test!r}")

    def solved(self, family: Family | list[Partition], options: Json, claims: int) -> Result:
        for_test = {name: value for name, value in options.items() if name in TEST_KEYWORDS}
        for_solve = {name: value for name, value in options.items() if name not in TEST_KEYWORDS}
        if foreign := foreign_keywords(self._test, for_test):
            raise InputError(f"{self._test.__name__} takes no {', '.join(foreign)}")
        for_solve["claims"] = claims * whole_number(for_solve.get("claims", 1), "claims", 1)
        problem = self._test(self._data, partitions=family, **for_test)
        if self._completed is not None:
            problem.theorem = problem.theorem.with_data(self._completed)
        result = solve(problem, **for_solve)
        if problem.theorem.data.physical:
            self._completed = problem.theorem.data
        return uninterrupted(result)
