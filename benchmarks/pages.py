"""How long each view of a served dashboard takes to appear, in Chromium.

Give it sites that have been run: python -m benchmarks.pages SITE...
"""

from __future__ import annotations

import shutil
import socket
import sys
import threading
import time
from pathlib import Path

import uvicorn
from playwright.sync_api import Page, sync_playwright

from tests.services import application_of

_VIEWS = ("points", "series", "series?all=on", "sections", "alarms", "epochs", "pairs")
_IS_DRAWN = """() => {
    const main = document.querySelector("main");
    return main.ariaBusy === "false" &&
        [...main.querySelectorAll(".chart")].every(c => c.querySelector(".trace"));
}"""
_GO = """hash => new Promise(done => {
    addEventListener("hashchange", () => done(), {once: true});
    location.hash = hash;
})"""


def _seconds_of_each(page: Page, url: str) -> dict[str, float]:
    seconds = {}
    for view in ("overview", *_VIEWS):
        start = time.perf_counter()
        if view == "overview":
            page.goto(url)
        else:
            page.evaluate(_GO, f"#/{view}")
        page.wait_for_function(_IS_DRAWN, timeout=120_000)
        seconds[view] = time.perf_counter() - start
    return seconds


def main(sites: list[str]) -> None:
    """Print the seconds of each view of these `sites`, from a service just started."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for site in sites:
            listener = socket.create_server(("127.0.0.1", 0))
            app = application_of(Path(site))
            server = uvicorn.Server(uvicorn.Config(app, log_config=None))
            threading.Thread(target=server.run, args=([listener],), daemon=True).start()
            url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
            seconds = _seconds_of_each(browser.new_page(), url)
            print(
                site, *(f"{view} {s:.1f} s" for view, s in seconds.items()), sep=" | "
            )
            server.should_exit = True


if __name__ == "__main__":
    main(sys.argv[1:])
