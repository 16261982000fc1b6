"""The commands that give a store's contents as tables or files."""

from typing import Annotated, Any

import typer

from soundtex.cli.options import Out, Root, Store, Where
from soundtex.cli.printing import print_result, print_table
from soundtex.cli.results import SHOWN_ROWS, check_out, write_table


def query(
    store: Store,
    sql: Annotated[str, typer.Argument(metavar="SQL", help="Such as: SELECT * FROM sounds")],
    where: Where = None,
    out: Out = None,
) -> None:
    """Run SQL on the table `sounds`, and on a table for each statistic."""
    from soundtex.api import tables

    check_out(out, store)
    table, _ = tables.query_table(store, sql, where=where)
    write_table(table, out)
    print_table(table, SHOWN_ROWS)


def export(
    store: Annotated[
        str,
        typer.Argument(
            metavar="STORE", help="A store; with --audio or --labels, also a result's file."
        ),
    ],
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE|FOLDER",
            help="A .csv, .parquet, .nc or .mat file. For --audio a folder; for --labels a .txt "
            "file or a folder.",
        ),
    ],
    where: Where = None,
    toolbox: Annotated[
        bool, typer.Option("--toolbox", help="Write the MATLAB toolbox's own struct.")
    ] = False,
    audio: Annotated[
        bool, typer.Option("--audio", help="Collect the rows' audio, with a manifest.")
    ] = False,
    labels: Annotated[
        str | None,
        typer.Option(metavar="raven|audacity", help="Write where the rows are, for that program."),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column with the labels' text.")
    ] = None,
    root: Root = None,
) -> None:
    """Write the statistics, the audio or a table of labels, for other tools."""
    from soundtex.api import summaries, tables

    kind: Any = labels and labels.lower()
    count = tables.export(
        store, file, where=where, toolbox=toolbox, audio=audio, labels=kind, by=by, root=root
    )
    print_result([f"{file}: {summaries.counted(count, 'label' if labels else 'sound')}"])
