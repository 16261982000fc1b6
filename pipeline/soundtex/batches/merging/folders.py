"""Merging output folders: their WAVs, and their manifests with any columns that a user added."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count

from soundtex.batches.merging.result import MergeResult
from soundtex.errors import SoundtexError, shortened
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.progress import progress
from soundtex.locations import OUTPUT_MARKER, Location
from soundtex.locations.files import in_parallel
from soundtex.outputs import wav
from soundtex.outputs.folder import OutputFolder, Row, hold_output
from soundtex.outputs.marker import read_marker, require_same
from soundtex.parts import missing_parts

COPIED_AT_ONCE = 256  # WAVs, between two savings of the manifest
Choose = Callable[[list[Row]], list[Row]]


def merge_folders(
    paths: list[Location], out: Location, choose: Choose, *, strict: bool, show_progress: bool
) -> MergeResult:
    """Copy the WAVs whose rows `choose` keeps into the output folder `out`, which may exist."""
    report = MergeResult(len(paths), of_stores=False)
    markers = [read_marker(path) for path in paths]
    options = replace(markers[0].options, part=None)
    for path, marker in zip(paths, markers, strict=True):
        require_same(
            path, replace(options, part=marker.options.part), "Merge it into another folder"
        )
    if (out / OUTPUT_MARKER).exists() and read_marker(out).options.part:
        raise SoundtexError(
            f"{out}: is a part, and the last name is the one to write. Give a new one"
        )
    folders = [OutputFolder(path, options, lambda: None) for path in paths]
    finished = [_finished_rows(folder) for folder in folders]

    gaps = list(missing_parts(marker.options.part for marker in markers if marker.options.part))
    for marker, folder, rows in zip(markers, folders, finished, strict=True):
        part = marker.options.part
        name = f"part {part}, {folder.path}," if part else str(folder.path)
        if (part and marker.to_make != 0) or len(rows) < len(folder.rows):
            gaps.append(f"{name} is unfinished: some of its WAVs are missing or out of date")
    report.add_gaps(gaps, out, strict)

    chosen = {id(row) for row in choose([row for rows in finished for row in rows])}
    with (
        hold_output(out, options) as merged,
        progress("Merging", len(chosen), "WAVs", show_progress) as advance,
    ):
        merging = _Merging(merged, report)
        try:
            for marker, folder, rows in zip(markers, folders, finished, strict=True):
                rows = [row for row in rows if id(row) in chosen]
                for start in range(0, len(rows), COPIED_AT_ONCE):
                    some = rows[start : start + COPIED_AT_ONCE]
                    merging.take(folder, some, is_part=marker.options.part is not None)
                    advance(len(some))
        finally:
            with uninterrupted():
                merged.save()
    report.statuses["ok"] = len(merged.rows)
    if merging.numbered:
        report.notes.append(
            f"{len(merging.numbered):,} WAV(s) have the name of another, but other statistics. "
            "Both are kept, and the later one gains a number, as in "
            f"{shortened(merging.numbered[0])}"
        )
    return report


def _finished_rows(folder: OutputFolder) -> list[Row]:
    """List the rows of a manifest that are up to date, and whose WAVs are there."""
    states = folder.states([name for name, row in folder.rows.items() if row["target"]])
    return [folder.rows[name] for name, state in states.items() if state != wav.BROKEN]


class _Merging:
    """Copies WAVs into the folder `merged`. `numbered` lists those that needed another name."""

    def __init__(self, merged: OutputFolder, report: MergeResult) -> None:
        self._merged, self._report = merged, report
        self._earlier = merged.states(list(merged.rows))  # what it held before this merge
        self._targets: dict[str, object] = {}  # of the names that this merge has used
        self.numbered: list[str] = []

    def take(self, folder: OutputFolder, rows: list[Row], is_part: bool) -> None:
        """Copy these rows' WAVs, but for those that the merged folder has already."""
        copies = []
        for row in rows:
            source, name = next(
                pair for pair in self._names(row) if self._suits(pair[1], row, is_part)
            )
            if name in self._targets:
                self._report.repeated += 1
            elif not self._has(name, row):
                copies.append((row, source, name))
                self._merged.claim(name)
                if source != row["source"]:
                    self.numbered.append(name)
            self._targets[name] = row["target"]
            if not copies or copies[-1][0] is not row:
                self._merged.add_cells(name, folder.typed_cells(row["path"]))

        def copy(entry: tuple[Row, str, str]) -> None:
            row, _, name = entry
            if problem := self._merged.write(name, (folder.path / row["path"]).read_bytes()):
                raise SoundtexError(f"{self._merged.path}: {problem}")

        self._merged.forget(name for *_, name in copies)
        in_parallel(copy, copies)
        for row, source, name in copies:
            typed = folder.typed_cells(row["path"])
            own = {column: value for column, value in row.items() if column not in typed}
            self._merged.add(own | {"path": name, "source": source})
            self._merged.add_cells(name, typed)
        self._merged.save(whole=False)

    def _names(self, row: Row) -> Iterator[tuple[str, str]]:
        """Yield the sources and names that a WAV might have: its own, and then with a number."""
        yield row["source"], row["path"]
        for number in count(2):
            source = f"{row['source']}~{number}"
            yield source, self._merged.name_of(source, row["seed"])

    def _has(self, name: str, row: Row) -> bool:
        """Tell whether the merged folder had this very synthesis under that name."""
        is_there = self._earlier.get(name, wav.BROKEN) != wav.BROKEN
        return is_there and self._merged.rows[name]["target"] == row["target"]

    def _suits(self, name: str, row: Row, is_part: bool) -> bool:
        """Tell whether a WAV may take a name. A part's replaces an older, unedited one."""
        if name in self._targets:
            return bool(self._targets[name] == row["target"])
        state = self._earlier.get(name, wav.BROKEN)
        return state == wav.BROKEN or self._has(name, row) or (is_part and state == wav.AS_MADE)
