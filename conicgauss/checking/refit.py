"""Whether a certificate's figure comes out again when its witnesses are fitted anew.

Stored witnesses may have seen the data that judge them, and no check of theirs can tell.
"""

from typing import NamedTuple

from conicgauss.errors import CertificateError
from conicgauss.runtime.atomic import PathLike

# The σ, and the share of the figure, that a second fit may fall short: on another processor, and
# with the noise split by another seed.
_SHORTFALL = {False: (0.25, 0.02), True: (2.0, 0.15)}


class Refit(NamedTuple):
    """Both figures are in σ. A run that is split in time needs no `seed`, and is not `replayed`."""

    stated: float
    found: float
    keeps_verdict: bool
    seed: int | None
    replayed: bool

    @property
    def is_redrawn(self) -> bool:
        return self.replayed and self.seed is not None

    @property
    def is_close(self) -> bool:
        sigmas, share = _SHORTFALL[self.is_redrawn]
        return self.found >= self.stated * (1 - share) - sigmas

    @property
    def reproduced(self) -> bool:
        return self.is_close and self.keeps_verdict

    def unless_false(self, path: PathLike) -> "Refit":
        """Only another seed can cost an honest certificate much of its figure, and its verdict."""
        if not (self.keeps_verdict or self.is_close or self.is_redrawn):
            raise CertificateError(
                f"{path} claims {self.stated:.3g}σ, which is not reproduced: fitted again to its "
                f"raw data, the witnesses reach {self.found:.3g}σ. Its own have seen the data that "
                "judge them"
            )
        return self
