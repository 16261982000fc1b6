"""The commands that describe: info and models."""

import json
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from soundtex.cli.options import Json, Plot, Store, Where
from soundtex.cli.printing import aligned, print_json, print_notice, print_result


def _shape(dimensions: Mapping[str, int]) -> str:
    return " x ".join(f"{size} {name}" for name, size in dimensions.items())


def info(
    store: Store,
    where: Where = None,
    check: Annotated[
        bool,
        typer.Option("--check", help="Read everything, name the damaged rows, and exit with 1."),
    ] = False,
    as_json: Json = False,
    plot: Plot = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="The column that --plot draws by date and time of day."
        ),
    ] = None,
) -> None:
    """Say what a store holds, and which rows failed."""
    from soundtex.api import stores, summaries

    if (plot is None) != (by is None):
        raise typer.BadParameter("--plot FILE and --by COLUMN go together")
    if plot and by:
        from soundtex.api import plots, selection

        whole, rows = selection.select(store, where)
        plots.plot(store if where is None else whole.dataset.isel(sound=rows), plot, by=by)
    facts = stores.info(store, where=where, check=check)
    damaged = facts.get("damaged", {})
    if as_json:
        print_json(facts)
    else:
        if "sounds" in facts:
            _print_overview(store, facts)
        print_result(f"damaged: {sound}: {cause}" for sound, cause in damaged.items())
        if check and not damaged:
            print_result(["The check found no damage."])
    if damaged:
        count = summaries.counted(len(damaged), "damaged row")
        print_notice([f"error: {store}: {count}. `soundtex analyze --check` measures them again"])
        raise typer.Exit(1)


def _print_overview(store: str, facts: Mapping[str, Any]) -> None:
    from soundtex.api import summaries
    from soundtex.execution.progress import clock

    options = [
        f"--{name} {value if isinstance(value, str) else format(value, 'g')}"
        for name, value in (facts["options"] | {"part": facts["part"]}).items()
        if value is not None
    ]
    states = ", ".join(f"{facts[state]:,} {state}" for state in ("ok", "failed", "pending"))
    kind = f"format {facts['format']}" if facts["format"] else "saved by xarray"
    columns = [
        f"{name} (annotated)" if name in facts["annotated"] else name for name in facts["columns"]
    ]
    rows = [
        ("Store", f"{store} ({kind}, soundtex {facts['soundtex_version']})"),
        ("Model", " ".join([str(facts["model"]), *options])),
        ("Root", facts["root"]),
        ("Sounds", f"{facts['sounds']:,}: {states}"),
        ("Measured", f"{clock(facts['seconds'])} of audio"),
        ("Columns", ", ".join(columns) or "none"),
        ("Index", facts["index"]),
    ]
    print_result([*aligned(rows), "Statistics"])
    print_result(
        aligned([(name, _shape(sizes)) for name, sizes in facts["statistics"].items()], "  ")
    )
    print_result(summaries.listed("warning", facts["first_warnings"], facts["warned"]))
    print_result(summaries.listed("failed", facts["first_failures"], facts["failed"]))
    gone = dict.fromkeys(facts["first_gone"], "the last analysis did not find its recording")
    print_result(summaries.listed("gone", gone, facts["gone"]))


def models(
    model: Annotated[
        str | None,
        typer.Argument(metavar="NAME|FILE.toml", help="Show this one's statistics and fields."),
    ] = None,
    as_json: Json = False,
) -> None:
    """List the models, or describe one."""
    from soundtex.api import presets

    listing = presets.models(model)
    if as_json:
        print_json(listing)
        return
    print_result(
        aligned(
            [
                (f"{name} (default)" if m["default"] else name, m["description"])
                for name, m in listing.items()
            ]
        )
    )
    if model is None:
        print_result(["", "`soundtex models NAME` shows one's statistics and fields."])
        return
    (about,) = listing.values()
    rows = [
        (
            name,
            statistic["class"] or "(always)",
            statistic["imposed"] if statistic["dimensions"] else "all",
            statistic["description"],
        )
        for name, statistic in about["statistics"].items()
    ]
    print_result(["", *aligned([("statistic", "class", "imposed", ""), *rows]), ""])
    print_result(
        [f"Methods: {', '.join(about['methods'])}", "", "Its fields, as a TOML file has them:"]
    )
    print_result(f"  {name} = {json.dumps(value)}" for name, value in about["config"].items())
