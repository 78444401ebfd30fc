"""The journal and the downloads, over HTTP."""

import io
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pypdf
import pytest

pytestmark = pytest.mark.precomputed

JOURNAL = "/sites/north/api/journal"


def test_each_action_is_entered_under_the_users_name(firm, deform):
    duty, site = firm.client("duty"), firm.sites[0]
    event = deform.table(firm.north, "alarms")[0]["id"]
    reading = {"epoch": "2025-04-15", "point": "C5", "reason": "Wrong prism"}
    entries = [
        ({"action": "ack", "ids": [event], "note": "Seen", "by": "another"}, False),
        ({"action": "note", "text": "Rain", "time": "2025-01-01"}, False),
        ({"action": "veto", **reading}, True),
        ({"action": "rezero", **reading, "point": ["C4", "C6"]}, True),
        ({"action": "undo", "entry": 3, "reason": "It was right"}, True),
    ]
    for entry, starts_run in entries:
        site.run_wanted.clear()
        assert duty.post(JOURNAL, json=entry).json()["starts_run"] == starts_run
        assert site.run_wanted.is_set() == starts_run
    journal = deform.table(firm.north, "journal")
    actions = ["ack", "note", "veto", "rezero", "rezero", "undo"]
    assert [(row["action"], row["by"]) for row in journal] == [
        (action, "duty") for action in actions
    ]
    assert "duty" in (firm.north / "output/feed/alarms.csv").read_text()


def test_a_wrong_entry_is_refused_with_its_cause(firm, deform):
    duty = firm.client("duty")
    wrong = duty.post(JOURNAL, json={"action": "note", "text": "x", "point": "C55"})
    assert (wrong.status_code, "Did you mean C5?" in wrong.text) == (400, True)
    for status, entry in [
        (422, {"action": "delete"}),
        (422, {"action": "veto", "epoch": "2025-04-15", "pont": "C5", "reason": "x"}),
        (422, {"action": "undo", "entries": True, "reason": "x"}),
        (400, {"action": "note", "text": "x" * 20_000}),
        (413, {"action": "note", "text": "x" * 200_000}),
    ]:
        assert duty.post(JOURNAL, json=entry).status_code == status
    not_a_number = '{"action": "note", "text": "x", "more": NaN}'
    headers = {"Content-Type": "application/json"}
    assert duty.post(JOURNAL, content=not_a_number, headers=headers).status_code == 422
    assert deform.table(firm.north, "journal") == []


def test_entries_that_arrive_together_are_all_kept(firm, deform):
    duty = firm.client("duty", by_session=True)
    with ThreadPoolExecutor(8) as pool:
        notes = [{"action": "note", "text": str(number)} for number in range(16)]
        list(pool.map(lambda note: duty.post(JOURNAL, json=note), notes))
    journal = deform.table(firm.north, "journal")
    assert sorted(int(row["text"]) for row in journal) == list(range(16))
    assert [row["entry"] for row in journal] == list(range(1, 17))


def test_a_viewer_downloads_a_periods_report_and_an_export_and_leaves_no_trace(firm):
    client, before = firm.client("client"), set(firm.north.rglob("*"))
    report = "/sites/north/downloads/report.pdf?since=2025-01-01"
    pdf = pypdf.PdfReader(io.BytesIO(client.get(report).content))
    assert "From 2025-01-01" in pdf.pages[0].extract_text()
    workbook = client.get("/sites/north/downloads/site.xlsx").content
    assert openpyxl.load_workbook(io.BytesIO(workbook))["points"].max_row == 16
    assert client.get(f"{report}&until=2024-01-01").status_code == 400
    assert set(firm.north.rglob("*")) == before
