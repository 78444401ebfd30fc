"""Write a run's changes as a short, clear message, with the most urgent first."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from deformtasks.errors import printable
from deformtasks.site.loading import Site
from deformtasks.store.event_log import Change
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Record, Row

from .events import LIMIT_ENDED, OPEN, RETIRED, REZEROED, SHORT_ID, as_logged
from .state import SiteState

if TYPE_CHECKING:
    from deformtasks.tables.publication import Publication

_BY_URGENCY = ("alarm", "warning", "notice", "ok")
_LABEL_OF_ENDING = {
    RETIRED: "Retired, so no longer watched",
    REZEROED: "Cleared by a re-zeroing",
    LIMIT_ENDED: "Cleared, as its limit has ended",
}
_CAUSES = {"settings": "the settings", "veto": "a veto", "upgrade": "an upgrade"}
_MOST_LINES = 30
_MOST_NAMES, _FEW_NAMES = 500, 10
_LONGEST_TITLE = 140
_LONGEST_NAME = 30  # of the site, where a message is short


class RecipientState(Record):
    """What a recipient knows.

    Attributes
    ----------
    run
        The number and time of the last run that they were told of.
    states
        The state of every event, by its id.
    refusals
        The keys of the refused files.
    failing
        Whether they know that runs are failing.
    """

    run: str = ""
    states: dict[str, str] = {}
    refusals: list[str] = []
    failing: bool = False


class Notification(NamedTuple):
    """A message. Its `level` is alarm, warning, notice or ok."""

    title: str
    body: str
    level: str


class LengthLimits(NamedTuple):
    """A channel's length limits in characters. `title` is 0 if it has no title."""

    title: int
    body: int


class _MessageLine(NamedTuple):
    """One change. `event` is its row of the table `alarms`, if it has one."""

    level: str
    label: str
    text: str
    event: Row | None = None

    def __str__(self) -> str:
        event = self.event
        where = f" [{event['epoch']}, id {event['id'][:SHORT_ID]}]" if event else ""
        return f"{self.label}: {self.text}{where}"

    @property
    def urgency(self) -> tuple[int, bool, bool]:
        kind = self.event["kind"] if self.event else ""
        level = _BY_URGENCY.index(self.level)
        return level, kind != "accelerating", kind != "limit"


class News:
    """Compares the site's present state with what a recipient has been told."""

    def __init__(self, site: Site, manifest: Manifest | None, state: SiteState) -> None:
        self._site = site
        self._manifest = manifest
        self._state = state
        self._error = state.error
        self._run = f"{manifest.run} {manifest.created}" if manifest else ""
        set_aside = manifest.set_aside if manifest else []
        self._refusals = {entry.key: entry.message for entry in set_aside if entry.file}

    def is_known_to(self, told: RecipientState) -> bool:
        """Return whether the recipient knows this run, and whether runs fail."""
        return (told.run, told.failing) == (self._run, bool(self._error))

    @cached_property
    def _publication(self) -> Publication | None:
        # Imported late, so that a run with nothing to do does not load pyarrow.
        from deformtasks.tables.publication import Publication

        manifest = self._manifest
        return Publication(self._site.output, manifest) if manifest else None

    @cached_property
    def _events(self) -> list[Row]:
        return self._publication.rows("alarms") if self._publication else []

    @cached_property
    def _logged(self) -> dict[str, Change]:
        """The last change of each event, by its id."""
        log = self._publication.log if self._publication else []
        return {change.id: change for change in log}

    @cached_property
    def told(self) -> RecipientState:
        """What a recipient knows after receiving all of this news."""
        return RecipientState(
            run=self._run,
            states={row["id"]: row["state"] for row in self._events},
            refusals=list(self._refusals),
            failing=bool(self._error),
        )

    def has_news_for(self, told: RecipientState) -> bool:
        """Return whether there is any change to tell the recipient."""
        return bool(self._changes(told))

    def notification(self, told: RecipientState, longest: LengthLimits) -> Notification:
        """Write the recipient's message, within the channel's length limits."""
        lines = sorted(self._changes(told), key=lambda line: line.urgency)
        first, name = lines[0], self._site.config.name
        more = f" (and {len(lines) - 1} more)" if len(lines) > 1 else ""
        title = f"{first.label} at {name}{more}: {first.text}"
        title = _cut(" ".join(title.split()), min(longest.title, _LONGEST_TITLE))
        # A channel with no title must still name the site.
        start = [] if longest.title else [f"{_cut(name, _LONGEST_NAME)}{more}"]
        for body in self._bodies(start, lines):
            if len(body) <= longest.body:
                return Notification(title, body, first.level)
        return Notification(
            title, _cut(f"{' '.join(start)} {first}".strip(), longest.body), first.level
        )

    def _bodies(self, start: list[str], lines: list[_MessageLine]) -> Iterator[str]:
        """Yield ever shorter bodies: drop names and details, lines, and the link."""
        standing, link = self._standing(), self._link(lines)
        most = min(len(lines), _MOST_LINES)
        whole = start + _listed(lines, most, _MOST_NAMES)
        yield _paragraphs(whole, link, standing, _advice(lines))
        for ending in (link, []):
            for count in range(most, 0, -1):
                short = start + _listed(lines, count, _FEW_NAMES)
                yield _paragraphs(short, ending, standing[:1])

    def _link(self, lines: list[_MessageLine]) -> list[str]:
        """The address of the most urgent change on the site's page, if that has one."""
        page, event = self._site.config.alarms.page_url, lines[0].event
        view = f"#/alarms?event={event['id'][:SHORT_ID]}" if event else ""
        return [f"{page.rstrip('/')}/{view}"] if page else []

    def _changes(self, told: RecipientState) -> list[_MessageLine]:
        lines = [
            _line(row, told.states.get(row["id"]), self._logged.get(row["id"]))
            for row in self._events
            if row["state"] != told.states.get(row["id"])
        ]
        # A setting, a veto or a corrected file can take an event out of `alarms`.
        lines += [
            _ended(change)
            for change in self._logged.values()
            if told.states.get(change.id) in OPEN and change.id not in self.told.states
        ]
        lines += [
            _MessageLine("warning", "FILE REFUSED", message)
            for key, message in self._refusals.items()
            if key not in told.refusals
        ]
        if self._error and not told.failing:
            text = f"Nothing is being watched: {self._error}"
            lines.append(_MessageLine("alarm", "RUNS ARE FAILING", text))
        elif told.failing and not self._error:
            lines.append(_MessageLine("ok", "Running again", "New data are taken in."))
        return lines

    def _standing(self) -> list[str]:
        manifest = self._manifest
        lines = self._state.lines()
        if manifest and manifest.tally and manifest.tally.last:
            lines.append(f"The latest epoch is {manifest.tally.last}.")
        return lines


