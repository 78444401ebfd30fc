"""The views of each epoch's adjustment, and of each pair's tests."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import listing
from deformtasks.store.records import Row

from .payloads import (
    DISPLACEMENT_COLUMNS,
    OBSERVATION_COLUMNS,
    EpochDetail,
    EpochList,
    PairDetail,
    PairList,
)
from .reading import NotFound, Reader

_EPOCHS_A_PAGE = 1000
_LATER_EPOCHS_A_PAGE = 50
_MOST_OBSERVATIONS = 5000
_MOST_NAMES = 20

_DATUM = {
    "verified": "These reference points held together, and give the datum: {}.",
    "ambiguous": "These reference points give the datum, but another set fits about as "
    "well: {}.",
    "untested": "These points give the datum, and were not or could not be "
    "checked: {}.",
    "none": "No set of reference points held together, so any displacement may be "
    "theirs. It is measured against: {}.",
}


def _page_of(epochs: pa.Table, page: int, size: int) -> tuple[list[str], int]:
    """The epoch ids on a page, and the number of pages. Page 0 has the latest."""
    pages = max(-(-len(epochs) // size), 1)
    if not 0 <= page < pages:
        raise NotFound(f"There is no page {page + 1}.")
    end = len(epochs) - page * size
    return epochs["epoch"][max(end - size, 0) : end].to_pylist(), pages


def epoch_list(reader: Reader, page: int) -> EpochList:
    """Return one page of the epochs."""
    ids, pages = _page_of(reader.epochs, page, _EPOCHS_A_PAGE)
    rows = reader.of_epochs("epochs", ids).to_pylist()
    return EpochList(page=page, pages=pages, rows=rows[::-1])


def epoch_details(reader: Reader, ids: Sequence[str]) -> list[EpochDetail]:
    """Return the adjustments of the given epochs. Unknown ids are skipped."""
    components = reader.of_epochs("variance_components", ids)
    observations = reader.of_epochs(
        "observations", ids, ["epoch", *OBSERVATION_COLUMNS]
    )
    details = []
    for row in reader.of_epochs("epochs", ids).to_pylist():
        is_its = pc.field("epoch") == row["epoch"]
        own = observations.filter(is_its).drop_columns("epoch")
        detail = EpochDetail(
            epoch=row,
            components=components.filter(is_its).to_pylist(),
            observations=most_telling(own).to_pylist(),
            total=len(own),
        )
        details.append(detail)
    return details


def most_telling(observations: pa.Table) -> pa.Table:
    """Keep the unused and the worst-fitting observations, in their original order."""
    size = np.nan_to_num(observations["statistic"].to_numpy())
    size[~observations["used"].fill_null(False).to_numpy()] = np.inf
    return observations.take(np.sort(np.argsort(-size)[:_MOST_OBSERVATIONS]))


def pair_list(reader: Reader, page: int) -> PairList:
    """Return one page of the pairs. They are paged by their later epoch."""
    adjusted = reader.adjusted
    ids, pages = _page_of(adjusted, page, _LATER_EPOCHS_A_PAGE)
    pairs = reader.of_epochs("pairs", ids)
    # A long series has too many pairs, so keep those with a nearby epoch or the
    # baseline.
    start = pc.index(adjusted["epoch"], ids[0]).as_py() if ids else 0
    before = adjusted["epoch"][max(start - _LATER_EPOCHS_A_PAGE, 0) : start].to_pylist()
    near = pa.array([*before, *ids, reader.manifest.baseline], pa.string())
    pairs = pairs.filter(pc.is_in(pairs["epoch_a"], near))
    named = pa.concat_arrays([pc.unique(pairs[end]) for end in ("epoch_a", "epoch_b")])
    epochs = adjusted["epoch"].filter(pc.is_in(adjusted["epoch"], named))
    return PairList(
        page=page, pages=pages, epochs=epochs.to_pylist(), rows=pairs.to_pylist()[::-1]
    )


def pair_details(reader: Reader, wanted: Sequence[tuple[str, str]]) -> list[PairDetail]:
    """Return the tests of the (earlier, later) pairs. Unknown pairs are skipped."""
    earlier, later = ([pair[end] for pair in wanted] for end in (0, 1))

    def by_pair(name: str, columns: list[str] | None = None) -> dict[tuple, list[Row]]:
        table = reader.of_epochs(name, list(set(later)), columns)
        table = table.filter(pc.is_in(table["epoch_a"], pa.array(earlier, pa.string())))
        rows = defaultdict(list)
        for row in table.to_pylist():
            rows[row["epoch_a"], row["epoch_b"]].append(row)
        return rows

    pairs, steps = by_pair("pairs"), by_pair("localization")
    moves = by_pair("displacements", ["epoch_a", "epoch_b", *DISPLACEMENT_COLUMNS])
    return [
        PairDetail(
            pair=pairs[key][0],
            reasons=_reasons(pairs[key][0], moves[key]),
            steps=steps[key],
            displacements=[{c: r[c] for c in DISPLACEMENT_COLUMNS} for r in moves[key]],
        )
        for key in wanted
        if key in pairs
    ]


def datum_sentence(status: str, points: Sequence[str]) -> str:
    """Say which points give a pair's datum, and how far that can be trusted."""
    return _DATUM[status].format(listing(points, _MOST_NAMES))


def _reasons(pair: Row, displacements: list[Row]) -> list[str]:
    if pair["global_statistic"] is None:
        return [pair["message"] or "The two epochs could not be compared."]
    verdict, side = (
        ("Congruent", "within") if pair["congruent"] else ("Not congruent", "over")
    )
    reasons = [
        f"{verdict}: the change of shape over {pair['common_points']} points has the "
        f"statistic {pair['global_statistic']:.2f}, which is {side} its critical value "
        f"of {pair['global_critical']:.2f}."
    ]
    if pair["datum_points"]:
        reasons.append(datum_sentence(pair["datum_status"], pair["datum_points"]))
    significant = [row for row in displacements if row["significant"]]
    if significant:
        significant.sort(key=lambda row: -row["statistic"])
        names = listing([row["point"] for row in significant], _MOST_NAMES)
        reasons.append(
            f"Significant in this pair alone, the clearest first: {names}. A few still "
            "points always are, so take the verdicts from the list of points."
        )
    if pair["homogeneous"] is False:
        reasons.append(
            f"One epoch's variance is {pair['variance_ratio']:.1f} times the other's."
        )
    return [*reasons, *filter(None, [pair["message"]])]
