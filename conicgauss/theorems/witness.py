"""A witness: the evidence on the side of entanglement."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from conicgauss.errors import InputError, MissingKeyError
from conicgauss.evidence.kinds import SolverK
from conicgauss.evidence.mixture import Mixture
from conicgauss.gaussian.symplectic import from_halves, halves, is_reduced, maximising_K, submatrix
from conicgauss.observations.base import Prepared
from conicgauss.partitions.families import Family, grouped_parties
from conicgauss.partitions.partition import Part, PartLike, parse_part
from conicgauss.runtime.arrays import Array, Json
from conicgauss.spelling import legible
from conicgauss.tables.table import Column, Row, Table


class Witness:
    """A matrix M with tr Mγ ≥ `bound` for every state that is separable for the tested family.

    The tested state violates it if `expectation` is below `bound`. Where s* = 0 the theorem's
    witness is zero; this one is then valid, but shows nothing.

    Attributes
    ----------
    M : ndarray, 2n × 2n
        In xxpp order with vacuum ½, also in the reduced form. It is normalised as in the theorem.
    bound : float
        The separable bound f, proved for every partition.

    Examples
    --------
    >>> witness = cg.solve(cg.ScalingTest(cg.states.ghz())).witness
    >>> round(witness.expectation, 4), round(witness.bound, 4), witness.K["12"].shape
    (0.6944, 1.0, (4, 4))
    """

    def __init__(
        self,
        matrix: Array,
        bound: float,
        data: Prepared,
        mixture: Mixture,
        family: Family,
        solver_K: SolverK | None = None,
        K_scale: float = 1.0,
    ) -> None:
        self.M, self.bound, self._data, self._mixture = matrix, bound, data, mixture
        self._family, self._solver_K, self._K_scale = family, solver_K, K_scale

    def __repr__(self) -> str:
        return legible(
            f"<Witness: tr Mγ = {self.expectation:.7g}, separable bound {self.bound:.7g}>"
        )

    @property
    def X(self) -> Array:
        """The xx block of M."""
        return self.M[: self._data.space.modes, : self._data.space.modes]

    @property
    def P(self) -> Array:
        """The pp block of M."""
        return self.M[self._data.space.modes :, self._data.space.modes :]

    @property
    def K(self) -> Mapping[PartLike, Array]:
        """A mapping from a part I, such as ``"12"`` or ``(0, 1)``, to the K with M[I] + iK ⪰ 0.

        K is antisymmetric, and ½·tr KΩ is the part's share of the bound. It is the solver's where
        the program had that block, and otherwise the closed form of Theorem 3. Any part can be
        looked up; iteration gives those that the mixture uses.
        """
        return _ByPart(self, reduced=False)

    @property
    def Z(self) -> Mapping[PartLike, Array]:
        """The same mapping to Z = −K_xp. A reduced witness has [[X[I], Z], [Zᵀ, P[I]]] ⪰ 0."""
        return _ByPart(self, reduced=True)

    @property
    def expectation(self) -> float:
        """tr Mγ of the tested state."""
        return float(np.vdot(self.M, self._data.gamma))

    def to_user(self) -> Array:
        """Write M in the convention in which the state was read.

        Returns
        -------
        ndarray, 2n × 2n
            With your own γ, it has the same `expectation` and `bound`.
        """
        return self._data.observed.convention.witness_to_user(self.M)

    def measurement(self) -> "Measurement":
        """Write the witness as a weighted sum of variances, which a lab can measure.

        Returns
        -------
        Measurement
            In the convention in which the state was read.
        """
        if (terms := self._data.terms(self.M)) is None:
            return measurement_of(self.M, self.bound, self._data, self._family)
        convention, (weights, rows, variances) = self._data.observed.convention, terms
        names = tuple(convention.quadrature_names(self._data.space.modes))
        rows = convention.combinations_to_user(rows)
        return Measurement(names, weights, rows, variances, self.bound, self._data, self._family)

    def _K_of(self, part: Part) -> Array:
        K = None if self._solver_K is None else self._solver_K.K(part)
        if K is None:
            return maximising_K(submatrix(self.M, part))
        return K * self._K_scale


def measurement_of(witness: Array, bound: float, data: Prepared, family: Family) -> "Measurement":
    """By the eigenvectors of M in the user's units, heaviest first."""
    convention, modes = data.observed.convention, data.space.modes
    scaled = witness / convention.units(modes)
    # Without x-p terms, each combination should hold positions alone or momenta alone.
    values, vectors = np.linalg.eigh(halves(scaled, is_reduced(scaled)))
    rows = from_halves(vectors).T[:, convention.rows(modes)]
    rows *= np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])[:, None]
    order = np.argsort(-values.ravel())
    weights, rows = np.maximum(values.ravel()[order], 0), rows[order]
    names = tuple(convention.quadrature_names(modes))
    return Measurement(names, weights, rows, variances_of(rows, data), bound, data, family)


