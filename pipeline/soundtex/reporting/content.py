"""What the page loads as it opens: which sounds the atlas has, and a table of them."""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.pca import fit_pca
from soundtex.analyses.sound_table import SoundTable
from soundtex.locations import Location
from soundtex.reporting import details, media
from soundtex.reporting.columns import pack_column
from soundtex.sources import names
from soundtex.sources.manifests.events import locates_sound
from soundtex.sources.tags.fields import CLOCK_COLUMN
from soundtex.store.columns import model_labelled
from soundtex.store.schema import ANNOTATED, FACTS, FAILED, PENDING
from soundtex.version import __version__
from soundtex_core.arrays import Array

MAX_SOUNDS, MAX_TABLE_BYTES = 200_000, 150e6  # past either, the atlas has a sample
COMPONENTS, MAX_FAILURES = 6, 1000
LEFT_OUT = ("status", "file_size", "file_mtime_ns")
HIDDEN = ("requested_duration", "file_duration")  # the manifest and the timeline need them
PLAYABLE = (".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".aac", ".webm")
MEANINGS = {
    "gone": "Whether the last analysis found that the recording is no longer at its path.",
    "brightness": "The centre of the spectrum, in Hz.",
    "sparsity": "How far the envelopes swing: 0.15 for pink noise, 1 or more for bursts.",
    "comodulation": "How the channels move together: near 0 for noise, near 1 for claps.",
    "modulation_rate": "The strongest rate of fluctuation, in Hz.",
    "noise_distance": "The distance from pink noise: about 1 for the library's middle sound.",
    "predicted_realism": "A model's estimate of how listeners would rate a synthesis, from 1 to 7.",
    "outlier_score": "How unlike the library a sound is: 0 if typical, and odd above 1.",
    "label_outlier_score": "How unlike its label a sound is: 0 if typical, and odd above 1.",
    "duplicate_similarity": "How the fine detail matches that of the group's first sound, up to 1.",
}


def choose_sounds(
    chosen: Corpus, listed: list[str], synthesized: Collection[str], limit: int
) -> tuple[Corpus, Corpus]:
    """Return the sounds of the atlas, and the `limit` of them that get clips.

    The `listed` outliers and duplicates come first, up to a quarter of the limit. Then come the
    sounds with syntheses, then those whose files no browser plays, and then any, by a fixed seed.
    """
    rows, ids = np.flatnonzero(chosen.used), chosen.column("sound").tolist()
    first = set(list(dict.fromkeys(listed))[: limit // 4])
    paths = chosen.column("path").tolist() if "path" in chosen.rows.columns else ids
    playable = [str(path).lower().endswith(PLAYABLE) and "!/" not in str(path) for path in paths]
    unlisted, plain = ([sound not in some for sound in ids] for some in (first, synthesized))
    chance = np.random.default_rng(0).random(len(rows))
    clipped = np.zeros(len(rows), bool)
    clipped[np.lexsort(np.array([chance, playable, plain, unlisted]))[:limit]] = True
    most = min(MAX_SOUNDS, int(MAX_TABLE_BYTES / _bytes_in_a_row(chosen)))
    shown = np.lexsort((chance, ~clipped))[: max(most, limit)]
    everything = np.arange(chosen.rows.count)
    return (
        chosen.among(np.isin(everything, rows[shown])),
        chosen.among(np.isin(everything, rows[clipped])),
    )


def _bytes_in_a_row(corpus: Corpus) -> float:
    """Estimate what a sound adds to the table, from a thousand rows."""
    step, size = -(-len(corpus) // 1000), 200.0  # for descriptors, positions and scores
    for name in corpus.rows.columns:
        some = corpus.column(name)[::step]
        is_text = some.dtype.kind in "OUT"
        size += 11 + is_text * len(ascii(set(map(str, some)))) / len(some)
    return size


def overview(whole: Corpus, rows: Array) -> dict[str, Any]:
    """Name the corpus, and count the rows that a mask chooses."""
    chosen, read = whole.among(rows), whole.rows.read
    status = read("status") if "status" in whole.rows.columns else np.full(len(rows), "")
    failed = np.flatnonzero(rows & (status == FAILED))
    causes = read("message") if "message" in whole.rows.columns else status
    return {
        "title": Path(whole.name).name.encode(errors="replace").decode(),
        "version": __version__,
        "model": chosen.attributes("report")["model"],
        "usable": len(chosen),
        "pending": int(np.sum(rows & (status == PENDING))),
        "failed": len(failed),
        "failures": [(read("sound")[row], causes[row]) for row in failed[:MAX_FAILURES]],
        "statistics": details.declarations(whole.model),
        "soundsInAFile": details.SOUNDS_IN_A_FILE,
        "clipRms": media.RMS,
    }


def table(
    whole: Corpus,
    chosen: Corpus,
    atlas: Corpus,
    curation: Mapping[str, Array],
    positions: Array | None,
) -> list[dict[str, Any]]:
    """Pack the columns of the atlas. `curation` runs over `chosen`, and `positions` over `atlas`.

    A column's `group` is its heading in the page's menus. Its `role` is the name that the page
    knows it by: it is None for a user's column, which may have taken that name. One that `label`
    made is `saved`.
    """
    stored, packed, in_atlas = SoundTable(whole), [], atlas.used[chosen.used]
    taken, left_out = set(whole.rows.columns), {*LEFT_OUT, *stored.tracking_facts}
    taken |= set(stored) - left_out
    by_model = model_labelled(whole.rows.fact(ANNOTATED))

    def add(name: str, group: str, values: Array, **more: Any) -> None:
        if column := pack_column(values, exact=group in ("own", "recording", "hidden")):
            packed.append({"name": name, "role": name, "group": group} | column | more)

    def add_new(role: str, group: str, values: Array, **more: Any) -> None:
        name = role
        while name in taken:
            name = f"soundtex_{name}"
        add(name, group, values, role=role, meaning=MEANINGS.get(role), **more)

    for name in (name for name in stored if name not in left_out):
        values = stored[name][atlas.used]
        if name not in whole.rows.columns:
            add(name, "descriptor", values, meaning=MEANINGS.get(name.removeprefix("soundtex_")))
        elif name in (*FACTS, "audio_channel") and name not in whole.rows.user_columns:
            add(name, "hidden" if name in HIDDEN else "recording", values)
        else:
            # In a saved manifest, a column such as `onset` must not change what is measured.
            header = f"{name} (original)" if locates_sound(name) else name
            is_clock, is_saved = name == CLOCK_COLUMN, name in by_model
            add(name, "own", values, role=name if is_clock else None, header=header, saved=is_saved)
    if (gone := atlas.gone()).any():
        add_new("gone", "recording", gone)
    for name, values in curation.items():
        add_new(name, "curation", values[in_atlas])
    if positions is not None:
        add_new("map_x", "position", positions[:, 0])
        add_new("map_y", "position", positions[:, 1])
    fit = fit_pca(chosen, [s.name for s in whole.model.statistics], False, COMPONENTS)
    scores, shares = fit["scores"].to_numpy()[in_atlas], fit["explained_variance_ratio"].to_numpy()
    for index, share in enumerate(shares.tolist()):
        add_new(f"component_{index + 1}", "position", scores[:, index], share=share)
    return packed


def library(root: Location | None, report: Location) -> dict[str, Any]:
    """Say where the recordings are: as a manifest writes it, and as URLs for the page to try.

    The relative URL comes first. It still holds if the report and the library move together.
    """
    urls = []
    if isinstance(root, Path):
        if isinstance(report, Path):
            with suppress(ValueError):  # on another drive
                urls.append(quote(os.fsencode(Path(os.path.relpath(root, report)).as_posix())))
        urls.append(root.absolute().as_uri())
    written = root and names.escape(root.as_posix()).rstrip("/") + "/"
    return {"root": written, "urls": [url.removesuffix("/") + "/" for url in urls]}
