"""The squeezing that a design needs."""

import math
from dataclasses import replace

import numpy as np

from conicgauss.api.solve import check_time_limit
from conicgauss.checking.long_noise import Standard
from conicgauss.checking.templates import TemplateJudge, structure_of
from conicgauss.errors import InputError
from conicgauss.evidence.calibration import DEFAULT_THRESHOLD
from conicgauss.methods.templates.search import usual_reach
from conicgauss.methods.templates.stretch import Stretch, new_templates
from conicgauss.methods.templates.sweep import Sweep
from conicgauss.observations.series.design import Design
from conicgauss.observations.series.table import Series
from conicgauss.observations.variances import Variances
from conicgauss.plan import plan
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import one_blas_thread

_FIRST_TRIES = (-7.0, -15.0, -40.0)  # in dB
# Beyond a sharp threshold, this little less squeezing fails. A soft one is found to the other.
_SHARP, _SOFT = 0.002, 0.04


def squeezing_threshold(
    design: Design | str, *, uncorrelated: bool = False, time_limit: float | None = None
) -> float:
    """Find the level below which the bulk of a design is provably inseparable.

    With all nullifiers at or below it, no separable cut splits the modes that lie away from the
    ends of a run. A measurement has to clear it by its errors too.

    Parameters
    ----------
    design : Design or str
        Or the name of a published one.
    uncorrelated : bool, default False
        Assume that no two nullifiers are correlated. Shots show whether they are, and then need
        about this level.
    time_limit : float, optional
        Seconds after which, as after Ctrl-C, the best level proved so far is returned.

    Returns
    -------
    float
        In dB relative to each nullifier's own shot noise; −∞ if no level was proved. It is a level
        that was proved, and a longer search may prove a higher one.

    Examples
    --------
    >>> round(cg.squeezing_threshold("dual-rail"), 2)
    -3.01
    """
    check_time_limit(time_limit)
    if not isinstance(design, Design | str):
        raise InputError(f"this needs a Design or the name of one, not {design!r:.80}")
    design, stop = Design(design) if isinstance(design, str) else design, Stop(time_limit)
    rails = len(design.rails)
    reach = usual_reach(Variances(design, 0, bins=design.depth, db=True).series())
    bins = 2 * math.ceil(reach / rails) + 2
    unit = Variances(design, 0, bins=bins, db=True, uncorrelated=uncorrelated).series()

    def proved(level: float) -> float:
        return level + _spare(replace(unit, values=unit.values * 10 ** (level / 10)), reach, stop)

    with stop.catching_interrupt(), one_blas_thread, np.errstate(all="ignore"):
        low = next(filter(math.isfinite, map(proved, _FIRST_TRIES)), -math.inf)
        high, tried = 0.0, _FIRST_TRIES[0]
        while -math.inf < low < high - _SOFT and not stop.due():
            # A proof that reaches well beyond the level that it was made for may be the last word.
            tried = low + _SHARP if low > tried + _SOFT else (low + high) / 2
            if (best := proved(tried)) > low:
                low = best
            elif not stop.reason:
                high = tried
    return low


def _spare(series: Series, reach: int, stop: Stop) -> float:
    """By how many dB all levels may rise, with a time bin and the next mode still in one block.

    The translations of that proof then join the whole bulk.
    """
    rails, owner = series.rails, np.arange(series.modes)
    first, standard = series.modes // rails // 2 * rails, Standard.of(series, DEFAULT_THRESHOLD, 1)
    series = series.stretch(np.zeros(1, int), series.modes)
    core, branches = range(first, first + rails), plan().stretch_branches[0] // 2
    stretch = Stretch(series, standard, owner, core, rails, reach, 2, [], branches, seed_only=True)
    sweep = Sweep(judge := TemplateJudge(series, standard, False), owner)
    sweep.add(new_templates(stretch, stop))
    sweep.run()
    structure = structure_of(judge, owner, sweep.proof())
    if len(set(structure.blocks[first : first + rails + 1])) > 1:
        return -math.inf
    return -10 * math.log10(structure.ratios.max() * (1 + 1e-6))
