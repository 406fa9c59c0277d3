"""The choices of route. The sizes come from `python -m bench routes sweeps`.

They affect speed and power, and never what a verdict proves. The unknowns are the entries of the
witness: n(2n + 1), or n(n + 1) when reduced.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from conicgauss.partitions.families import Family, Named, is_all_cuts


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A test or a benchmark passes its own to `following`."""

    # These overrule the sizes below: for all cuts, for Newton's steps, and for Theorems 1 and 2.
    prover: Literal["enumeration", "screen", "form", "tree"] | None = None
    steps: Literal["dense", "matrix-free", "low-rank", "resolvent"] | None = None
    fit: Literal["splitting", "interior point"] | None = None

    # The largest families that are faster whole, for Newton's method and for a conic solver.
    direct_newton_up_to: int = 31
    direct_conic_up_to: int = 15
    newton_up_to: int = 5000  # partitions; its system is dense in them, and a conic solver's is not
    clarabel_up_to: int = 12  # modes; its steps cost n⁶, and those of SCS n³
    most_rounds: int = 500  # a guard against a gap that no further partition closes
    # Where so many sweeps have ended at a violation, cuts come singly, and whole sweeps find more.
    most_abandoned_sweeps: float = 2

    # Numbers of cuts: from which the quadratic form is fastest, and from which a tree may follow.
    form_from: int = 2**7
    tree_from: int = 2**10
    symmetry_from: int = 2**6  # cuts; the witness is then averaged over interchangeable modes
    # In the refined test, the screen takes the place of the form, unless cuts lie too close for it.
    screen_from: int = 2**6
    tree_if_refined_from: int = 2**32  # many of that test's cuts are nearly tight
    # Fewer partitions of another named family are enumerated sooner; then, in the exact check.
    by_parts_from: int = 2**14
    exact_nodes_from: int = 2**20
    exact_form_from: int = 2**20  # cuts; for fewer, the checker's one file will do
    # A search by parts values them all up to so many, and else lists up to so many low cuts. Each
    # is a few minutes of work at most.
    most_parts: int = 2**22
    most_low_cuts: int = 2**16

    # The quadratic form's list is evaluated at once if it has so few cuts, beside four for each
    # party. A longer one goes to the workers, and is weighed against pairs beyond so many flops.
    short_list: int = 2**12
    quick_list_flops: float = 4e10
    resolvent_from: int = 12  # modes; one eigenproblem then values all one-mode cuts

    # The unknowns from which matrix-free steps are faster, for all cuts of a whole matrix and for
    # the other tests, which need more products.
    matrix_free_from: tuple[int, int] = 400, 1400
    stored_gradients_up_to: int = 2**17  # numbers; more are applied faster than they are read
    # A mixture with more numbers is kept as a root: one of cuts, and one of more parts, whose
    # products take longer to make again.
    stored_products_up_to: tuple[int, int] = 2**16, 2**21
    # Steps are taken in one kernel up to so many unknowns, and entries of all gradients.
    fused_up_to: tuple[int, int] = 320, 2**13
    dense_rescue_up_to: int = 5500  # unknowns; dense steps that take over then need 1.7 GB
    # Low-rank steps are dense in their rows, which may be this share of the unknowns. They are
    # fastest from so many unknowns on, with at most so many rows for each mode.
    low_rank_share: float = 0.2
    low_rank_from: int = 700
    low_rank_for_a_mode: int = 12
    low_rank_rescue_up_to: float = 5e7  # numbers in their rows; they then need 2.8 GB

    # From so many unknowns, SCS has a first try at some single partitions. It gets so many seconds
    # for each squared unknown, which is about half of what Newton's method takes.
    scs_first_from: int = 500
    scs_seconds: float = 2.5e-7
    # In the significance test it beats dense steps, and matrix-free ones, only if no part has more
    # than this share of the modes.
    scs_largest_part: tuple[float, float] = 1 / 4, 3 / 4
    scs_worst_condition: float = 1e5  # of M; beyond it, SCS does not improve on a best state
    # The bytes beyond which Clarabel takes too long to be a fallback, and those of a program that
    # is not worth compiling to find that out.
    fallback_up_to: float = 1e9
    fallback_program_up_to: float = 1e7
    interior_up_to: int = 12_000  # unknowns of a fit; a step then factors a matrix of a gigabyte

    # For links. The most rows in a window's program, in the full and in the reduced form.
    window_rows: tuple[int, int] = 16, 32
    always_full_up_to: int = 12  # modes; with more, the transpose settles a one-mode cut
    noisy_full_work: int = 2**25  # the cuts of noisy data that get the full test, times n⁴
    stages_up_to: int = 2**19  # all cuts times n³; beyond it, the noise is split in halves
    branches_before_split: int = 8
    branches_in_split: int = 256
    polish_work: int = 10**6

    # For long data. A list of variances that repeats goes by templates from so many modes on.
    templates_from: int = 100
    # The branches of all trees of a stretch: the first or a typical one, and any other.
    stretch_branches: tuple[int, int] = 2048, 256
    stretch_credit: int = 16  # so many may join nothing before the search ends

    def polished(self, modes: int, noisy: bool, effort: int = 1) -> int:
        """How many leaves get a thorough search. Noisy data have theirs on small windows."""
        return effort * self.polish_work // (modes * modes * (1 if noisy else modes))

    def conic_solver(self, modes: int) -> str:
        return "clarabel" if modes <= self.clarabel_up_to else "scs"

    def descent_pays(self, family: Family) -> bool:
        """Whether a descent finds low partitions sooner than a sweep."""
        return family.count >= (2**12 if is_all_cuts(family) else 2**10)

    def may_screen(self, family: Family) -> bool:
        """Scaled determinants lie within ω^±n, which must not overflow."""
        return family.modes <= 100

    def may_branch(self, family: Family) -> bool:
        """Whether the prover for this family can be a tree or go by parts, and so needs slack."""
        if not is_all_cuts(family):
            return isinstance(family, Named) and family.count >= self.by_parts_from
        fewest = self.tree_from if self.may_screen(family) else self.screen_from
        return family.count >= fewest if self.prover is None else self.prover in ("form", "tree")


_PLAN = ContextVar("plan", default=Plan())  # noqa: B039
plan = _PLAN.get


@contextmanager
def following(other: Plan) -> Iterator[None]:
    """Inside, `plan()` is this one."""
    token = _PLAN.set(other)
    try:
        yield
    finally:
        _PLAN.reset(token)
