"""Adjust one epoch, with outlier tests and variance components."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple, get_args

import numpy as np

from deformcore.approximation.diagnosis import (
    GROSS,
    StartingNetwork,
    starting_point,
    swapped_names,
)
from deformcore.datum import centroid
from deformcore.network import (
    POSITIONS,
    Array,
    Kind,
    Network,
    NetworkError,
    Observations,
    require_choice,
)
from deformcore.observation_models import involved, levers, touching
from deformcore.printing import Columns, Printed, by_axis
from deformcore.stats.distributions import noncentrality

from . import outliers
from .determinacy import loose_coordinates
from .equations import Equations, Fit
from .shared_errors import responses
from .solution import Solution
from .variance_components import (
    Estimator,
    VarianceComponents,
    cautious_sigmas,
    estimate,
)

# The smallest detectable blunder is given for Baarda's conventional test.
_MDB_LEVEL = 0.001
_MDB_MISS = 0.20
_ROUNDS = 30


@dataclass(frozen=True, eq=False, repr=False)
class Adjustment(Printed):
    """One adjusted epoch, as `adjust` returns it.

    The arrays of observations follow the rows of the network. An observation that was
    left out with its point has NaN in `sigma`, `residual`, `redundancy` and `mdb`.

    Attributes
    ----------
    solution : Solution
        The coordinates and the normal matrix, which a comparison needs.
    cautious_solution : Solution
        The same, with uncertain variance components shrunk towards their mean. It suits
        tests at a very small alpha. If the components are precise, it is `solution`.
    cofactors : array, shape (points, 3, 3)
        Each point's cofactors in m², from the final sigmas, in the epoch's own datum.
    defect : int
        The datum defect that is left once the held points are fixed.
    sigma : array, shape (observations,)
        The final standard deviations, in metres or radians.
    residual : array, shape (observations,)
        Adjusted minus observed, in metres or radians.
    redundancy : array, shape (observations,)
        The redundancy numbers, with NaN for an observation that is not used.
    statistic : array, shape (observations,)
        The absolute value of Pope's τ, with NaN for an unchecked observation.
    mdb : array, shape (observations,)
        The smallest blunder that a test at 0.1% finds with 80% power, in metres or
        radians. It is NaN for an observation that is unchecked or not used.
    outlier : array of bool, shape (observations,)
        The observations that failed the outlier test.
    used : array of bool, shape (observations,)
        The observations that are used in the final adjustment.
    components : VarianceComponents or None
        The variance components, if they were asked for.
    notes : tuple of str
        Sentences that say what was left out or corrected, and why.
    critical, statistic_dof : array, shape (observations,)
        The critical value of `statistic`, and the degrees of freedom of its variance.

    Examples
    --------
    >>> from deformcore import simulate_epoch, simulate_network
    >>> survey = simulate_epoch(simulate_network(12, 6), np.random.default_rng(0))
    >>> survey.observations.value[7] += 0.05
    >>> result = adjust(survey)
    >>> np.flatnonzero(result.outlier).tolist(), result.defect
    ([7], 3)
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
    critical: Array = field(default_factory=lambda: np.zeros(0))
    statistic_dof: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def coordinates(self) -> Array:
        """East, north and height in metres, shaped (points, 3). NaN if undetermined."""
        return self.solution.coordinates

    @property
    def dof(self) -> int:
        """The degrees of freedom: the redundancy of the observations that are used."""
        return self.solution.dof

    @property
    def vtpv(self) -> float:
        """The sum v' P v of the observations used, with the stated precisions."""
        return self.solution.stated_vtpv

    def _summary(self) -> tuple[str, Columns]:
        headline = (
            f"Adjustment of {self.used.sum()} observations: {self.dof} degrees of "
            f"freedom, vtpv {self.vtpv:.2f}, outliers {self.outlier.sum()}."
        )
        columns = {"point": self.solution.names} | by_axis("{}", self.coordinates, 4)
        return " ".join([headline, *self.notes]), columns


def solution_of(epoch: Adjustment | Solution) -> Solution:
    """Return the solution of an adjustment, or the argument if it is a solution."""
    return epoch.solution if isinstance(epoch, Adjustment) else epoch


