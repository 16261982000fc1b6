"""The commands that ask about a store, or about syntheses."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soundtex.cli.options import Cluster, Out, Plot, Root, Store, Where, Workers
from soundtex.cli.printing import print_result, print_table

if TYPE_CHECKING:
    import pandas as pd

SHOWN_COMPONENTS, SHOWN_SOUNDS, SHOWN_ROWS = 10, 20, 1000


def _on(store: str, workers: int | None, cluster: str | None) -> AbstractContextManager[object]:
    """By default these commands run on this process's threads."""
    if not workers and cluster is None:
        return nullcontext()
    from soundtex.api.clusters import open_cluster

    return open_cluster(cluster or "local", workers=workers, needs=store)


def _write(table: "pd.DataFrame", out: Path | None) -> None:
    if out:
        from soundtex.outputs.frames import write_frames

        write_frames([table], out)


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
    from soundtex.api import plots, questions

    with _on(store, workers, cluster):
        result = questions.variation(store, by=by, where=where)
    _write(tables.variation_entries(result), out)
    if plot:
        plots.plot(result, plot)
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
    save: Annotated[Path | None, typer.Option(metavar="FILE.nc", help="Save the fit.")] = None,
    fit: Annotated[
        Path | None, typer.Option(metavar="FILE.nc", help="Score the sounds on a saved fit.")
    ] = None,
    where: Where = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Principal components of the statistics. --out gets each sound's scores."""
    from soundtex.analyses import tables
    from soundtex.api import plots, questions

    with _on(store, workers, cluster):
        result = questions.pca(
            store,
            classes=classes,
            equal_classes=equal_classes,
            components=components,
            fit=fit,
            save=save,
            where=where,
        )
    _write(tables.pca_scores(result), out)
    if plot:
        plots.plot(result, plot)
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
    from soundtex.api import plots, questions

    with _on(store, workers, cluster):
        result = questions.noise_distance(store, farthest=farthest, where=where)
    table = tables.by_sound(result).sort_values(
        farthest or "overall", ascending=False, kind="stable"
    )
    _write(table, out)
    if plot:
        plots.plot(result, plot)
    print_table(table, top)


def similar(
    store: Store,
    sound: Annotated[str, typer.Argument(metavar="ID|AUDIO", help="A row's id, or an audio file.")],
    top: Annotated[int, typer.Option(metavar="K", help="How many.")] = 10,
    where: Where = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """The sounds nearest to a row or to a new file."""
    from soundtex.analyses import tables
    from soundtex.api import plots, questions

    with _on(store, workers, cluster):
        result = questions.similar(store, sound, top=top, where=where)
    _write(tables.by_sound(result), out)
    if plot:
        plots.plot(result, plot)
    print_table(tables.by_sound(result))


def query(
    store: Store,
    sql: Annotated[str, typer.Argument(metavar="SQL", help="Such as: SELECT * FROM sounds")],
    where: Where = None,
    out: Out = None,
) -> None:
    """Run SQL on the table `sounds`, and on a table for each statistic."""
    import pandas as pd

    from soundtex.api import questions

    result = questions.query(store, sql, where=where)
    table = pd.DataFrame({name: values.to_numpy() for name, values in result.variables.items()})
    _write(table, out)
    print_table(table, SHOWN_ROWS)


def export(
    store: Store,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A .csv, .parquet, .nc or .mat file.")
    ],
    where: Where = None,
) -> None:
    """Write the columns and statistics for other tools."""
    from soundtex.api import questions, summaries

    print_result(
        [f"{file}: {summaries.counted(questions.export(store, file, where=where), 'sound')}"]
    )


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
    from soundtex.api import plots
    from soundtex.api.compare import compare as run_comparison

    result = run_comparison(original, synthetic, root=root, workers=workers, cluster=cluster)
    table = result.to_dataframe().reset_index()[["original", "synthetic", *result.data_vars]]
    _write(table, out)
    if plot:
        plots.plot(result, plot)
    print_table(table.round(2), SHOWN_ROWS)


def report(
    store: Store,
    out: Annotated[str, typer.Argument(metavar="OUT", help="The folder for the report.")],
    syntheses: Annotated[
        str | None, typer.Option(metavar="DIR", help="A folder that synthesize filled.")
    ] = None,
    limit: Annotated[
        int, typer.Option(metavar="N", help="The most sounds in the atlas; more are sampled.")
    ] = 2000,
    root: Root = None,
    where: Where = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Write an atlas of the corpus to browse and listen to, which needs no network."""
    from soundtex.api import questions

    page = questions.report(
        store,
        out,
        syntheses=syntheses,
        limit=limit,
        root=root,
        where=where,
        workers=workers,
        cluster=cluster,
    )
    print_result([f"Open {page} in a browser."])
