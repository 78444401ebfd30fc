import pytest

from deformtasks.errors import ConfigError
from deformtasks.site.loading import load_site

SECRET = "s3cr3t"
URL = f"https://hooks.invalid/{SECRET}"


def error_of(folder, text, overrides=()):
    (folder / "site.toml").write_text(text)
    with pytest.raises(ConfigError) as caught:
        load_site(folder, overrides=overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (f'[alarms]\nwebhook = "hooks.invalid/{SECRET}"', "starts with http://"),
        (f'[alarms]\nwebhook = "{URL} "', "has no spaces"),
        (f'[alarms]\nwebhook = ["{URL}"]', "alarms.webhook"),
        (f'[alarms.webhook]\nurl = "{URL}"', "alarms.webhook"),
        (f'[[alarms]]\nwebhook = "{URL}"', "alarms: it should"),
        (f'alarms = "{URL}"', "alarms: it should"),
        (f"[alarms]\nwebhook = {URL}", "line 2"),
        (f'[alarms]\nwebhok = "{URL}"', "Did you mean alarms.webhook?"),
        (f'webhook = "{URL}"', "Did you mean alarms.webhook?"),
        (f'[precision]\nwebhook = "{URL}"', "Did you mean alarms.webhook?"),
        (f'[precision]\nalarms.webhook = "{URL}"', "precision.alarms"),
        (f'[[limits]]\nwebhook = "{URL}"', "Did you mean alarms.webhook?"),
        (f'[alarms]\nwebhook = "{URL}"\nmissed_epochs = 0', "missed_epochs = 0"),
    ],
)
def test_an_error_in_the_file_does_not_show_the_webhook(tmp_path, text, says):
    message = error_of(tmp_path, text)
    assert says in message
    assert SECRET not in message


@pytest.mark.parametrize(
    ("overrides", "says"),
    [
        ([f"alarms.webhook=hooks.invalid/{SECRET}"], "starts with http://"),
        ([f"alarms.webhook {URL}"], "--set alarms.webhook: write KEY=VALUE"),
        ([f"alarms.webhook:{URL}?key=1"], "--set alarms.webhook: write KEY=VALUE"),
        ([f"alarms.webhook:hooks.invalid/{SECRET}?key=1"], "write KEY=VALUE"),
        ([f"{URL}?key=1"], "write KEY=VALUE"),
        ([f"={URL}"], "write KEY=VALUE"),
        ([f"alarms.webhook.url={URL}"], "alarms.webhook"),
        ([f"alarms={{webhook={URL}}}"], "alarms: it should"),
        (["alarms=1", f"alarms.webhook={URL}"], "alarms is no table"),
    ],
)
def test_an_error_in_an_override_does_not_show_the_webhook(tmp_path, overrides, says):
    message = error_of(tmp_path, "", overrides)
    assert says in message
    assert SECRET not in message


def test_the_command_does_not_print_a_wrong_webhook(deform, dam):
    result = deform("check", dam, "--set", f"alarms.webhook=hooks.invalid/{SECRET}")
    assert result.status == 2
    assert "alarms.webhook" in result.err
    assert SECRET not in result.out + result.err


def test_a_right_webhook_is_kept_whole_but_not_printed_with_its_site(tmp_path):
    (tmp_path / "site.toml").write_text("")
    site = load_site(tmp_path, overrides=[f"alarms.webhook={URL}?key=1"])
    assert site.config.alarms.webhook == f"{URL}?key=1"
    assert SECRET not in repr(site)


def test_any_other_wrong_value_is_shown(tmp_path):
    assert "tests.alpha = 5: it should" in error_of(tmp_path, "[tests]\nalpha = 5")
