"""lhotse's manifests of cuts, recordings and supervisions, as rows of a plain manifest."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

from soundtex.sources.manifests import headers
from soundtex.sources.manifests.events import locates_sound
from soundtex.sources.manifests.results import CHANNEL_COLUMN
from soundtex.sources.manifests.table import (
    IS_A_COMMAND,
    REFUSAL_COLUMN,
    header_key,
)

Record = dict[str, Any]
Numbered = tuple[int, Any]  # a JSON value and its line

_MADE_UP = ("MixedCut", "PaddingCut")
_LABELS = ("text", "language", "speaker", "gender")


def as_rows(
    records: Iterable[Numbered], recordings: Callable[[], Iterable[Any]]
) -> Iterator[Numbered]:
    """Rewrite those records that are lhotse's. Supervisions name the `recordings` by their ids."""

    @cache
    def by_id() -> dict[str, Record]:
        return {str(one.get("id")): one for one in recordings() if _is_recording(one)}

    for line, record in records:
        if not isinstance(record, dict):
            yield line, record
        elif _is_cut(record) and _has_no_path(record):
            yield line, _cut(record)
        elif _is_recording(record) and _has_no_path(record):
            yield line, {"id": record.get("id")} | _file(record, None)
        elif {"recording_id", "start", "duration"} <= record.keys() and _has_no_path(record):
            name = str(record["recording_id"])  # which is often that of the file, too
            recording = by_id().get(name, {"sources": [{"source": name}]})
            yield line, _labels(record) | _stretch(record) | _file(recording, record.get("channel"))
        else:
            yield line, record


def _has_no_path(record: Record) -> bool:
    return set(map(header_key, record)).isdisjoint(headers.path_names(None))


def _is_cut(record: Record) -> bool:
    kind = record.get("type")
    is_old_cut = kind == "Cut" and "supervisions" in record
    return is_old_cut or kind in ("MonoCut", "MultiCut", *_MADE_UP)


def _is_recording(record: Any) -> bool:
    return isinstance(record, dict) and any("source" in s for s in _objects(record.get("sources")))


def _objects(value: Any) -> list[Record]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _cut(cut: Record) -> Record:
    if cut["type"] in _MADE_UP:
        why = f"is a {cut['type']}, which no file holds; write it with lhotse's save_audios"
        return _stretch(cut) | _refused(why)
    if not _is_recording(cut.get("recording")):
        return _stretch(cut) | _refused("is a cut without a recording")
    values: dict[str, list[Any]] = {}
    for supervision in _objects(cut.get("supervisions")):
        for name, value in _labels(supervision).items():
            values.setdefault(name, []).append(value)
    labels = {
        name: each[0] if each.count(each[0]) == len(each) else each for name, each in values.items()
    }
    return labels | _labels(cut) | _stretch(cut) | _file(cut["recording"], cut.get("channel"))


def _stretch(record: Record) -> Record:
    start, duration = record.get("start"), record.get("duration")
    return {"id": record.get("id"), "offset": start, "duration": duration}


def _labels(record: Record) -> Record:
    """Return the usual labels and the custom ones, which must not pass for a path or a time."""
    custom = record["custom"] if isinstance(record.get("custom"), dict) else {}
    usual = {name: record[name] for name in _LABELS if name in record}
    taken = {*headers.path_names(None), *usual}
    return usual | {
        f"custom_{name}" if header_key(name) in taken or locates_sound(name) else name: value
        for name, value in custom.items()
    }


def _file(recording: Record, channel: Any) -> Record:
    """Find the one file that holds a channel, or a list of them, of a recording. None is all."""
    if recording.get("transforms"):
        return _refused("is of a recording with transforms; write it with lhotse's save_audios")
    wanted = [] if channel is None else channel if isinstance(channel, list) else [channel]
    sources = _objects(recording["sources"])
    if wanted:
        sources = [s for s in sources if not _channels(s) or any(c in wanted for c in _channels(s))]
    if len(sources) != 1:
        return _refused(f"has its audio channels in {len(sources)} files, and not in one")
    source, channels = sources[0], _channels(sources[0])
    if source.get("type") == "command":
        return _refused(IS_A_COMMAND)
    if source.get("type", "file") not in ("file", "url"):
        return _refused("has its audio in memory or in lhotse's Shar format, and not in a file")
    if len(wanted) == 1 and len(channels) > 1:
        return {"path": source.get("source"), CHANNEL_COLUMN: channels.index(wanted[0]) + 1}
    if 1 < len(wanted) < len(channels):
        return _refused("is of some of a file's audio channels; one or all can be measured")
    return {"path": source.get("source")}


def _channels(source: Record) -> list[Any]:
    channels = source.get("channels")
    return channels if isinstance(channels, list) else []


def _refused(why: str) -> Record:
    return {"path": None, REFUSAL_COLUMN: why}
