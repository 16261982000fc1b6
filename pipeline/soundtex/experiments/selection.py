"""Which sounds of a corpus a run takes, with their labels and checksums."""

import hashlib
import re
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import pandas as pd

from soundtex.errors import OptionError, SoundtexError, suggest_name
from soundtex.execution.pool import Failure
from soundtex.experiments.cache import StepCache, digest
from soundtex.experiments.workflow import Workflow
from soundtex.locations import Location
from soundtex.sources.catalogue import Catalogue, Entry
from soundtex.sources.decoding.reader import find_content
from soundtex.sources.paths import AudioPath, locate
from soundtex.sources.recordings import Excerpt

LABEL_COLUMNS = ("label", "category", "class", "scene_label")
FOLD, GROUP, RATING = "fold", "confusion_group", "realism"
MAX_TRAINING_SOUNDS = 500  # sounds that the model listener learns from, unless more are synthesized
_TAKE = re.compile(r"(?<=\d)-[A-Z](?=\.\w+$)")  # ESC's clips 1-17808-A and 1-17808-B


@dataclass(frozen=True)
class Selection:
    """The sounds of a run, out of the corpus's `all_ids`. Their paths are relative to `root`.

    `table` is indexed by id, and has `entry`, `label`, `recording`, `group` (of confusable
    labels), `rating` and `chosen`. Those that are not chosen only train a listener or a network.
    """

    root: Location
    table: pd.DataFrame
    all_ids: tuple[str, ...]
    notes: list[str]

    @property
    def in_corpus(self) -> int:
        return len(self.all_ids)

    @property
    def chosen(self) -> list[str]:
        return list(self.table.index[self.table["chosen"]])

    def without(self, ids: Iterable[str]) -> "Selection":
        return replace(self, table=self.table.drop(list(ids)))

    def entry(self, sound: str, seconds: float | None) -> Entry:
        """Return a sound's entry, cut to its first so many seconds."""
        entry: Entry = self.table.at[sound, "entry"]
        lengths = [length for length in (entry.duration, seconds) if length is not None]
        return replace(entry, duration=min(lengths, default=None), named=True)

    def excerpt(self, sound: str, seconds: float | None) -> Excerpt:
        entry = self.entry(sound, seconds)
        return Excerpt(locate(self.root, entry.path), entry.offset, entry.duration, entry.channel)

    def catalogue(self, ids: Iterable[str], seconds: float | None) -> Catalogue:
        entries = [self.entry(sound, seconds) for sound in ids]
        labels = self.table["label"].loc[[entry.sound for entry in entries]].tolist()
        return Catalogue.of(self.root, entries, {"label": labels})


def select_sounds(
    catalogue: Catalogue, workflow: Workflow, limit: int | None, label: str | None, fold: str | None
) -> Selection:
    """Choose `limit` sounds from each label in turn. A larger limit keeps a smaller one's.

    The recipe's `examples` come first. `label` and `fold` name columns of the corpus, in place of
    the usual ones.
    """
    ids, notes = [entry.sound for entry in catalogue.entries], list(catalogue.notes)
    stems = [
        PurePosixPath(e.sound if e.named else e.path).stem or e.sound for e in catalogue.entries
    ]
    labels = _text_column(catalogue, label, LABEL_COLUMNS)
    needs_training = workflow.test_kind == "identification" or workflow.trains_a_network
    if len(set(labels) - {""}) < 2:
        labels = stems
        if needs_training:
            notes.append("the corpus has no two labels, so sounds go by their files' names")
    folds = _text_column(catalogue, fold, (FOLD,))
    table = pd.DataFrame(
        {
            "entry": catalogue.entries,
            "label": [name or stem for name, stem in zip(labels, stems, strict=True)],
            "recording": [
                f"fold {value}" if value else _TAKE.sub("", entry.path)
                for value, entry in zip(folds, catalogue.entries, strict=True)
            ],
            "group": _text_column(catalogue, None, (GROUP,)),
            "rating": pd.to_numeric(_text_column(catalogue, None, (RATING,)), errors="coerce"),
            "order": [digest(sound) for sound in ids],
        },
        pd.Index(ids, object, name="sound"),
    ).sort_values("order")
    table["order"] = table.groupby("label").cumcount()
    table = table.sort_values("order", kind="stable").drop(columns="order")
    examples = _find_examples(table, workflow.fields.examples)
    table = table.loc[[*examples, *table.index.drop(examples)]]
    count = limit or workflow.fields.limit or len(table)
    table["chosen"] = [rank < count for rank in range(len(table))]
    kept = max(count, MAX_TRAINING_SOUNDS) if needs_training else count
    return Selection(catalogue.root, table[:kept], tuple(ids), notes)


