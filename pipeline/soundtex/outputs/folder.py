"""An output folder, held for one run. A synthesis is done once the manifest lists it."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import compress
from typing import Any

from soundtex import model_choice
from soundtex.errors import SoundtexError, errors_about, writing_to
from soundtex.locations import OUTPUT_MARKER, Location, Url
from soundtex.locations.files import (
    in_parallel,
    list_names,
    remove_partials,
    remove_tree,
    require_vacant,
    write_atomically,
)
from soundtex.locations.locking import exclusive
from soundtex.outputs.checkpoints import CheckpointFile
from soundtex.outputs.naming import MANIFEST, require_free, wav_name
from soundtex.outputs.tables import as_csv
from soundtex.sources.manifests import cells
from soundtex.sources.manifests.manifest import ManifestOptions, read_table
from soundtex.version import __version__
from soundtex_core.model import Model

FORMAT_VERSION = 1
LOCK = ".lock"
CHECKPOINTS, JOURNAL, UNCOMMITTED = ".checkpoints", ".journal", ".uncommitted"
SMALL_MANIFEST_ROWS = 2000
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
        """The options but the model, as the folder's marker records them."""
        imposed = [s.name for s in self.model.statistics if s.name in self.impose]
        return {"seconds": self.seconds, "impose": ",".join(imposed), "method": self.method}


class OutputFolder:
    """The WAVs in a folder, and their manifest.

    `rows` is the manifest, by path. Columns that a user has added to it are kept. A large manifest
    is not written again for every few WAVs. Their rows go into files of `JOURNAL`, which count as
    part of it until it is next written. `still_held` raises if the folder's lock has been lost.
    """

    def __init__(self, path: Location, model: Model, still_held: Callable[[], None]) -> None:
        self.path, self._still_held = path, still_held
        snr = [f"snr_{statistic.name}" for statistic in model.statistics]
        self.columns = ["path", "source", "seed", "gain", "converged", "iterations", *snr, "target"]
        self.rows: dict[str, Row] = {}
        self._unsaved: list[Row] = []
        self._changes = 0  # since the manifest was written
        if (path / MANIFEST).exists():
            with errors_about(path / MANIFEST):
                self._read_manifest()
            for name in filter(str.isdecimal, list_names(path / JOURNAL)):
                with suppress(ValueError):  # then its WAVs are made again
                    for row in json.loads((path / JOURNAL / name).read_bytes()):
                        self.add(row)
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

    def name_of(self, sound: str, seed: int) -> str:
        """Return the path of a sound's WAV. One here under an earlier release's name keeps it."""
        name = wav_name(sound, seed)
        if "~" in name and (earlier := wav_name(sound, seed, for_windows=False)) in self.rows:
            return earlier
        return name

    def existing(self, names: list[str]) -> set[str]:
        """Find which of these files are there."""
        if isinstance(self.path, Url):
            return set(names) & set(self.path.files() if names else ())
        return set(compress(names, in_parallel(lambda name: (self.path / name).is_file(), names)))

    def checkpoint(self, name: str, target: str) -> CheckpointFile:
        """Name the checkpoint of the WAV `name`, whose target has the digest `target`."""
        digest = hashlib.sha256(f"{name} {target}".encode()).hexdigest()[:32]
        return CheckpointFile(self.path / CHECKPOINTS / f"{digest}.npz")

    def claim(self, name: str) -> None:
        """Refuse a name that differs from another only in case, on a disk that ignores case."""
        if self._ignores_case and (other := self._folded.setdefault(name.casefold(), name)) != name:
            raise SoundtexError(f"this disk cannot tell {name} from {other}")

    def write(self, name: str, wav: bytes) -> str | None:
        """Write a WAV, or return why none can have this name."""
        try:
            require_free(self.path, name)
        except SoundtexError as error:
            return str(error)
        self._still_held()
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path / name, wav, scratch=self.path)
        return None

    def add(self, row: Row) -> None:
        """List a WAV that has been written."""
        self.rows[row["path"]] = self.rows.get(row["path"], {}) | row
        self.columns += [name for name in row if name not in self.columns]
        self._unsaved.append(row)
        self._changes += 1

    def forget(self, names: Iterable[str]) -> None:
        """Mark these WAVs as out of date in the manifest, before they are replaced."""
        for name in filter(self.rows.__contains__, names):
            self.rows[name]["target"] = None
            self._changes += 1
        self.save()

    def save(self, *, whole: bool = True) -> None:
        """Write the manifest. Unless `whole`, a large one waits until it has doubled."""
        if not (self._changes if whole else self._unsaved):
            return
        self._still_held()
        if whole or len(self.rows) <= max(SMALL_MANIFEST_ROWS, 2 * self._changes):
            rows = sorted(self.rows.values(), key=lambda row: (row["source"], row["seed"] or 0))
            cells_by_row = (map(row.get, self.columns) for row in rows)
            write_atomically(self.path / MANIFEST, as_csv(self.columns, cells_by_row))
            remove_tree(self.path / JOURNAL)
            self._changes = 0
        else:
            (self.path / JOURNAL).mkdir(exist_ok=True)
            entry = self.path / JOURNAL / f"{self._changes:012}"
            write_atomically(entry, json.dumps(self._unsaved).encode())
        self._unsaved = []


def read_output(path: Location, options: SynthesisOptions) -> OutputFolder:
    """Read a folder that may not exist yet, and refuse one that a run would refuse."""
    _require_usable(path, options)
    return OutputFolder(path, options.model, lambda: None)


@contextmanager
def hold_output(path: Location, options: SynthesisOptions) -> Iterator[OutputFolder]:
    """Lock a folder for one run, and create it if need be."""
    marker = path / OUTPUT_MARKER
    with writing_to(path):
        _require_usable(path, options)
        with exclusive(path / LOCK, path) as still_held:
            if not marker.exists():
                record = {
                    "soundtex_format": FORMAT_VERSION,
                    "soundtex_version": __version__,
                    **model_choice.as_attributes(options.model),
                    "options": options.options,
                }
                write_atomically(marker, json.dumps(record, indent=2).encode())
            _require_same(marker, options)
            remove_partials(path)
            remove_partials(path / CHECKPOINTS)
            yield OutputFolder(path, options.model, still_held)


def _require_usable(path: Location, options: SynthesisOptions) -> None:
    """Refuse a folder that is neither empty nor an output folder with the same options."""
    if (path / OUTPUT_MARKER).exists():
        _require_same(path / OUTPUT_MARKER, options)
    else:
        require_vacant(path, "an output folder of soundtex", LOCK)


def _require_same(marker: Location, wanted: SynthesisOptions) -> None:
    """Refuse an output folder that was filled with another model or other options."""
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
        difference = model_choice.difference(model_choice.from_attributes(record), wanted.model)
    difference = difference or model_choice.first_difference(options, wanted.options)
    if difference:
        raise SoundtexError(
            f"{marker.parent}: was synthesized differently: {difference}. "
            "Give the same options, or another folder"
        )
