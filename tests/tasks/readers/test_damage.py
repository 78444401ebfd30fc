import random

import pytest

from damage import damaged
from deformtasks.errors import InputError
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import Config
from deformtasks.survey.epochs import adjust_epoch
from deformtasks.survey.setting import Setting
from formats import sample_files

pytestmark = pytest.mark.slow

FILES = sample_files()
# These are about the whole file, so they have no line.
OF_THE_WHOLE = (
    "holds no observations",
    "no readable .xlsx",
    "is empty",
    "no text in Unicode",
    "has no station",
)


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_a_result_or_a_message_with_a_line(name):
    outcomes = set()
    for seed in range(60):
        data = damaged(FILES[name], random.Random(seed), times=1 + seed % 3)
        try:
            survey = read_survey(data, Config().input)
        except InputError as error:
            assert error.line or any(w in error.cause for w in OF_THE_WHOLE), seed
            outcomes.add("refused")
            continue
        outcomes.add("read")
        if seed < 15:
            try:
                adjust_epoch("epoch", [(name, survey)], Setting(), Config())
            except InputError as error:
                assert error.file == name
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("name", [name for name in FILES if name != "xlsx"])
def test_a_file_cut_within_a_line_never_gives_another_number(name):
    whole = read_survey(FILES[name], Config().input).observations
    known = set(zip(whole["line"], whole["kind"], whole["value"], whole["to_height"]))
    last_line = FILES[name].rindex(b"\n", 0, -1) + 1
    for end in range(last_line + 1, len(FILES[name]), 2):
        try:
            rows = read_survey(FILES[name][:end], Config().input).observations
        except InputError as error:
            assert error.line
        else:
            assert (
                set(zip(rows["line"], rows["kind"], rows["value"], rows["to_height"]))
                <= known
            )
