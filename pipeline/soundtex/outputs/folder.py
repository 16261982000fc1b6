"""An output folder, held for one run. A synthesis is done once the manifest lists it."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from soundtex import model_choice
from soundtex.errors import SoundtexError, errors_about, writing_to
from soundtex.locations import Location, Url
from soundtex.locations.files import remove_partials, require_vacant, write_atomically
from soundtex.locations.locking import exclusive
from soundtex.locations.markers import OUTPUT_MARKER
from soundtex.outputs.checkpoints import CheckpointFile
from soundtex.outputs.naming import MANIFEST
from soundtex.outputs.tables import as_csv
from soundtex.sources.manifests import cells
from soundtex.sources.manifests.manifest import ManifestOptions, read_table
from soundtex.version import __version__
from soundtex_core.model import Model

FORMAT_VERSION = 1
LOCK = ".lock"
CHECKPOINTS = ".checkpoints"
Row = dict[str, Any]


@dataclass(frozen=True)
class SynthesisOptions:
    """What all the syntheses in one folder share."""

    model: Model
    seconds: float
    impose: frozenset[str]
    method: str

    @property
    def samples(self) -> int:
        return round(self.seconds * self.model.rate)

    @property
    def options(self) -> dict[str, Any]:
        imposed = [s.name for s in self.model.statistics if s.name in self.impose]
        return {"seconds": self.seconds, "impose": ",".join(imposed), "method": self.method}


class OutputFolder:
    """`rows` is the manifest, by path. Columns that a user has added to it are kept."""

    def __init__(self, path: Location, model: Model, still_held: Callable[[], None]) -> None:
        self.path, self._still_held = path, still_held
        self._objects = set(path.files()) if isinstance(path, Url) else None
        snr = [f"snr_{statistic.name}" for statistic in model.statistics]
        self.columns = ["path", "source", "seed", "gain", "converged", "iterations", *snr, "target"]
        self.rows: dict[str, Row] = {}
        self._changed = False
        if (path / MANIFEST).exists():
            with errors_about(path / MANIFEST):
                self._read_manifest()
        self._ignores_case = (path / OUTPUT_MARKER.upper()).exists()
        self._folded = {name.casefold(): name for name in self.rows if self._ignores_case}

    def _read_manifest(self) -> None:
        table = read_table(self.path / MANIFEST, ManifestOptions(path_column="path"))
        ours = {table.find(name): name for name in self.columns}
        if None in ours:
            raise SoundtexError(f"has lost the column {ours[None]}. Restore it, or delete the file")
        columns = {
            ours.get(name, name): cells.typed_column(
                table, name, ours.get(name) in ("path", "source")
            ).to_pylist()
            for name in table.columns
        }
        self.columns = list(columns)
        for values in zip(*columns.values(), strict=True):
            row = dict(zip(columns, values, strict=True))
            self.rows[str(row["path"])] = row

    def has(self, name: str, target: str) -> bool:
        if self.rows.get(name, {}).get("target") != target:
            return False
        return (self.path / name).is_file() if self._objects is None else name in self._objects

    def checkpoint(self, name: str, target: str) -> CheckpointFile:
        digest = hashlib.sha256(f"{name} {target}".encode()).hexdigest()[:32]
        return CheckpointFile(self.path / CHECKPOINTS / f"{digest}.npz")

    def obstacle(self, name: str) -> str | None:
        """Why no WAV can have this name here."""
        if isinstance(self.path, Url):
            return None
        file = self.path / name
        if not file.parent.resolve().is_relative_to(self.path):
            return f"a link in the output folder would lead {name} outside it"
        if file.is_dir() or any(parent.is_file() for parent in file.parents):
            return f"another file or folder is in the way of {name}"
        if self._ignores_case and self._folded.setdefault(name.casefold(), name) != name:
            return f"this disk cannot tell {name} from {self._folded[name.casefold()]}"
        return None

    def add(self, row: Row, wav: bytes) -> None:
        self._still_held()
        file = self.path / row["path"]
        if self._objects is not None:
            self._objects.add(row["path"])
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, wav, scratch=self.path)
        self.rows[row["path"]] = self.rows.get(row["path"], {}) | row
        self.columns += [name for name in row if name not in self.columns]
        self._changed = True

    def forget(self, name: str) -> None:
        """Its row no longer vouches for a WAV that is about to be replaced."""
        if name in self.rows:
            self.rows[name]["target"], self._changed = None, True

    def save(self) -> None:
        if self._changed:
            self._still_held()
            rows = sorted(self.rows.values(), key=lambda row: (row["source"], row["seed"] or 0))
            cells_by_row = ([row.get(column) for column in self.columns] for row in rows)
            write_atomically(self.path / MANIFEST, as_csv(self.columns, cells_by_row))
            self._changed = False


@contextmanager
def hold_output(path: Location, recipe: SynthesisOptions) -> Iterator[OutputFolder]:
    marker = path / OUTPUT_MARKER
    with writing_to(path):
        if marker.exists():
            _require_same(marker, recipe)
        else:
            require_vacant(path, "an output folder of soundtex", LOCK)
        with exclusive(path / LOCK, path) as still_held:
            if not marker.exists():
                record = {
                    "soundtex_format": FORMAT_VERSION,
                    "soundtex_version": __version__,
                    **model_choice.as_attributes(recipe.model),
                    "options": recipe.options,
                }
                write_atomically(marker, json.dumps(record, indent=2).encode())
            _require_same(marker, recipe)
            remove_partials(path)
            remove_partials(path / CHECKPOINTS)
            yield OutputFolder(path, recipe.model, still_held)


def _require_same(marker: Location, recipe: SynthesisOptions) -> None:
    with errors_about(marker):
        try:
            record: Mapping[str, Any] = json.loads(marker.read_bytes())
            version, options = int(record["soundtex_format"]), dict(record["options"])
        except (ValueError, KeyError, TypeError) as error:
            raise SoundtexError("is damaged, or not soundtex's. Choose another folder") from error
        if version > FORMAT_VERSION:
            raise SoundtexError(
                "was written by a newer soundtex. Upgrade, or choose another folder"
            )
        difference = model_choice.difference(model_choice.from_attributes(record), recipe.model)
    difference = difference or model_choice.first_difference(options, recipe.options)
    if difference:
        raise SoundtexError(
            f"{marker.parent}: was synthesized differently: {difference}. "
            "Give the same options, or another folder"
        )