def _line(event: Row, known_state: str | None, change: Change | None) -> _MessageLine:
    """Describe an event whose state is not the known one. `change` is its last."""
    state, level, message = event["state"], event["level"], event["message"]
    for ending, label in _LABEL_OF_ENDING.items():
        if message.endswith(ending):
            return _MessageLine("ok", label, message, event)
    message = as_logged(event, change)["message"]
    if state == "unconfirmed":
        text = f"{message} Not yet confirmed by another epoch."
        return _MessageLine(level, level.upper(), text, event)
    if state == "confirmed":
        label = f"{level.upper()} CONFIRMED" if known_state in OPEN else level.upper()
        return _MessageLine(level, label, message, event)
    if known_state in OPEN and change and change.cause != "data":
        return _ended(change)
    label = state.capitalize() if known_state in OPEN else f"Raised and {state}"
    return _MessageLine("ok", label, message, event)


def _ended(change: Change) -> _MessageLine:
    """Describe an event that ended although no new reading brought its value back."""
    label = (
        f"Ended by {_CAUSES[change.cause]}" if change.cause != "data" else "Withdrawn"
    )
    return _MessageLine("warning", label, change.message, change.model_dump())


def _listed(lines: list[_MessageLine], count: int, most_names: int) -> list[str]:
    shown, rest = list(map(str, lines[:count])), lines[count:]
    if rest:
        points = (line.event["point"] for line in rest if line.event)
        names = list(filter(None, dict.fromkeys(points)))
        named = ", ".join(names[:most_names]) or "the site"
        others = " and others" if len(names) > most_names else ""
        shown.append(
            f"And {len(rest)} more, of {named}{others}. The table `alarms` has all."
        )
    return shown


def _paragraphs(*paragraphs: list[str]) -> str:
    return printable("\n\n".join("\n".join(lines) for lines in paragraphs if lines))


def _cut(text: str, length: int) -> str:
    """Shorten a text with "...", since the SMS alphabet has no ellipsis."""
    text = printable(text)
    return text if len(text) <= length else f"{text[: max(length - 3, 0)]}..."[:length]


def _advice(lines: list[_MessageLine]) -> list[str]:
    opened = [
        each.event for each in lines if each.event and each.event["state"] in OPEN
    ]
    if not opened:
        return []
    identity = opened[0]["id"][:SHORT_ID]
    return [
        "Follow the site's plan for this level. To record that you have seen it:",
        f"deform ack CONFIG {identity} --by NAME",
    ]
