"""Adjust one epoch: determinacy, outliers, variance components, and the result in its own datum."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from deformcore.approximation.diagnosis import (
    GROSS,
    Start,
    starting_point,
    swapped_names,
)
from deformcore.datum import centroid
from deformcore.network import POSITIONS, Array, Kind, Network, NetworkError
from deformcore.observation_models import involved, levers, touching
from deformcore.stats.distributions import noncentrality

from . import outliers
from .determinacy import loose_coordinates
from .equations import Equations, Fit
from .solution import Solution
from .variance_components import (
    Estimator,
    VarianceComponents,
    cautious_sigmas,
    estimate,
)

_MDB_LEVEL, _MDB_MISS = 0.001, 0.20  # Baarda's conventional choice
_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The result. Arrays for observations follow the network's rows, and are NaN where one was left out.

    `cofactors` is (points, 3, 3) in m², in the epoch's own datum. `sigma` is the final precision,
    `residual` is adjusted minus observed, and `mdb` is the smallest detectable blunder.
    `notes` say what was left out or put right, and why. The two solutions are for comparisons;
    the cautious one does not lean on uncertain variance components.
    """

    solution: Solution
    cautious_solution: Solution
    cofactors: Array
    defect: int
    sigma: Array
    residual: Array
    redundancy: Array
    statistic: Array
    mdb: Array
    outlier: Array
    used: Array
    components: VarianceComponents | None
    notes: tuple[str, ...]

    @property
    def coordinates(self) -> Array:
        return self.solution.coordinates

    @property
    def dof(self) -> int:
        return self.solution.dof

    @property
    def vtpv(self) -> float:
        """With the stated precisions, after rejection."""
        return self.solution.stated_vtpv


def adjust(
    network: Network,
    *,
    variance_components: bool = True,
    reject: bool = True,
    alpha: float = 0.01,
    estimator: Estimator = "foerstner",
) -> Adjustment:
    """Adjust a free network, or one with held points. Missing approximate coordinates are computed.

    `alpha` is the chance that an epoch with no blunder loses an observation. With `reject` off,
    outliers are flagged and kept.

    >>> from deformcore import Kind, Network, Observations
    >>> loop = Observations([Kind.HEIGHT_DIFFERENCE] * 3, [0, 1, 2], [1, 2, 0], [1.0, 1.0, -2.003], [0.001] * 3)
    >>> result = adjust(Network("ABC", [[0, 0, 10], [0, 0, 11], [0, 0, 12]], loop))
    >>> result.dof, round(result.vtpv, 6), result.coordinates[:, 2].round(4).tolist()
    (1, 3.0, [9.999, 11.0, 12.001])
    """
    observations = network.observations
    invalid = ~(
        (observations.sigma > 0) & np.isfinite(observations.sigma * observations.value)
    )
    if not len(observations):
        raise NetworkError("there is no observation to adjust")
    if invalid.any():
        raise NetworkError(
            "every observation needs a value and a positive sigma",
            np.flatnonzero(invalid).tolist(),
        )
    origin = centroid(network.coordinates, np.isfinite(network.coordinates)).round()
    local = _shifted(network, -origin)
    try:
        screening = _Screening(starting_point(local), local.coordinates, alpha, reject)
        fit = screening.run()
        stated_vtpv, components = fit.vtpv, None
        if variance_components:
            sigma, components = estimate(fit, estimator)
            fit = fit.equations.converge(sigma, fit.used)
    except np.linalg.LinAlgError:
        raise NetworkError(
            "the normal equations cannot be solved. Check the approximate coordinates, "
            "and look for sigmas that differ by a factor of a million or more"
        ) from None
    return _result(screening, fit, origin, stated_vtpv, components)


def _shifted(network: Network, shift: Array) -> Network:
    by_kind = np.zeros(len(Kind))
    by_kind[list(POSITIONS)] = shift
    observations = replace(
        network.observations,
        value=network.observations.value + by_kind[network.observations.kind],
    )
    return replace(
        network, coordinates=network.coordinates + shift, observations=observations
    )


