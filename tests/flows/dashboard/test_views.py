"""Every view of every kind of site shows the numbers of the tables."""

import re
from urllib.parse import urlencode

import numpy as np
import pytest

from examples import LONG, MARKUP, NAMES
from sites import add
from studs import LIMIT

pytestmark = pytest.mark.precomputed

AXES = ("east", "north", "height")


def shown(value, decimals=2):
    return "" if value is None else f"{value:z.{decimals}f}"


def column(rows, key):
    return [row[key] for row in rows]


def check_overview(page, tables):
    page.show("overview")
    banner = page.page.inner_text("#state")
    moved = [row["point"] for row in tables["points"] if row["verdict"] == "moved"]
    assert f"{len(moved)} of {len(tables['points'])} points moved" in banner
    assert all(name in banner for name in moved)
    if tables["points"][0]["east"] is not None:
        (trace,) = [t for t in page.traces("in plan") if t.get("name") == "moved"]
        assert trace["customdata"] == moved


def check_points(page, tables):
    rows = {row["Point"]: row for row in page.show("points").table("points")}
    assert set(rows) == set(column(tables["points"], "point"))
    for point in tables["points"]:
        row = rows[point["point"]]
        assert row["Length, mm"] == shown(point["d_mm"])
        for axis in AXES:
            assert row.get(f"Δ {axis}, mm", "") == shown(point[f"d_{axis}_mm"])
            assert row.get(f"{axis}, m", "") == shown(point[axis], 4)


def check_series(page, tables):
    page.show("series", urlencode({"point": MARKUP}))
    assert page.page.inner_text("main h2") == MARKUP
    stored = [row for row in tables["series"] if row["point"] == MARKUP]
    rows = page.table("values")[::-1]
    assert column(rows, "Epoch") == column(stored, "epoch")
    for axis in (axis for axis in AXES if stored[0][axis] is not None):
        values = column(stored, f"d_{axis}_mm")
        assert column(rows, f"{axis}, mm") == [shown(value) for value in values]
        (line,) = [
            t for t in page.traces(f"{axis}, mm") if "line" in t and "marker" in t
        ]
        assert line["y"] == pytest.approx(values, abs=1e-6)
    page.show("series", urlencode({"point": [MARKUP, LONG], "rates": "on"}, True))
    assert "N105" in page.chart("Rate of").locator(".legend").text_content()


def check_profiles(page, tables):
    heights = {row["point"]: row["d_height_mm"] for row in tables["points"]}
    if not any(heights.values()):
        assert page.page.locator("nav a", has_text="Profiles").count() == 0
        return
    charts = page.show("sections").page.locator(".chart")
    drawn = set()
    for layout, traces in charts.evaluate_all("c => c.map(x => [x.layout, x.data])"):
        names = traces[-1]["customdata"]
        drawn.update(names)
        if "Change of height" in layout["yaxis"]["title"]["text"]:
            expected = [heights[name] for name in names]
            assert traces[-1]["y"] == pytest.approx(expected, abs=1e-6)
    assert drawn == set(heights)


def check_derived(page, tables):
    last = [
        row
        for row in tables["derived"]
        if row["epoch"] == tables["derived"][-1]["epoch"]
    ]
    rows = page.show("derived").table("derived")
    assert [(row["Name"], row["Quantity"]) for row in rows] == [
        (row["name"], row["quantity"]) for row in last
    ]
    for title, key in (("Value", "value"), ("Sigma", "sigma")):
        values = list(map(float, column(rows, title)))
        assert values == pytest.approx(column(last, key), abs=0.005)


def check_alarms_and_files(page, tables):
    rows = page.show("alarms").table("alarms")
    assert {row["Id"]: (row["Point"], row["Message"]) for row in rows} == {
        row["id"]: (row["point"] or "The site", row["message"])
        for row in tables["alarms"]
    }
    rows = page.show("files").table("files")
    assert sorted(column(rows, "SHA-256")) == sorted(column(tables["files"], "sha256"))


def check_epochs(page, tables):
    rows = page.show("epochs").table("epochs")[::-1]
    factors = column(tables["epochs"], "variance_factor")
    assert [row.get("Variance factor", "") for row in rows] == list(map(shown, factors))
    counts = column(tables["epochs"], "observations")
    assert column(rows, "Observations") == list(map(str, counts))

    epoch = tables["epochs"][-1]["epoch"]
    page.show("epochs", urlencode({"epoch": epoch}))
    stored = [row for row in tables["variance_components"] if row["epoch"] == epoch]
    factors = column(page.table("variance components"), "Factor")
    assert factors == [shown(value) for value in column(stored, "factor")]
    stored = [row for row in tables["observations"] if row["epoch"] == epoch]
    worst = max(stored, key=lambda row: (not row["used"], row["statistic"] or 0))
    assert page.table("observations")[0]["Residual"] == shown(worst["residual"])


