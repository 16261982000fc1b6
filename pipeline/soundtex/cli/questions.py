"""The commands that ask about a store, or about syntheses."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from soundtex.cli.options import Cluster, Json, Out, Plot, Root, Store, Where, Workers
from soundtex.cli.printing import Table, print_json, print_notice, print_result, print_table

if TYPE_CHECKING:
    import xarray as xr

SHOWN_COMPONENTS, SHOWN_SOUNDS, SHOWN_ROWS = 10, 20, 1000


def _check(out: Path | None, *inputs: str) -> None:
    """Refuse, before any work, a file that must not be written over."""
    if out:
        from soundtex.api.guarding import require_writable

        require_writable(out, *inputs)


def _write(table: Table, out: Path | None) -> None:
    if out:
        import pandas as pd

        from soundtex.outputs.tables import write_frames

        write_frames([pd.DataFrame(table)], out)


def _draw(result: "xr.Dataset", plot: Path | None) -> None:
    if plot:
        from soundtex.api import plots

        plots.plot(result, plot)


def variation(
    store: Store,
    by: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="For each group, with a ranking of the statistics."),
    ] = None,
    where: Where = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """How each statistic varies across sounds, beside pink noise."""
    from soundtex.analyses import tables
    from soundtex.api import questions

    _check(out, store)
    result = questions.variation(store, by=by, where=where, workers=workers, cluster=cluster)
    _write(tables.variation_entries(result), out)
    _draw(result, plot)
    print_result([f"{result.attrs['sounds']:,} sounds; means over each statistic's entries", ""])
    print_table(tables.variation_overview(result))
    if by:
        print_result(["", f"Variance between groups of {by}, over variance within them", ""])
        print_table(result["variance_ratio"].to_series().reset_index())


def pca(
    store: Store,
    classes: Annotated[
        str | None,
        typer.Option(metavar="NAME,...", help="Classes or statistics; all classes by default."),
    ] = None,
    equal_classes: Annotated[
        bool, typer.Option("--equal-classes", help="Weigh each class equally, whatever its size.")
    ] = False,
    components: Annotated[
        int | None, typer.Option(metavar="N", help="Keep no more than this many.")
    ] = None,
    save: Annotated[str | None, typer.Option(metavar="FILE.nc", help="Save the fit.")] = None,
    fit: Annotated[
        str | None, typer.Option(metavar="FILE.nc", help="Score the sounds on a saved fit.")
    ] = None,
    where: Where = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Principal components of the statistics. --out gets each sound's scores."""
    from soundtex.analyses import tables
    from soundtex.api import questions

    _check(out, store)
    result = questions.pca(
        store,
        classes=classes,
        equal_classes=equal_classes,
        components=components,
        fit=fit,
        save=save,
        where=where,
        workers=workers,
        cluster=cluster,
    )
    _write(tables.pca_scores(result), out)
    _draw(result, plot)
    if fit:
        print_result(
            [f"The shares of variance are those of the sounds that {fit} was fitted to.", ""]
        )
    print_table(tables.pca_overview(result, components or SHOWN_COMPONENTS))
    needed = [f"{percent} %: {count}" for percent, count in tables.pca_needed(result).items()]
    if needed:
        print_result(["", f"Components for {', '.join(needed)}"])


