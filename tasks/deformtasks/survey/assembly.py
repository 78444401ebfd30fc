"""From an epoch's files, the points file and the config to the network that the core adjusts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from deformcore import Kind, Network, Observations
from deformcore.approximation.coordinates import approximate
from deformcore.datum import Datum, Motion
from deformcore.network import LENGTHS, VECTORS, Array, listing
from deformcore.observation_models import involved
from deformtasks.dates import natural
from deformtasks.errors import InputError, located
from deformtasks.readers.survey import TYPE_OF_KIND, Listed, Survey
from deformtasks.site.config import Config, Exclusion
from deformtasks.site.patterns import matches

from .precisions import corrected, stated_sigmas

Place = tuple[float, float, float]


@dataclass(frozen=True)
class Points:
    """The points file (None if there is none), and the baseline's coordinates for what it leaves out."""

    listed: Mapping[str, Listed] | None = None
    baseline: Mapping[str, Place] | None = None

    def only(self, names: Iterable[str]) -> Points:
        """What an epoch with these points depends on."""
        bare = {name.lstrip("0") for name in names}

        def narrowed(table: Mapping | None) -> dict | None:
            return (
                None
                if table is None
                else {k: v for k, v in table.items() if k.lstrip("0") in bare}
            )

        return Points(narrowed(self.listed), narrowed(self.baseline) or None)


@dataclass(frozen=True, eq=False)
class Assembly:
    """`table` has every observation, with its stated sigma. The network has those at `rows`."""

    network: Network
    table: pd.DataFrame
    rows: Array
    groups: list[str]
    notes: list[str]


def assemble(
    epoch: str,
    sources: Sequence[tuple[str, Survey]],
    points: Points,
    config: Config,
    own_datum: bool = False,
) -> Assembly:
    """With `own_datum`, the points that the files hold fixed or constrain are treated so."""
    table, correlation = _merged(sources, points.listed or {})
    ends, found = pd.factorize(
        pd.concat([table[end] for end in ("from", "to", "back")])
    )
    found = found.tolist()
    names = sorted(set(found) - {""}, key=natural)
    number = {name: row for row, name in enumerate(names)}
    station, target, back = np.array([number.get(name, -1) for name in found])[
        ends
    ].reshape(3, -1)
    turning = np.zeros(len(names), bool)
    turning[
        np.append(station[table["from_turn"] != 0], target[table["to_turn"] != 0])
    ] = True

    kind = table["kind"].to_numpy()
    group, groups = pd.factorize(
        table["group"].where(table["group"] != "", TYPE_OF_KIND[kind]), sort=True
    )
    heights = (table["to_height"] - table["from_height"]).to_numpy()
    observations = Observations(
        kind,
        station,
        target,
        table["value"].to_numpy(),
        np.ones(len(table)),
        back=back,
        orientation=table.groupby(["file", "set", "from"], sort=False)
        .ngroup()
        .to_numpy(),
        group=group,
        rise=np.where(
            np.isin(kind, (Kind.SLOPE_DISTANCE, Kind.ZENITH, Kind.VECTOR_HEIGHT)),
            heights,
            0,
        ),
        correlation=correlation,
    )
    notes = [
        located(cause, line, file)
        for file, survey in sources
        for line, cause in survey.notes
    ]
    in_files = {
        name: point
        for _, survey in reversed(sources)
        if not survey.from_instrument
        for name, point in survey.points.items()
    }
    roles, warnings = _roles(names, turning, points.listed, in_files)
    coordinates = _coordinates(names, observations, points, in_files, sources)
    network = Network(
        names, coordinates, observations, roles == "reference", roles == "auxiliary"
    )
    if own_datum and in_files:
        held, datum = (
            np.array([getattr(in_files.get(n, Listed()), part) for n in names])
            for part in ("held", "datum")
        )
        network = replace(network, held=held, datum=datum)
    elif config.adjustment.datum == "fixed":
        network = replace(network, held=_held(network))

    sight = _sight_lengths(table, network, config)
    sigma, fallbacks = stated_sigmas(table, sight, config.precision)
    observations = replace(
        observations,
        sigma=sigma,
        value=corrected(kind, observations.value, sight, config.corrections),
    )
    table = table.assign(sigma=sigma, group=groups[group])
    rows, reasons = _not_excluded(table, epoch, config.exclude)
    network = replace(network, observations=observations.take(rows))
    return Assembly(
        network, table, rows, groups.tolist(), [*notes, *warnings, *fallbacks, *reasons]
    )


