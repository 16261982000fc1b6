"""Opening a store, and saying what it holds."""

from typing import TYPE_CHECKING, Any

from soundtex.locations import AnyPath, absolute

if TYPE_CHECKING:
    import xarray as xr


def open_store(store: AnyPath) -> "xr.Dataset":
    """Open a store, even if the run that wrote it was killed or is still going.

    Parameters
    ----------
    store : path or URL
        A store that `analyze` made.

    Returns
    -------
    xarray.Dataset
        A row for each `sound`, read only when it is used. Statistics are float32 Dask arrays, which
        are NaN where `status` is not "ok". Beside them are each row's facts and your own columns.

    Examples
    --------
    >>> import soundtex
    >>> library = soundtex.open_store("library.zarr")
    >>> library["env_mean"].groupby(library["label"].load()).mean().shape
    (2, 32)
    """
    from soundtex.store.datasets import of_store

    return of_store(absolute(store))


def info(store: AnyPath, *, where: str | None = None) -> dict[str, Any]:
    """Check a store, and say what it holds.

    Parameters
    ----------
    store : path or URL
        A store that `analyze` made.
    where : str, optional
        An SQL condition on the table `sounds` of `query`. Only the rows that meet it are counted.

    Returns
    -------
    dict
        Plain data: the model and options, how many `sounds` there are and how many are `ok`,
        `failed` and `pending`, their length in `seconds`, the first failures and warnings, and the
        state of its search `index`.

    Examples
    --------
    >>> import soundtex
    >>> about = soundtex.info("library.zarr")
    >>> about["model"], about["ok"], about["seconds"]
    ('mcdermott2011', 6, 18.0)
    """
    from soundtex.analyses import search_index
    from soundtex.api.selection import select
    from soundtex.store.overview import overview

    facts = overview(absolute(store), None if where is None else select(store, where)[1])
    indexed = (absolute(store) / search_index.PATH).exists()
    state = search_index.state(select(store, None)[0]) if indexed else search_index.ABSENT
    return facts | {"index": state}
