"""The formulas of each kind of derived quantity, by the kind's name."""

from . import block, difference, distance, lean, profile, strain, tilt, track

KINDS = {
    "distance": distance.FORMULAS,
    "difference": difference.FORMULAS,
    "lean": lean.FORMULAS,
    "tilt": tilt.FORMULAS,
    "profile": profile.FORMULAS,
    "block": block.FORMULAS,
    "strain": strain.FORMULAS,
    "track": track.FORMULAS,
}
