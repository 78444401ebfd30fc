from contextlib import ExitStack

import pytest
from playwright.sync_api import sync_playwright

import services
from processes import program

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
PHONE = {
    "viewport": {"width": 360, "height": 740},
    "is_mobile": True,
    "has_touch": True,
}
IS_DRAWN = """view => {
    const main = document.querySelector("main");
    return main.dataset.view === view && main.ariaBusy === "false" &&
        [...main.querySelectorAll(".chart")].every(c => c.querySelector(".trace"));
}"""


class Dashboard:
    """A page in the browser. `faults` has its errors, and its requests to others."""

    def __init__(self, page, url, service):
        self.page, self.service, self.faults = page, service, []
        page.on("console", lambda message: self.faults.append(message.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("request", lambda request: self._note(request.url, url))
        page.goto(url)

    def _note(self, requested, own):
        if not requested.startswith((own, "blob:", "data:")):
            self.faults.append(requested)

    def show(self, view, query=""):
        self.page.evaluate(
            """hash => new Promise(done => {
                if (location.hash === hash) return done();
                addEventListener("hashchange", () => done(), {once: true});
                location.hash = hash;
            })""",
            f"#/{view}?{query}",
        )
        return self.drawn(view)

    def drawn(self, view):
        self.page.wait_for_function(IS_DRAWN, arg=view)
        assert "This cannot be shown" not in self.page.inner_text("main")
        return self

    def table(self, name):
        """The rows that are shown, as text by their columns' titles."""
        titles, *rows = self.page.locator(f'[data-table="{name}"] tr').evaluate_all(
            "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        )
        return [dict(zip(titles, row)) for row in rows]

    def chart(self, title):
        figure = self.page.locator("figure", has_text=title).first
        return figure.locator(".chart")

    def traces(self, title):
        return self.chart(title).evaluate("chart => chart.data")


@pytest.fixture(scope="module")
def browser():
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def browse(browser, deform, tmp_path):
    """Opens a site's page, which may show no error and ask nobody else."""
    opened = []

    def open_page(site, served=False, phone=False):
        """`served` is true, or a service that is running."""
        service = served or None
        if served is True:
            service = services.Service(services.application_of(site))
        if service:
            stack.callback(service.stop)
        else:
            assert deform("report", site, "--to", tmp_path / "page.html").status == 0
        context = browser.new_context(**PHONE if phone else {})
        stack.callback(context.close)
        url = service.url if service else (tmp_path / "page.html").as_uri()
        opened.append(Dashboard(context.new_page(), url, service))
        return opened[-1]

    with ExitStack() as stack:
        yield open_page
    assert [fault for each in opened for fault in each.faults] == []
