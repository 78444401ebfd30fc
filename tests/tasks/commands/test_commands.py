import pandas as pd
import pytest

from processes import call
from sites import add


def test_a_design_names_the_weak_spots(deform, dam):
    sights = pd.read_csv(dam / "inbox/2021-04-15.csv").drop(columns="value")
    sights[(sights["to"] != "C9") | (sights["from"] == "R1")].to_csv(
        dam / "plan.csv", index=False
    )
    tables = deform("design", dam, "--json").json
    points, spots = (
        {row["point"]: row for row in tables["points"]},
        " ".join(row["message"] for row in tables["weak_spots"]),
    )
    assert max(points, key=lambda name: points[name]["mdd_max_mm"]) == "C9"
    assert "Point C9 could move" in spots
    assert "direction R1 to C9, distance R1 to C9" in spots
    assert sum(row["redundancy"] for row in tables["observations"]) == pytest.approx(
        158 - 36 + 3
    )
    assert "Weak spots" in deform("design", dam).out


def test_init_never_overwrites_and_its_config_is_valid(deform, tmp_path):
    assert deform("init", tmp_path).status == 0
    assert (
        deform("init", tmp_path, "--example", "dam").status
        == deform("init", tmp_path).status
        == 2
    )
    assert "Nothing to compare yet" in deform.run(tmp_path).out
    assert deform("report", tmp_path).status == 0


def test_check_names_a_wrong_cron_and_a_limit_on_no_point(command, dam, tmp_path):
    add(dam, '[[limits]]\npoints = ["C1", "C99"]\nquantity = "horizontal"\nalarm = 9')
    add(dam, '[schedule]\ncron = "nonsense"')
    (tmp_path / "home").mkdir()
    result = call(*command, "check", dam, HOME=str(tmp_path / "home"))
    problems = [
        line for line in result.stdout.splitlines() if line.startswith("problem")
    ]
    assert len(problems) == 2
    assert "is no cron expression" in problems[0]
    assert "cannot be checked for C99" in problems[1]
    assert result.returncode == 2
    assert list((tmp_path / "home").iterdir()) == []


@pytest.mark.parametrize("example", ["dam", "building", "tunnel"])
def test_check_finds_no_problem_in_an_example(deform, tmp_path, example):
    deform("init", tmp_path, "--example", example)
    result = deform("check", tmp_path)
    assert result.status == 0
    assert result.out.splitlines()[-1] == "No problems."
