"""One reader for each file format. All return the same table of observations.

Start at `registry`, which lists the formats, and at `survey`, which describes what a
reader returns. `sdr` shows how a total station's reader uses `stations`.
"""
