"""Which sounds of a corpus a run takes, what they are called, and what they hold."""

import hashlib
import re
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import pandas as pd

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, suggest_name
from soundtex.execution.pool import Failure
from soundtex.experiments.ledger import Ledger, digest
from soundtex.experiments.recipe import Workflow
from soundtex.locations import Location
from soundtex.sources.catalogue import Catalogue, Entry
from soundtex.sources.decoding.reader import find_content
from soundtex.sources.paths import AudioPath, locate
from soundtex.sources.recordings import Excerpt

LABELS = ("label", "category", "class", "scene_label")
FOLD, GROUP, RATING = "fold", "confusion_group", "realism"
MAX_LEARNT = 500  # sounds that the model listener learns from, unless more are synthesized
_TAKE = re.compile(r"(?<=\d)-[A-Z](?=\.\w+$)")  # ESC's clips 1-17808-A and 1-17808-B


@dataclass(frozen=True)
class Choice:
    limit: int | None = None
    label: str | None = None
    fold: str | None = None

    def __post_init__(self) -> None:
        if self.limit is not None:
            limits.whole_number("limit", self.limit, 1, limits.MAX_ROWS)


@dataclass(frozen=True)
class Sounds:
    """`table` is by id, with `entry`, `label`, `recording`, `group`, `rating` and `chosen`.

    Those that are not chosen are there for the model listener to learn from.
    """

    root: Location
    table: pd.DataFrame
    in_corpus: int
    notes: list[str]

    @property
    def chosen(self) -> list[str]:
        return list(self.table.index[self.table["chosen"]])

    def without(self, ids: Iterable[str]) -> "Sounds":
        return replace(self, table=self.table.drop(list(ids)))

    def entry(self, sound: str, seconds: float | None) -> Entry:
        """Of its first so many seconds."""
        own: Entry = self.table.at[sound, "entry"]
        lengths = [length for length in (own.duration, seconds) if length is not None]
        return replace(own, duration=min(lengths, default=None), named=True)

    def excerpt(self, sound: str, seconds: float | None) -> Excerpt:
        entry = self.entry(sound, seconds)
        return Excerpt(locate(self.root, entry.path), entry.offset, entry.duration)

    def catalogue(self, ids: Iterable[str], seconds: float | None) -> Catalogue:
        entries = [self.entry(sound, seconds) for sound in ids]
        labels = self.table["label"].loc[[entry.sound for entry in entries]].tolist()
        return Catalogue.of(self.root, entries, {"label": labels})


def choose(catalogue: Catalogue, workflow: Workflow, choice: Choice) -> Sounds:
    """The labels take turns, and a larger limit keeps the sounds of a smaller one."""
    ids, notes = [entry.sound for entry in catalogue.entries], list(catalogue.notes)
    stems = [
        PurePosixPath(e.sound if e.named else e.path).stem or e.sound for e in catalogue.entries
    ]
    labels = _column(catalogue, choice.label, LABELS)
    learns = workflow.kind_of_test == "identification"
    if len(set(labels) - {""}) < 2:
        labels = stems
        if learns:
            notes.append("the corpus has no two labels, so sounds go by their files' names")
    folds = _column(catalogue, choice.fold, (FOLD,))
    table = pd.DataFrame(
        {
            "entry": catalogue.entries,
            "label": [label or stem for label, stem in zip(labels, stems, strict=True)],
            "recording": [
                f"fold {fold}" if fold else _TAKE.sub("", entry.path)
                for fold, entry in zip(folds, catalogue.entries, strict=True)
            ],
            "group": _column(catalogue, None, (GROUP,)),
            "rating": pd.to_numeric(_column(catalogue, None, (RATING,)), errors="coerce"),
            "order": [digest(sound) for sound in ids],
        },
        pd.Index(ids, object, name="sound"),
    ).sort_values("order")
    table["order"] = table.groupby("label").cumcount()
    table = table.sort_values("order", kind="stable").drop(columns="order")
    count = choice.limit or len(table)
    table["chosen"] = [place < count for place in range(len(table))]
    return Sounds(catalogue.root, table[: max(count, MAX_LEARNT * learns)], len(ids), notes)


def _column(catalogue: Catalogue, wanted: str | None, usual: Iterable[str]) -> list[str]:
    columns = catalogue.columns
    if wanted is not None and wanted not in columns:
        raise OptionError(f"the corpus has no column {wanted!r}: {suggest_name(wanted, columns)}")
    folded = {name.casefold(): name for name in columns}
    name = wanted or next((folded[name] for name in usual if name in folded), None)
    if name is None:
        return [""] * len(catalogue.entries)
    return ["" if value is None else str(value).strip() for value in columns[name].to_pylist()]


def with_contents(sounds: Sounds, ledger: Ledger) -> tuple[Sounds, dict[str, str]]:
    """With the column `sha256`, and without the files that cannot be read, whose causes it gives.

    Copies and excerpts of one file are one recording, whatever their names and folds.
    """
    entries = sounds.table["entry"]
    paths = {own.path: locate(sounds.root, own.path) for own in entries if not own.problem}
    found = ledger.results("Fingerprinting", _sha256, paths, lambda path: [path], 0.002)
    hashes = entries.map(lambda own: Failure(own.problem) if own.problem else found[own.path])
    failed = {sound: own.cause for sound, own in hashes.items() if isinstance(own, Failure)}
    table = sounds.table.assign(sha256=hashes).drop(list(failed))
    return replace(sounds, table=table.assign(recording=_joined(table))), failed


def _joined(table: pd.DataFrame) -> list[str]:
    """The first name among the recordings that share a file, directly or through others."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    (own, names), (files, _) = (pd.factorize(table[c], sort=True) for c in ("recording", "sha256"))
    size = 2 * len(table) + 1
    links = coo_array(([1] * len(table), (own, files + len(table))), shape=(size, size))
    parts = connected_components(links, directed=False)[1][own]
    return list(names[pd.Series(own).groupby(parts).transform("min").to_numpy()])


def _sha256(path: AudioPath) -> str:
    if not path.is_file():
        raise SoundtexError("is not a file" if path.exists() else "file not found")
    with ExitStack() as scratch, find_content(path, scratch).open() as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def listing(sounds: Sounds) -> pd.DataFrame:
    table = sounds.table.sort_index()
    where = {
        name: [getattr(own, name) for own in table["entry"]]
        for name in ("path", "offset", "duration")
    }
    columns = ["path", "offset", "duration", "label", "recording", "chosen", "sha256"]
    return table.assign(**where)[columns].rename_axis("id").reset_index()


def fingerprint(sounds: Sounds) -> str:
    """Of what the sounds hold and are called, wherever they are kept."""
    rows = listing(sounds)[["id", "offset", "duration", "label", "chosen", "sha256"]]
    return hashlib.sha256(rows.to_json(orient="values").encode()).hexdigest()