def check_pairs(page, tables):
    pair = tables["pairs"][-1]
    row = page.show("pairs").table("pairs")[0]
    assert row["Pair"] == f"{pair['epoch_a']} to {pair['epoch_b']}"
    assert row["Statistic"] == shown(pair["global_statistic"])

    page.show(
        "pairs", urlencode({"earlier": pair["epoch_a"], "later": pair["epoch_b"]})
    )
    assert f"critical value of {pair['global_critical']:.2f}" in page.page.inner_text(
        "main"
    )
    steps, moves = (
        [
            r
            for r in tables[name]
            if all(r[e] == pair[e] for e in ("epoch_a", "epoch_b"))
        ]
        for name in ("localization", "displacements")
    )
    statistics = [shown(value) for value in column(steps, "statistic")]
    assert column(page.table("search"), "Statistic") == statistics
    assert {row["Point"]: row["Length, mm"] for row in page.table("displacements")} == {
        row["point"]: shown(row["d_mm"]) for row in moves
    }


@pytest.mark.parametrize(
    ("name", "served", "phone"),
    [
        ("dam", True, True),
        ("building", False, True),
        ("tunnel", False, False),
        ("excavation", True, False),
    ],
)
def test_each_view_shows_the_tables(browse, deform, example, name, served, phone):
    assert set(NAMES[name].values()) >= {MARKUP, LONG}
    tables = deform.tables(example(name))
    page = browse(example(name), served, phone)
    for check in (
        *(check_overview, check_points, check_series, check_profiles, check_derived),
        *(check_alarms_and_files, check_epochs, check_pairs),
    ):
        check(page, tables)
        assert page.page.locator("main img, main b:not(svg *)").count() == 0
        assert page.page.evaluate("document.body.scrollWidth <= screen.width")


def test_a_tunnels_walls_are_seen_to_close_in(browse, example):
    page = browse(example("tunnel")).show("overview")
    arrows = [
        trace for trace in page.traces("in plan") if trace.get("name") == "arrows"
    ]
    feet, tips = (np.array(arrows[-1]["y"][start::3]) for start in (0, 1))
    walls = np.abs(feet) > 1
    assert walls.sum() == 2
    assert ((tips[walls] / feet[walls] > 0) & (tips[walls] / feet[walls] < 1)).all()

    outline, *_, latest = page.show("sections").traces("B1")
    assert np.ptp(latest["x"]) < np.ptp(outline["x"])
    assert max(latest["y"]) < max(outline["y"])


def test_limits_events_and_forecasts_are_drawn(browse, example):
    page = browse(example("dam")).show("series", "point=C5")
    levels = page.chart("Horizontal").evaluate("c => c.layout.shapes.map(s => s.y0)")
    assert levels == [5, 8]
    assert {"forecast", "event"} <= {
        trace["name"] for trace in page.traces("Horizontal")
    }
    assert "warning slope, 1 mm a year" in page.chart("Total").text_content()


@pytest.mark.parametrize("epochs", [0, 1])
def test_a_site_with_nothing_to_compare_says_so(browse, deform, dam, epochs):
    for path in sorted((dam / "inbox").iterdir())[epochs:]:
        path.unlink()
    deform.run(dam)
    page = browse(dam)
    assert "? incomplete" in page.page.inner_text("#state")
    for tab in page.page.locator("nav a").all():
        tab.click()
        page.drawn(tab.get_attribute("href")[2:])
    assert deform("report", dam, "--to", dam / "report.pdf").status == 0


def test_a_point_that_an_epoch_missed_is_a_gap_in_its_profile(browse, deform, tmp_path):
    site = tmp_path / "site"
    deform("init", site, "--example", "tunnel")
    last = site / "inbox/2025-06-26.csv"
    last.write_text(
        "".join(x for x in last.read_text().splitlines(True) if "B2" not in x)
    )
    deform.run(site)
    page = browse(site)
    *_, earlier, latest = page.show("sections").traces("highest points")
    assert latest["customdata"][1] == "B2"
    assert latest["y"][1] is None
    assert earlier["y"][1] < -2
    assert "to each point's latest value" in page.show("overview").page.inner_text(
        "main"
    )


def test_a_limit_on_a_derived_rate_or_on_one_of_several_points_is_drawn(
    browse, deform, dam
):
    add(
        dam,
        '[[derived]]\nname = "Chord"\nkind = "distance"\npoints = ["R3", "C5"]\n'
        '[[limits]]\nderived = "Chord"\nquantity = "rate"\nof = "change"\n'
        'window = "800d"\nwarning = 0.002\n'
        '[[limits]]\npoints = ["C5"]\nquantity = "horizontal"\nalarm = 9.0\n',
    )
    deform.run(dam)
    (event,) = [row for row in deform.table(dam, "alarms") if row["point"] == "Chord"]
    page = browse(dam).show("derived")
    (line,) = [
        trace for trace in page.traces("Rate of change") if trace["name"] == "Chord"
    ]
    assert line["y"][-1] == pytest.approx(event["latest_value"], rel=0.01)
    page.show("series", "point=C5&point=C4")
    assert "alarm 9 for C5" in page.chart("Horizontal").text_content()


