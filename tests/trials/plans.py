"""Networks that are laid out point by point, for the simulated examples."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from deformcore import Kind, Network, Observations

# East, north and height, by the point's name.
Vectors = Mapping[str, tuple[float, float, float]]


def planned_network(
    places: Vectors,
    sights: Sequence[tuple[str, str]],
    sigmas: Mapping[Kind, float],
    reference_prefix: str,
    auxiliary: Collection[str] = (),
) -> Network:
    """Lay out a network whose observations have no values yet.

    Parameters
    ----------
    places : mapping
        Each point's coordinates in metres, NaN where it has none.
    sights : sequence of (str, str)
        The station and the target of each sight.
    sigmas : mapping
        The kinds of observation made on every sight, each with its standard
        deviation in metres or radians.
    reference_prefix : str
        The reference points' names start with this.
    auxiliary : collection of str
        The points that are only set-ups.

    Returns
    -------
    Network
        The plan from which each epoch is simulated.
    """
    names = list(places)
    rows = [
        (kind, names.index(station), names.index(target), 0.0, sigma)
        for station, target in sights
        for kind, sigma in sigmas.items()
    ]
    columns = [np.array(column) for column in zip(*rows)]
    return Network(
        names,
        np.array(list(places.values())),
        Observations(*columns),
        reference=np.array([name.startswith(reference_prefix) for name in names]),
        auxiliary=np.array([name in auxiliary for name in names]),
    )
