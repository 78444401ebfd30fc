"""The bundled sites, with names that could be taken for something else."""

from sites import add, rename

MARKUP = '</script><img src=x> "&amp;" %{x} $a$ <b>'
FORMULA = "=1+1"
LONG = "Column " + "of the north-eastern wing " * 4 + "N105"
FOREIGN = "Pilíř 测点 №7"
LIST = "[1]"

# The dam is a plane network, the building is levelled, the tunnel is in three
# dimensions, and the excavation has an automatic station.
NAMES = {
    "dam": {
        "R4": MARKUP,
        "R1": FORMULA,
        "R2": LONG,
        "R3": FOREIGN,
        "R5": LIST,
        "R6": "007",
    },
    "building": {"S4": MARKUP, "BM1": FORMULA, "BM2": LONG, "BM3": FOREIGN},
    "tunnel": {"B2": MARKUP, "A1": FORMULA, "C3": LONG, "RA1": FOREIGN},
    "excavation": {"W02": MARKUP, "R1": FORMULA, "B12": LONG, "R3": FOREIGN},
    "reservoir": {"JM34": MARKUP, "R1": FORMULA},
}
_ENTRY = '[[derived]]\nname = "{}"\nkind = "{}"\npoints = ["{}", "{}"]\n'
_EXTRA = {
    "dam": _ENTRY.format("Chord <i>", "distance", "C1", "C5")
    + '[[limits]]\npoints = ["C5"]\nquantity = "velocity"\nwarning = 1.0\n'
    + '[report]\nclient = "Water & <Power>"\nauthor = "The survey office"\n',
    "building": _ENTRY.format("Step", "difference", "S5", "S1"),
    "tunnel": _ENTRY.format("Closure", "distance", "B1", "B3"),
    "excavation": "",
    "reservoir": '[tests]\npairs = "baseline"\n',
}


def run_example(deform, folder, example):
    assert deform("init", folder, "--example", example).status == 0
    rename(folder, NAMES[example])
    add(folder, _EXTRA[example])
    deform.run(folder)
    return folder
