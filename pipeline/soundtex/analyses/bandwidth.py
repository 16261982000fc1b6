"""How much of a sound lies above the frequencies that a model hears, and the warning about it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import fft

from soundtex.analyses.corpus import Corpus
from soundtex.errors import SoundtexError
from soundtex.sources.decoding import reader
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex.sources.samples import Samples
from soundtex.store import labelled
from soundtex_core import presets
from soundtex_core.arrays import Array, ratio
from soundtex_core.model import Model

MUCH = 0.1  # of a sound's power
FULL_BAND_MODEL = "studio"
CHECKED_SOUNDS, CHECKED_SECONDS = 32, 10  # of a set, and of each sound


def unheard_notice(subject: str, share: float, model: Model) -> str:
    """Say that a `share` of the power of `subject` lies above half the model's rate."""
    name, wider = presets.name_of(model), presets.preset(FULL_BAND_MODEL)
    deaf = "this model" if name == "custom" else name
    fact = (
        f"{100 * share:.0f} % of the power of {subject} lies above {model.rate / 2000:g} kHz, "
        f"where {deaf} hears nothing"
    )
    if model.rate >= wider.rate:
        return f"{fact}. No model hears higher"
    return f"{fact}. The model {FULL_BAND_MODEL} hears up to {wider.rate / 2000:g} kHz"


@dataclass(frozen=True)
class Recordings:
    """The audio of a corpus, which is read again for what statistics do not hold.

    It is `known` for some rows, and for others it is the file that the row names. A sound that
    cannot be read is passed over, and with `local_only` so is one at a URL or in a shard.
    """

    corpus: Corpus
    known: Mapping[int, Excerpt]
    local_only: bool

    @cached_property
    def rates(self) -> Array:
        """Each row's sample rate, or 0 if it is not known."""
        rows = self.corpus.rows
        return rows.read("sample_rate") if "sample_rate" in rows.columns else np.zeros(rows.count)

    def some(self, among: Array, seconds: float) -> Iterator[tuple[str, Array, int]]:
        """Yield the id, the first samples and the rate of a few of a mask's rows, evenly spaced."""
        rows = np.flatnonzero(among & (self.rates > 0))
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), CHECKED_SOUNDS)).astype(int)]
        for row, name in zip(rows.tolist(), self.corpus.rows.take("sound", rows), strict=True):
            rate = int(self.rates[row])
            try:
                source = self.known.get(row) or _recording(self.corpus, row, self.local_only)
                samples = None if source is None else _start_of(source, rate, seconds)
            except (SoundtexError, OSError):
                continue
            finally:
                reader.release()
            if samples is not None:
                yield str(name), samples, rate


def unheard_shares(recordings: Recordings) -> dict[str, float]:
    """The share of some sounds' power that lies above half the model's rate, by their ids."""
    corpus, shares = recordings.corpus, {}
    wider = corpus.used & (recordings.rates > corpus.model.rate)
    for name, samples, rate in recordings.some(wider, CHECKED_SECONDS):
        power = (np.abs(fft.rfft(samples - samples.mean(0), axis=0)) ** 2).sum(1)
        above = power[int(corpus.model.rate / 2 / rate * len(samples)) + 1 :]
        shares[name] = float(ratio(above.sum(), power.sum()))
    return shares


def _recording(corpus: Corpus, row: int, local_only: bool) -> Excerpt | None:
    excerpt = next(labelled.excerpts_of(corpus.dataset.isel(sound=[row]), None))
    return excerpt if isinstance(excerpt.path, Path) or not local_only else None


def _start_of(source: Excerpt, rate: int, seconds: float) -> Array:
    """Up to so many seconds of a sound, as (samples, audio_channels)."""
    if isinstance(source.path, Samples):
        return source.path.values[: round(seconds * rate)].astype(np.float64)
    seconds = min(source.duration or seconds, seconds)
    return mono_samples(replace(source, duration=seconds), rate)[:, None]
