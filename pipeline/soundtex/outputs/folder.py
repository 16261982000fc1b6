"""An output folder, held for one run. A synthesis is done once the manifest lists it."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from soundtex.errors import SoundtexError, errors_about, writing_to
from soundtex.locations import OUTPUT_MARKER, Location, Url
from soundtex.locations.files import (
    folded,
    in_parallel,
    list_names,
    read_ranges,
    remove_partials,
    remove_tree,
    require_vacant,
    write_atomically,
)
from soundtex.locations.locking import exclusive
from soundtex.outputs import wav
from soundtex.outputs.checkpoints import CheckpointFile
from soundtex.outputs.marker import Marker, SynthesisOptions, require_same
from soundtex.outputs.naming import MANIFEST, require_free, wav_name
from soundtex.outputs.tables import AsWritten, as_csv
from soundtex.sources.manifests import cells
from soundtex.sources.manifests.manifest import ManifestOptions, read_table

LOCK = ".lock"
CHECKPOINTS, JOURNAL, UNCOMMITTED = ".checkpoints", ".journal", ".uncommitted"
SMALL_MANIFEST_ROWS = 2000
# Ours too, but not in every folder.
LATER_COLUMNS = ("share", "predicted_realism", "stop_reason", "unmatched")
Row = dict[str, Any]
TypedCells = dict[str, tuple[Any, AsWritten]]  # by column: the value, and how it was spelt


class OutputFolder:
    """The WAVs in a folder, and their manifest.

    `rows` is the manifest, by path. Columns that a user has added are kept as they were spelt. A
    large manifest is not written again for every few WAVs. Their rows go into files of `JOURNAL`,
    which count as part of it until it is next written. `still_held` raises if the folder's lock has
    been lost.
    """

    def __init__(
        self, path: Location, options: SynthesisOptions, still_held: Callable[[], None]
    ) -> None:
        self.path, self._options, self._still_held = path, options, still_held
        self._spellings: dict[str, dict[str, AsWritten]] = {}  # of each user's column, by path
        snr = [f"snr_{statistic.name}" for statistic in options.model.statistics]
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
        self._folded = {folded(name): name for name in self.rows if self._ignores_case}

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
        for name in table.columns:
            if name not in ours and name not in LATER_COLUMNS:
                spelt = cells.text_column(table, name) if table.typed else table.columns[name]
                by_path = zip(columns["path"], spelt.to_pylist(), strict=True)
                self._spellings[name] = {str(path): AsWritten(text) for path, text in by_path}

    def typed_cells(self, name: str) -> TypedCells:
        """Return a row's cells in the columns that a user has added."""
        return {
            column: (self.rows[name].get(column), spellings.get(name, AsWritten()))
            for column, spellings in self._spellings.items()
        }

    def add_cells(self, name: str, typed: TypedCells) -> None:
        """Fill a row's empty cells with those that a user typed in another manifest."""
        for column, (value, spelling) in typed.items():
            self.columns += [column] if column not in self.columns else []
            if spelling and not self._spellings.setdefault(column, {}).get(name):
                self.rows[name][column], self._spellings[column][name] = value, spelling
                self._changes += 1

    def name_of(self, sound: str, seed: int) -> str:
        """Return the path of a sound's WAV. One here under an earlier release's name keeps it."""
        name = wav_name(sound, seed)
        if "~" in name and (earlier := wav_name(sound, seed, for_windows=False)) in self.rows:
            return earlier
        return name

    def states(self, names: list[str]) -> dict[str, str]:
        """Find the `wav.state` of each of these files. One that is missing is broken."""
        samples = self._options.samples
        listed = self.path.files() if isinstance(self.path, Url) and names else {}
        usual_size = wav.size(samples, self._options.model.audio_channels)

        def state(name: str) -> str:
            file = self.path / name
            if isinstance(file, Url):  # where only an unusual size is worth a request
                size = listed[name].st_size if name in listed else 0
                if size == usual_size:
                    return wav.AS_MADE
            else:
                size = file.stat().st_size if file.is_file() else 0
            header = read_ranges(file, [(0, min(size, wav.HEADER_BYTES))])[0] if size else b""
            return wav.state(header, size, samples)

        return dict(zip(names, in_parallel(state, names), strict=True))

    def checkpoint(self, name: str, target: str) -> CheckpointFile:
        """Name the checkpoint of the WAV `name`, whose target has the digest `target`."""
        digest = hashlib.sha256(f"{name} {target}".encode()).hexdigest()[:32]
        return CheckpointFile(self.path / CHECKPOINTS / f"{digest}.npz")

    def claim(self, name: str) -> None:
        """Refuse a name that differs from another only in case, on a disk that ignores case."""
        if self._ignores_case and (other := self._folded.setdefault(folded(name), name)) != name:
            raise SoundtexError(f"this disk cannot tell {name} from {other}")

    def write(self, name: str, content: bytes) -> str | None:
        """Write a WAV, or return why none can have this name."""
        try:
            require_free(self.path, name)
        except SoundtexError as error:
            return str(error)
        self._still_held()
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path / name, content, scratch=self.path)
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
            cells_by_row = (self._cells(row) for row in rows)
            try:
                write_atomically(self.path / MANIFEST, as_csv(self.columns, cells_by_row))
            except PermissionError:  # as on Windows, while a spreadsheet has it open
                self._add_to_journal()
                raise
            remove_tree(self.path / JOURNAL)
            self._changes = 0
        else:
            self._add_to_journal()
        self._unsaved = []

    def _add_to_journal(self) -> None:
        if self._unsaved:
            (self.path / JOURNAL).mkdir(exist_ok=True)
            entry = self.path / JOURNAL / f"{self._changes:012}"
            write_atomically(entry, json.dumps(self._unsaved).encode())
            self._unsaved = []

    def _cells(self, row: Row) -> list[Any]:
        spellings = self._spellings
        return [
            spellings[name].get(row["path"]) if name in spellings else row.get(name)
            for name in self.columns
        ]

    def record_undone(self, count: int) -> None:
        """Note in a part's marker how many WAVs it still lacks, so that a merge can say so."""
        if self._options.part:
            self._still_held()
            Marker(self._options, count).write(self.path)


def read_output(path: Location, options: SynthesisOptions) -> OutputFolder:
    """Read a folder that may not exist yet, and refuse one that a run would refuse."""
    _require_usable(path, options)
    return OutputFolder(path, options, lambda: None)


@contextmanager
def hold_output(path: Location, options: SynthesisOptions) -> Iterator[OutputFolder]:
    """Lock a folder for one run, and create it if need be."""
    with writing_to(path):
        _require_usable(path, options)
        with exclusive(path / LOCK, path) as still_held:
            if not (path / OUTPUT_MARKER).exists():
                Marker(options).write(path)
            require_same(path, options)
            remove_partials(path)
            remove_partials(path / CHECKPOINTS)
            yield OutputFolder(path, options, still_held)


def _require_usable(path: Location, options: SynthesisOptions) -> None:
    """Refuse a folder that is neither empty nor an output folder with the same options."""
    if (path / OUTPUT_MARKER).exists():
        require_same(path, options)
    else:
        require_vacant(path, "an output folder of soundtex", LOCK)
