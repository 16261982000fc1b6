"""Building the report's folder.

index.html, page/   the page, its scripts and its style, which are the same in every report
data/corpus.js      the table of sounds, and the lists of duplicates, outliers and failures
data/N.js           the details of some sounds, loaded when one of them is chosen
media/              clips and cochleagrams
*.svg               the figures
"""

import json
import re
import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.noise_distance import noise_distance
from soundtex.analyses.variation import variation
from soundtex.errors import SoundtexError, writing_to
from soundtex.execution.pool import Pool
from soundtex.execution.progress import progress
from soundtex.figures import style
from soundtex.figures.rankings import draw_noise_distance
from soundtex.figures.variation import draw_variation
from soundtex.locations import REPORT_MARKER, Location, Url
from soundtex.locations.files import list_names, remove_all, require_vacant, upload_tree
from soundtex.locations.locking import exclusive
from soundtex.locations.temporary import temporary_folder
from soundtex.reporting import content, media
from soundtex.reporting.curation import curate
from soundtex.reporting.details import write_details
from soundtex.reporting.similarity_map import similarity_map
from soundtex.store.labelled import excerpts_of, root_of

PAGE = Path(__file__).parent / "page"
LOCK = ".lock"
OUR_FILES = {  # in each folder. Any other is a user's, and stays
    "data": r"(corpus|[0-9]+)\.js",
    "media": r"[0-9]+-[0-9]\.(png|flac)|[0-9]+\.js",
    "page": "|".join(re.escape(file.name) for file in PAGE.iterdir()),
}
FILES_OF_RELEASE_0_1 = ("atlas.js", "charts.js", "data.js", "report.css", "report.js")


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
    made = media.list_syntheses(syntheses) if syntheses else {}
    try:
        root = root_of(whole.dataset, root)
    except SoundtexError:  # the statistics are of arrays, not of files
        root = None

    with progress("Mapping", 3, "steps", show_progress) as advance:
        curation = curate(chosen, by)
        advance()
        atlas, clipped = content.choose_sounds(chosen, curation.listed, made, limit)
        similar = similarity_map(whole, atlas)
        advance()
        if made:
            counts = [len(made.get(sound, ())) for sound in chosen.column("sound")]
            curation.columns["syntheses"] = np.array(counts)
        corpus = content.overview(whole, rows) | curation.lists
        corpus["columns"] = content.table(whole, chosen, atlas, curation.columns, similar.positions)
        corpus |= {"library": content.library(root, path), "clipped": len(clipped)}
        advance()

    with writing_to(path), exclusive(path / LOCK, path), ExitStack() as scratch:
        (path / REPORT_MARKER).write_bytes(b"")
        _remove_earlier_report(path)
        folder = path if isinstance(path, Path) else scratch.enter_context(temporary_folder())
        for name in OUR_FILES:
            (folder / name).mkdir(exist_ok=True)
        style.save(lambda: draw_variation(variation(chosen, None)), folder / "variation.svg")
        style.save(
            lambda: draw_noise_distance(noise_distance(whole, chosen, None)),
            folder / "noise-distance.svg",
        )
        takes = _takes(atlas, clipped, root, made)
        tracks = media.write_clips(takes, folder / "media", pool, show_progress)
        write_details(atlas, similar, tracks, folder / "data")
        (folder / "data" / "corpus.js").write_text(f"const corpus = {json.dumps(corpus)};\n")
        copy_page(folder)
        if isinstance(path, Url):
            upload_tree(folder, path, last="index.html")


def _remove_earlier_report(path: Location) -> None:
    """Remove the files that a report has, `index.html` first so that no half-made one opens."""
    (path / "index.html").unlink(missing_ok=True)
    if (path / "media").is_dir() and not (path / "page").is_dir():
        remove_all(path / name for name in FILES_OF_RELEASE_0_1)
    for folder, pattern in OUR_FILES.items():
        ours = (name for name in list_names(path / folder) if re.fullmatch(pattern, name))
        remove_all(path / folder / name for name in ours)


def copy_page(folder: Path) -> None:
    """Copy the page's own files into a report, `index.html` last."""
    for file in sorted(PAGE.iterdir(), key=lambda file: file.name == "index.html"):
        shutil.copyfile(file, folder / ("" if file.name == "index.html" else "page") / file.name)


def _takes(
    atlas: Corpus, clipped: Corpus, root: Location | None, made: Mapping[str, list[media.Take]]
) -> dict[int, list[media.Take]]:
    """List each clipped sound's original and syntheses, by its index in the atlas."""
    rows = np.flatnonzero(clipped.used[atlas.used]).tolist()
    takes = {
        row: list(made.get(sound, ()))
        for row, sound in zip(rows, clipped.column("sound"), strict=True)
    }
    if root is not None:
        originals = excerpts_of(clipped.dataset.isel(sound=clipped.used), root)
        for row, path, original in zip(rows, clipped.column("path"), originals, strict=True):
            if path:  # an array among files has none
                takes[row].insert(0, (original, {}))
    return takes