def _merged(
    sources: Sequence[tuple[str, Survey]], listed: Mapping[str, Listed]
) -> tuple[pd.DataFrame, sparse.csr_array | None]:
    frames, entries, size = [], [], 0
    for file, survey in sources:
        frames.append(_named(survey, file, listed).assign(file=file))
        if survey.correlations:
            first, second, rho = np.array(survey.correlations).T
            first, second = (
                frames[-1].index.get_indexer(rows.astype(int))
                for rows in (first, second)
            )
            entries.append(
                np.array([first + size, second + size, rho])[
                    :, (first >= 0) & (second >= 0)
                ]
            )
        size += len(frames[-1])
    correlation = None
    if entries:
        first, second, rho = np.hstack(entries)
        upper = sparse.csr_array(
            (rho, (first.astype(int), second.astype(int))), shape=(size, size)
        )
        correlation = (upper + upper.T + sparse.eye_array(size)).tocsr()
    return pd.concat(frames, ignore_index=True), correlation


def _named(survey: Survey, file: str, listed: Mapping[str, Listed]) -> pd.DataFrame:
    """Give each visit to a turning point a name of its own, unless the points file knows it for a real mark."""
    frame = survey.observations
    if not survey.from_instrument:
        return frame
    # An instrument pads names with zeros, so it cannot tell 007 from 7.
    unpadded = {name.lstrip("0"): name for name in listed} | {
        name: name for name in listed
    }
    marks = [name for name, point in listed.items() if point.role != "auxiliary"]
    for end in ("from", "to"):
        name, turn = (
            frame[end].map(lambda text: unpadded.get(text, text)),
            frame[f"{end}_turn"],
        )
        turn = turn.where((turn < 0) | ~name.isin(marks), 0)
        frame = frame.assign(
            **{
                end: name.where(turn == 0, name + f"@{file}:" + turn.abs().astype(str)),
                f"{end}_turn": turn,
            }
        )
    return frame


def _roles(
    names: list[str],
    turning: Array,
    listed: Mapping[str, Listed] | None,
    in_files: Mapping[str, Listed],
) -> tuple[Array, list[str]]:
    roles = np.array(
        [
            (listed or {}).get(n, Listed()).role
            or in_files.get(n, Listed()).role
            or "reference"
            for n in names
        ],
        object,
    )
    strangers = (
        np.array([listed is not None and name not in listed for name in names])
        & ~turning
    )
    roles[strangers | turning] = "auxiliary"
    if listed is None and turning.any():
        numbers = sorted(
            {name.partition("@")[0] for name, turns in zip(names, turning) if turns},
            key=natural,
        )
        return roles, [
            f"Taken for turning points: {listing(numbers)}. To watch one, list it in a points file."
        ]
    if not strangers.any():
        return roles, []
    unlisted = listing([name for name, strange in zip(names, strangers) if strange])
    return roles, [
        f"Not in the points file, so auxiliary and never compared: {unlisted}."
    ]


