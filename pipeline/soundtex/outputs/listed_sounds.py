"""Sounds to export, whether a store or a table lists them."""

from dataclasses import dataclass, fields

from soundtex.locations import Location
from soundtex_core.arrays import Array


@dataclass(frozen=True)
class ListedSounds:
    """Each array has a value for each sound. `paths` are as a store has them, from `root`."""

    root: Location
    columns: dict[str, Array]  # the user's
    ids: Array
    paths: Array
    offsets: Array
    durations: Array  # as asked for: NaN is up to the end
    channels: Array  # from 1; 0 is all
    seconds: Array  # as measured: NaN if that is not known

    def at(self, rows: Array) -> "ListedSounds":
        """Keep the sounds that a mask or some indexes choose."""
        arrays = (getattr(self, field.name)[rows] for field in fields(self)[2:])
        columns = {name: values[rows] for name, values in self.columns.items()}
        return ListedSounds(self.root, columns, *arrays)
