"""What a command does with its result besides printing it: `--out` and `--plot`."""

from pathlib import Path
from typing import TYPE_CHECKING

from soundtex.cli.printing import Table

if TYPE_CHECKING:
    import xarray as xr

SHOWN_SOUNDS, SHOWN_ROWS = 20, 1000


def check_out(out: Path | None, *inputs: str) -> None:
    """Refuse, before any work, a file that must not be written over."""
    if out:
        from soundtex.api.guarding import require_writable

        require_writable(out, *inputs)


def write_table(table: Table, out: Path | None) -> None:
    """Write the table to the file of `--out`, if one was given."""
    if out:
        import pandas as pd

        from soundtex.outputs.tables import write_frames

        write_frames([pd.DataFrame(table)], out)


def draw(result: "xr.Dataset", plot: Path | None) -> None:
    """Draw the result to the file of `--plot`, if one was given."""
    if plot:
        from soundtex.api import plots

        plots.plot(result, plot)