def _coordinates(
    names: list[str],
    observations: Observations,
    points: Points,
    in_files: Mapping[str, Listed],
    sources: Sequence[tuple[str, Survey]],
) -> Array:
    """From the points file, else the baseline, else the files. What is still missing the core computes."""

    def of(table: Mapping[str, Place]) -> Array:
        return np.array([table.get(name, (np.nan,) * 3) for name in names], float)

    def filled(known: Array, more: Array) -> Array:
        return np.where(np.isnan(known), more, known)

    coordinates = filled(
        of({k: p.coordinates for k, p in (points.listed or {}).items()}),
        of(points.baseline or {}),
    )
    active = involved(observations, len(names))
    own = of({name: point.coordinates for name, point in in_files.items()})
    if (active & np.isnan(coordinates) & np.isfinite(own)).any():
        # The file may have a frame of its own, so its coordinates are taken as they are only if they agree.
        gap = np.abs(own - coordinates)[np.isfinite(own - coordinates)]
        if len(gap) and np.median(gap) > 1.0:
            coordinates = approximate(observations, coordinates)
        coordinates = filled(coordinates, own)
    hints = of(
        {
            name: point.coordinates
            for _, survey in sources
            if survey.from_instrument
            for name, point in survey.points.items()
        }
    )
    if np.isnan(coordinates[:, 0]).all() and np.isfinite(hints[:, 0]).any():
        # An instrument's coordinates may be stale, so they only say where the computed figure lies.
        shape = approximate(observations, np.full(own.shape, np.nan))
        both = np.isfinite(shape + hints) & active
        scaled = observations.of(*LENGTHS).any()
        motions = (
            Motion.EAST,
            Motion.NORTH,
            Motion.HEIGHT,
            Motion.TURN,
            *([] if scaled else [Motion.PLAN_SCALE]),
        )
        linear, shift = Datum.of(
            motions, shape, both, np.zeros_like(both)
        ).fit_robustly(shape, hints, both)
        fitted = np.where(
            np.isnan(shape), np.nan, np.nan_to_num(shape) @ linear.T + shift
        )
        coordinates[:, :2] = fitted[:, :2]
        coordinates = fitted if np.isnan(coordinates[:, 2]).all() else coordinates
    return coordinates


def _held(network: Network) -> Array:
    held = network.reference[:, None] & np.isfinite(network.coordinates)
    bare = network.reference & ~(held & involved(network.observations, len(held))).any(
        axis=1
    )
    if bare.any() or not held.any():
        lacking = network.listing(np.flatnonzero(bare)) or "any reference point"
        raise InputError(
            f'adjustment.datum = "fixed" needs coordinates for {lacking}. List them in the points file'
        )
    return held


def _sight_lengths(table: pd.DataFrame, network: Network, config: Config) -> Array:
    """Each observation's length: as measured, else between the approximate coordinates."""
    observations = network.observations
    sight = np.where(
        observations.of(*LENGTHS), observations.value, table["length"].to_numpy()
    )
    if (vector := observations.of(*VECTORS)).any():
        squares = pd.Series(np.where(vector, observations.value, 0.0) ** 2).groupby(
            [table["file"], table["line"]]
        )
        sight = np.where(vector, np.sqrt(squares.transform("sum").to_numpy()), sight)
    coordinates = network.coordinates
    if "centring" in config.precision or config.corrections.curvature:
        coordinates = approximate(observations, coordinates)
    delta = coordinates[observations.target] - coordinates[observations.station]
    between = np.hypot(
        np.hypot(delta[:, 0], delta[:, 1]),
        np.nan_to_num(delta[:, 2]) * observations.of(Kind.ZENITH),
    )
    # A levelling line is longer than the way between its ends, except in a plan, which has nothing better.
    unknown = np.isnan(sight) & (
        ~observations.of(Kind.HEIGHT_DIFFERENCE) | np.isnan(observations.value)
    )
    return np.where(unknown, between, sight)


def _not_excluded(
    table: pd.DataFrame, epoch: str, exclusions: Sequence[Exclusion]
) -> tuple[Array, list[str]]:
    keep, notes = np.ones(len(table), bool), []
    for exclusion in exclusions:
        if exclusion.of_observations and exclusion.epoch in (None, epoch):
            hit = np.ones(len(table), bool)
            if exclusion.file:
                hit &= (
                    table["file"]
                    .isin(
                        [
                            f
                            for f in table["file"].unique()
                            if matches(f, exclusion.file)
                        ]
                    )
                    .to_numpy()
                )
            wanted = (exclusion.line, exclusion.station, exclusion.to, exclusion.type)
            for value, column in zip(
                wanted,
                (
                    table["line"],
                    table["from"],
                    table["to"],
                    TYPE_OF_KIND[table["kind"]],
                ),
            ):
                hit &= True if value is None else np.asarray(column == value)
            if hit.any() or exclusion.epoch:
                notes.append(
                    f"The config excludes {hit.sum()} of the observations: {exclusion.reason}"
                )
            keep &= ~hit
    return np.flatnonzero(keep), notes
