"""Opening a store, and saying what it holds."""

from typing import TYPE_CHECKING, Any

from soundtex.errors import SoundtexError
from soundtex.locations import AnyPath, absolute

if TYPE_CHECKING:
    import xarray as xr

    from soundtex.store.reading import Store


def open_store(store: AnyPath) -> "xr.Dataset":
    """Open a store, even if the run that wrote it was killed or is still going.

    Parameters
    ----------
    store : path or URL
        A store that `analyze` made, or a Dataset of statistics that xarray has saved.

    Returns
    -------
    xarray.Dataset
        A row for each `sound`, read only when it is used. Statistics are float32 Dask arrays, which
        are NaN where `status` is not "ok". Beside them are each row's facts and your own columns.
        If a later run moves or changes the rows, reading them raises an error that says so.

    Examples
    --------
    >>> import soundtex
    >>> library = soundtex.open_store("library.zarr")
    >>> library["env_mean"].groupby(library["label"].load()).mean().shape
    (2, 32)
    """
    from soundtex.store.datasets import of_store

    return of_store(absolute(store))


def info(
    store: AnyPath, *, where: str | None = None, check: bool = False, progress: bool = True
) -> dict[str, Any]:
    """Say what a store holds. It raises an error if a chunk is missing or empty.

    Parameters
    ----------
    store : path or URL
        A store that `analyze` made.
    where : str, optional
        An SQL condition on the table `sounds` of `query`. Only the rows that meet it are counted.
    check : bool
        Read everything, and compare each row with its checksum.
    progress : bool
        Whether to show the progress of that check, on standard error.

    Returns
    -------
    dict
        Plain data: the model and options, how many `sounds` there are and how many are `ok`,
        `failed` and `pending`, their length in `seconds`, the first failures and warnings, and the
        state of its search `index`. With `check`, `damaged` has the cause for each damaged row's
        id. If the damage leaves the rest unreadable, there is nothing else.

    Examples
    --------
    >>> import soundtex
    >>> about = soundtex.info("library.zarr")
    >>> about["model"], about["ok"], about["seconds"]
    ('mcdermott2011', 6, 18.0)
    """
    from soundtex.analyses import search_index
    from soundtex.api.selection import rows_of, select
    from soundtex.store.checking import check_quickly
    from soundtex.store.overview import overview

    rows, damaged = rows_of(absolute(store)), {}
    if rows.store and check:
        damaged = _damaged_rows(rows.store, progress)
    elif rows.store:
        check_quickly(rows.store)
    try:
        whole, chosen = select(rows, where)
        index = search_index.state(whole, read_all=check)
        facts = overview(rows, chosen) | {"index": index}
    except SoundtexError:
        if not damaged:
            raise
        facts = {}
    return facts | ({"damaged": damaged} if check else {})


def _damaged_rows(store: "Store", show_progress: bool) -> dict[str, str]:
    """Read a whole store, and give the cause for each damaged row, by its id or else its number."""
    from soundtex.execution.progress import progress
    from soundtex.store.checking import find_damage

    with progress("Checking", store.header.rows, "sounds", show_progress) as advance:
        found = find_damage(store, advance)
    causes: dict[str, str] = {}
    for damage in found:
        first, last = int(damage.rows[0]), int(damage.rows[-1])
        try:
            ids = store.read("sound", slice(first, last + 1))[damage.rows - first].tolist()
        except SoundtexError:
            ids = [""] * len(damage.rows)
        for row, sound in zip(damage.rows.tolist(), ids, strict=True):
            causes.setdefault(sound or f"row {row}", damage.cause)
    return causes