def variances_of(rows: Array, data: Prepared) -> Array:
    """Of combinations in the user's order and units."""
    return np.asarray(
        (rows @ data.observed.convention.state_to_user(data.gamma) * rows).sum(axis=1)
    )


def matrix_of(sums: "Measurement") -> Array:
    """M in xxpp order with vacuum ½."""
    M = sums.combinations.T * sums.weights @ sums.combinations
    return sums._data.observed.convention.witness_from_user((M + M.T) / 2)


def data_behind(witness: "Witness | Measurement") -> Prepared:
    """Those to which `witness` was fitted."""
    return witness._data


class _ByPart(Mapping[PartLike, Array]):
    """Looks up any part; iterates over the parts that the mixture uses."""

    def __init__(self, witness: Witness, reduced: bool) -> None:
        self._witness, self._reduced = witness, reduced

    def __getitem__(self, part: PartLike) -> Array:
        try:
            modes = parse_part(part, len(self._witness.M) // 2)
        except InputError as error:
            raise MissingKeyError(str(error)) from None
        K = self._witness._K_of(modes)
        return -K[: len(modes), len(modes) :] if self._reduced else K

    def __iter__(self) -> Iterator[Part]:
        return iter({part: None for factors in self._witness._mixture.factors for part in factors})

    def __len__(self) -> int:
        return sum(1 for _ in self)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A witness as variances: Σ weight·Var(combination) ≥ `bound` for every separable state.

    All is in the order and the units in which the state was read. Print it for a table.

    Attributes
    ----------
    quadratures : tuple of str
        The names of the columns of `combinations`, such as ``"x1"``.
    weights : ndarray
        One for each combination. Only those of a `~conicgauss.VarianceTest` can be negative.
    combinations : ndarray
        A row of 2n coefficients for each: the unit eigenvectors of M, heaviest first, or the
        combinations that were given to a `~conicgauss.VarianceTest`.
    variances : ndarray
        That of each combination in the tested state.
    bound : float
        The separable bound.
    """

    quadratures: tuple[str, ...]
    weights: Array
    combinations: Array
    variances: Array
    bound: float
    _data: Prepared = field(repr=False)
    _family: Family = field(repr=False)

    @property
    def total(self) -> float:
        """The weighted sum of `variances`. It violates the inequality if it is below `bound`."""
        return float(self.weights @ self.variances)

    def to_dict(self) -> Json:
        """Give the attributes in a form for JSON.

        Returns
        -------
        dict
            Arrays are lists.
        """
        names = "quadratures", "weights", "combinations", "variances", "bound"
        return {name: np.asarray(getattr(self, name)).tolist() for name in names}

    def table(self) -> Table:
        """Make a table, for pandas, CSV or LaTeX.

        Returns
        -------
        ~conicgauss.tables.table.Table
            A row for each ``combination``, with its ``weight`` and its ``variance``.
        """
        rows: list[Row] = [
            {"weight": weight, "variance": variance, "combination": text}
            for weight, variance, text in self._terms()
        ]
        printed = {name: Column(name, "{:.6g}".format) for name in rows[0]}
        observed, family = self._data.observed, self._family
        parties = f" of the parties {grouped}" if (grouped := grouped_parties(family)) else ""
        notes = [f"Separable means a mixture over the partitions {family}{parties}."]
        notes += [f"The variances are those that were tested, in {observed.convention}."]
        notes += ["They include the allowance for systematics."] * observed.conditions.has_bounds
        return Table(self._inequality(), rows, printed, notes)

    def __str__(self) -> str:
        lines = [f"{weight:12.6g}  {value:12.6g}  {text}" for weight, value, text in self._terms()]
        head = f"{'weight':>12}  {'variance':>12}  combination"
        return "\n".join([head, *lines, self._inequality()])

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def _inequality(self) -> str:
        return f"weighted sum {self.total:.7g}; separable states give at least {self.bound:.7g}"

    def _terms(self) -> Iterator[tuple[float, float, str]]:
        numbers = self.weights.tolist(), self.variances.tolist(), self.combinations
        for weight, variance, row in zip(*numbers, strict=True):
            terms = [
                f"{factor:+.6g} {name}"
                for factor, name in zip(row, self.quadratures, strict=True)
                if abs(factor) >= 5e-7 * np.abs(row).max()
            ]
            yield weight, variance, " ".join(terms)
