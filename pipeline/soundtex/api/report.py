"""The atlas of a corpus."""

from pathlib import Path
from typing import TYPE_CHECKING

from soundtex import limits
from soundtex.api.arguments import AnyPath
from soundtex.api.selection import Sounds, note_skipped, select
from soundtex.locations import absolute, location

if TYPE_CHECKING:
    from distributed import Client

MAX_CLIPS = 20_000


def report(
    sounds: Sounds,
    out: AnyPath,
    *,
    syntheses: AnyPath | None = None,
    by: str | None = None,
    limit: int = 2000,
    root: AnyPath | None = None,
    where: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> Path | str:
    """Write an atlas of the corpus to browse and listen to, with its duplicates and outliers.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    out : path or URL
        A new or empty folder, or an earlier report, which is replaced. The report needs no network.
    syntheses : path or URL, optional
        A folder that `synthesize_batch` filled. Up to three are played beside each original.
    by : str, optional
        The column whose labels are checked, as in `outliers`. By default `label`, if it has groups.
    limit : int
        The most sounds that get a clip in the report, up to 20,000. The others are in the atlas
        too, and play from the library's own files.
    root : path or URL, optional
        Where the library now is, if it has moved.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.
    workers, cluster, client : optional
        Where the recordings are decoded and drawn, as in `analyze`.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    pathlib.Path or str
        The report's page, `index.html`: a path, or a URL if `out` is one.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.report("library.zarr", "report", progress=False).as_posix()
    'report/index.html'
    """
    from soundtex.execution.pool import Pool
    from soundtex.reporting.folder import build_report

    limits.whole_number("limit", limit, 2, MAX_CLIPS)
    whole, rows = select(sounds, where)
    note_skipped(whole.among(rows))
    made, moved = (None if path is None else absolute(path) for path in (syntheses, root))
    with Pool(workers, client, cluster) as pool:
        if whole.rows.store:
            pool.needs.append(whole.rows.store.path)
        build_report(
            whole,
            rows,
            absolute(out),
            by=by,
            limit=limit,
            syntheses=made,
            root=moved,
            pool=pool,
            show_progress=progress,
        )
    page = location(out) / "index.html"
    return page if isinstance(page, Path) else str(page)
