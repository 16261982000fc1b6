"""Where sounds lie in their recordings, as Raven's selection table or as Audacity's labels."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from soundtex.errors import OptionError, SoundtexError, errors_about
from soundtex.locations import Location
from soundtex.locations.files import replacing
from soundtex.outputs.listed_sounds import ListedSounds
from soundtex.outputs.naming import wav_name
from soundtex.sources import names
from soundtex.sources.manifests.table import guard
from soundtex.sources.paths import locate
from soundtex.sources.recordings import AudioFormat, probe

SUFFIXES = {"raven": ".Table.1.selections.txt", "audacity": ".labels.txt"}
RAVEN_HEADER = (
    *("Selection", "View", "Channel", "Begin Time (s)", "End Time (s)"),
    *("Low Freq (Hz)", "High Freq (Hz)", "Begin Path", "Begin File", "File Offset (s)"),
    "Annotation",
)
SCORE_COLUMNS = ("score", "similarity", "confidence")
TOUCHING_SECONDS = 1e-3
USUAL_TOP_HZ = 10_000  # for a recording that is not at hand


@dataclass(frozen=True)
class _Label:
    start: float
    end: float
    channel: int
    text: str
    scores: tuple[float, ...]  # of its rows


def write(sounds: ListedSounds, out: Location, program: str, by: str | None) -> int:
    """Write one table to a .txt file, or one for each recording to a folder. Count the labels."""
    score = next(
        (n for n in SCORE_COLUMNS if n in sounds.columns and sounds.columns[n].dtype == float), None
    )
    labels = _labels(sounds, by, score)
    if not labels:
        raise SoundtexError(f"no row has a {by}, so there are no labels to write")
    is_one_file = out.suffix.lower() == ".txt"
    if is_one_file and program == "audacity" and len(labels) > 1:
        raise OptionError(
            f"{out}: Audacity's labels are of one recording, and these are of {len(labels):,}. "
            "Give a folder, or choose one with --where"
        )
    if out.suffix and not is_one_file and not out.is_dir():
        raise OptionError(f"{out}: the name must end in .txt, or be that of a folder")
    parts = {out: labels} if is_one_file else _by_file(labels, out, SUFFIXES[program])
    tables = {}
    for file, some in parts.items():
        rows = _raven_rows(some, sounds.root, score) if program == "raven" else _audacity_rows(some)
        tables[file] = "".join("\t".join(row) + "\n" for row in rows).encode(
            "utf-8", "backslashreplace"
        )
        if not is_one_file and file.exists() and file.read_bytes() != tables[file]:
            raise SoundtexError(
                f"{file}: has other labels, which would be lost. Choose another folder"
            )
    for file, content in tables.items():
        if not is_one_file:
            file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as partial:
            partial.write_bytes(content)
    return sum(map(len, labels.values()))


def _labels(sounds: ListedSounds, by: str | None, score: str | None) -> dict[str, list[_Label]]:
    """List each recording's labels in order. With `by`, neighbours with one text become one."""
    found = defaultdict(list)
    for row, path in enumerate(sounds.paths.tolist()):
        start, seconds = sounds.offsets[row], sounds.seconds[row]
        if seconds != seconds:
            with errors_about(path):
                seconds = (probe(locate(sounds.root, path)).seconds or 0) - start
        scores = () if score is None else (sounds.columns[score][row],)
        text = "" if by is None else _text(sounds.columns[by][row])
        if by is None or text:
            found[path].append(
                _Label(start, start + seconds, int(sounds.channels[row]), text, scores)
            )
    labels = {}
    for path in sorted(found):
        joined: list[_Label] = []
        for label in sorted(found[path], key=lambda one: (one.channel, one.text, one.start)):
            last = joined[-1] if joined and by else None
            if (
                last
                and (last.channel, last.text) == (label.channel, label.text)
                and label.start <= last.end + TOUCHING_SECONDS
            ):
                joined[-1] = replace(
                    last, end=max(last.end, label.end), scores=last.scores + label.scores
                )
            else:
                joined.append(label)
        labels[path] = sorted(joined, key=lambda one: (one.start, one.channel))
    return labels


def _text(value: object) -> str:
    """Put a cell on one line with no tab, in a way that no spreadsheet runs."""
    if isinstance(value, float):
        return f"{value:.15g}" if value == value else ""
    if not isinstance(value, str):
        return str(value)
    line = re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", value).strip()
    # These tables have no quoting, but a spreadsheet would take a first quote for that.
    return f" {line}" if line.startswith('"') else guard(line)


def _score(label: _Label) -> str:
    known = [score for score in label.scores if score == score]
    return f"{sum(known) / len(known):.3f}" if known else ""


def _by_file(
    labels: dict[str, list[_Label]], folder: Location, suffix: str
) -> dict[Location, dict[str, list[_Label]]]:
    """Name a table after each recording, in folders only if two have the same name."""
    stems = [PurePosixPath(path).stem for path in labels]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [path.lstrip("/") for path in labels]
    safe = (wav_name(stem, 0).removesuffix(".seed0.wav") for stem in stems)
    return {
        folder / (stem + suffix): {path: labels[path]}
        for stem, path in zip(safe, labels, strict=True)
    }


def _audacity_rows(labels: dict[str, list[_Label]]) -> list[tuple[str, ...]]:
    (own,) = labels.values()
    return [(f"{one.start:.6f}", f"{one.end:.6f}", one.text or _score(one)) for one in own]


def _raven_rows(
    labels: dict[str, list[_Label]], root: Location, score: str | None
) -> list[tuple[str, ...]]:
    """Raven opens a table's recordings as one sequence, through which `Begin Time` runs on."""
    rows, before = [(*RAVEN_HEADER, *([score.title()] if score else []))], 0.0
    for path, own in labels.items():
        file = locate(root, path)
        try:
            audio = probe(file, length=len(labels) > 1)
        except (SoundtexError, OSError):
            audio = AudioFormat(max(label.end for label in own), 2 * USUAL_TOP_HZ, 1)
        whole = names.escape(str(file))
        for label in own:
            rows.append(
                (
                    *(str(len(rows)), "Spectrogram 1", str(label.channel or 1)),
                    *(f"{before + label.start:.6f}", f"{before + label.end:.6f}"),
                    *("0.0", f"{audio.sample_rate / 2:.1f}"),
                    *(re.sub(r"[\t\r\n]", " ", whole), _text(path.rpartition("/")[2])),
                    *(f"{label.start:.6f}", label.text),
                    *([_score(label)] if score else []),
                )
            )
        before += audio.seconds or 0.0
    return rows
