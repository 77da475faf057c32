"""The exact branching process: lineage trees, single lines of descent, and the cytometer.

Start with `branching.py`. It follows a schedule, writes to a `record.py`, and runs each phase in one of three ways:

- `event_queue.py`, one event at a time, for a few cells or a chamber under steady rates;
- `time_windows.py`, a generation at a time, for many independent cells and for rates of time;
- `crowded_tree.py`, one event at a time, when rates depend on the population.

All three read what can happen to a cell from `paths/causes.py`. Steady rates are drawn in `draws.py`, and varying ones
in `thinning.py`.
"""