def adjust(
    network: Network,
    *,
    variance_components: bool = True,
    reject: bool = True,
    alpha: float = 0.01,
    estimator: Estimator = "foerstner",
) -> Adjustment:
    """Adjust one epoch by least squares, as a free network or on held points.

    A free network has the minimum trace over the coordinates in `network.datum`
    (Radu & Coșarcă 12-17, 41-51). Missing approximate coordinates are computed. A point
    that the observations do not determine is left out, and a note names it.

    Parameters
    ----------
    network : Network
        The points and the observations.
    variance_components : bool
        Whether to estimate a variance factor for each group of observations, and to
        weight by it (Nowel & Kamiński 24-28). If False, the stated precisions are used.
    reject : bool
        Whether to leave out the outliers. If False, they are flagged and kept.
    alpha : float
        The chance of finding any outlier in an epoch that has no blunder.
    estimator : {"foerstner", "henderson"}
        How the variance components are iterated. Both reach the same result.
        Förstner's update stays positive and is cheaper. Henderson's equations are
        those of the paper.

    Returns
    -------
    Adjustment
        The coordinates with their cofactors, and the statistics of every observation.

    Raises
    ------
    NetworkError
        If the network cannot be solved. The message says what to check.
    ValueError
        If `estimator` is not one of its choices.

    Examples
    --------
    A levelling loop that fails to close by 3 mm:

    >>> loop = Observations(
    ...     kind=[Kind.HEIGHT_DIFFERENCE] * 3,
    ...     station=[0, 1, 2],
    ...     target=[1, 2, 0],
    ...     value=[1.0, 1.0, -2.003],
    ...     sigma=[0.001] * 3,
    ... )
    >>> approximate = [[0, 0, 10], [0, 0, 11], [0, 0, 12]]
    >>> result = adjust(Network(["A", "B", "C"], approximate, loop))
    >>> result.dof, round(result.vtpv, 6)
    (1, 3.0)
    >>> result.coordinates[:, 2].round(4).tolist()
    [9.999, 11.0, 12.001]
    """
    require_choice("estimator", estimator, get_args(Estimator))
    _refuse_invalid(network.observations)
    # A local origin avoids the rounding errors of large grid coordinates.
    origin = centroid(network.coordinates, np.isfinite(network.coordinates)).round()
    local = _shifted(network, -origin)
    try:
        screening = _Screening(starting_point(local), local.coordinates, alpha, reject)
        fit = screening.run()
        stated_vtpv = fit.vtpv
        components = None
        if variance_components:
            fit, components = estimate(fit, estimator)
            fit = fit.equations.converge_from(fit)
    except np.linalg.LinAlgError:
        raise NetworkError(
            "the normal equations cannot be solved. Check the approximate "
            "coordinates, and look for sigmas that differ by a factor of a million "
            "or more"
        ) from None
    return _result(screening, fit, origin, stated_vtpv, components)


def _refuse_invalid(observations: Observations) -> None:
    if not len(observations):
        raise NetworkError("there is no observation to adjust")
    finite = np.isfinite(observations.sigma * observations.value)
    valid = finite & (observations.sigma > 0)
    if not valid.all():
        raise NetworkError(
            "every observation needs a value and a positive sigma",
            np.flatnonzero(~valid).tolist(),
        )


def _shifted(network: Network, shift: Array) -> Network:
    """The network with its coordinates and its observed positions moved by `shift`."""
    by_kind = np.zeros(len(Kind))
    by_kind[list(POSITIONS)] = shift
    observations = replace(
        network.observations,
        value=network.observations.value + by_kind[network.observations.kind],
    )
    return replace(
        network, coordinates=network.coordinates + shift, observations=observations
    )


class _Snooped(NamedTuple):
    """The outcome of the search for outliers."""

    fit: Fit  # without the outliers
    twins: Array  # a mask of the suspects that the tests cannot tell apart


