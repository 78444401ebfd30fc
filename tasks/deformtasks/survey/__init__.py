"""From an epoch's readings to its adjustment, with no store involved.

Start at `epochs.adjust_epoch`. It has `assembly` build the network, lets the core
adjust it, and has `quality` and `result_tables` describe the result.
"""
