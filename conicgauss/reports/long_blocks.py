"""The report on the full inseparability of long data."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from functools import cached_property

import numpy as np

from conicgauss.checking.exactly import ExactProof
from conicgauss.checking.refit import Refit
from conicgauss.checking.templates import LongStructure
from conicgauss.evidence import tails
from conicgauss.evidence.templates import TemplateProof
from conicgauss.observations.series.saved import data_name
from conicgauss.partitions.partition import from_labels
from conicgauss.reports import certainty
from conicgauss.reports.claims import finer_partitions
from conicgauss.reports.columns import block_row, blocks_table
from conicgauss.reports.data import conditions_rows, size_range
from conicgauss.reports.layout import Rows, counted, outward
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import option
from conicgauss.tables.table import Table

_MOST_BLOCKS, _MOST_RUNS, _MOST_BREAKS = 4, 6, 6  # that are named


@dataclass(eq=False)
class LongFindings:
    """A checked proof and all that is said of it. So many places of the data stayed `untried`."""

    structure: LongStructure
    proof: TemplateProof
    owner: Array
    notes: list[str]
    stopped: str | None = None
    untried: int = 0
    from_file: bool = False
    refit: Refit | None = None
    exact: ExactProof | None = None

    def __post_init__(self) -> None:
        self.series, self.standard = self.structure.judge.series, self.structure.judge.standard
        self.is_whole = self.structure.is_whole and not (self.from_file and self.stopped)
        self.log_p = self.structure.log_p
        if self.refit is not None and self.refit.found < self.refit.stated:
            self.log_p = max(self.log_p, tails.log_normal_tail(self.refit.found))

    @cached_property
    def ranks(self) -> Array:
        """The number of each mode's block: the largest first, and then the earliest."""
        _, firsts, own, sizes = np.unique(self.structure.blocks, True, True, True)
        return np.asarray(np.lexsort([firsts, -sizes]).argsort()[own])

    @cached_property
    def _party_count(self) -> int:
        return len(np.unique(self.owner))

    def headline(self) -> str:
        series, largest = self.series, int((self.ranks == 0).sum())
        parties = self._party_count
        everything = f"the {parties:,} {'modes' if parties == series.modes else 'parties'}"
        if self.is_whole:
            return f"fully inseparable: every cut of {everything} is entangled{self._strength()}"
        if not len(self.structure.links):
            return f"inconclusive: no two of {everything} were shown inseparable"
        return (
            f"inconclusive for the whole, but no separable cut splits a block of {largest:,} of "
            f"the {series.modes:,} modes{self._strength()}"
        )

    def _strength(self) -> str:
        figure = f", at {certainty.as_sigmas(self.log_p)} or more" if self.series.is_noisy else ""
        return figure + self._caveat()

    def _caveat(self) -> str:
        digits = certainty.IF_DIGITS_EXACT * self.structure.rests_on_digits
        return digits + ", if the combinations are uncorrelated" * self.series.uncorrelated

    def table(self) -> Table:
        modes, ranks, rows = self.series.modes, self.ranks, []
        no_evidence, log_p = (0.0, self.log_p) if self.series.is_noisy else (None, None)
        if not self.is_whole:
            rows = [block_row(f"1-{modes}", modes, "inconclusive", no_evidence, None, "")]
        sizes, order = np.bincount(ranks), np.argsort(ranks, kind="stable")
        ratios, ends = np.zeros(len(sizes)), sizes.cumsum()
        np.maximum.at(ratios, ranks[self.structure.links[:, 0]], self.structure.ratios)
        for rank in np.flatnonzero(ratios) if self.is_whole or len(sizes) > 1 else ():
            block, t = order[ends[rank] - sizes[rank] : ends[rank]], float(ratios[rank])
            rows.append(block_row(_runs(block), len(block), "entangled", log_p, t, self._caveat()))
        return blocks_table(self.headline(), rows, self.rows())

    def rows(self) -> Rows:
        structure, series = self.structure, self.series
        shown = "any one cut" if self.is_whole else "a cut through one of the blocks"
        rows = [("shown", "no entanglement")]
        if len(structure.links):
            rows = [("shown", f"no state that is separable across {shown} fits the data")]
            rows += [*self._blocks(), *self._links(), self._how_surely()]
            rows += certainty.survival(structure.tolerance())
        rows += [("assumes", "; ".join(self.assumptions())), *self._errors()]
        rows += conditions_rows(series.conditions)
        rows += finer_partitions(self._party_count) if self.is_whole else [("next", self._advice())]
        rows += [*certainty.refit_rows(self.refit), *self._exact_rows()]
        rows += [("proof", self._size()), ("data", self._data())]
        rows += self.listing() if self.from_file else self._parties()
        return [*rows, *(("note", one) for one in self.remarks())]

    def assumptions(self) -> list[str]:
        series, others = self.series, "no further" if self.series.conditions.has_bounds else "no"
        assumed = ["that no two combinations are CORRELATED, which was not measured"]
        assumed *= series.uncorrelated
        each = "entry" if series.of_entries else "nullifier"
        assumed += [f"that ONE LEVEL for each {each} holds in all time bins"] * series.shared
        if series.frames is not None:
            assumed.append("blocks of shots that are independent, each with a normal mean")
        elif series.sigma is not None:
            each = "level" if series.shared else "number"
            assumed.append(
                f"independent Gaussian errors no larger than the error bars, one for each {each}"
            )
        else:
            assumed.append(f"that the {data_name(series)} are exact")
        return [*assumed, f"{others} systematic error", str(series.conditions.read)]

    def listing(self) -> Rows:
        """What a certificate's claim rests on, beyond the other rows."""
        series, rows = self.series, self._parties() or [("parties", "each mode is a party")]
        if not series.of_entries:
            listed = [self._pattern(kind) for kind in range(min(series.kinds, _MOST_RUNS))]
            more = f"; and {series.kinds - len(listed):,} more" * (series.kinds > len(listed))
            rows.append(("measured", f"for vacuum 0.5, the variances of {'; '.join(listed)}{more}"))
        return rows + [certainty.threshold_row(self.standard.threshold)] * series.is_noisy

    def _parties(self) -> Rows:
        if (self.owner == np.arange(self.series.modes)).all():
            return []
        return [("parties", f"no cut splits any of {from_labels(self.owner)}")]

    def remarks(self) -> list[str]:
        notes = [*self.series.notes, *[certainty.LAST_DIGIT] * self.structure.rests_on_digits]
        if self.series.copied and not self.series.shared and self.series.is_noisy:
            notes.append(
                "Most numbers repeat exactly, so their errors were added as if they were one."
            )
        if self.untried:
            notes.append(
                f"The search ended when further stretches had ceased to join much, and left "
                f"{self.untried:,} that were not solved on their own data."
            )
        if self.stopped:
            notes.append(f"Stopped early ({self.stopped}); the blocks proved so far hold.")
        return [*dict.fromkeys(notes + self.notes)]

    def _blocks(self) -> Rows:
        if self.structure.count == 1:
            return []
        sizes = np.bincount(self.ranks)
        listed = [
            f"{_runs(np.flatnonzero(self.ranks == rank))} ({sizes[rank]:,} modes)"
            for rank in range(min(_MOST_BLOCKS, int((sizes > 1).sum())))
        ]
        if rest := len(sizes) - len(listed):
            listed.append(
                counted(rest, "single mode" if sizes[len(listed)] == 1 else "smaller one")
            )
        # Changes of block that lie within one template of each other are one break.
        changes = np.flatnonzero(np.diff(self.ranks))
        apart = np.diff(changes) > max(len(one.blocks) for one in self.proof.templates)
        firsts, lasts = changes[np.append(True, apart)], changes[np.append(apart, True)]
        breaks = [*map(self._break, firsts[:_MOST_BREAKS].tolist(), lasts.tolist())]
        more = f"; and {len(firsts) - len(breaks):,} more" * (len(firsts) > len(breaks))
        return [("blocks", "; ".join(listed)), ("breaks", "; ".join(breaks) + more)]

    def _break(self, first: int, last: int) -> str:
        """Between the modes `first` and `last` + 1, from 0."""
        modes, sizes = self.series.modes, np.bincount(self.ranks)
        if first == last and min(sizes[self.ranks[[first, first + 1]]]) > 1:
            return f"after the mode {first + 1:,}{self._bins(first, first)}"
        width = max(len(one.blocks) for one in self.proof.templates)
        low = 0 if sizes[self.ranks[first]] <= width > first else first + 1
        high = modes - 1 if sizes[self.ranks[last + 1]] <= width >= modes - last else last
        low, high = min(low, high), max(low, high)
        place = (
            f"at the mode {low + 1:,}"
            if low == high
            else f"within the modes {low + 1:,} to {high + 1:,}"
        )
        return place + self._bins(low, high)

    def _bins(self, low: int, high: int) -> str:
        if not (rails := self.series.rails):
            return ""
        first, last = low // rails + 1, high // rails + 1
        return f" (time bin {first:,})" if first == last else f" (time bins {first:,} to {last:,})"

    def _links(self) -> Rows:
        structure = self.structure
        assert structure.weakest_step is not None
        sizes = structure.lengths if self.series.is_noisy else structure.ratios
        median = int(np.argsort(sizes)[len(sizes) // 2])
        return [("weakest", self._link(structure.weakest_step)), ("median", self._link(median))]

    def _link(self, step: int) -> str:
        structure = self.structure
        (one, other), ratio = sorted(structure.links[step].tolist()), structure.ratios[step]
        t, margin = outward(ratio, ROUND_CEILING, 6), outward(100 * (1 - ratio), ROUND_FLOOR, 3)
        text = f"the link of the modes {one + 1:,} and {other + 1:,}: t ≤ {t}, a margin of "
        text += f"{margin}% or more"
        if self.series.is_noisy:
            text += f", at {certainty.as_sigmas(structure.log_p_of(step))}"
        return text

    def _how_surely(self) -> tuple[str, str]:
        if not self.series.is_noisy:
            return "how surely", "proved for these numbers; no error bars were used"
        threshold, claims = self.standard.threshold, self.standard.claims
        return "how surely", (
            "noise feigns this much at any link with a chance p ≤ "
            f"{certainty.chance(tails.as_p_value(self.log_p))}, allowing for blocks and witnesses "
            f"that the data picked{f' and for {claims:,} claims' * (claims > 1)}; {threshold:g}σ "
            f"asks for {tails.as_p_value(self.standard.level):.3g}"
        )

    def _errors(self) -> Rows:
        series = self.series
        if series.frames is not None and series.early is not None and series.early.frames:
            shots, worth, blocks = series.frames
            text = (
                f"fitted on the first {series.early.frames.shots:,} and judged on the last "
                f"{shots:,}, worth {worth:,.0f} independent ones, with errors from {blocks} blocks"
            )
            return [("shots", text)]
        if series.sigma is None:
            return []
        repeats = series.conditions.repeats
        bars = f"σ = {size_range(series.sigma[np.isfinite(series.sigma)])} for vacuum 0.5"
        return [("error bars", bars + f", from {repeats} repeats" * bool(repeats))]

    def _advice(self) -> str:
        series = self.series
        if self.stopped:
            return certainty.RUN_ON
        ends = "Modes near the ends of a run have fewer nullifiers, and often stay out. "
        ends *= bool(
            len(self.structure.links) and np.bincount(self.ranks)[self.ranks[[0, -1]]].min() == 1
        )
        more = "Smaller error bars or more shots may join more. " * series.is_noisy
        if series.frames is not None:
            more += f"So may a larger {option('reach=')}: twice the span of a nullifier is usual."
        elif not (series.of_entries or series.uncorrelated):
            more += (
                "The shots behind these variances show their correlations, and need less squeezing."
            )
        return (ends + more).strip() or "Measure more entries."

    def _exact_rows(self) -> Rows:
        noisy = self.series.is_noisy
        proved = ["each step's violation by the measured numbers" if noisy else "the blocks"]
        rest = ["the p-value"] * noisy + ["that some state has these data"]
        return certainty.exact_rows(self.exact, proved, rest, noisy, "at the weakest leaf, ")

    def _size(self) -> str:
        templates, links = self.proof.templates, counted(len(self.structure.links), "link")
        witnesses = counted(sum(len(one.witnesses) for one in templates), "witness", "witnesses")
        return f"{links} from {counted(len(templates), 'template')} with {witnesses}"

    def _data(self) -> str:
        series = self.series
        bins = f", in {series.modes // series.rails:,} time bins" if series.rails else ""
        if series.of_entries:
            what = f"{series.count:,} covariances up to {series.spans.max() - 1} modes apart"
        else:
            what = counted(series.count, "level" if series.shared else "variance")
            what += f" of {counted(series.kinds, 'pattern')}"
        return f"{what}, on {series.modes:,} modes{bins}"

    def _pattern(self, kind: int) -> str:
        shape = self.series.shapes[kind]
        return " ".join(f"{shape[q, i]:+.6g} {'xp'[q]}[j+{i}]" for i, q in np.argwhere(shape.T))


def _runs(modes: Array) -> str:
    """Counted from 1. Of many runs, the first and the last."""
    gaps = np.flatnonzero(np.diff(modes) > 1)
    firsts, lasts = modes[np.append(0, gaps + 1)] + 1, modes[np.append(gaps, -1)] + 1
    if is_cut := len(firsts) > _MOST_RUNS:
        longest = np.sort(np.argsort(firsts - lasts, kind="stable")[: _MOST_RUNS - 2])
        firsts, lasts, count = firsts[longest], lasts[longest], len(firsts)
    named = ", ".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))
    return f"{named} and {count - len(firsts):,} shorter runs" if is_cut else named
