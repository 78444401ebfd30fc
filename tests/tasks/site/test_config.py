import pytest


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("tests.alhpa=0.1", "Did you mean tests.alpha?"),
        ("angle_unit=gon", "Did you mean input.angle_unit?"),
        ("tests.alpha=5", "less than 0.5"),
        ("tests.search=best", "'largest', 'stepwise' or 'iwst'"),
        ("precision.direction=1 mm", "needs a unit of angle"),
        ("precision.distanse=1 mm", "Did you mean distance?"),
        ("input.timezone=Mars", "no time zone"),
        ("paths.points=none.csv", "Is paths.points right?"),
        ("paths.output=inbox/out", "inside the inbox"),
        ("baseline=2021-04-16", "Did you mean 2021-04-15?"),
        ('limits=[{quantity="along", alarm=1}]', "needs the azimuth"),
        ("alpha", "KEY=VALUE"),
    ],
)
def test_a_wrong_config_is_refused_with_the_remedy(deform, dam, setting, words):
    assert words in deform.run(dam, "--set", setting, status=2).err
