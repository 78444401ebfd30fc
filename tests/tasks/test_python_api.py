"""`deformtasks.api`, against what a run of the same files publishes."""

import pandas as pd
import pytest

from deformcore import adjust, compare, monitor, simulate_network
from deformtasks.api import plot, read_network, read_table, to_frame
from deformtasks.errors import DeformError
from deformtasks.site.loading import load_site


@pytest.fixture
def building(tmp_path, deform):
    deform("init", tmp_path, "--example", "building")
    deform.run(tmp_path)
    return tmp_path


def adjusted(site):
    precision = load_site(site).config.precision
    return [
        adjust(read_network(path, site / "points.csv", precision=precision))
        for path in sorted((site / "inbox").iterdir())
    ]


def assert_as_published(frame, published):
    ours, theirs = (each.set_index("point").sort_index() for each in (frame, published))
    pd.testing.assert_frame_equal(ours, theirs[ours.columns], atol=1e-4, rtol=1e-4)


def test_an_adjustment_has_the_published_coordinates(building):
    published = read_table(building, "coordinates", epoch="2025-01-01")
    assert_as_published(to_frame(adjusted(building)[0]), published)


def test_a_comparison_has_the_published_displacements(building):
    first, *_, last = adjusted(building)
    published = read_table(
        building, "displacements", epoch_a="2025-01-01", epoch_b="2025-08-01"
    )
    assert_as_published(to_frame(compare(first, last)), published)


def test_a_series_has_the_published_verdicts(building):
    series = monitor(adjusted(building), read_table(building, "epochs")["time"])
    assert_as_published(to_frame(series), read_table(building, "points"))


def test_a_table_is_filtered_by_columns_and_by_time(building):
    rows = read_table(
        building, "series", point=["S4", "S5"], since="2025-03-01", until="2025-05-01"
    )
    assert rows["epoch"].tolist() == ["2025-03-01"] * 2 + ["2025-04-01"] * 2
    assert set(rows["point"]) == {"S4", "S5"}


@pytest.mark.parametrize(
    ("name", "filters", "cause"),
    [
        ("point", {}, "no table"),
        ("points", {"pont": "S4"}, "Did you mean point"),
        ("points", {"since": "2025-01-01"}, "no range of times"),
        ("points", {"run": 7}, "not kept"),
    ],
)
@pytest.mark.slow
def test_what_is_not_published_is_refused(building, name, filters, cause):
    with pytest.raises(DeformError, match=cause):
        read_table(building, name, **filters)


def test_dataframes_give_the_network_of_their_files(building):
    paths = building / "inbox/2025-01-01.csv", building / "points.csv"
    survey, points = map(pd.read_csv, paths)
    with pytest.warns(UserWarning, match="No precision is stated"):
        ours = read_network(survey, points.set_index("point"))
        theirs = read_network(*paths)
    assert ours.observations.value.tolist() == theirs.observations.value.tolist()
    assert ours.reference.tolist() == theirs.reference.tolist()


def test_a_dataframe_of_several_epochs_is_refused():
    rows = {"epoch": ["a", "b"], "from": "A", "to": "B", "dh": [1.0, 1.1]}
    with pytest.raises(DeformError, match="2 epochs"):
        read_network(pd.DataFrame(rows))


def test_results_print_in_a_few_lines_and_keep_names_as_text():
    rows = {"from": "<b>", "to": ["$A_$", "B"] * 2, "dh": [1, 2, 1.001, 2.001]}
    network = read_network(pd.DataFrame(rows | {"sigma": 1.0}))
    epoch = adjust(network)
    for result in (epoch, compare(epoch, epoch), monitor([epoch] * 3)):
        assert len(repr(result).splitlines()) == 5
        assert "<td>&lt;b&gt;</td>" in result._repr_html_()
        assert plot(result)._repr_png_().startswith(b"\x89PNG")


def test_a_large_plan_prints_briefly_and_is_drawn_with_an_ellipse_for_each_point():
    epoch = adjust(simulate_network(points=100, reference=10))
    assert len(repr(epoch)) < 600
    assert len(plot(epoch).axes[0].patches) == 100
