"""The commands that ask which sounds are alike."""

from typing import Annotated, Any

import typer

from soundtex.cli.options import Cluster, Out, Plot, Store, Where, Workers
from soundtex.cli.printing import print_notice, print_result, print_table
from soundtex.cli.results import SHOWN_ROWS, SHOWN_SOUNDS, check_out, draw, write_table


def index(
    store: Store,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Build it again, even if it could take in new rows.")
    ] = False,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Build or update a search index, with which `similar` is quick on millions of rows."""
    from soundtex.api import search

    count = search.build_index(store, rebuild=rebuild, workers=workers, cluster=cluster)
    print_result([f"{store}: the index of its {count:,} sounds is up to date"])


def similar(
    context: typer.Context,
    store: Store,
    sound: Annotated[
        str,
        typer.Argument(
            metavar="ID|AUDIO",
            help="An example: an id, an audio file, a stretch such as long.wav@60-75, a folder or "
            "a table.",
        ),
    ],
    more: Annotated[
        list[str] | None, typer.Argument(metavar="[MORE...]", help="Any further examples.")
    ] = None,
    unlike: Annotated[
        list[str] | None,
        typer.Option(metavar="ID|AUDIO", help="A counter-example. Give the option once for each."),
    ] = None,
    offset: Annotated[
        float | None, typer.Option(metavar="S", help="Start this many seconds into each example.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Take this many seconds of each example.")
    ] = None,
    top: Annotated[
        int,
        typer.Option(
            metavar="K", help="How many hits. The default does not limit --threshold or --join."
        ),
    ] = 10,
    threshold: Annotated[
        float | None,
        typer.Option(metavar="X", help="The least similarity of a hit. --join can find its own."),
    ] = None,
    join: Annotated[
        bool, typer.Option("--join", help="Merge neighbouring hits into stretches.")
    ] = False,
    exact: Annotated[
        bool, typer.Option("--exact", help="Compare every row, even if there is an index.")
    ] = False,
    where: Where = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """The sounds nearest to some examples, or the stretches of recordings that are like them."""
    from soundtex.api import search, selection

    examples, source = [sound, *(more or ())], context.get_parameter_source("top")
    most = None if source and source.name == "DEFAULT" else top
    check_out(out, store, *examples, *(unlike or ()))
    wanted = search.Search(examples, unlike, offset, duration, most, threshold, join, exact)
    with selection.open_corpus(store, where, workers, cluster) as (whole, chosen):
        table, attributes = wanted.run(whole, chosen)
    write_table(table, out)
    if plot:
        draw(search.along_sound(table, attributes), plot)
    if join:
        shown = {name: values for name, values in table.items() if name != "sound"}
        print_table(
            shown | {end: table[end].round(2).astype(str) for end in ("start", "end")}, SHOWN_ROWS
        )
    else:
        print_table(table, most or SHOWN_ROWS)
    if join and threshold is None and "threshold" in attributes:
        least = f"{attributes['threshold']:.2f}"
        print_notice([f"note: a hit has a similarity of {least} or more; --threshold changes that"])


def label(
    store: Store,
    by: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Learn from the rows that have a value in this."),
    ] = None,
    examples: Annotated[
        str | None, typer.Option(metavar="STORE", help="Learn from another store's rows instead.")
    ] = None,
    folds: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="Keep equal values together in testing; fold by default."
        ),
    ] = None,
    threshold: Annotated[
        float,
        typer.Option(metavar="X", help="The least familiarity to label; lower leaves fewer blank."),
    ] = 1.0,
    groups: Annotated[
        str | None, typer.Option(metavar="K|auto", help="Sort into groups, with no labels.")
    ] = None,
    save: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Keep the result as this column of the store."),
    ] = None,
    where: Where = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Label sounds from those that have a label, or sort them into groups."""
    from soundtex.analyses import tables
    from soundtex.api import labelling
    from soundtex.cli import labels

    check_out(out, store, *filter(None, [examples]))
    count: Any = int(groups) if groups and groups.isdecimal() and len(groups) < 9 else groups
    result = labelling.label(
        store,
        by=by,
        examples=examples,
        folds=folds,
        threshold=threshold,
        groups=count,
        save=save,
        where=where,
        workers=workers,
        cluster=cluster,
    )
    if out:
        write_table(tables.by_sound(result), out)
    draw(result, plot)
    (labels.print_labels if by else labels.print_groups)(result)
    if save:
        print_result(["", f"Saved as the column {save}."])


def duplicates(
    store: Store,
    threshold: Annotated[
        float | None,
        typer.Option(metavar="X", help="The least similarity of a copy; 0.55 for most models."),
    ] = None,
    where: Where = None,
    out: Out = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Group copies of one recording, across gain, codec, sample rate and small trims."""
    from soundtex.api import search

    check_out(out, store)
    result = search.duplicates(
        store, threshold=threshold, where=where, workers=workers, cluster=cluster
    )
    names = ("group", "sound", *map(str, result), *map(str, result.coords))
    table = {name: result[name].to_numpy() for name in names}
    write_table(table, out)
    if (table["path"] == table["sound"]).all():
        del table["path"]
    print_table(table, SHOWN_ROWS)
    copies = result.sizes["sound"] - int(table["group"].max(initial=0))
    notices = [f"Copies of an earlier row: {copies:,} of {result.attrs['sounds']:,} sounds."]
    if unconfirmed := int((~table["confirmed"]).sum()):
        notices.append(
            f"note: {unconfirmed:,} could not be confirmed, as their audio cannot be read from "
            "here. They may be different sounds"
        )
    if told_apart := result.attrs["told_apart"]:
        notices.append(f"note: left out {told_apart:,} with like statistics but other waveforms")
    print_notice(notices)


def outliers(
    store: Store,
    by: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Also look for wrong labels in this column."),
    ] = None,
    top: Annotated[
        int | None, typer.Option(metavar="K", help="How many; by default 20, and all for --out.")
    ] = None,
    where: Where = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Rank the sounds least like the corpus or their label: broken files and wrong labels."""
    from soundtex.analyses import tables
    from soundtex.api import search

    check_out(out, store)
    result = search.outliers(store, by=by, top=top, where=where, workers=workers, cluster=cluster)
    table = tables.by_sound(result)
    write_table(table, out)
    draw(result, plot)
    print_table(table, top or SHOWN_SOUNDS)
