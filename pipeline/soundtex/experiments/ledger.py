"""Results that are kept as they come, so that a run that is killed does none of them again."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations.files import write_atomically
from soundtex.sources.paths import AudioPath

Job = TypeVar("Job")


def digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode("utf-8", "backslashreplace")).hexdigest()[:16]


def stamp(path: AudioPath) -> list[int] | None:
    """It changes when the file does."""
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


@dataclass(frozen=True)
class Ledger:
    """A file of JSON lines for each action. Failures are not kept, and so are tried again."""

    folder: Path
    pool: Pool
    show_progress: bool

    def results(
        self,
        action: str,
        function: Callable[[Job], Any],
        jobs: Mapping[str, Job],
        inputs: Callable[[Job], Iterable[AudioPath]],
        cost: float,
        into: Path | None = None,
    ) -> dict[str, Any]:
        """By the jobs' names: plain data, or a `Failure`.

        A job is done again if its `repr` or its `inputs` have changed. With `into`, the function
        also returns the bytes of a file, which goes into that folder under the job's name.
        """
        file, saved = self._file(action), self.saved(action)
        keys = {name: digest(job, *map(stamp, inputs(job))) for name, job in jobs.items()}

        def line_for(name: str) -> dict[str, Any]:
            return {"name": name, "key": keys[name], "file": into and stamp(into / name)}

        found = {
            name: saved[name]["result"]
            for name in jobs
            if name in saved and saved[name] == saved[name] | line_for(name)
        }
        left = [(name, job) for name, job in jobs.items() if name not in found]
        if not left:
            return found
        with (
            file.open("a", encoding="utf-8") as lines,
            progress(action, len(left), "sounds", self.show_progress) as advance,
        ):
            done = self.pool.map(
                _Named(function), left, lambda _: cost, len(left), cost * len(left)
            )
            for (name, _), result in done:
                if not isinstance(result, Failure):
                    if into:
                        result, data = result
                        (into / name).parent.mkdir(parents=True, exist_ok=True)
                        # Writing the same bytes again would make a store measure them again.
                        if not (into / name).exists() or (into / name).read_bytes() != data:
                            write_atomically(into / name, data, scratch=self.folder)
                    # The line break goes first, to end any line that a kill cut short.
                    lines.write("\n" + json.dumps(line_for(name) | {"result": result}))
                    lines.flush()
                found[name] = result
                advance()
        return {name: found[name] for name in jobs}

    def saved(self, action: str) -> dict[str, dict[str, Any]]:
        """The last line for each name."""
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


@dataclass(frozen=True)
class _Named:
    function: Callable[[Any], Any]

    def __call__(self, item: tuple[str, Any]) -> Any:
        return self.function(item[1])
