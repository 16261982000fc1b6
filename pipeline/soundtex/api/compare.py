"""Score syntheses against their originals."""

import json
import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from soundtex.api import summaries
from soundtex.api.arguments import AnyPath
from soundtex.api.inputs import OneSound
from soundtex.comparison import Pair, compare_pair, find_pairs
from soundtex.errors import OptionError, SoundtexError
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress as progress_bar
from soundtex.locations import absolute
from soundtex.sources.samples import Samples, as_sound, is_one_sound

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("soundtex")
SECONDS_PER_PAIR = 0.25  # a rough cost on one core


def compare(
    original: OneSound,
    synthetic: "OneSound | Iterable[OneSound]",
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
    original : path, URL, (array, rate) or Synthesis
        One sound, or a store, folder or manifest of them.
    synthetic : path, (array, rate), Synthesis, or a list of these
        Sounds, or folders of them. Those in memory need a single original. An output folder of
        `synthesize_batch` is paired with the originals by its manifest, and other files by name:
        `fire_RI.wav` goes with `fire.wav`.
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
    is_list = isinstance(synthetic, Iterable) and not hasattr(synthetic, "shape")
    given: Any = synthetic if is_list and not is_one_sound(synthetic) else [synthetic]
    syntheses = [as_sound(sound, name=f"synthesis {n}") for n, sound in enumerate(given, 1)]
    if not syntheses:
        raise OptionError("give at least one synthesis")
    moved = None if root is None else absolute(root)
    pairs, unmatched = find_pairs(as_sound(original, name="original"), syntheses, moved)
    pairs = list(dict.fromkeys(pairs))
    failures = dict.fromkeys(unmatched, "no one original has its name")
    scores: dict[Pair, dict[str, float]] = {}
    warnings: list[str] = []
    with (
        Pool(workers, client, cluster) as pool,
        progress_bar("Comparing", len(pairs), "sounds", progress) as advance,
    ):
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
    labels = {
        "original": ("synthetic", [pair.original for pair in done]),
        "files": ("synthetic", [_files_of(pair) for pair in done]),
    }
    return table.to_xarray().assign_coords(labels).assign_attrs(analysis="compare")  # type: ignore[no-any-return]


def _files_of(pair: Pair) -> str:
    """Say where `plot` can read a pair's sounds again, or give empty text if one is in memory."""
    excerpt = pair.excerpt
    if isinstance(excerpt.path, Samples) or isinstance(pair.file, Samples):
        return ""
    facts = [str(excerpt.path), str(pair.file), excerpt.offset, excerpt.duration]
    return json.dumps([*facts, excerpt.channel] if excerpt.channel else facts)
