"""The commands that do the work: analyze, synthesize, morph and demo."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from soundtex.cli.options import (
    Cluster,
    Duration,
    Encoding,
    Impose,
    Method,
    Model,
    Offset,
    OutFolder,
    Part,
    PathColumn,
    Root,
    Seconds,
    Where,
    Workers,
)
from soundtex.cli.printing import print_notice, print_result, print_table


class _NoPandas:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def _load_arrow_without_pandas() -> None:
    """Arrow looks for pandas when it makes its first array, which would slow a small job by half.

    It looks only once, and still loads pandas for a call that needs it.
    """
    import pyarrow

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pyarrow.array([0])
    finally:
        sys.meta_path.remove(finder)


def analyze(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A folder of recordings, a manifest or table of events, or shards (tar, zip, "
            "Parquet).",
        ),
    ],
    store: Annotated[
        str, typer.Argument(metavar="STORE", help="The Zarr store to make or update.")
    ],
    model: Model = None,
    offset: Annotated[
        float | None, typer.Option(metavar="S", help="Start this many seconds into each recording.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Measure no more than this many seconds.")
    ] = None,
    segment: Annotated[
        float | None, typer.Option(metavar="S", help="Give a row for each S seconds.")
    ] = None,
    hop: Annotated[
        float | None, typer.Option(metavar="S", help="Start a segment every S seconds, to overlap.")
    ] = None,
    channel: Annotated[
        str,
        typer.Option(
            metavar="mix|each|N", help="Mix the audio channels, give each a row, or take the Nth."
        ),
    ] = "mix",
    root: Root = None,
    path_column: PathColumn = None,
    start_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The table's column of events' start times.")
    ] = None,
    end_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The table's column of events' end times.")
    ] = None,
    encoding: Encoding = None,
    time_pattern: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="How names give clock times, such as %d-%m-%Y_%H%M."),
    ] = None,
    prune: Annotated[
        bool, typer.Option("--prune", help="Drop the rows and columns that are gone from SOURCE.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Read the whole store, and measure damaged rows again.")
    ] = False,
    part: Part = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say what it would add, move, measure and drop.")
    ] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if any row fails.")] = False,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Measure a library into a store. Run it again to do only what is missing."""
    arguments = dict(locals())
    del arguments["strict"]
    _load_arrow_without_pandas()
    from soundtex.api import summaries
    from soundtex.api.runs import run_analysis

    report = run_analysis(**arguments)
    print_notice(summaries.analysis_problems(report))
    first, *rest = (summaries.preview_summary if dry_run else summaries.analysis_summary)(report)
    print_result([f"{store}: {first}", *rest])
    # A part may have no files, or only a bad one, and must not hold up its merge.
    has_nothing = not (report.statuses["ok"] or part or dry_run)
    if has_nothing or (strict and report.failures):
        raise typer.Exit(1)


def synthesize(
    source: Annotated[
        str,
        typer.Argument(
            metavar="STORE|AUDIO", help="A store, one audio file, or statistics in a .mat file."
        ),
    ],
    out: OutFolder,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many of each sound.")] = 1,
    seed: Annotated[int, typer.Option(metavar="FIRST", help="The first seed.")] = 0,
    seconds: Seconds = 5.0,
    model: Model = None,
    impose: Impose = None,
    method: Method = None,
    start: Annotated[
        str | None, typer.Option(metavar="AUDIO", help="A sound to adjust, in place of noise.")
    ] = None,
    loop: Annotated[
        bool,
        typer.Option(
            "--loop/--no-loop", help="Make loops, or sounds with ends, measured as recordings are."
        ),
    ] = True,
    offset: Offset = None,
    duration: Duration = None,
    where: Where = None,
    root: Root = None,
    part: Part = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say how many, how long and how much disk.")
    ] = False,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Make new sounds with the statistics of each row. Run it again to add what is missing.

    With a model other than the store's, it measures each row's recording afresh.
    """
    arguments = dict(locals())
    from soundtex.api import summaries
    from soundtex.api.runs import run_synthesis
    from soundtex.batches.synthesis.plan import Estimate

    if out.lower().endswith(".wav"):
        one_file = f"soundtex extend AUDIO {shlex.quote(out)} --seconds {seconds:g}"
        print_notice([f"note: {out} will be a folder of WAVs. For one file, use: {one_file}"])
    report = run_synthesis(**arguments)
    if isinstance(report, Estimate):
        first, *rest = summaries.estimate_summary(report)
        print_result([f"{out}: {first}", *rest])
        return
    print_notice(summaries.batch_problems(report))
    first, *rest = summaries.batch_summary(report)
    print_result([f"{out}: {first}", *rest])
    if report.failures and not report.rows:
        raise typer.Exit(1)


def morph(
    a: Annotated[str, typer.Argument(metavar="A", help="The audio file to start from.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The audio file to end at.")],
    out: OutFolder,
    steps: Annotated[int, typer.Option(metavar="N", help="How many, with the two ends.")] = 5,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed that they share.")] = 0,
    seconds: Seconds = 5.0,
    model: Model = None,
    impose: Impose = None,
    method: Method = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Make sounds whose statistics lie between those of two recordings."""
    arguments = dict(locals())
    from soundtex.api.morph import morph as run_morph

    table = run_morph(**arguments)
    paths = [f"{out.rstrip('/')}/{path}" for path in table["path"]]
    print_table(table.assign(path=paths)[["path", "share", "converged"]])


def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")] = Path(
        "soundtex-demo"
    ),
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Generate some textures, analyze them, synthesize a few and write a report."""
    from soundtex.api.demo import demo as run_demo

    made = run_demo(folder, workers=workers, cluster=cluster)
    print_result(["Listen to each original, and then to the noise that was given its statistics:"])
    for original, syntheses in made.items():
        print_result(["", f"  {original}", *(f"    {path}" for path in syntheses)])
    print_result(
        ["", f"Or open {folder / 'report' / 'index.html'} in a browser, and hear them all there."]
    )
