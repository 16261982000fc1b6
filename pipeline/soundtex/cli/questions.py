"""The commands that describe a corpus as a whole."""

from typing import Annotated

import typer

from soundtex.cli.options import Cluster, Out, Plot, Root, Store, Where, Workers
from soundtex.cli.printing import print_result, print_table
from soundtex.cli.results import SHOWN_SOUNDS, check_out, draw, write_table

SHOWN_COMPONENTS = 10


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

    check_out(out, store)
    result = questions.variation(store, by=by, where=where, workers=workers, cluster=cluster)
    write_table(tables.variation_entries(result), out)
    draw(result, plot)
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

    check_out(out, store)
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
    write_table(tables.pca_scores(result), out)
    draw(result, plot)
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

    check_out(out, store)
    result = questions.noise_distance(
        store, farthest=farthest, where=where, workers=workers, cluster=cluster
    )
    table = tables.by_sound(result).sort_values(
        farthest or "overall", ascending=False, kind="stable"
    )
    write_table(table, out)
    draw(result, plot)
    print_table(table, top)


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
