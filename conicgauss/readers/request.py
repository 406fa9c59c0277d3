"""What the user asks `load` to read."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.gaussian.bases import BASES
from conicgauss.gaussian.conventions import VacuumLike
from conicgauss.gaussian.covariance import ModesLike
from conicgauss.gaussian.error_bars import SIGMA_KINDS
from conicgauss.gaussian.masks import MaskLike
from conicgauss.gaussian.systematics import Systematics
from conicgauss.readers.formats import check_path
from conicgauss.runtime.arrays import one_of
from conicgauss.runtime.atomic import PathLike

Index = int | tuple[int, ...]


@dataclass(frozen=True)
class Request:
    """The arguments of `load`."""

    path: PathLike
    sigma: ArrayLike | PathLike | None = None
    order: str | None = None
    vacuum: VacuumLike | None = None
    key: str | None = None
    index: Index | None = None
    convention: str | None = None
    pp: PathLike | None = None
    sigma_key: str | None = None
    sigma_kind: str | None = None
    sigma_pp: ArrayLike | PathLike | None = None
    basis: str | None = None
    symmetrise: bool = False
    shortfall: float | None = None
    measured: MaskLike | PathLike | None = None
    modes: ModesLike | None = None
    systematics: Systematics | None = None
    repeats: int | None = None
    shots: int | None = None
    heterodyne: bool = False

    def __post_init__(self) -> None:
        check_path(self.path, "path")
        check_path(self.path if self.pp is None else self.pp, "pp")
        for name, value in (("key", self.key), ("sigma_key", self.sigma_key)):
            if not isinstance(value, str | None):
                raise InputError(f"{name} must be a name, not {value!r}; stacks take index=")
        if self.sigma_kind is not None:
            one_of(self.sigma_kind, SIGMA_KINDS, "sigma_kind")
        if self.basis is not None:
            one_of(self.basis, BASES, "basis")
