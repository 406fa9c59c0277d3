"""The report on full inseparability."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import NamedTuple

import numpy as np

from conicgauss.checking.exactly import ExactProof
from conicgauss.checking.leaves import Judge
from conicgauss.checking.refit import Refit
from conicgauss.checking.structure import Offer, Structure
from conicgauss.checking.tolerance import Tolerance
from conicgauss.evidence import tails
from conicgauss.partitions.partition import Part, format_part, from_labels
from conicgauss.reports import certainty
from conicgauss.reports import data as about
from conicgauss.reports.claims import EACH_CUT, finer_partitions
from conicgauss.reports.columns import block_row, blocks_table
from conicgauss.reports.layout import Rows, counted, outward, overruled
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import option
from conicgauss.tables.table import Row, Table

_MOST_BLOCKS, _LONGEST = 8, 160  # blocks that are named, and characters for the modes of one


class Grounds(NamedTuple):
    """A proof, and what it is about. `succeeds` searches anew with wider error bars."""

    judge: Judge
    owner: Array
    offer: Offer
    from_file: bool = False
    succeeds: Callable[[float], bool] | None = None
    refit: Refit | None = None


def blocks_of(names: Array) -> tuple[Part, ...]:
    return tuple(sorted(from_labels(names), key=lambda block: (-len(block), block)))


def smaller_side(side: Array) -> Part:
    sides = (tuple(np.flatnonzero(one).tolist()) for one in (side, ~side))
    return min(sides, key=lambda modes: (len(modes), modes))


@dataclass
class BlockWording:
    grounds: Grounds
    structure: Structure
    stopped: str | None
    notes: list[str]
    exact: ExactProof | None
    tolerance: Callable[[], Tolerance | None]

    def __post_init__(self) -> None:
        self._judge = self.grounds.judge
        self._data, self._modes = self._judge.data, len(self.grounds.owner)
        self._noisy, self._blocks = self._judge.noise is not None, blocks_of(self.structure.blocks)
        parties = len(np.unique(self.grounds.owner))
        noun = "modes" if parties == self._modes else "parties"
        self._log_p = self.structure.log_p(self._judge)
        self._all = f"the {parties:,} {noun}"

    def headline(self) -> str:
        verdict = self.structure.verdict
        if verdict == "entangled":
            return f"fully inseparable: every cut of {self._all} is entangled{self.strength()}"
        if verdict == "separable":
            return f"not fully inseparable: the matrix is separable across {self._cut()}"
        if self.structure.cut is None:
            return f"inconclusive: {len(self._blocks):,} blocks so far"
        return f"inconclusive: separability across {self._cut()} is not ruled out"

    def strength(self) -> str:
        figure = f", at {certainty.as_sigmas(self._log_p)} or more" if self._noisy else ""
        return figure + self._caveat()

    def _caveat(self) -> str:
        if self._noisy:
            return certainty.if_fragile(self.tolerance(), self._data.observed)
        return self._if_digits()

    def table(self) -> Table:
        structure, links = self.structure, self.structure.links

        def row(block: Part, verdict: str, log_p: float) -> Row:
            t, caveat = None, f"across {self._cut()}" if verdict == "separable" else ""
            if verdict == "entangled":
                t = max(link.ratio for link in links if link.modes[0] in block)
                caveat = self._caveat()
            name = format_part(block, max(10, self._modes))  # with commas
            return block_row(name, len(block), verdict, log_p if self._noisy else None, t, caveat)

        rows = [row(tuple(range(self._modes)), structure.verdict, self._log_p)]
        if links and structure.verdict != "entangled":
            # Blocks that the data have picked rest on the free bounds, which hold for all at once.
            log_free = self._judge.stated(max(link.log_free for link in links))
            ends = {link.modes[0] for link in links}
            rows += [row(block, "entangled", log_free) for block in self._blocks if ends & {*block}]
        return blocks_table(self.headline(), rows, self.rows())

    def _if_digits(self) -> str:
        return certainty.IF_DIGITS_EXACT * self._rests_on_last_digit()

    def rows(self) -> Rows:
        structure, data = self.structure, self._data
        rows = [("shown", self._shown()), *self._findings()]
        survival = certainty.survival(self.tolerance())
        if self._noisy:
            assumed = about.assumed_noise(data, data.space.measured.mask)
            rows += [self._how_surely(), *survival, *assumed]
        elif structure.links:
            rows += [("how surely", certainty.EXACT), *survival, about.assumed_exact(data)]
        rows += about.systematics_rows(data)
        if structure.verdict != "entangled":
            rows.append(("next", self._advice()))
        else:
            rows += finer_partitions(len(np.unique(self.grounds.owner)))
        rows += [*certainty.refit_rows(self.grounds.refit), *self._exact_rows()]
        rows += [("proof", self._size()), about.read_row(data)]
        listing = self.listing() if self.grounds.from_file else self._parties()
        return [*overruled(rows, listing), *(("note", remark) for remark in self.remarks())]

    def brief(self) -> Rows:
        """For the report of a genuine test that has failed."""
        if self.structure.verdict == "entangled":
            # The genuine test's own report says what was read.
            said = about.origin_notes(self._data)
            rows = [
                row for row in self.rows() if row[0] not in ("state", "data") and row[1] not in said
            ]
            return [
                *rows,
                ("save", f"{option('inseparability()')} gives this proof as a certificate"),
            ]
        stopped = f" ({self.stopped}); {option('inseparability()')} searches for longer"
        rows = [(EACH_CUT, self.headline() + stopped * bool(self.stopped))]
        blocks = [text for name, text in self._findings() if name == "blocks"]
        return rows + [("blocks", text + self._if_digits()) for text in blocks]

    def listing(self) -> Rows:
        """All that a certificate's claim rests on."""
        judge, noise = self._judge, certainty.NO_NOISE
        if self._noisy:
            split = self.structure.weakest is not None and self.structure.weakest.split is not None
            way = "splitting the noise" if split else "bounds on all the noise"
            way = way if self._data.observed.sampling is None else certainty.HELD_OUT
            noise = [
                ("error model", about.error_model(self._data.observed)),
                certainty.threshold_row(judge.threshold),
                certainty.calibration_row(tails.as_p_value(self._log_p), way, judge.claims),
            ]
        parties = self._parties() or [("parties", "each mode is a party")]
        data = about.grounds(self._data, self._noisy)
        return [*parties, *data, *noise, about.fitted_row(self._data)]

    def remarks(self) -> list[str]:
        notes = about.origin_notes(self._data) + about.partial_notes(self._partial())
        notes += [certainty.LAST_DIGIT] * self._rests_on_last_digit() + self.notes
        if self.stopped:
            notes.append(f"Stopped early ({self.stopped}); the blocks proved so far hold.")
        return notes

    def _partial(self) -> Array | None:
        is_matrix = self._data.as_state() is not None and self.structure.verdict != "entangled"
        return self._data.space.known if is_matrix else None

    def _shown(self) -> str:
        if self.structure.verdict == "entangled":
            return "no state that is separable across any one cut fits the data"
        if self.structure.links:
            return "no state that is separable across a cut through one of the blocks fits the data"
        return "no entanglement"

    def _findings(self) -> Rows:
        rows, link = [], self.structure.weakest_link
        if len(self._blocks) > 1 and link is not None:
            named = [block for block in self._blocks[:_MOST_BLOCKS] if len(block) > 1]
            listed = [f"{self._named(block)} ({len(block):,} modes)" for block in named]
            if rest := self._blocks[len(named) :]:
                alone = all(len(block) == 1 for block in rest)
                listed.append(counted(len(rest), "single mode" if alone else "smaller one"))
            rows.append(("blocks", "; ".join(listed)))
        if link is not None:
            one, other = sorted(mode + 1 for mode in link.modes)
            t, margin = outward(link.ratio, ROUND_CEILING, 6), 100 * (1 - link.ratio)
            text = f"t ≤ {t}, a margin of {outward(margin, ROUND_FLOOR, 3)}% or more"
            if self._noisy:
                text += f", at {certainty.as_sigmas(self._judge.stated(link.weakest.log_p))}"
            rows.append(("weakest", f"the link of the modes {one} and {other}: {text}"))
        return rows

    def _how_surely(self) -> tuple[str, str]:
        structure, judge = self.structure, self._judge
        level, claims = tails.as_p_value(tails.log_normal_tail(judge.threshold)), judge.claims
        allowed = "allowing for witnesses fitted to the data" + f" and for {claims:,} claims" * (
            claims > 1
        )
        if structure.weakest is None:
            text = f"noise feigns any link with a chance below {level:.3g} ({judge.threshold:g}σ)"
            return "how surely", f"{text}, {allowed}"
        return "how surely", (
            "if some cut is separable, noise gives this much with a chance p ≤ "
            f"{certainty.chance(tails.as_p_value(self._log_p))}, {allowed}; "
            f"{judge.threshold:g}σ asks for {level:.3g}"
        )

    def _advice(self) -> str:
        structure, judge, nouns = self.structure, self._judge, self._data.observed.nouns
        if self.stopped or structure.cut is None:
            return certainty.RUN_ON
        whole = self._data.as_state() is not None and self._data.space.all_known
        further = "" if whole else f" Further {nouns.further} may show more."
        further += (
            " A tighter calibration may show more." * self._data.observed.conditions.has_bounds
        )
        if structure.matched:
            rival = "a state that is separable across that cut"
            return certainty.no_use(rival, nouns.numbers, self._noisy) + further
        if not self._noisy:
            return f"No witness of these {nouns.numbers} was found for that cut.{further}"
        split = structure.weakest and structure.weakest.split
        return certainty.more_data(split, judge.threshold, judge.claims) + further

    def _exact_rows(self) -> Rows:
        proved = ["each leaf's violation by the measured numbers" if self._noisy else "the blocks"]
        rest = ["the p-value"] * self._noisy
        is_state = self._data.as_state() is not None and not self._noisy
        rest += ["that some state has these data"] * (not is_state)
        rest += ["all that is said of the cut"] * (self.structure.cut is not None)
        return certainty.exact_rows(self.exact, proved, rest, self._noisy, "at the weakest leaf, ")

    def _size(self) -> str:
        links = self.structure.links
        leaves = sum(link.leaves for link in links)
        return f"{counted(len(links), 'link')} with {counted(leaves, 'witness', 'witnesses')}"

    def _parties(self) -> Rows:
        parties = from_labels(self.grounds.owner)
        return [("parties", f"no cut splits any of {parties}")] * (len(parties) < self._modes)

    def _cut(self) -> str:
        assert self.structure.cut is not None
        side = smaller_side(self.structure.cut)
        rest = tuple(sorted(set(range(self._modes)) - set(side)))
        return f"{self._named(side)}|{self._named(rest)}"

    def _named(self, modes: Part) -> str:
        text = format_part(modes, self._modes)
        return text if len(text) <= _LONGEST else text[:_LONGEST].rpartition(",")[0] + ",…"

    def _rests_on_last_digit(self) -> bool:
        return any(link.rests_on_digits for link in self.structure.links)
