"""One reader for each file format. All return the same table of observations.

Start at `registry`, which lists the formats, and at `survey`, which describes what a
reader returns. `instruments.sdr` is an example of a total station's reader.
"""
