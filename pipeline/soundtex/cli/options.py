"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Store = Annotated[Path, typer.Argument(metavar="STORE", help="A store that analyze has made.")]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Local Dask workers; 0 runs in this process. By default, all cores for a large job.",
    ),
]
Root = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder that the recordings' paths are relative to."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
