"""From an epoch's readings to its adjustment, with no store involved.

Start at `epochs.adjust_epoch`. `preparation` excludes, corrects and reduces the raw
readings, `assembly` builds the network, and the core adjusts it. `quality` and
`result_tables` describe the result.
"""
