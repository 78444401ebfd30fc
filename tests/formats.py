"""One simulated survey, and a writer for each format. No reader's code is used."""

import io
import math
from dataclasses import dataclass

import numpy as np
import openpyxl

PLACES = {
    "S1": (1000.0, 2000.0, 100.0),
    "S2": (1085.0, 2031.0, 103.2),
    "11": (1012.0, 2090.0, 108.5),
    "12": (1110.0, 2105.0, 96.1),
    "13": (1142.0, 1968.0, 111.9),
    "14": (1047.0, 1931.0, 99.4),
}
NUMBERS = {"S1": "1", "S2": "2"}  # SDR2x has no letters in its names
PRISM = -0.0344
PPM = 14.0
US_FOOT = 1200 / 3937


@dataclass
class Shot:
    """Angles in degrees, and lengths in metres with all corrections."""

    target: str
    face: int
    hz: float
    v: float
    sd: float
    ht: float


@dataclass
class SetUp:
    station: str
    hi: float
    shots: list

    @property
    def place(self):
        return PLACES[self.station]


def simulated(seed=0, moved=(0, 0, 0)):
    """Two set-ups in two faces, with the point 13 `moved`. Readings are whole units."""
    random = np.random.default_rng(seed)
    set_ups = []
    for station, hi in (("S1", 1.552), ("S2", 1.431)):
        zero, shots = random.uniform(0, 360), []
        for number, target in enumerate(name for name in PLACES if name != station):
            ht = 0.1 + 0.35 * number
            east, north, up = np.subtract(PLACES[target], PLACES[station])
            east, north, up = np.add(
                (east, north, up + ht - hi), np.multiply(moved, target == "13")
            )
            hz = math.degrees(math.atan2(east, north)) - zero
            v = math.degrees(math.atan2(math.hypot(east, north), up))
            for face in (1, 2):
                angles = np.array([hz, v] if face == 1 else [hz + 180, 360 - v])
                # 0.00009° is a whole number of both 0.1 mgon and 0.001".
                angles = (
                    np.round((angles + random.normal(0, 1 / 3600, 2)) % 360 / 9e-5)
                    * 9e-5
                )
                sd = round(math.hypot(east, north, up) + random.normal(0, 0.001), 4)
                shots.append(Shot(target, face, *angles, sd, round(ht, 2)))
        set_ups.append(SetUp(station, hi, shots))
    return set_ups


def packed(degrees):
    whole, rest = divmod(round(degrees * 3600_000), 3600_000)
    minutes, thousandths = divmod(rest, 60_000)
    return f"{whole}.{minutes:02}{thousandths:05}"


def text(lines):
    return "".join(f"{line}\r\n" for line in lines).encode()


def book_rows(set_ups):
    yield "station", "target", "hz [deg]", "v [deg]", "sd", "hi", "ht"
    for each in set_ups:
        for s in each.shots:
            yield each.station, s.target, s.hz, s.v, s.sd, each.hi, s.ht


def as_csv(set_ups):
    return text(",".join(map(str, row)) for row in book_rows(set_ups))


