"""A half-done synthesis on disk, for models whose syntheses take long."""

import io
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soundtex.files import write_atomically
from soundtex_core.arrays import Array


@dataclass(frozen=True)
class CheckpointFile:
    path: Path

    def load(self, names: Collection[str] | None = None) -> dict[str, Array] | None:
        """None if there is none that can be read: the synthesis then starts again."""
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                return {name: saved[name] for name in names or saved}
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return None

    def save(self, state: dict[str, Array]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **state)  # type: ignore[arg-type]
        self.path.parent.mkdir(exist_ok=True)
        write_atomically(self.path, buffer.getvalue())

    def share_done(self) -> float:
        state = self.load(("iterations", "most"))
        return share_done(state) if state else 0.0


class Watched:
    """Keeps nothing but how far the synthesis is."""

    share = 0.0

    def load(self) -> None:
        return None

    def save(self, state: dict[str, Array]) -> None:
        self.share = share_done(state)


def share_done(state: dict[str, Array]) -> float:
    return float(state["iterations"] / state["most"])