class _Screening:
    """Decides which observations take part. `rows` maps the current equations to the network's rows."""

    def __init__(self, start: Start, listed: Array, alpha: float, reject: bool) -> None:
        self.network, self.listed, self.alpha, self.reject = (
            start.network,
            listed,
            alpha,
            reject,
        )
        self.notes = list(start.notes)
        self.rows = np.flatnonzero(start.usable)
        self.gross = start.gross
        self.outlier = np.zeros(len(start.usable), bool)
        self.statistic = np.full(len(start.usable), np.nan)

    def run(self) -> Fit:
        """The converged fit with the stated precisions."""
        for _ in range(_ROUNDS):
            fit, twins = self._snoop(self._determined())
            swapped, notes = swapped_names(self.network, self.listed, fit.coordinates)
            self.notes += notes
            leave = touching(fit.equations.network.observations, swapped) | (
                twins & self.reject
            )
            if not leave.any():
                break
            self.rows = self.rows[~leave]
        if self.reject or fit.used.all():
            return fit
        try:
            return fit.equations.converge(fit.sigma, np.ones_like(fit.used))
        except (NetworkError, np.linalg.LinAlgError):
            raise NetworkError(
                "the adjustment does not converge with its gross errors kept. Correct them, or reject outliers",
                np.flatnonzero(self.outlier).tolist(),
            ) from None

    def _determined(self) -> Equations:
        """Equations from which every loose point has been taken out."""
        while len(self.rows):
            observations = self.network.observations.take(self.rows)
            try:
                equations = Equations(replace(self.network, observations=observations))
            except NetworkError as error:
                raise NetworkError(
                    str(error), self.rows[list(error.rows)].tolist()
                ) from None
            loose = loose_coordinates(equations, np.ones(len(observations), bool))
            if not loose.any():
                return equations
            leave = touching(observations, loose)
            self._note_loose(
                loose,
                involved(observations.take(np.flatnonzero(leave)), len(loose)) & ~loose,
            )
            self.rows = self.rows[~leave]
        raise NetworkError(
            "no point is determined by the observations. " + " ".join(self.notes)
        )

    def _note_loose(self, loose: Array, neighbours: Array) -> None:
        named = self.network.listing(np.flatnonzero(loose.any(axis=1)))
        if neighbours.any():
            part = "position" if loose[:, 0].any() else "height"
            self.notes.append(
                f"The observations do not determine the {part} of {named}: left out. Add a sight."
            )
        else:
            self.notes.append(
                f"Points {named} are not connected to the rest of the network: left out. Add a tie."
            )

    def _snoop(self, equations: Equations) -> tuple[Fit, Array]:
        """A fit without the outliers, and a mask of those that cannot be told from their twins."""
        observations = equations.network.observations
        sigma, used = observations.sigma, np.ones(len(observations), bool)
        gross = self.gross[self.rows]
        if gross.any():
            # Weak rather than absent, since they may be all that holds a point.
            fit = equations.converge(np.where(gross, 3e3 * sigma, sigma), used)
            wrong = gross & (
                np.abs(fit.residual) * levers(observations, fit.coordinates) > GROSS
            )
            used = ~wrong | (fit.redundancy < 0.9)
        twins: dict[int, Array] = {}
        returned = np.zeros(len(used), bool)
        for _ in range(_ROUNDS):
            fit = equations.converge(sigma, used)
            balanced = outliers.balanced(fit)
            statistic, innocent = outliers.statistics(balanced, self.alpha)
            found = outliers.find(balanced, self.alpha)
            innocent &= ~returned
            if not found and not innocent.any():
                break
            used = used.copy()
            for rows in found:
                used[rows[0]], twins[int(rows[0])] = False, rows
            if not found:
                # A gross error bends the linearisation, and can cast blame on its neighbours.
                used[innocent] = returned[innocent] = True
        alike = np.zeros(len(used), bool)
        for row, rows in twins.items():
            if len(rows) > 1 and not fit.used[row]:
                alike[rows], statistic[rows] = True, statistic[row]
        if alike.any():
            ends = np.unique([observations.station[alike], observations.target[alike]])
            self.notes.append(
                f"There is a blunder between {self.network.listing(ends)}, but no test can tell in which "
                f"observation: all {alike.sum()} are marked as outliers."
            )
        self.outlier[self.rows], self.statistic[self.rows] = (
            ~fit.used | alike,
            statistic,
        )
        return fit, alike


def _solution(fit: Fit, origin: Array, stated_vtpv: float) -> Solution:
    equations, network = fit.equations, fit.equations.network
    return Solution(
        names=tuple(network.names),
        coordinates=fit.coordinates + origin,
        reference=network.reference,
        auxiliary=network.auxiliary,
        anchored=equations.anchored,
        index=equations.index,
        motions=equations.motions if equations.datum.defect else (),
        dof=fit.dof,
        vtpv=fit.vtpv,
        stated_vtpv=stated_vtpv,
        normal_row=equations.row.astype(np.int32),
        normal_column=equations.column.astype(np.int32),
        normal_data=fit.normal,
        blocks=equations.blocks(fit.inverse),
        kept=np.empty(0, np.intp),
        kept_rows=np.empty((0, equations.positions)),
    ).keeping_rows(fit.factor)


def _result(
    screening: _Screening,
    fit: Fit,
    origin: Array,
    stated_vtpv: float,
    components: VarianceComponents | None,
) -> Adjustment:
    equations, network = fit.equations, screening.network
    solution = cautious = _solution(fit, origin, stated_vtpv)

    def by_row(values: Array, missing: float = np.nan) -> Array:
        spread = np.full(len(network.observations), missing, dtype=values.dtype)
        spread[screening.rows] = values
        return spread

    checked = fit.control > outliers.UNCHECKED * fit.weight
    mdb = np.sqrt(
        noncentrality(1, 0, _MDB_LEVEL, _MDB_MISS)
        / np.where(checked, fit.control, np.nan)
    )
    own_datum = replace(equations.datum, centre=equations.datum.centre + origin)
    if components and (sigma := cautious_sigmas(fit, components)) is not None:
        cautious = _solution(equations.converge(sigma, fit.used), origin, stated_vtpv)
    return Adjustment(
        solution=solution,
        cautious_solution=cautious,
        cofactors=solution.blocks_in(own_datum, equations.datum_mask),
        defect=equations.datum.defect,
        sigma=by_row(fit.sigma),
        residual=by_row(fit.residual),
        redundancy=by_row(np.where(fit.used, fit.redundancy, np.nan)),
        statistic=screening.statistic,
        mdb=by_row(mdb),
        outlier=screening.outlier,
        used=by_row(fit.used, False),
        components=components,
        notes=tuple(dict.fromkeys(screening.notes)),
    )