def workbook(rows=(), merged=(), **sheets):
    """Its first sheet has the `rows`. Further `sheets` are given by their titles."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for title, own_rows in sheets.items():
        page = book.create_sheet(title)
        for row in own_rows:
            page.append(row)
    book.save(content)
    return content.getvalue()


def as_xlsx(set_ups):
    return workbook(book_rows(set_ups))


def as_gkf(set_ups):
    lines = ['<gama-local><network axes-xy="ne"><points-observations']
    lines.append('distance-stdev="1" direction-stdev="3" zenith-angle-stdev="3">')
    lines += [f'<point id="{name}" adj="XYZ"/>' for name in PLACES]
    for each in set_ups:
        lines.append(f'<obs from="{each.station}" from_dh="{each.hi}">')
        for s in each.shots:
            lines.append(f'<direction to="{s.target}" val="{s.hz / 0.9:.5f}"/>')
            for tag, value in (("z-angle", s.v / 0.9), ("s-distance", s.sd)):
                lines.append(
                    f'<{tag} to="{s.target}" to_dh="{s.ht}" val="{value:.5f}"/>'
                )
        lines.append("</obs>")
    return text([*lines, "</points-observations></network></gama-local>"])


def as_gsi(set_ups):
    def block(*words):
        return "*" + "".join(f"{head}+{value:0>16} " for head, value in words)

    lines = []
    for each in set_ups:
        lines.append(
            block(
                ("410001", 2),
                ("42....", each.station),
                ("43....", round(each.hi * 1e3)),
            )
        )
        for s in each.shots:
            hz, v = (round(angle / 0.9 * 1e5) for angle in (s.hz, s.v))
            lengths = ("31..06", round(s.sd * 1e4)), ("87..10", round(s.ht * 1e3))
            lines.append(
                block(("110002", s.target), ("21.322", hz), ("22.322", v), *lengths)
            )
    return text(lines)


def as_sdr(set_ups, wide=True, feet=False):
    """SDR33 in degrees, or SDR2x in gon with numbers for names."""
    size = 0.3048 if feet else 1.0

    def record(head, names, *values):
        width = 16 if wide else 10
        ids = [n.rjust(16) if wide else NUMBERS.get(n, n).zfill(4) for n in names]
        return (
            head
            + "".join(ids)
            + "".join(f"{v:.9f}"[:width].ljust(width) for v in values)
        )

    version = "SDR33 V04-04.02 " if wide else "SDR20 V03-05    "
    lines = [f"00NM{version}    14-Mar-25 16:00 {1 if wide else 2}{1 + feet}3111"]
    lines += ["10NMSIMULATED       121111", "06NM1.00000000", "13TS14-Mar-25 09:30"]
    lines.append(f"13PCP.C. mm Applied:{PRISM * 1e3:.3f}")
    for each in set_ups:
        east, north, height = (value / size for value in each.place)
        lines.append(
            record("02TP", [each.station], north, east, height, each.hi / size)
        )
        for s in each.shots:
            lines.append(record("03NM", [], s.ht / size))
            angles = (s.v, s.hz) if wide else (s.v / 0.9, s.hz / 0.9)
            lines.append(
                record(f"09F{s.face}", [each.station, s.target], s.sd / size, *angles)
            )
    return text(lines)


def as_m5(set_ups):
    lines = []

    def add(kind, information, *values):
        cells = [f"{label:<2} {value:>14} {unit:<4}" for label, value, unit in values]
        cells += [" " * 22] * (3 - len(cells))
        lines.append(
            f"For M5|Adr {len(lines) + 1:05}|{kind} {information}|{'|'.join(cells)}| "
        )

    add(
        "TI ", "INPUT".ljust(27), ("T_", 21, "C"), ("P", 985, "hPa"), ("PC", PRISM, "m")
    )
    for each in set_ups:
        add("TI ", "KN STAT".ljust(27))
        add(
            "PI1",
            f"{'S':>11}{each.station:>16}",
            *((a, v, "m") for a, v in zip("YXZ", each.place)),
        )
        add("TI ", "POLAR".ljust(27))
        for s in each.shots:
            add("TI ", "INPUT".ljust(27), ("th", s.ht, "m"), ("ih", each.hi, "m"))
            angles = ("Hz", packed(s.hz), "DMS"), ("V1", packed(s.v), "DMS")
            add("PI1", s.target.rjust(27), ("SD", s.sd, "m"), *angles)
    return text(lines)


def as_rw5(set_ups):
    """In US survey feet."""
    lines = ["JB,NMSimulated,DT03-14-2025,TM09:30:00", "MO,AD0,UN2,SF1.0,EC0,EO0.0,AU0"]
    for each in set_ups:
        east, north, height = (f"{value / US_FOOT:.5f}" for value in each.place)
        lines.append(f"OC,OP{each.station},N {north},E {east},EL{height},--a, b")
        for s in each.shots:
            lines.append(f"LS,HI{each.hi / US_FOOT:.7f},HR{s.ht / US_FOOT:.7f}")
            lines.append(
                f"F{'DR'[s.face - 1]},OP{each.station},FP{s.target},AR{packed(s.hz)},"
                f"ZE{packed(s.v)},SD{s.sd / US_FOOT:.7f},--"
            )
    return text(lines)


def element(tag, identity=None, **children):
    start = (
        f'{tag} ID="{identity}" TimeStamp="2025-03-14T10:30:00"' if identity else tag
    )
    inside = "".join(f"<{key}>{value}</{key}>" for key, value in children.items())
    return f"<{start}>{inside}</{tag}>"


def job_xml(records):
    zone = element("TimeZoneRecord", "z", HoursToUTC=-1)
    return text(
        ['<JOBFile version="5.3"><FieldBook>', zone, *records, "</FieldBook></JOBFile>"]
    )


def as_jobxml(set_ups):
    """Its distances lack the prism's constant and the weather."""
    air = {"Pressure": 985, "Temperature": 21}
    records = [
        element("AtmosphereRecord", "a", **air, PPM=PPM, ApplyPPMToRawDistances="true")
    ]
    for each in set_ups:
        name = each.station
        records.append(
            element("StationRecord", name, StationName=name, TheodoliteHeight=each.hi)
        )
        for s in each.shots:
            target = f"t{len(records)}"
            records.append(
                element("TargetRecord", target, PrismConstant=PRISM, TargetHeight=s.ht)
            )
            raw = (s.sd - PRISM) / (1 + PPM / 1e6)
            circle = element(
                "C", HorizontalCircle=s.hz, VerticalCircle=s.v, EDMDistance=raw
            )
            links = {"StationID": name, "TargetID": target}
            records.append(
                element(
                    "PointRecord",
                    f"p{len(records)}",
                    Name=s.target,
                    Circle=circle[3:-4],
                    **links,
                    **air,
                )
            )
    return job_xml(records)


