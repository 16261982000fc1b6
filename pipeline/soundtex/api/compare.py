"""Syntheses against their originals."""

import json
import logging
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from soundtex.api import summaries
from soundtex.api.arguments import AnyPath
from soundtex.comparison.judging import judge_pair
from soundtex.comparison.pairs import Pair, find_pairs
from soundtex.errors import OptionError, SoundtexError
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress as bar
from soundtex.locations import absolute, location
from soundtex.sources.decoding import reader

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("soundtex")
SECONDS_FOR_A_PAIR = 0.25  # a rough cost on one core


def compare(
    original: AnyPath,
    synthetic: AnyPath | Iterable[AnyPath],
    *,
    root: AnyPath | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Measure syntheses, by any method, against their originals. The result is along `synthetic`.

    `original` is an audio file, or a store, folder or manifest of them. `synthetic` is one or more
    files or folders. Each gets `snr_<statistic>` under `mcdermott2011`, `rhythm`, `tone`, `impacts`
    and `copy`. A pair that cannot be read is logged and left out.
    """
    given = [synthetic] if isinstance(synthetic, str | os.PathLike) else list(synthetic)
    if not given:
        raise OptionError("give at least one synthesis")
    paths = [location(path) for path in (original, *given)]
    pairs, unmatched = find_pairs(paths[0], paths[1:], None if root is None else absolute(root))
    pairs = list(dict.fromkeys(pairs))
    failures = dict.fromkeys(unmatched, "no one original has its name")
    found: dict[Pair, dict[str, float]] = {}
    warnings: list[str] = []
    with (
        Pool(workers, client, cluster) as pool,
        bar("Comparing", len(pairs), "sounds", progress) as advance,
    ):
        pool.callback(reader.release)
        cost = SECONDS_FOR_A_PAIR
        for pair, result in pool.map(
            judge_pair, pairs, lambda _: cost, len(pairs), cost * len(pairs)
        ):
            if isinstance(result, Failure):
                failures[pair.synthetic] = result.cause
            else:
                found[pair] = result[0]
                warnings += result[1]
            advance()
    if not found:
        raise SoundtexError(failures[pairs[0].synthetic])
    for line in (
        *(f"warning: {w}" for w in dict.fromkeys(warnings)),
        *summaries.listed("skipped", failures),
    ):
        log.warning(line)

    done = [pair for pair in pairs if pair in found]
    table = pd.DataFrame(
        [found[pair] for pair in done],
        pd.Index([p.synthetic for p in done], object, name="synthetic"),
    )
    files = [
        json.dumps([str(p.excerpt.path), str(p.file), p.excerpt.offset, p.excerpt.duration])
        for p in done
    ]
    labels = {
        "original": ("synthetic", [pair.original for pair in done]),
        "files": ("synthetic", files),
    }
    return table.to_xarray().assign_coords(labels).assign_attrs(analysis="compare")  # type: ignore[no-any-return]
