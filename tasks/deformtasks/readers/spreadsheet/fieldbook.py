"""The habits of a field book, made explicit: what a column means beside the others, and what a blank cell means."""

from __future__ import annotations

from deformtasks.errors import InputError

from .sheet import Sheet
from .vocabulary import squeezed

MEASURED = (
    "direction",
    "angle",
    "zenith",
    "slope_distance",
    "distance",
    "azimuth",
    "height_difference",
)


def _rename(sheet: Sheet, old: str, new: str) -> None:
    sheet.columns[new], sheet.units[new] = sheet.columns.pop(old), sheet.units.pop(old)


def _titled(sheet: Sheet, name: str, *starts: str) -> bool:
    return name in sheet and squeezed(sheet.title(name)).startswith(starts)


def settle_columns(sheet: Sheet) -> list[str]:
    """Rename and blank columns as their neighbours require, and return those that hold measurements."""
    if (
        sheet.columns.keys().isdisjoint({"direction", "zenith", "azimuth"})
        and "height_difference" in sheet
    ):
        # In a levelling book a distance is the line's length, and sd a standard deviation.
        if "distance" in sheet and "length" not in sheet:
            _rename(sheet, "distance", "length")
        if _titled(sheet, "slope_distance", "sd") and "sigma" not in sheet:
            _rename(sheet, "slope_distance", "sigma")
    if any(sheet.text("back")) and "direction" in sheet:
        if "angle" not in squeezed(sheet.title("direction")):
            raise InputError(
                "with a backsight, hz could be a direction or an angle. Remove one, or name it angle"
            )
        _rename(sheet, "direction", "angle")
    if (
        "zenith" in sheet
        and "slope_distance" not in sheet
        and _titled(sheet, "distance", "dist")
    ):
        raise InputError(
            "beside a zenith angle, a distance could be slope or horizontal. Name the column sd or hd"
        )
    # An instrument computes hd and dh from the raw values, so beside those they are no new measurements.
    sloped = [
        bool(sd and v)
        for sd, v in zip(sheet.text("slope_distance"), sheet.text("zenith"))
    ]
    ranged = [
        raw or bool(hd and v)
        for raw, hd, v in zip(sloped, sheet.text("distance"), sheet.text("zenith"))
    ]
    levelled = [
        bool(hd and dh and not raw)
        for raw, hd, dh in zip(sloped, *map(sheet.text, MEASURED[4::2]))
    ]
    for name, derived in (
        ("distance", sloped),
        ("height_difference", ranged),
        ("slope_distance", levelled),
    ):
        if name in sheet:
            sheet.columns[name] = [
                "" if computed else cell
                for cell, computed in zip(sheet.columns[name], derived)
            ]
    return [name for name in MEASURED if name in sheet]


def fill_blanks(sheet: Sheet) -> None:
    """A station and its height stand once for a set-up, and a target's height once for its faces and sets."""
    stations, instruments, targets = (
        list(sheet.text(name)) for name in ("from", "from_height", "to_height")
    )
    names = [to or point for to, point in zip(sheet.text("to"), sheet.text("point"))]
    known: dict[str, str] = {}
    for row, name in enumerate(names):
        if row and stations[row] in ("", stations[row - 1]):
            stations[row], instruments[row] = (
                stations[row - 1],
                instruments[row] or instruments[row - 1],
            )
        else:
            known = {}
        targets[row] = targets[row] or known.get(name, "")
        if targets[row]:
            known[name] = targets[row]
        elif any(height.strip("0.,") for height in known.values()) and any(
            name in sheet and sheet.columns[name][row]
            for name in ("zenith", "slope_distance")
        ):
            raise InputError(
                "the target height is blank: is it 0, or as above? Fill it in",
                sheet.lines[row],
            )
    sheet.columns.update(
        {"from": stations, "from_height": instruments, "to_height": targets}
    )
