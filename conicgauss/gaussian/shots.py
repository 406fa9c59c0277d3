"""Raw shots as the user gave them, from which a matrix is estimated only when one is needed."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian.conditions import (
    FEWEST_JUDGED,
    Conditions,
    Run,
    checked_conditions,
    refuse_subtracted,
)
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.labelled.arguments import run_arguments, shot_arguments
from conicgauss.gaussian.labelled.columns import WIDE_FROM
from conicgauss.gaussian.labelled.stated import Stated, as_declared
from conicgauss.gaussian.samples import checked_table, from_tables, with_amplitudes
from conicgauss.gaussian.systematics import Systematics
from conicgauss.gaussian.traces import Table, WideRun, holds_amplitudes
from conicgauss.runtime.arrays import (
    positive_number,
    whole_number,
)
from conicgauss.spelling import option


class Recording(NamedTuple):
    """Shots as they were given, for a test within some `reach`."""

    runs: list[WideRun]
    conditions: Conditions
    fit_share: float
    reach: int | None
    notes: tuple[str, ...] = ()


class Shots:
    """Raw quadrature samples, in the order in which they were taken.

    `evaluate_samples`, `inseparability`, `evaluate` and every test take them in place of a matrix.
    Witnesses are fitted to the first half of the run and judged on the second. Errors come from
    the scatter of its blocks, so the shots may be non-Gaussian, correlated in time or drifting.
    Rows that repeat earlier ones are left out with a warning, and a column that clips gets one too.

    The samples are not copied, and a test with a `reach` reads them in pieces. So they may be a
    memory map or an HDF5 data set that is larger than the memory, and must not change meanwhile.

    Parameters
    ----------
    samples : array_like
        N × 2n, with a shot in each row and a quadrature in each column; or N × n complex numbers
        I + iQ. The mean is removed. At least 100 shots must judge, and more than 2n fit. Named
        columns, as of a pandas frame, count as those of a file do.
    order : {"xxpp", "xpxp"}, optional
        The order of the columns; by default xxpp.
    vacuum : float or sequence of float, optional
        The variance of a vacuum quadrature, or one for each mode; by default ½.
    heterodyne : bool, default False
        Whether x and p of a mode were measured at once. That adds one unit of vacuum noise, and
        `vacuum` is subtracted from the diagonal. With the signal blocked, each column must have
        the variance 2·vacuum; if it has v, multiply the samples by √(2·vacuum/v) first.
        Subtracting too much can feign entanglement. Loss and electronic noise are not corrected.
    systematics : Systematics, optional
        Bounds on the errors of the calibration. No number of shots shows those.
    convention : str, optional
        A name in place of `order` and `vacuum`, as in `Covariance`. Complex shots of
        "strawberryfields" are its amplitudes α = (x + ip)/2.
    fit_share : float, default 0.5
        The share of the run that witnesses are fitted to. With 0, only a fixed one can be judged.
    reach : int, optional
        As in `inseparability`, which then needs none. Shots of more than 1,000 modes need one.

    Attributes
    ----------
    covariance : Covariance
        The estimate from all shots, with its standard errors. It remembers the halves, so a test
        of it is one of the shots. With a `reach` or many modes, it is made on first use.
    modes : int
        The number of modes, n.
    count : int
        The number of shots that count; of two runs, that of the shorter.
    effective : float
        The number of independent shots that they are worth.

    Examples
    --------
    >>> gamma = cg.states.ghz().matrix
    >>> samples = np.random.default_rng(0).multivariate_normal(np.zeros(6), gamma, size=5000)
    >>> shots = cg.Shots(samples, order="xxpp", vacuum=0.5)
    >>> shots.effective, cg.inseparability(shots).fully_inseparable
    (5000.0, True)
    """

    def __init__(
        self,
        samples: ArrayLike,
        *,
        order: str | None = None,
        vacuum: VacuumLike | None = None,
        heterodyne: bool = False,
        systematics: Systematics | None = None,
        convention: str | None = None,
        fit_share: float = 0.5,
        reach: int | None = None,
    ) -> None:
        samples, said = shot_arguments(samples, as_declared(order, vacuum, convention))
        tables = {"samples": checked_table(samples, "samples")}
        self._take(tables, said, heterodyne, systematics, fit_share, reach)

    @classmethod
    def from_runs(
        cls,
        x: ArrayLike,
        p: ArrayLike,
        *,
        vacuum: VacuumLike | None = None,
        systematics: Systematics | None = None,
        convention: str | None = None,
        fit_share: float = 0.5,
        reach: int | None = None,
    ) -> "Shots":
        """Take two homodyne runs on the same state: one of all positions, and one of all momenta.

        The x-p correlations then count as not measured.

        Parameters
        ----------
        x, p : array_like
            A shot in each row and a mode in each column. The runs may differ in length.
        vacuum, systematics, convention, fit_share, reach
            As in `Shots`. A named convention gives only the vacuum.

        Returns
        -------
        Shots
        """
        shots, said = cls.__new__(cls), Stated(vacuum=declared(None, vacuum, convention)[1])
        (x, p), said = run_arguments([x, p], said)
        tables = {"x": checked_table(x, "x"), "p": checked_table(p, "p")}
        if len(widths := dict.fromkeys(table.shape[1] for table in tables.values())) > 1:
            raise InputError("x has {} modes, but p has {}".format(*widths))
        shots._take(tables, said, False, systematics, fit_share, reach)
        return shots

    def _take(
        self,
        tables: dict[str, Table],
        said: Stated,
        heterodyne: bool,
        systematics: Systematics | None,
        fit_share: float,
        reach: int | None,
    ) -> None:
        said, notes = with_amplitudes(
            said, "samples" in tables and holds_amplitudes(tables["samples"])
        )
        read = Convention(said.order or "xxpp", said.vacuum or 0.5)
        kinds = {"x": (0,), "p": (1,), "samples": (0, 1)}
        runs = [WideRun(name, table, kinds[name], read) for name, table in tables.items()]
        how = said, notes, heterodyne, systematics, fit_share
        self._estimate: Callable[[], Covariance] = partial(from_tables, tables, *how)
        frames, columns = runs[0].table.shape
        # Wide shots may be meant for a reach, and then need no whole matrix.
        is_small = columns * len(runs) <= WIDE_FROM or frames < FEWEST_JUDGED
        self.modes = self.covariance.modes if is_small and reach is None else runs[0].modes
        conditions = checked_conditions(
            np.empty(0), read, self.modes, False, systematics, heterodyne
        )
        refuse_subtracted(conditions.systematics)
        notes += ("No vacuum was declared, so 0.5 is assumed.",) * (said.vacuum is None)
        share = 0.0 if fit_share == 0 else positive_number(fit_share, "fit_share")
        reach = None if reach is None else whole_number(reach, option("reach="), 1)
        self.recording = Recording(runs, replace(conditions, read=read), share, reach, notes)

    @cached_property
    def covariance(self) -> Covariance:
        return self._estimate()

    @property
    def count(self) -> int:
        return cast(Run, self.covariance.origin.conditions.run).count

    @property
    def effective(self) -> float:
        return cast(Run, self.covariance.origin.conditions.run).effective

    def __repr__(self) -> str:
        runs, conditions, *_ = self.recording
        count = (
            self.count if "covariance" in vars(self) else min(run.table.shape[0] for run in runs)
        )
        return f"<Shots: {count:,} of {self.modes} modes, read in {conditions.read}>"
