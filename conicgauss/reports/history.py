"""What a result remembers of the way to it."""

from dataclasses import dataclass, field

from conicgauss.checking.exactly import ExactProof
from conicgauss.checking.refit import Refit
from conicgauss.checking.tolerance import Retry


@dataclass
class Route:
    """How a result was found.

    Attributes
    ----------
    solver : str
        "newton" or a conic solver's name; without partitions also "closed form", "splitting" or
        "interior point". It is "external" after ``decode``, and "none" after ``verify``.
    method : str
        "direct" or "generate"; "certificate" after ``verify``.
    rounds : int
        The rounds of generation, or the iterations of splitting or the interior point.
    status : str
        The solver's last word, on which nothing rests.
    """

    solver: str = "external"
    method: str = "direct"
    rounds: int = 1
    status: str = ""


@dataclass
class Times:
    """The seconds that `~conicgauss.solve` spent in each stage, by the wall clock.

    Attributes
    ----------
    compile : float
        Writing conic programs.
    solve : float
        Looking for the optimum.
    check : float
        Recomputing the bounds, with any pass over the partitions.
    """

    compile: float = 0.0
    solve: float = 0.0
    check: float = 0.0


@dataclass
class History:
    """What a `Result` says of the way to it."""

    route: Route = field(default_factory=Route)
    times: Times = field(default_factory=Times)
    stopped: str | None = None
    notes: list[str] = field(default_factory=list)
    exact: ExactProof | None = None
    refit: Refit | None = None
    retry: Retry | None = None
