"""A corpus as a table: to query with SQL, or to hand to other tools.

xarray is imported inside the functions, because the command `query` does without it: it takes
longer to load than a query takes to answer.
"""

import logging
from typing import TYPE_CHECKING, Any

from soundtex.api.arguments import AnyPath
from soundtex.api.selection import Sounds, Table, asking, select
from soundtex.locations import location

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("soundtex")


def query(sounds: Sounds, sql: str, *, where: str | None = None) -> "xr.Dataset":
    """Run SQL in DuckDB, which gets no access to files or the network.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    sql : str
        The table `sounds` has a row for each sound, with its columns and descriptors. Each
        statistic is a table of `sound`, its dimensions and `value`, and is read only if named.
    where : str, optional
        An SQL condition. Every table then has only the sounds that meet it.

    Returns
    -------
    xarray.Dataset
        A variable along `row` for each column of the answer. NULL is NaN, NaT or None.

    Examples
    --------
    >>> import soundtex
    >>> sql = "SELECT label, avg(brightness) AS hz FROM sounds GROUP BY label ORDER BY hz"
    >>> soundtex.query("library.zarr", sql).label.values.tolist()
    ['wind', 'rain']
    """
    import xarray as xr

    table, attributes = query_table(sounds, sql, where=where)
    return xr.Dataset({name: ("row", values) for name, values in table.items()}, attrs=attributes)


def query_table(sounds: Sounds, sql: str, *, where: str | None) -> tuple[Table, dict[str, Any]]:
    """Do `query`, and return its columns and attributes without xarray."""
    from soundtex.analyses.sql import query as run_sql

    whole, rows = select(sounds, where)
    chosen = whole.among(rows)
    if chosen.skipped:
        rows_are = "row is" if chosen.skipped == 1 else "rows are"
        note = "note: %s %s not ok, with no statistics or descriptors"
        log.warning(note, f"{chosen.skipped:,}", rows_are)
    return run_sql(whole, rows, sql), chosen.attributes("query")


def export(sounds: Sounds, file: AnyPath, *, where: str | None = None) -> int:
    """Write the columns, descriptors and statistics of the usable rows, for other tools.

    Parameters
    ----------
    sounds : path, URL or xarray.Dataset
        A store, or statistics along `sound`. Rows that are not `ok` have no statistics to use.
    file : path or URL
        `.csv` and `.parquet` get a column for each imposed value, such as `env_skew_20Hz`. `.nc`
        (NetCDF) and `.mat` (MATLAB) get the whole arrays.
    where : str, optional
        Only the rows that meet an SQL condition on the table `sounds` of `query`.

    Returns
    -------
    int
        The number of rows written.

    Examples
    --------
    >>> import soundtex
    >>> soundtex.export("library.zarr", "rain.parquet", where="label = 'rain'")
    3
    """
    from soundtex.analyses.export import export as write

    with asking(sounds, where) as (whole, chosen):
        write(whole, chosen, location(file))
    return len(chosen)