def noise_distance(
    store: Store,
    farthest: Annotated[
        str | None,
        typer.Option(metavar="CLASS", help="Only the 30 % of sounds farthest in this class."),
    ] = None,
    top: Annotated[int, typer.Option(metavar="K", min=1, help="How many to print.")] = SHOWN_SOUNDS,
    where: Where = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Rank sounds by distance from pink noise, with a prediction of their syntheses' realism."""
    from soundtex.analyses import tables
    from soundtex.api import questions

    _check(out, store)
    result = questions.noise_distance(
        store, farthest=farthest, where=where, workers=workers, cluster=cluster
    )
    table = tables.by_sound(result).sort_values(
        farthest or "overall", ascending=False, kind="stable"
    )
    _write(table, out)
    _draw(result, plot)
    print_table(table, top)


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
    _check(out, store, *examples, *(unlike or ()))
    wanted = search.Search(examples, unlike, offset, duration, most, threshold, join, exact)
    with selection.open_corpus(store, where, workers, cluster) as (whole, chosen):
        table, attributes = wanted.run(whole, chosen)
    _write(table, out)
    if plot:
        _draw(search.along_sound(table, attributes), plot)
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

    _check(out, store, *filter(None, [examples]))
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
        _write(tables.by_sound(result), out)
    _draw(result, plot)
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

    _check(out, store)
    result = search.duplicates(
        store, threshold=threshold, where=where, workers=workers, cluster=cluster
    )
    names = ("group", "sound", *map(str, result), *map(str, result.coords))
    table = {name: result[name].to_numpy() for name in names}
    _write(table, out)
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

    _check(out, store)
    result = search.outliers(store, by=by, top=top, where=where, workers=workers, cluster=cluster)
    table = tables.by_sound(result)
    _write(table, out)
    _draw(result, plot)
    print_table(table, top or SHOWN_SOUNDS)


def query(
    store: Store,
    sql: Annotated[str, typer.Argument(metavar="SQL", help="Such as: SELECT * FROM sounds")],
    where: Where = None,
    out: Out = None,
) -> None:
    """Run SQL on the table `sounds`, and on a table for each statistic."""
    from soundtex.api import tables

    _check(out, store)
    table, _ = tables.query_table(store, sql, where=where)
    _write(table, out)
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


def compare(
    original: Annotated[
        str,
        typer.Argument(metavar="ORIGINAL", help="An audio file; or a store, folder or manifest."),
    ],
    synthetic: Annotated[
        list[str], typer.Argument(metavar="SYNTHETIC...", help="Audio files, or folders of them.")
    ],
    root: Root = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Measure syntheses, by any method, against their originals."""
    from soundtex.api.compare import compare as run_comparison

    _check(out, original, *synthetic)
    result = run_comparison(original, synthetic, root=root, workers=workers, cluster=cluster)
    table = result.to_dataframe().reset_index()[["original", "synthetic", *result.data_vars]]
    _write(table, out)
    _draw(result, plot)
    print_table(table.round(2), SHOWN_ROWS)


def distance(
    a: Annotated[
        str, typer.Argument(metavar="A", help="An audio file, a folder, a manifest or a store.")
    ],
    b: Annotated[str, typer.Argument(metavar="B", help="Another.")],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="mcdermott2011 by default, or studio for the full band, tones, beat and stereo.",
        ),
    ] = None,
    as_json: Json = False,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """How far apart two sounds or two sets are, on a fixed scale, and in which statistics."""
    from soundtex.api.distance import distance as find

    result = find(a, b, model=model, workers=workers, cluster=cluster)
    counts = {name: result.attrs[name] for name in ("sounds_a", "sounds_b")}
    found = {str(k): v.item() for k, v in result.items() if not v.dims and v.notnull()}
    classes = result[["class_distance", "share"]].to_dataframe()
    if as_json:
        missing = {str(name): None for name, value in result.items() if not value.dims}
        print_json(missing | found | classes.to_dict() | counts)
        return
    print_result(["Sounds: {:,} and {:,}".format(*counts.values())])
    for name, title in [("distance", "Distance"), ("frechet", "Frechet distance")]:
        if f"{name}_low" in found:
            interval = f"95 % interval {found[f'{name}_low']:.4f} to {found[f'{name}_high']:.4f}"
            print_result([f"{title}: {found[name]:.4f} ({interval})"])
        elif name in found:
            print_result([f"{title}: {found[name]:.4f}"])
    print_result([""])
    print_table(classes.round({"class_distance": 4, "share": 2}).reset_index())
    if "frechet" not in found and max(counts.values()) > 1:
        print_notice(["note: intervals and the Frechet distance need 4 sounds in each set"])
    if found.get("distance_low", 1) <= 0:
        print_notice(["note: the interval includes 0, so the shares may be chance"])


def report(
    store: Store,
    out: Annotated[str, typer.Argument(metavar="OUT", help="The folder or URL for the report.")],
    syntheses: Annotated[
        str | None, typer.Option(metavar="DIR", help="A folder that synthesize filled.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The labels to check; label by default.")
    ] = None,
    limit: Annotated[
        int, typer.Option(metavar="N", help="The most sounds that get a clip in it.")
    ] = 2000,
    root: Root = None,
    where: Where = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Write an atlas of the corpus to browse and listen to, which needs no network."""
    from soundtex.api.report import report as write_report

    page = write_report(
        store,
        out,
        syntheses=syntheses,
        by=by,
        limit=limit,
        root=root,
        where=where,
        workers=workers,
        cluster=cluster,
    )
    print_result([f"Open {page} in a browser."])
