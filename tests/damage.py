"""Cut, reorder and corrupt a file's records, as disks, cables and editors do."""

import io
import zipfile

ODD = [
    *(b"", b" ", b"-", b"0", b"nan", b"inf", b"1e308", b"-0.0", b"9" * 30, b"1e-320"),
    *(
        b"\x00",
        b"\xff",
        b'"',
        b",",
        b"|",
        b"<",
        b"--",
        b"\n",
        b"\xe2\x80\xae",
        b"\xc2\xb2",
    ),
]


def damaged(data, random, times=1):
    """The `data` after so many random faults. A workbook's are mostly in its sheet."""
    if data.startswith(b"PK") and random.random() < 0.8:
        return _with_damaged_sheet(data, random, times)
    for _ in range(times):
        data = random.choice(_FAULTS)(data, random) if data else data
    return data


def _with_damaged_sheet(data, random, times):
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            if "worksheets/" in name:
                part = damaged(part.replace(b"<c ", b"\n<c "), random, times)
            new.writestr(name, part)
    return content.getvalue()


def _cut(data, random):
    place = random.randrange(len(data))
    return random.choice([data[:place], data[place:]])


def _reorder(data, random):
    lines = data.splitlines(keepends=True)
    one, other = (random.randrange(len(lines)) for _ in range(2))
    lines[one], lines[other] = lines[other], lines[one]
    return b"".join(lines)


def _drop_or_repeat(data, random):
    lines = data.splitlines(keepends=True)
    start = random.randrange(len(lines))
    stretch = slice(start, start + random.choice([1, 1, 5]))
    lines[stretch] = lines[stretch] * random.choice([0, 2])
    return b"".join(lines)


def _overwrite(data, random):
    place, odd = random.randrange(len(data)), random.choice(ODD)
    return data[:place] + odd + data[place + random.choice([len(odd), 0, 1, 8]) :]


def _change_a_digit(data, random):
    digits = [place for place, byte in enumerate(data) if 48 <= byte <= 57] or [0]
    place = random.choice(digits)
    return data[:place] + str(random.randrange(10)).encode() + data[place + 1 :]


_FAULTS = [_cut, _reorder, _drop_or_repeat, _overwrite, _overwrite, _change_a_digit]