def _find_examples(table: pd.DataFrame, words: Iterable[str]) -> list[str]:
    """For each word, find the sound with the shortest id that has it in its id or its label."""
    found: list[str] = []
    for word in map(str.casefold, words):
        names = (f"{sound}\n{label}".casefold() for sound, label in table["label"].items())
        matches = table.index[[word in name for name in names]].difference(found)
        found += sorted(matches, key=len)[:1]
    return found


def _text_column(catalogue: Catalogue, wanted: str | None, usual: Iterable[str]) -> list[str]:
    """Return the column `wanted`, or else the first of `usual`, or else empty strings."""
    columns = catalogue.columns
    if wanted is not None and wanted not in columns:
        raise OptionError(f"the corpus has no column {wanted!r}: {suggest_name(wanted, columns)}")
    folded = {name.casefold(): name for name in columns}
    name = wanted or next((folded[name] for name in usual if name in folded), None)
    if name is None:
        return [""] * len(catalogue.entries)
    return ["" if value is None else str(value).strip() for value in columns[name].to_pylist()]


def with_checksums(sounds: Selection, cache: StepCache) -> tuple[Selection, dict[str, str]]:
    """Add the column `sha256`, and drop the files that cannot be read, returning their causes.

    Copies and excerpts of one file become one recording, whatever their names and folds.
    """
    entries = sounds.table["entry"]
    paths = {entry.path: locate(sounds.root, entry.path) for entry in entries if not entry.problem}
    found = cache.results("Fingerprinting", _sha256, paths, lambda path: [path], 0.002)
    hashes = entries.map(
        lambda entry: Failure(entry.problem) if entry.problem else found[entry.path]
    )
    failed = {sound: value.cause for sound, value in hashes.items() if isinstance(value, Failure)}
    table = sounds.table.assign(sha256=hashes).drop(list(failed))
    return replace(sounds, table=table.assign(recording=_merge_recordings(table))), failed


def _merge_recordings(table: pd.DataFrame) -> list[str]:
    """Give one name, the first, to recordings that share a file, directly or through others."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    recordings, names = pd.factorize(table["recording"], sort=True)
    files, _ = pd.factorize(table["sha256"], sort=True)
    size = 2 * len(table) + 1
    links = coo_array(([1] * len(table), (recordings, files + len(table))), shape=(size, size))
    components = connected_components(links, directed=False)[1][recordings]
    return list(names[pd.Series(recordings).groupby(components).transform("min").to_numpy()])


def _sha256(path: AudioPath) -> str:
    if not path.is_file():
        raise SoundtexError("is not a file" if path.exists() else "file not found")
    with ExitStack() as scratch, find_content(path, scratch).open() as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sounds_table(sounds: Selection) -> pd.DataFrame:
    """Tabulate the sounds as in tables/sounds.csv."""
    table = sounds.table.sort_index()
    where = {
        name: [getattr(entry, name) for entry in table["entry"]]
        for name in ("path", "offset", "duration")
    }
    columns = ["path", "offset", "duration", "label", "recording", "chosen", "sha256"]
    return table.assign(**where)[columns].rename_axis("id").reset_index()


def fingerprint(sounds: Selection) -> str:
    """Hash the sounds' contents, ids and labels, and not where they are kept."""
    rows = sounds_table(sounds)[["id", "offset", "duration", "label", "chosen", "sha256"]]
    return hashlib.sha256(rows.to_json(orient="values").encode()).hexdigest()
