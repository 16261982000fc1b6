"""Save each result of a workflow's steps as it comes, so that a killed run repeats none."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from soundtex.errors import SoundtexError
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.experiments.code_version import code_version
from soundtex.locations.files import write_atomically
from soundtex.sources.paths import AudioPath

Job = TypeVar("Job")


def digest(*values: object) -> str:
    """Hash the values' `repr`. Stored folders are named by it, so it must never change."""
    return hashlib.sha256(repr(values).encode("utf-8", "backslashreplace")).hexdigest()[:16]


def _size_and_mtime(path: AudioPath) -> list[int] | None:
    """Return what changes when a file does, or None if it is missing."""
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


def write_if_changed(file: Path, data: bytes, scratch: Path | None = None) -> None:
    """Leave a file alone if it has these bytes, as a store measures again what has a new time."""
    if not file.exists() or file.read_bytes() != data:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, data, scratch)


@dataclass(frozen=True)
class StepCache:
    """A folder with a file of JSON lines for each step. A failure is not saved."""

    folder: Path
    pool: Pool
    show_progress: bool

    def results(
        self,
        action: str,
        function: Callable[[Job], Any],
        jobs: Mapping[str, Job],
        inputs: Callable[[Job], Iterable[AudioPath]],
        seconds_each: float,
        into: Path | None = None,
    ) -> dict[str, Any]:
        """Call `function` on the jobs that have no saved result, and return all results by name.

        A result is plain data or a `Failure`. `action` names the step's progress bar and its
        file. A job is done again if its `repr`, its `inputs` or the function's code have changed.
        With `into`, the function also returns the bytes of a file, which goes into that folder
        under the job's name.
        """
        file, saved = self._file(action), self.saved(action)
        code = code_version(function.func if isinstance(function, partial) else function)
        keys = {
            name: digest(code, job, *map(_size_and_mtime, inputs(job)))
            for name, job in jobs.items()
        }

        def line_for(name: str) -> dict[str, Any]:
            return {"name": name, "key": keys[name], "file": into and _size_and_mtime(into / name)}

        found = {
            name: saved[name]["result"]
            for name in jobs
            if name in saved and saved[name] == saved[name] | line_for(name)
        }
        missing = [(name, job) for name, job in jobs.items() if name not in found]
        if not missing:
            return found
        with (
            file.open("a", encoding="utf-8") as lines,
            progress(action, len(missing), "sounds", self.show_progress) as advance,
        ):
            done = self.pool.map(
                partial(_call_on_job, function),
                missing,
                lambda _: seconds_each,
                len(missing),
                seconds_each * len(missing),
            )
            for (name, _), result in done:
                if not isinstance(result, Failure):
                    if into:
                        result, data = result
                        write_if_changed(into / name, data, self.folder)
                    # The line break goes first, to end any line that a kill cut short.
                    lines.write("\n" + json.dumps(line_for(name) | {"result": result}))
                    lines.flush()
                found[name] = result
                advance()
        return {name: found[name] for name in jobs}

    def saved(self, action: str) -> dict[str, dict[str, Any]]:
        """Read the last whole line for each name."""
        saved, file = {}, self._file(action)
        for text in file.read_bytes().splitlines() if file.exists() else ():
            try:
                line = json.loads(text)
                saved[line["name"]] = {key: line[key] for key in ("name", "key", "file", "result")}
            except (ValueError, KeyError, TypeError):
                continue
        return saved

    def _file(self, action: str) -> Path:
        return self.folder / f"{action.lower().replace(' ', '-')}.jsonl"


def _call_on_job(function: Callable[[Job], Any], item: tuple[str, Job]) -> Any:
    return function(item[1])


def require_all(results: dict[str, Any]) -> dict[str, Any]:
    """Raise the first failure among a step's results, if it has any."""
    for name, result in results.items():
        if isinstance(result, Failure):
            raise SoundtexError(f"{name}: {result.cause}")
    return results
