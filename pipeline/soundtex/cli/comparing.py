"""The commands that judge sounds against others."""

from typing import Annotated

import typer

from soundtex.cli.options import Cluster, Json, Out, Plot, Root, Workers
from soundtex.cli.printing import print_json, print_notice, print_result, print_table
from soundtex.cli.results import SHOWN_ROWS, check_out, draw, write_table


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

    check_out(out, original, *synthetic)
    result = run_comparison(original, synthetic, root=root, workers=workers, cluster=cluster)
    table = result.to_dataframe().reset_index()[["original", "synthetic", *result.data_vars]]
    write_table(table, out)
    draw(result, plot)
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
