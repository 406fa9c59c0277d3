"""The outcome of `inseparability`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from conicgauss.checking.exactly import ExactProof
from conicgauss.checking.structure import CheckedLink, Structure, tolerance_of_links
from conicgauss.checking.tolerance import Tolerance
from conicgauss.evidence import tails
from conicgauss.evidence.archive import prefixed, write_archive
from conicgauss.exact.checker import LINKS
from conicgauss.partitions.partition import Part, Partition, from_labels
from conicgauss.reports import layout
from conicgauss.reports.blocks import BlockWording, Grounds, blocks_of, smaller_side
from conicgauss.reports.claims import BISEPARABLE, EACH_CUT
from conicgauss.reports.data import format_version
from conicgauss.reports.layout import Rows
from conicgauss.reports.result import Result, report_rows
from conicgauss.reports.result import wording as result_wording
from conicgauss.runtime.arrays import Json
from conicgauss.runtime.atomic import PathLike
from conicgauss.runtime.threads import quiet_blas
from conicgauss.spelling import legible
from conicgauss.tables.table import Table

_FIRST_VERSION = 3  # of certificates that can hold links


@dataclass(frozen=True)
class Link:
    """The proof that every cut between two blocks is entangled, unless it splits some block.

    Attributes
    ----------
    modes : tuple of int
        A mode of each block, from 0.
    t : float
        Each of those cuts has at most this t in the scaling test, for the data as they stand. So
        1 − t is a margin that was proved; the true one may be larger.
    p_value : float or None
        With error bars, the largest of its leaves'.
    leaves : int
        The number of its witnesses.
    """

    modes: tuple[int, int]
    t: float
    p_value: float | None
    leaves: int


class Inseparability:
    """The outcome of `~conicgauss.inseparability`. Print it for a report.

    Attributes
    ----------
    fully_inseparable : bool
        Whether every cut was shown entangled.
    verdict : {"entangled", "separable", "inconclusive"}
        "entangled" means fully inseparable. "separable" means that the matrix is proved separable
        across `cut`, and so cannot show that. Long data never give that. The `blocks`
        hold in each case.
    p_value : float or None
        With error bars, a bound on the chance that noise gives this much evidence for full
        inseparability when some cut is separable. It is 1 if some cut has no evidence to speak of.
    significance : float or None
        That as a number of σ, with no ceiling.
    reproduced : bool or None
        After `verify` has fitted a proof anew, whether the stated outcome came out again.
    blocks : tuple of tuples of int
        Modes from 0, the largest block first. No separable cut splits one. With error bars, that
        holds for all of them together at the threshold's level.
    cut : tuple of int or None
        The smaller side of a cut that is separable or was not ruled out. It splits no block. It is
        None if there is one block, or if the search was stopped before it met such a cut.
    links : sequence of ~conicgauss.reports.inseparability.Link
        Those that join the blocks, in the order of the proof.
    weakest : ~conicgauss.reports.inseparability.Link or None
        The link with the largest p-value, or without error bars the largest t.
    stopped : {None, "time limit", "interrupted"}
        Why the work ended early, if it did.
    notes : list of str
        Sentences on anything unusual.
    exact : ~conicgauss.checking.exactly.ExactProof or None
        After ``verify(path, exact=True)``, what that proved at the leaf with the largest t.
    """

    def __init__(
        self,
        grounds: Grounds,
        structure: Structure,
        stopped: str | None,
        notes: list[str],
        exact: ExactProof | None = None,
    ) -> None:
        self._grounds, self.stopped, self.notes, self.exact = grounds, stopped, notes, exact
        self._structure, self._noisy = structure, grounds.judge.noise is not None
        self.verdict, self.blocks = structure.verdict, blocks_of(structure.blocks)
        self.fully_inseparable = self.verdict == "entangled"
        log_p, refit = structure.log_p(grounds.judge), grounds.refit
        self.p_value = tails.as_p_value(log_p) if self._noisy else None
        self.significance = tails.normal_equivalent(log_p) if self._noisy else None
        self.reproduced = refit and refit.reproduced
        self.cut: Part | None = None if structure.cut is None else smaller_side(structure.cut)
        self.links: Sequence[Link] = tuple(map(self._link, structure.links))
        weakest = structure.weakest_link
        self.weakest = None if weakest is None else self._link(weakest)

    def _link(self, link: CheckedLink) -> Link:
        log_p = self._grounds.judge.stated(link.weakest.log_p)
        p_value = tails.as_p_value(log_p) if self._noisy else None
        return Link(link.modes, link.ratio, p_value, link.leaves)

    @cached_property
    def tolerance(self) -> Tolerance | None:
        """What full inseparability survives, as for a `~conicgauss.Result`; else None.

        Where the noise is split, that takes another search, on first use.
        """
        if not self.fully_inseparable:
            return None
        judge, owner, offer, _, succeeds, _ = self._grounds
        with np.errstate(all="ignore"), quiet_blas(len(owner)):
            return tolerance_of_links(judge, owner, offer.proof, succeeds)

    def to_dict(self) -> Json:
        """Give a summary that `json.dumps` accepts.

        Returns
        -------
        dict
            The attributes, with modes from 0, and the settings. ``"links"`` and ``"leaves"`` are
            counts. After `verify` it also has ``"grounds"`` and ``"reproduced"``.
        """
        grounds, words = self._grounds, wording(self)
        return {
            **outcome_of(self),
            "claims": grounds.judge.claims if self._noisy else None,
            "leaves": sum(link.leaves for link in self.links),
            "modes": len(grounds.owner),
            **options_of(grounds),
            "notes": words.remarks(),
            **({"grounds": dict(words.listing())} if grounds.from_file else {}),
            **({"reproduced": self.reproduced} if grounds.from_file else {}),
        }

    def table(self) -> Table:
        """Make a table, for pandas, CSV or LaTeX.

        Returns
        -------
        ~conicgauss.tables.table.Table
            A row for all modes together, and unless they are fully inseparable, one for each
            ``block`` that a link has joined. It has the ``size``, the ``verdict`` on all its cuts,
            ``significance``, ``p_value``, the largest ``t`` of its links and any ``caveat``.
        """
        return wording(self).table()

    def save(self, path: PathLike) -> None:
        """Write a certificate, which `verify` checks.

        Parameters
        ----------
        path : path
            The file, by custom an .npz. It appears whole or not at all, and replaces any other.
        """
        grounds = self._grounds
        claim: Json = {"verdict": self.verdict, "blocks": blocks_text(self._structure)}
        claim |= {"p_value": self.p_value, "claims": grounds.judge.claims}
        header = {"problem": LINKS, "options": options_of(grounds), "claim": claim}
        version = format_version(grounds.judge.data, grounds.offer.is_split, _FIRST_VERSION)
        write_archive(path, "certificate", header, arrays_of(grounds), version)

    def __repr__(self) -> str:
        return legible(f"<Inseparability: {wording(self).headline()}>")

    def __str__(self) -> str:
        return layout.as_text(wording(self).headline(), wording(self).rows())

    def _repr_html_(self) -> str:
        return layout.as_html(wording(self).headline(), wording(self).rows())


def outcome_of(found: Inseparability) -> Json:
    weakest = found.weakest
    return {
        "problem": LINKS,
        "verdict": found.verdict,
        "fully_inseparable": found.fully_inseparable,
        "p_value": found.p_value,
        "significance": found.significance,
        "tolerance": found.tolerance and asdict(found.tolerance),
        "blocks": [list(block) for block in found.blocks],
        "cut": None if found.cut is None else list(found.cut),
        "weakest": weakest and asdict(weakest) | {"modes": list(weakest.modes)},
        "links": len(found.links),
        "stopped": found.stopped,
        **({} if found.exact is None else {"exact": found.exact.to_dict()}),
    }


def wording(found: Inseparability) -> BlockWording:
    parts = found._grounds, found._structure, found.stopped, found.notes, found.exact
    return BlockWording(*parts, lambda: found.tolerance)


def after_genuine(found: Inseparability, genuine: Result, further: Rows) -> str:
    """One report on both, which begins with the stronger claim that holds."""
    words, own = wording(found), report_rows(genuine, further)
    if not found.fully_inseparable:
        own = [new for row in own for new in (words.brief() if row[0] == EACH_CUT else [row])]
        return layout.as_text(result_wording(genuine).headline(), own)
    lesser = f"genuine entanglement is not shown: {BISEPARABLE[genuine.verdict == 'separable']}"
    first = words.brief()
    second = [row for row in own if row[0] != EACH_CUT and row not in first]
    return f"{layout.as_text(words.headline(), first)}\n\n{layout.as_text(lesser, second)}"


def after_held_out(found: Inseparability, genuine: str) -> str:
    """Likewise, with the report of a genuine test on shots."""
    words = wording(found)
    if not found.fully_inseparable:
        return genuine + layout.as_text("", words.brief())
    first = layout.as_text(words.headline(), words.brief())
    return f"{first}\n\nthe genuine test is {genuine}"


def blocks_text(structure: Structure) -> str:
    return str(Partition(sorted(from_labels(structure.blocks))))


def options_of(grounds: Grounds) -> Json:
    judge, owner = grounds.judge, grounds.owner
    options = judge.data.options()
    if (known := judge.data.space.known) is not None and known.all():
        options.pop("pairs", None)  # a reader cannot tell all pairs from no mask
    if len(np.unique(owner)) < len(owner):
        options["parties"] = str(from_labels(owner))
    return options | ({} if judge.noise is None else {"threshold": judge.threshold})


def arrays_of(grounds: Grounds) -> Json:
    arrays = prefixed("input", grounds.judge.data.inputs())
    proof, attempt, cut = grounds.offer
    arrays |= prefixed("evidence", proof.to_file())
    arrays |= {} if attempt is None else prefixed("attempt", attempt.to_file())
    if cut is not None:
        mixture = {} if cut.mixture is None else cut.mixture.to_file()
        arrays |= prefixed("cut", {"side": cut.side.astype(np.int16), **mixture})
    return arrays