def earth_axes(latitude, longitude):
    """East, north and up as rows, and the point on GRS 80."""
    phi, lam = math.radians(latitude), math.radians(longitude)
    sin, cos = math.sin, math.cos
    axes = np.array(
        [
            [-sin(lam), cos(lam), 0],
            [-sin(phi) * cos(lam), -sin(phi) * sin(lam), cos(phi)],
            [cos(phi) * cos(lam), cos(phi) * sin(lam), sin(phi)],
        ]
    )
    e2 = 0.00669438002290
    return axes, 6378137 / math.sqrt(1 - e2 * sin(phi) ** 2) * axes[2] * [1, 1, 1 - e2]


def as_sinex(places, covariance, day=73, form="COVA", site=(49.5, 15.2)):
    """The `places` and their `covariance` are in east, north and up at the `site`."""
    axes, origin = earth_axes(*site)
    turn = np.kron(np.eye(len(places)), axes.T)
    values = turn @ np.ravel(list(places.values())) + np.tile(origin, len(places))
    matrix = turn @ covariance @ turn.T
    sigmas = np.sqrt(matrix.diagonal())
    if form == "INFO":
        matrix = np.linalg.inv(matrix)
    elif form == "CORR":
        matrix = matrix / sigmas / sigmas[:, None] + np.diag(sigmas - 1)
    lines = ["%=SNX 2.02 SIM 25:100:00000 SIM 25:073:00000 25:073:86370 P 00018 2 S"]
    lines.append("+SOLUTION/ESTIMATE")
    for row, (value, sigma) in enumerate(zip(values, sigmas)):
        name, axis = list(places)[row // 3], "XYZ"[row % 3]
        lines.append(
            f" {row + 1:5} STA{axis}   {name:4}  A    1 25:{day:03}:43200 m    2 "
            f"{value:21.14E} {sigma:11.5E}"
        )
    title = f"SOLUTION/MATRIX_ESTIMATE {'U' if form == 'CORR' else 'L'} {form}"
    lines += ["-SOLUTION/ESTIMATE", f"+{title}"]
    for row in range(len(matrix)):
        first, end = (row, len(matrix)) if form == "CORR" else (0, row + 1)
        for start in range(first, end, 3):
            cells = "".join(
                f" {v:21.14E}" for v in matrix[row, start : min(start + 3, end)]
            )
            lines.append(f" {row + 1:5} {start + 1:5}{cells}")
    return text([*lines, f"-{title}", "%ENDSNX"])


def random_covariance(points):
    """Of about a millimetre, with every coordinate correlated with every other."""
    factor = np.random.default_rng(0).normal(0, 2e-4, (3 * points, 3 * points + 6))
    return factor @ factor.T


WRITERS = {
    "csv": as_csv,
    "xlsx": as_xlsx,
    "gkf": as_gkf,
    "gsi": as_gsi,
    "sdr33": as_sdr,
    "sdr33 in feet": lambda set_ups: as_sdr(set_ups, feet=True),
    "sdr2x": lambda set_ups: as_sdr(set_ups, wide=False),
    "m5": as_m5,
    "rw5": as_rw5,
    "jobxml": as_jobxml,
}


def sample_files():
    """A file of every format, by its name."""
    files = {name: write(simulated()) for name, write in WRITERS.items()}
    return files | {"sinex": as_sinex(PLACES, random_covariance(len(PLACES)))}
