"""Score syntheses against their originals."""

import json
import logging
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from soundtex.api import summaries
from soundtex.api.arguments import AnyPath
from soundtex.comparison import Pair, compare_pair, find_pairs
from soundtex.errors import OptionError, SoundtexError
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress as progress_bar
from soundtex.locations import absolute, location
from soundtex.sources.decoding import reader

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("soundtex")
SECONDS_PER_PAIR = 0.25  # a rough cost on one core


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
    """Score syntheses, made by any method, against their originals.

    It takes the first 60 s of each, at the lower of their sample rates and 20 kHz at most. A pair
    that cannot be read is logged and left out.

    Parameters
    ----------
    original : path or URL
        An audio file, or a store, folder or manifest of them.
    synthetic : path or iterable of paths
        Audio files, or folders of them. An output folder of `synthesize_batch` is paired with the
        originals by its manifest, and other files by name: `fire_RI.wav` goes with `fire.wav`.
    root : path or URL, optional
        What the originals' paths are relative to, if the library has moved.
    workers, cluster, client
        Where the work runs, as in `analyze`.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    xarray.Dataset
        Along `synthetic`, with the coordinate `original`:

        - `snr_<statistic>`: agreement in dB, under `mcdermott2011` (McDermott & Simoncelli 2011,
          Experimental Procedures).
        - `rhythm`: the autocorrelation of the envelope at the original's beat, which should be
          near `rhythm_of_original`.
        - `tone`: the correlation between the spectra's peaks; 1 is the same tones.
        - `impacts`: the waveform's kurtosis over the original's, in dB; 0 is as sharp.
        - `copy`: how well each half second matches some stretch of the original; 1 is a copy.

    Examples
    --------
    >>> import soundtex
    >>> others = ["recordings/rain/1.wav", "recordings/rain/2.wav"]
    >>> scores = soundtex.compare("recordings/rain/1.wav", others, progress=False)
    >>> (scores["copy"] > 0.9).values.tolist()
    [True, False]
    """
    is_one = isinstance(synthetic, str | os.PathLike) or not isinstance(synthetic, Iterable)
    given: list[Any] = [synthetic] if is_one else list(synthetic)  # type: ignore[arg-type]
    for sound in (original, *given):
        if not isinstance(sound, str | os.PathLike):
            raise OptionError(
                f"compare reads files, and not {type(sound).__name__}: save the sounds first, "
                "or use distance, which takes sounds in memory"
            )
    if not given:
        raise OptionError("give at least one synthesis")
    paths = [location(path) for path in (original, *given)]
    pairs, unmatched = find_pairs(paths[0], paths[1:], None if root is None else absolute(root))
    pairs = list(dict.fromkeys(pairs))
    failures = dict.fromkeys(unmatched, "no one original has its name")
    scores: dict[Pair, dict[str, float]] = {}
    warnings: list[str] = []
    with (
        Pool(workers, client, cluster) as pool,
        progress_bar("Comparing", len(pairs), "sounds", progress) as advance,
    ):
        pool.callback(reader.release)
        cost = SECONDS_PER_PAIR
        for pair, result in pool.map(
            compare_pair, pairs, lambda _: cost, len(pairs), cost * len(pairs)
        ):
            if isinstance(result, Failure):
                failures[pair.synthetic] = result.cause
            else:
                scores[pair] = result[0]
                warnings += result[1]
            advance()
    if not scores:
        raise SoundtexError(failures[pairs[0].synthetic])
    for warning in dict.fromkeys(warnings):
        log.warning(f"warning: {warning}")
    for line in summaries.listed("skipped", failures):
        log.warning(line)

    done = [pair for pair in pairs if pair in scores]
    table = pd.DataFrame(
        [scores[pair] for pair in done],
        pd.Index([p.synthetic for p in done], object, name="synthetic"),
    )
    files = [  # for `plot`, which reads the sounds again
        json.dumps([str(e.path), str(file), e.offset, e.duration, *filter(None, [e.channel])])
        for e, file in ((pair.excerpt, pair.file) for pair in done)
    ]
    labels = {
        "original": ("synthetic", [pair.original for pair in done]),
        "files": ("synthetic", files),
    }
    return table.to_xarray().assign_coords(labels).assign_attrs(analysis="compare")  # type: ignore[no-any-return]
