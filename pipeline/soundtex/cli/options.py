"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from soundtex.locations.files import FIGURE_SUFFIXES, TABLE_SUFFIXES

Store = Annotated[str, typer.Argument(metavar="STORE", help="A store that analyze has made.")]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Dask workers; 0 runs in this process. By default, all cores for a large job.",
    ),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="PROFILE|FILE|ADDRESS",
        help="Run on a cluster: a profile such as slurm, your copy of one, or a Dask scheduler.",
    ),
]
Model = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FILE.toml", help="A preset (see `soundtex models`), or a file of fields."
    ),
]
Seconds = Annotated[float, typer.Option(metavar="S", help="The length of each synthesis.")]
Offset = Annotated[
    float | None, typer.Option(metavar="S", help="Learn from this many seconds into AUDIO.")
]
Duration = Annotated[
    float | None, typer.Option(metavar="S", help="Learn from no more than this many seconds.")
]
Impose = Annotated[
    str | None,
    typer.Option(metavar="NAME,...", help="Classes or statistics to impose; all by default."),
]
Method = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="How to impose them: waveform (the default) or envelope."),
]
OutFolder = Annotated[
    str, typer.Argument(metavar="OUT", help="The folder for the WAVs and manifest.csv.")
]
Root = Annotated[
    str | None,
    typer.Option(metavar="DIR", help="The folder that the recordings' paths are relative to."),
]
PathColumn = Annotated[
    str | None, typer.Option(metavar="NAME", help="The manifest's column of paths.")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The manifest's code page, such as cp1251.")
]
Part = Annotated[
    str | None,
    typer.Option(metavar="I/N", help="Do only part I of N, from 1, for a job array. See merge."),
]
Where = Annotated[
    str | None,
    typer.Option(
        metavar="SQL", help="Only the rows that meet a condition, such as \"label = 'rain'\"."
    ),
]


def _ending_in(*suffixes: str) -> Callable[[Path | None], Path | None]:
    """So that a wrong name is refused before the work and not after it."""

    def check(path: Path | None) -> Path | None:
        if path is not None and path.suffix.lower() not in suffixes:
            raise typer.BadParameter(f"{path} must end in {' or '.join(suffixes)}")
        return path

    return check


Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        callback=_ending_in(*TABLE_SUFFIXES),
        help="Write the whole table as .csv, .json or .parquet.",
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        callback=_ending_in(*FIGURE_SUFFIXES),
        help="Draw a figure as .png, .svg or .pdf.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
