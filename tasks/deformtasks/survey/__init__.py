"""From an epoch's readings to its adjustment, with no store involved.

Start at `epochs.adjust_epoch`. It has `preparation` exclude, correct and reduce the raw
readings, and `assembly` build the network from them. It lets the core adjust that, and
has `quality` and `result_tables` describe the result.
"""
