"""Building the report's folder."""

import io
import json
from contextlib import ExitStack
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import image

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.descriptors import noise_statistics
from soundtex.analyses.noise_distance import noise_distance
from soundtex.analyses.pca import fit_pca
from soundtex.analyses.sound_table import SoundTable
from soundtex.analyses.variation import variation
from soundtex.errors import SoundtexError, writing_to
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.figures import style
from soundtex.figures.rankings import draw_noise_distance
from soundtex.figures.variation import draw_variation
from soundtex.locations import Location, Url
from soundtex.locations.files import remove_tree, require_vacant, upload_tree
from soundtex.locations.locking import exclusive
from soundtex.locations.markers import REPORT_MARKER
from soundtex.locations.temporary import temporary_folder
from soundtex.reporting import content, media
from soundtex.sources.decoding import reader
from soundtex.sources.recordings import Excerpt
from soundtex.store.labelled import excerpts_of
from soundtex.store.schema import FAILED, PENDING
from soundtex.version import __version__

COMPONENTS, MAX_FAILURES = 6, 1000
MEDIA_SECONDS = 0.04  # a rough cost on one core
LOCK = ".lock"


def build_report(
    whole: Corpus,
    rows: np.ndarray,
    path: Location,
    *,
    by: str | None,
    limit: int,
    syntheses: Location | None,
    root: Location | None,
    pool: Pool,
    show_progress: bool,
) -> None:
    """Write the report on the rows that a mask chooses. `index.html` comes last."""
    chosen = whole.among(rows)
    chosen.require(2, "a report")
    if not (path / REPORT_MARKER).exists():
        require_vacant(path, "a report of soundtex", LOCK)
    made = content.syntheses(syntheses) if syntheses else {}
    page, atlas = _page(whole, rows, by or content.label_column(chosen), limit)
    page["synthesized"] = [sound in made for sound in page["ids"]]

    with writing_to(path), exclusive(path / LOCK, path), ExitStack() as scratch:
        (path / REPORT_MARKER).write_bytes(b"")
        (path / "index.html").unlink(missing_ok=True)  # so that no half-made report opens
        remove_tree(path / "media")
        folder = path if isinstance(path, Path) else scratch.enter_context(temporary_folder())
        (folder / "media").mkdir()
        style.save(lambda: draw_variation(variation(chosen, None)), folder / "variation.svg")
        style.save(
            lambda: draw_noise_distance(noise_distance(whole, chosen, None)),
            folder / "noise-distance.svg",
        )
        _write_details(atlas, folder, _write_media(atlas, made, root, folder, pool, show_progress))
        (folder / "data.js").write_text(f"window.corpus = {json.dumps(page)};\n")
        for name in ("report.css", "atlas.js", "charts.js", "report.js", "index.html"):
            (folder / name).write_bytes((resources.files(__package__) / "page" / name).read_bytes())
        if isinstance(path, Url):
            upload_tree(folder, path, last="index.html")


def _page(
    whole: Corpus, rows: np.ndarray, by: str | None, limit: int
) -> tuple[dict[str, Any], Corpus]:
    """Return the page's data, and the sounds of its atlas."""
    chosen, table, ids = whole.among(rows), SoundTable(whole), whole.rows.read("sound")
    mislabelled = content.unusual(chosen, by) if by else []
    outliers, duplicates = content.unusual(chosen, None), content.copies(chosen)
    named = [*outliers, *mislabelled, *(m for g in duplicates["listed"] for m in g["members"])]
    # So that they can be heard, the sounds that the page names take up to a quarter of a sample.
    first = set(list(dict.fromkeys(sound["id"] for sound in named))[: limit // 4])
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero(chosen.used)).tolist()
    sample = sorted(shuffled, key=lambda row: ids[row] not in first)[:limit]
    atlas = whole.among(np.isin(np.arange(len(rows)), sample))

    fit = fit_pca(chosen, [s.name for s in whole.model.statistics], False, COMPONENTS)
    scores = fit["scores"].to_numpy()[atlas.used[chosen.used]]
    status = table["status"] if "status" in table else np.full(len(rows), "")
    failed = np.flatnonzero(rows & (status == FAILED))
    page = {
        "title": Path(whole.name).name.encode(errors="replace").decode(),
        "version": __version__,
        "model": chosen.attributes("report")["model"],
        "usable": len(chosen),
        "pending": int(np.sum(rows & (status == PENDING))),
        "failed": len(failed),
        "failures": [(ids[row], table["message"][row]) for row in failed[:MAX_FAILURES]],
        "ids": atlas.column("sound").tolist(),
        "columns": content.columns(table, atlas.used),
        "own": whole.rows.user_columns,
        "shares": content.numbers(fit["explained_variance_ratio"].to_numpy()),
        "scores": [content.numbers(component) for component in scores.T],
        "neighbours": content.neighbours(whole, atlas),
        "statistics": content.declarations(whole.model, noise_statistics(whole.model)),
        "duplicates": duplicates,
        "outliers": outliers,
        "by": by,
        "mislabelled": mislabelled,
    }
    return page, atlas


def _write_media(
    atlas: Corpus,
    made: dict[str, list[dict[str, Any]]],
    root: Location | None,
    path: Path,
    pool: Pool,
    show_progress: bool,
) -> list[list[dict[str, Any]]]:
    """Write each sound's original and syntheses. Return where each is, or why it is missing."""
    ids = atlas.column("sound")
    try:
        originals: list[Excerpt | None] = list(
            excerpts_of(atlas.dataset.isel(sound=atlas.used), root)
        )
    except SoundtexError:
        originals = [None] * len(ids)
    tracks: list[list[dict[str, Any]]] = []
    jobs = []
    for row, (sound, original) in enumerate(zip(ids, originals, strict=True)):
        others = made.get(sound, [])
        tracks.append(
            [{"problem": "no recording is known"}, *({**o, "file": None} for o in others)]
        )
        excerpts = [original, *(Excerpt(other["file"]) for other in others)]
        jobs += [(row, take, excerpt) for take, excerpt in enumerate(excerpts) if excerpt]

    try:
        with progress("Rendering", len(jobs), "sounds", show_progress) as advance:
            results = pool.map(
                media.render_job,
                jobs,
                lambda _: MEDIA_SECONDS,
                len(jobs),
                MEDIA_SECONDS * len(jobs),
            )
            for (row, take, _), result in results:
                track, stem = tracks[row][take], f"media/{row}-{take}"
                if isinstance(result, Failure):
                    track["problem"] = result.cause
                else:
                    picture = io.BytesIO()
                    image.imsave(
                        picture,
                        result.picture,
                        0,
                        255,
                        "magma",
                        "png",
                        pil_kwargs={"compress_level": 1},
                    )
                    (path / f"{stem}.png").write_bytes(picture.getvalue())
                    (path / f"{stem}.flac").write_bytes(result.flac)
                    track |= {"file": stem, "seconds": round(result.seconds, 2), "problem": None}
                advance()
    finally:
        reader.release()
    return tracks


def _write_details(atlas: Corpus, path: Path, tracks: list[list[dict[str, Any]]]) -> None:
    """Write a script for each sound: a page opened from disk may load scripts, but not fetch."""
    declared = atlas.model.statistics
    for sounds, rows in atlas.each(lambda sounds, rows: (sounds, rows), [s.name for s in declared]):
        for index, row in enumerate(range(rows.start, rows.stop)):
            statistics = [content.drawable(s, sounds[s.name][index]) for s in declared]
            details = json.dumps({"tracks": tracks[row], "statistics": statistics})
            (path / "media" / f"{row}.js").write_text(f"window.showDetails({row}, {details});\n")