class _Screening:
    """Decides which observations take part in the adjustment.

    `rows` gives the network's row for each observation that is still in the equations.
    `listed` holds the coordinates as they were given, before any was computed.
    """

    def __init__(
        self, start: StartingNetwork, listed: Array, alpha: float, reject: bool
    ) -> None:
        self.network = start.network
        self.listed = listed
        self.alpha = alpha
        self.reject = reject
        self.notes = list(start.notes)
        self.rows = np.flatnonzero(start.usable)
        self.gross = start.gross
        self.outlier = np.zeros(len(start.usable), bool)
        self.statistic, self.critical, self.dof = np.full(
            (3, len(start.usable)), np.nan
        )

    def run(self) -> Fit:
        """Screen the observations, and return their fit with the stated precisions."""
        for _ in range(_ROUNDS):
            fit, twins = self._snoop(self._determined())
            swapped, notes = swapped_names(self.network, self.listed, fit.coordinates)
            self.notes += notes
            leave = touching(fit.equations.network.observations, swapped)
            if self.reject:
                leave |= twins
            if not leave.any():
                break
            self.rows = self.rows[~leave]
        if self.reject or fit.used.all():
            return fit
        try:
            return fit.equations.converge(fit.sigma, np.ones_like(fit.used))
        except (NetworkError, np.linalg.LinAlgError):
            raise NetworkError(
                "the adjustment does not converge with its gross errors kept. "
                "Correct them, or reject outliers",
                np.flatnonzero(self.outlier).tolist(),
            ) from None

    def _determined(self) -> Equations:
        """Build the equations, leaving out every point that is not determined."""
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
            reached = involved(observations.take(np.flatnonzero(leave)), len(loose))
            self._note_loose(loose, neighbours=reached & ~loose)
            self.rows = self.rows[~leave]
        raise NetworkError(
            "no point is determined by the observations. " + " ".join(self.notes)
        )

    def _note_loose(self, loose: Array, neighbours: Array) -> None:
        named = self.network.listing(np.flatnonzero(loose.any(axis=1)))
        if neighbours.any():
            part = "position" if loose[:, 0].any() else "height"
            self.notes.append(
                f"The observations do not determine the {part} of {named}: "
                "left out. Add a sight."
            )
        else:
            self.notes.append(
                f"Points {named} are not connected to the rest of the network: "
                "left out. Add a tie."
            )

    def _without_gross_errors(self, equations: Equations) -> Array:
        """Return a mask that excludes the observations that are wrong by metres."""
        observations = equations.network.observations
        everything = np.ones(len(observations), bool)
        gross = self.gross[self.rows]
        if not gross.any():
            return everything
        # Down-weight the suspects instead of removing them: a point may depend on them.
        sigma = np.where(gross, 3e3 * observations.sigma, observations.sigma)
        fit = equations.converge(sigma, everything)
        misfit = np.abs(fit.residual) * levers(observations, fit.coordinates)
        wrong = gross & (misfit > GROSS)
        return ~wrong | (fit.redundancy < 0.9)

    def _snoop(self, equations: Equations) -> _Snooped:
        """Reject outliers until none is left, and record them and the statistics."""
        observations = equations.network.observations
        used = self._without_gross_errors(equations)
        suspects: dict[int, Array] = {}  # rejected row: rows its blunder could be in
        returned = np.zeros(len(used), bool)
        for _ in range(_ROUNDS):
            fit = equations.converge(observations.sigma, used)
            balanced = outliers.balanced(fit)
            statistic, critical, dof, innocent = outliers.statistics(
                balanced, self.alpha
            )
            found = outliers.find(balanced, self.alpha)
            innocent &= ~returned
            if not found and not innocent.any():
                break
            used = used.copy()
            for rows in found:
                used[rows[0]] = False
                suspects[int(rows[0])] = rows
            if not found:
                # A gross error distorts the linearisation, so good observations near
                # it can be rejected. Each of them may be restored once.
                used[innocent] = True
                returned[innocent] = True

        twins = np.zeros(len(used), bool)
        for row, rows in suspects.items():
            if len(rows) > 1 and not fit.used[row]:
                twins[rows] = True
                for values in (statistic, critical, dof):
                    values[rows] = values[row]
        if twins.any():
            self._note_twins(observations, twins)
        self.outlier[self.rows] = ~fit.used | twins
        self.statistic[self.rows] = statistic
        self.critical[self.rows], self.dof[self.rows] = critical, dof
        return _Snooped(fit, twins)

    def _note_twins(self, observations: Observations, twins: Array) -> None:
        ends = np.unique([observations.station[twins], observations.target[twins]])
        self.notes.append(
            f"There is a blunder between {self.network.listing(ends)}, but no test "
            f"can tell in which observation: all {twins.sum()} are marked as outliers."
        )


def _solution(fit: Fit, origin: Array, stated_vtpv: float) -> Solution:
    """Build the `Solution` of a fit, shifted back from the local origin."""
    equations, network = fit.equations, fit.equations.network
    shared = responses(fit)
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
        normal_row=equations.pattern.row.astype(np.int32),
        normal_column=equations.pattern.column.astype(np.int32),
        normal_data=fit.normal,
        blocks=equations.pattern.blocks(fit.inverse),
        kept=np.empty(0, np.intp),
        kept_rows=np.empty((0, equations.positions)),
        responses=shared.shifts,
        stations=shared.stations,
    ).keeping_rows(fit.factor)


def _result(
    screening: _Screening,
    fit: Fit,
    origin: Array,
    stated_vtpv: float,
    components: VarianceComponents | None,
) -> Adjustment:
    """Collect the results of the final fit, in the order of the network's rows."""
    equations = fit.equations
    network = screening.network
    solution = _solution(fit, origin, stated_vtpv)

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
    cautious = solution
    sigma = cautious_sigmas(fit, components) if components else None
    if sigma is not None:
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
        critical=screening.critical,
        statistic_dof=screening.dof,
    )
