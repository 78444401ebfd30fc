"""From the files that a logger writes to the epochs of its cycles.

1. `readings` reduces each file to the times and hashes of its readings.
2. `overlaps` decides which of them count, so that none is lost or counted twice.
3. `windows` does those two for one span of time after another, within the times that
   `clocks` finds sound.
4. `cutting` finds where each cycle starts, and `waiting` whether the last has ended.
5. `cycles` goes through the windows, and names the epochs.
"""
