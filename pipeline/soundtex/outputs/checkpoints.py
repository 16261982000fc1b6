"""Checkpoints, from which a slow synthesis can resume after an interruption."""

import io
import zipfile
from dataclasses import dataclass

import numpy as np

from soundtex.locations import Location
from soundtex.locations.files import write_atomically
from soundtex_core.arrays import Array

# Increase this when a model's variables or loss change their meaning, so that older checkpoints are
# ignored. Version 1 stored no version number, and its convolutional loss ignored the sound's level.
FORMAT_VERSION = 2


@dataclass(frozen=True)
class CheckpointFile:
    """The optimiser's state in an .npz file. Its entry `most` is the limit on `iterations`."""

    path: Location

    @property
    def _progress_file(self) -> Location:
        """A second file that holds only the fraction done, so that it is cheap to poll."""
        return self.path.with_name(f"{self.path.name}.share")

    def load(self) -> dict[str, Array] | None:
        """Read the state, or return None if the file is missing, damaged or of another version."""
        try:
            with np.load(io.BytesIO(self.path.read_bytes()), allow_pickle=False) as saved:
                state = {name: saved[name] for name in saved}
            return state if int(state.pop("format")) == FORMAT_VERSION else None
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return None

    def save(self, state: dict[str, Array]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, format=FORMAT_VERSION, **state)  # type: ignore[arg-type]
        self.path.parent.mkdir(exist_ok=True)
        write_atomically(self.path, buffer.getvalue())
        write_atomically(
            self._progress_file, str(float(state["iterations"] / state["most"])).encode()
        )

    def remove(self) -> None:
        for file in (self._progress_file, self.path):
            file.unlink(missing_ok=True)

    def fraction_done(self) -> float:
        """Read how far the synthesis was at its last save, from 0 to 1."""
        try:
            return float(self._progress_file.read_bytes())
        except (OSError, ValueError):
            return 0.0
