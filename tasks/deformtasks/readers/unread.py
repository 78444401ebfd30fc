"""Formats that are known but not read, and what to export in their place."""

from __future__ import annotations

import re

from deformtasks.errors import InputError

_HEAD = 4000  # bytes
_CSV = "a CSV file with the columns station, target, hz, v, sd, hi and ht"

# Each format's name, how its first lines look, and what to export.
_FORMATS = (
    (
        "Nikon RAW (Ruide and Spectra write it too)",
        r"^CO,(Nikon RAW|.{0,20} Raw data|Dist Units)",
        "SDR33 or SDR2x",
    ),
    ("Nikon DTM-700", r"^ *\d+ ?, ?\d+ ?, ?(MD|MC|AD) ?,", "SDR33 or SDR2x"),
    (
        "Autodesk field book (FBK)",
        r"^(F[12] +VA|AD +VA|AZ +VA|NEZ) +\S+ +-?\d",
        f"RW5, SDR33, or {_CSV}",
    ),
    (
        "Topcon GTS-7",
        r"^(GTS-7|TopSURV)|^(STN|BKB|UNITS) {2,}\S+,",
        f"SDR33, or {_CSV}",
    ),
    (
        "Topcon GTS-6 or GTS-210",
        r"\A\W{0,3}_'.{0,40}_\(|_\+\w+_ \?[+-]\d{8}[mf]",
        f"SDR33, or {_CSV}",
    ),
    ("Leica IDEX", r"\A\s*HEADER\s+VERSION", "GSI-16"),
    ("Leica HeXML", r"<(\w+:)?HexagonLandXML|<HeXML", "GSI-16"),
    (
        "LandXML",
        r"<(\w+:)?LandXML",
        "the instrument's own file, as GSI, JobXML, SDR33 or RW5",
    ),
    ("Zeiss R4 or R5", r"^For R[45]\|", "M5"),
    (
        "Zeiss and Trimble DiNi REC 500",
        r"^ {3}[ \d]{3}\d .{27} (Rb|Rf|Lr|Lv|[XYD] |SD|HD|.{30,40}Z )",
        "M5 (REC E)",
    ),
    ("Trimble DC", r"^00..SC V", "JobXML"),
    (
        "Trimble's binary job",
        r"\ATrimble (General Survey|Survey Controller|Access)",
        "JobXML",
    ),
    ("Geodimeter job or area", r"(^\d{1,2}=\S*\r?\n){4}", f"JobXML, or {_CSV}"),
    (
        "Trimble Data Exchange (TDEF)",
        r"\A\s*\[General\]\s+\w+=",
        "JobXML, or a CSV file of vectors",
    ),
    (
        "Sokkia SDL level CSV",
        r"\ASDL\w+ *,",
        "the height differences, as a CSV file with from, to and dh",
    ),
    ("Sokkia SET", r"\AA,SET\w+,\d+,", "SDR33"),
    (
        "STAR*NET",
        r"^\.(UNITS|ORDER|[23]D|DELTA)\b|^(D[BMNV]|T[BE]) +\S+\s+\S"
        r"|^(M|SS|A) +\w+-\w+-\w+ ",
        "the instrument's own file, or a CSV file with type, from, to and value",
    ),
    (
        "RINEX",
        r"RINEX VERSION / TYPE",
        "your GNSS program's solution, as SINEX or as a CSV file of vectors",
    ),
    (
        "SINEX with no header line",
        r"\A(?!\s*%=SNX)(?s:.*?)^\+(FILE/REFERENCE|SITE/ID|SOLUTION/\w+)",
        "the whole file, from %=SNX to %ENDSNX",
    ),
    ("PDF", r"\A%PDF-", "the measurements themselves, not their report"),
    ("OpenDocument", r"\APK.{28}mimetypeapplication/vnd\.oasis", ".xlsx or CSV"),
)


def named_refusal(data: bytes) -> InputError | None:
    """Return an error that names the file's format, if it is one of these."""
    head = data[:_HEAD].replace(b"\x00", b"") if data[:2] != b"PK" else data[:_HEAD]
    text = head.decode("latin-1").lstrip("\xef\xbb\xbf\xff\xfe")
    for name, signature, export in _FORMATS:
        if found := re.search(signature, text, re.MULTILINE):
            return InputError(
                f"this is in the format {name}, which is not read. Export {export}",
                text.count("\n", 0, found.start()) + 1,
            )
    return None