def test_each_limit_is_drawn_over_its_own_time_and_a_note_at_its_time(browse, studs):
    studs.configure(
        f'{LIMIT}until = "2025-03-03"\nstage = "<b>Dig"\nnotice = 3\n'
        f'{LIMIT}from = "2025-03-03"\nalarm = 8'
    )
    studs.level(0, 1, 2, 4).run().do("note", "--text", MARKUP, "--time", "2025-03-05")
    page = browse(studs.folder).show("series", "point=P1")
    layout = page.chart("Height").evaluate("chart => chart.layout")
    spans = {shape["y0"]: (shape["x0"], shape["x1"]) for shape in layout["shapes"]}
    assert spans[-3][1] == spans[-8][0] == "2025-03-03T00:00:00Z"
    assert spans[0][0] == "2025-03-05T00:00:00Z" < layout["xaxis"]["range"][1]
    assert "notice -3 (<b>Dig)" in page.chart("Height").text_content()
    assert page.show("alarms").table("journal")[0]["Text"] == MARKUP


def test_each_name_on_a_crowded_plan_is_by_its_own_point(browse, deform, tmp_path):
    site = tmp_path / "site"
    assert deform("simulate", site, "--points", 150, "--epochs", 2).status == 0
    deform.run(site)
    page = browse(site).drawn("overview")
    page.page.wait_for_selector(".annotation")
    labels = page.page.evaluate(
        """() => {
            const chart = document.querySelector(".chart");
            const {xaxis, yaxis} = chart._fullLayout;
            const corner = chart.querySelector(".nsewdrag").getBoundingClientRect();
            const spots = chart.data.filter(t => t.customdata).flatMap(t =>
                t.customdata.map((name, n) => ({name, moved: t.name === "moved",
                    x: corner.x + xaxis.l2p(t.x[n]),
                    y: corner.y + yaxis.l2p(t.y[n])})));
            const shown = [...chart.querySelectorAll(".annotation")].map(each => {
                const box = each.querySelector("text").getBoundingClientRect();
                const away = s => Math.hypot(
                    Math.max(box.left - s.x, s.x - box.right, 0),
                    Math.max(box.top - s.y, s.y - box.bottom, 0));
                const nearest = spots.reduce((a, b) => away(a) < away(b) ? a : b).name;
                const hasLine = Boolean(each.querySelector(".annotation-arrow-g"));
                return {name: each.textContent, nearest, hasLine};
            });
            return {shown, moved: spots.filter(s => s.moved).map(s => s.name)};
        }"""
    )
    assert labels["moved"]
    assert {each["name"] for each in labels["shown"]} >= set(labels["moved"])
    for each in labels["shown"]:
        assert each["hasLine"] or each["nearest"] == each["name"]


def test_the_behaviour_is_drawn_as_it_is_published(example, browse, deform):
    folder = example("reservoir")
    dashboard = browse(folder, served=True).drawn("overview")
    marks = {trace.get("name"): trace for trace in dashboard.traces("in plan")}
    assert marks["sensor, moved"]["text"] == ["PL4", "PZ2"]
    assert len(dashboard.table("sensors")) == 5

    rows = deform.table(folder, "behaviour")
    for name, axis, title in (("B3", "across", "Across"), ("PZ2", "value", "Value")):
        own = [row for row in rows if (row["name"], row["axis"]) == (name, axis)]
        dashboard.show("behaviour", f"name={name}")
        drawn = {
            trace.get("name"): trace["y"]
            for trace in dashboard.traces(re.compile(f"^{title}, m"))
        }
        assert drawn["expected"][-1] == pytest.approx(own[-1]["expected"], abs=1e-5)
        assert drawn[name][-1] == pytest.approx(own[-1]["observed"], abs=1e-5)
        (against,) = dashboard.traces(f"{title} against level")
        assert against["y"] == drawn[name]


def test_a_site_of_sensors_alone_has_its_page(gauges, browse):
    (gauges.folder / "sensors.csv").write_text(
        "sensor,kind,unit,sigma,east,north\nJM1,joint,mm,0.02,10,20\nPZ1,well,m,0.05,,\n"
    )
    gauges.read(12)
    gauges.alarms()
    dashboard = browse(gauges.folder).drawn("overview")
    assert dashboard.traces("The sensors in plan")[0]["x"] == [10]
    assert len(dashboard.show("behaviour", "name=PZ1").table("values")) == 12
