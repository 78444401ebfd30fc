"""Whatever one file does, it is set aside by name and the others go on."""

import io
import os
import re
import time
from functools import partial

import openpyxl
import pytest

from deformtasks.errors import InputError
from deformtasks.readers import isolation
from deformtasks.readers.isolation import Allowance, apart
from deformtasks.site.config import InputSettings

pytestmark = pytest.mark.slow

AMPLE = Allowance(seconds=60, memory=2e9)


@pytest.mark.parametrize(
    ("work", "allowance", "cause"),
    [
        (os.abort, AMPLE, "crashed"),
        (partial(re.match, "(a+)+b", "a" * 80), Allowance(0.3, 2e9), "takes longer"),
        (partial(time.sleep, 600), Allowance(0.02, 2e9), "takes longer"),
        (
            partial(sorted, range(10**8)),
            Allowance(60, 4e8),
            "more memory than the limit",
        ),
        (partial(bytearray, 10**15), AMPLE, "more memory than there is"),
        (partial(len, 3), AMPLE, "unexpected TypeError"),
    ],
)
def test_a_crash_a_hang_or_a_glutton_is_an_error_of_the_input(work, allowance, cause):
    with pytest.raises(InputError, match=cause):
        apart(work, allowance)
    assert apart(partial(abs, -3), AMPLE) == 3


def test_a_file_over_its_allowance_is_set_aside_and_blocks_nothing(
    deform, dam, monkeypatch
):
    book = openpyxl.Workbook()
    for row in range(1, 1500):  # each such row is read as thousands of cells
        book.active.cell(row, 16_000, 1)
    book.save(dam / "inbox/2026-04-15.xlsx")
    size = (dam / "inbox/2026-04-15.xlsx").stat().st_size
    tight = {size: Allowance(seconds=0.1, memory=2e9)}
    monkeypatch.setattr(isolation, "allowance_for", lambda size: tight.get(size, AMPLE))
    monkeypatch.delenv("DEFORM_DEBUG", raising=False)
    assert "2026-04-15.xlsx: reading it takes longer" in deform.run(dam, status=3).err
    assert len(deform.table(dam, "epochs")) == 10
    deform.run(dam)


def sparse_workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (("from", "to", "dh"), ("A", "B", 0.5)):
        book.active.append(row)
    for name in ("XFD42", "A100000"):
        book.active[name].number_format = "0.00"
    book.save(content)
    return content.getvalue()


def wide_header():
    header = ",".join(["from", "to", "dh", *(f"c{n}" for n in range(4997))])
    return (f"{header}\n" + "A,B,0.5\n" * 100_000).encode()


@pytest.mark.parametrize(
    ("content", "rows"), [(sparse_workbook, 1), (wide_header, 100_000)]
)
def test_blank_cells_cost_nothing(monkeypatch, content, rows):
    monkeypatch.setattr(
        isolation, "allowance_for", lambda _: Allowance(600, memory=5e8)
    )
    monkeypatch.delenv("DEFORM_DEBUG", raising=False)
    survey = isolation.read_apart(content(), InputSettings())
    assert survey.observations["value"].tolist() == [0.5] * rows
