"""One site of a service: its config as it is now, and how it stands."""

from __future__ import annotations

import contextlib
import datetime as dt
import json
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from deformflows.orchestration import secrets
from deformtasks.alarms.state import SiteState, out_of_reach, site_state
from deformtasks.errors import DeformError
from deformtasks.presentation.dashboard.portal import SiteSummary
from deformtasks.site.config import PathSettings
from deformtasks.site.loading import Site, load_site, slug_of, validated
from deformtasks.store import heartbeat, manifest
from deformtasks.store.manifest import Manifest

_STALE = 120.0  # seconds

Check = Callable[[Site], None]


def _accept(_: Site) -> None:
    pass


class ServedSite:
    """A site that is loaded again and again, and may be broken for a time.

    The arguments are those of `load_site`.

    Attributes
    ----------
    slug, started
        Its name in addresses, and since when it has been served.
    latest, problem
        The site as its last valid config has it, and why its config now fails. Its
        output folder never changes.
    undeployable
        Why Prefect has refused the site's deployments, if it has.
    run_wanted
        Set this, and a run starts as soon as it can.
    """

    def __init__(
        self,
        config: Path,
        output: Path | None = None,
        overrides: Sequence[str] = (),
    ) -> None:
        self.slug, self.started = slug_of(config), dt.datetime.now(dt.UTC)
        self.latest: Site | None = None
        self.problem: str | None = "its config has not been read yet"
        self.undeployable: str | None = None
        self.run_wanted = threading.Event()
        self._config, self._output = config.absolute(), output
        self._overrides = list(overrides)
        self._link: list[str] = []
        self._stand_in: Site | None = None
        self._summary: tuple[float, SiteSummary] | None = None

    def link_to(self, page_url: str) -> None:
        """Let the messages of its runs link to its page at this address."""
        self._link = [f"alarms.page_url={json.dumps(page_url)}"]

    @property
    def site(self) -> Site:
        """`latest` or, for reading, a stand-in. Raises DeformError without either."""
        site = self.latest or self._stand_in
        if site is None:
            raise DeformError(self.problem)
        return site

    @property
    def output(self) -> Path | None:
        """Its output folder, if that is known."""
        site = self.latest or self._stand_in
        return site.output if site else None

    @property
    def name(self) -> str:
        """The site's name in words."""
        return self.site.config.name if self.output else self.slug

    @property
    def parameters(self) -> dict[str, object]:
        """The parameters of its flows, without any secret."""
        return {
            "config": str(self._config),
            "output": str(self.site.output),
            "overrides": [*secrets.concealed(self._overrides), *self._link],
        }

    def load(self, claim: Check = _accept, check: Check = _accept) -> None:
        """Read the config again. A fault is raised, and kept as the `problem`.

        `claim` may refuse the first valid config, and `check` may find a fault in any.
        """
        output = self.latest.output if self.latest else self._output
        try:
            site = load_site(self._config, output, self._overrides + self._link)
            if self.latest is None:
                claim(site)
            self.latest = site
            check(site)
        except Exception as error:
            self.problem = heartbeat.cause_of(error)
            if self.output is None:
                self._stand_in = self._last_published()
            raise
        self.problem = None

    def _last_published(self) -> Site | None:
        """A site whose config is broken from the start may still have open alarms."""
        folder = self._config if self._config.is_dir() else self._config.parent
        output = self._output or folder / PathSettings().output
        with contextlib.suppress(DeformError, OSError):
            settings = manifest.published(output).settings
            known: dict[str, Any] = {
                key: settings[key] for key in ("name", "report") if key in settings
            }
            known["input"] = {"timezone": settings["input"]["timezone"]}
            return Site(validated(known, [], ""), folder, output, self.slug)
        return None

    def standing(self) -> tuple[Manifest | None, SiteState]:
        """Read the latest publication, and the site's state."""
        failure = self.problem or self.undeployable
        if self.output is None:
            return None, out_of_reach(failure or "")
        current = manifest.latest(self.output)
        return current, site_state(self.output, current, self.started, failure)

    def sum_up(self) -> SiteSummary:
        """Read how the site stands, and keep that as its `summary`."""
        try:
            current, state = self.standing()
        except Exception as error:
            current, state = None, out_of_reach(heartbeat.cause_of(error))
        summary = SiteSummary(self.slug, self.name, state, current)
        self._summary = time.monotonic(), summary
        return summary

    @property
    def summary(self) -> SiteSummary:
        """What `sum_up` last found. It reads nothing, so no site delays the list."""
        if self._summary and time.monotonic() - self._summary[0] < _STALE:
            return self._summary[1]
        state = out_of_reach("the site's folder does not answer")
        return SiteSummary(self.slug, self.name, state, None)
