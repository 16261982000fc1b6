"""A corpus in the formats of other tools."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sound_table import SoundTable
from soundtex.analyses.vectors import Layout
from soundtex.errors import SoundtexError
from soundtex.locations import Location
from soundtex.locations.files import replacing, suffix_among
from soundtex.outputs.tables import write_frames
from soundtex.store import matlab
from soundtex.store.schema import dimensions, labels
from soundtex_core.arrays import Array, Statistics

SUFFIXES = (".csv", ".parquet", ".nc", ".mat")
LARGEST_MATLAB_BYTES = 2**31  # of one array in a version 5 file
STRUCT_HEADER_BYTES = 2000  # a generous allowance for a sound's id and the tags of its fields


def export(whole: Corpus, chosen: Corpus, path: Location, toolbox: bool = False) -> None:
    """Write the `chosen` rows in the format that the path's suffix names."""
    suffix = suffix_among(path, (".mat",) if toolbox else SUFFIXES)
    chosen.require(1, "export")
    if toolbox:
        _write_toolbox(chosen, path)
        return
    table = pd.DataFrame({name: column[chosen.used] for name, column in SoundTable(whole).items()})
    if suffix in (".csv", ".parquet"):
        write_frames(_wide(chosen, table), path)
        return
    with replacing(path) as partial:
        (_write_netcdf if suffix == ".nc" else _write_matlab)(chosen, table, partial)


def _wide(corpus: Corpus, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    layout = Layout(corpus.model.statistics)
    names = layout.entry_names
    table = table.rename(columns={name: f"meta_{name}" for name in names})

    def widened(sounds: Statistics, rows: slice) -> pd.DataFrame:
        table_rows = table.iloc[rows]
        values = pd.DataFrame(layout.flat(sounds).astype(np.float32), table_rows.index, names)
        return pd.concat([table_rows, values], axis=1)

    return corpus.each(widened, layout.names, raw=True)


def _write_netcdf(corpus: Corpus, table: pd.DataFrame, path: Path) -> None:
    names = [statistic.name for statistic in corpus.model.statistics]
    dataset = corpus.dataset[names].isel(sound=corpus.used).drop_encoding()
    columns = {name: ("sound", table[name].to_numpy()) for name in table if name != "sound"}
    dataset = dataset.assign(columns).assign_attrs(rows=len(table))
    dataset.to_netcdf(path, engine="h5netcdf", compute=False).compute(scheduler="synchronous")


def _require_room(corpus: Corpus, bytes_a_sound: int) -> None:
    if len(corpus) > (most := LARGEST_MATLAB_BYTES // bytes_a_sound):
        raise SoundtexError(
            f"a .mat file holds {most:,} sounds at most; MATLAB reads .nc files too"
        )


def _whole_array(corpus: Corpus, name: str) -> Array:
    chunks = corpus.each(lambda sounds, _: sounds, [name], raw=True)
    return np.concatenate([sounds[name] for sounds in chunks])


def _write_toolbox(corpus: Corpus, path: Location) -> None:
    from scipy.io import savemat

    model = corpus.model
    matlab.parameters_of(model)  # to refuse before any reading
    _require_room(corpus, 8 * sum(s.imposed.size for s in model.statistics) + STRUCT_HEADER_BYTES)
    sounds = {name: _whole_array(corpus, name) for name in matlab.FIELDS}
    with replacing(path) as partial, partial.open("wb") as file:
        savemat(file, matlab.as_variables(model, corpus.column("sound").tolist(), sounds))


def _write_matlab(corpus: Corpus, table: pd.DataFrame, path: Path) -> None:
    from scipy.io import savemat

    statistics = corpus.model.statistics
    _require_room(corpus, 4 * max(s.imposed.size for s in statistics))
    content: dict[str, Any] = {d.name: labels(d) for d in dimensions(corpus.model)}
    content["model_config"] = corpus.attributes("export")["model_config"]
    content |= {s.name: _whole_array(corpus, s.name) for s in statistics}
    for column in table:
        name = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", "_", column))[:56]
        while name in content:
            name += "_"
        content[name] = table[column].to_numpy()
    with path.open("wb") as file:
        savemat(file, content, oned_as="column")
