"""The lineage tree that `simulate` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._util.checks import Floats, TypeName, vector, whole
from ._util.errors import ModelError
from .io.text import FilePath
from .io.tree import newick, write_csv, write_text
from .model.schedule import Schedule
from .paths.sampling import by_type, generator
from .simulation.record import CENSORED, FATES, INSTANT, SWITCH_ENTRY, CellRecord


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """The record of one run of `simulate`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each cell, numbered from 1 in the order of entry: cell, parent, type, birth, end and fate. The type
        is the one that she entered with. Founders and immigrants have parent 0, and were born their age before they
        came. A fate is "divided", "died", "washed out", "emigrated" or, for those alive at the end, "censored".
    types : tuple
    start, until : float
        When the run began and ended.
    time_unit : str or None
    """

    table: pd.DataFrame
    types: tuple[TypeName, ...]
    start: float
    until: float
    time_unit: str | None
    _arrivals: Floats
    _switches: np.ndarray | None = None

    @property
    def extinct(self) -> bool:
        """Whether nobody was alive when the run ended."""
        return not (self.table["fate"] == "censored").any()

    @property
    def switches(self) -> pd.DataFrame:
        """One row for each change of type in mid-life, in order of time: cell, time, age, source and target."""
        entries = np.empty(0, dtype=SWITCH_ENTRY) if self._switches is None else self._switches
        columns = {
            "cell": entries["cell"].astype(np.int64) + 1,
            "time": entries["time"],
            "age": entries["time"] - self.table["birth"].to_numpy()[entries["cell"]],
            "source": pd.Categorical.from_codes(entries["source"], list(self.types)),
            "target": pd.Categorical.from_codes(entries["target"], list(self.types)),
        }
        return pd.DataFrame(columns)

    def counts(self, times: Any) -> xr.DataArray:
        """The number of cells alive, by the type that they have at each time.

        Parameters
        ----------
        times : array_like
            Whatever happened at one of these very times is included.

        Returns
        -------
        DataArray (time, type)

        Examples
        --------
        >>> from mckendrick import Fixed, Model, simulate
        >>> simulate(Model(division=Fixed(1.0)), 1, until=2.5).counts([0.5, 1, 2]).values.ravel().tolist()
        [1, 2, 4]
        """
        times = vector(times, "times", signed=True)
        just_after = times + INSTANT * np.maximum(np.abs(times), abs(self.start))
        outside = times < self.start
        if not self.extinct:
            outside |= times > self.until + (just_after - times)
        if outside.any():
            raise ModelError(
                f"times holds {times[outside][0]:g}, outside the run from {self.start:g} to {self.until:g}. "
                "Ask within it, or simulate for longer."
            )
        alive = np.zeros((len(times), len(self.types)), dtype=np.int64)
        for sign, kinds, moments in self._changes():
            for kind, mine in by_type(kinds):
                alive[:, kind] += sign * np.searchsorted(np.sort(moments[mine]), just_after, side="right")
        coords = {"time": ("time", times, {"units": self.time_unit or "time"}), "type": list(self.types)}
        return xr.DataArray(alive, coords, ("time", "type"), name="population")

    def _changes(self) -> list[tuple[int, np.ndarray, Floats]]:
        """All gains (1) and losses (-1) of a cell: to which types, and when."""
        entry = self.table["birth"].to_numpy(copy=True)
        entry[self.table["parent"] == 0] = self._arrivals
        end = np.where(self.table["fate"] == "censored", np.inf, self.table["end"])
        first_kind = self.table["type"].cat.codes.to_numpy()
        if self._switches is None:
            return [(1, first_kind, entry), (-1, first_kind, end)]
        latest_first = self._switches[::-1]
        switchers, latest = np.unique(latest_first["cell"], return_index=True)
        last_kind = first_kind.copy()
        last_kind[switchers] = latest_first["target"][latest]
        return [
            (1, first_kind, entry),
            (-1, self._switches["source"], self._switches["time"]),
            (1, self._switches["target"], self._switches["time"]),
            (-1, last_kind, end),
        ]

    def ancestors(self, cell: int | None = None, *, seed: Any = None) -> pd.DataFrame:
        """A cell's line of descent. Traced back from a random survivor, it is a retrospective path.

        Parameters
        ----------
        cell : int, optional
            Her number in the table. By default a survivor is picked at random.
        seed : int, optional

        Returns
        -------
        pandas.DataFrame
            The table's rows from a founder down to that cell.

        Examples
        --------
        >>> from mckendrick import Fixed, Model, simulate
        >>> simulate(Model(division=Fixed(1.0)), 1, until=2.5).ancestors(seed=1)["birth"].tolist()
        [0.0, 1.0, 2.0]
        """
        if cell is None:
            if self.extinct:
                raise ModelError("The population died out, so there is no survivor to trace back. Name a cell.")
            cell = 1 + generator(seed).choice(np.flatnonzero(self.table["fate"] == "censored"))
        cell = whole(cell, "cell")
        if cell > len(self.table):
            raise ModelError(f"cell is {cell}, and the tree has {len(self.table)} cells. Give a number from its table.")
        parents = np.ascontiguousarray(self.table["parent"]).data
        rows = []
        while cell:
            rows.append(cell - 1)
            cell = parents[cell - 1]
        return self.table.iloc[rows[::-1]].reset_index(drop=True)

    def to_csv(self, path: FilePath) -> None:
        """Write `table` as CSV, in a form that `read_lifetimes` reads. The switches are not in it.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> from mckendrick import Fixed, Model, simulate
        >>> with TemporaryDirectory() as folder:
        ...     simulate(Model(division=Fixed(1.0)), 1, until=1.5).to_csv(f"{folder}/tree.csv")
        ...     pd.read_csv(f"{folder}/tree.csv")["fate"].tolist()
        ['divided', 'censored', 'censored']
        """
        write_csv(self.table, path)

    def to_newick(self, path: FilePath | None = None) -> str:
        """The tree in Newick format. A node is a cell's end, named by her number, and its branch is her life.

        Parameters
        ----------
        path : path, optional
            A file to write it to as well.

        Returns
        -------
        str
            A line for each founder.

        Examples
        --------
        >>> from mckendrick import Fixed, Model, simulate
        >>> simulate(Model(division=Fixed(1.0)), 1, until=1.5).to_newick().strip()
        '(2:0.5,3:0.5)1:1.0;'
        """
        text = newick(self.table)
        if path is not None:
            write_text(text, path)
        return text

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        text = (
            f"Tree of {len(self):,} {'cell' if len(self) == 1 else 'cells'} from time {self.start:g} to {self.until:g}"
        )
        if self.time_unit:
            text += f" {self.time_unit}"
        if self.extinct:
            text += ", extinct"
        fates = [f"{count:,} {fate}" for fate, count in self.table["fate"].value_counts(sort=False).items() if count]
        text += f": {', '.join(fates) or 'none'}"
        if self._switches is not None:
            text += f"; {len(self._switches):,} {'switch' if len(self._switches) == 1 else 'switches'}"
        return text


def tree_of(record: CellRecord, schedule: Schedule) -> Tree:
    """The tree of a finished run. The record is used up."""
    record.remove(np.ones(len(record.living), dtype=bool), CENSORED)
    switches = record.switches()
    record.undo_switches(switches)
    # What happened in the last instant may be later than its time by round-off.
    switches["time"] = np.minimum(switches["time"], record.now)
    switches = switches[np.argsort(switches["time"], kind="stable")]
    size = record.size
    parent = record.parent[:size]
    columns = {
        "cell": np.arange(1, size + 1),
        "parent": np.maximum(parent + 1, 0, dtype=np.int64),
        "type": pd.Categorical.from_codes(record.kind[:size], list(schedule.types)),
        "birth": np.minimum(record.birth[:size], record.now),
        "end": np.clip(record.end[:size], record.birth[:size], record.now),
        "fate": pd.Categorical.from_codes(record.fate[:size], list(FATES)),
    }
    table = pd.DataFrame(columns, copy=False)
    table.attrs["time_unit"] = schedule.time_unit
    arrivals = record.arrivals[-1 - parent[parent < 0]]
    made = switches if switches.size else None
    return Tree(table, schedule.types, schedule.start, record.now, schedule.time_unit, arrivals, made)
