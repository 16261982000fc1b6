"""Ways in which two sets were prepared differently, which a distance would take for texture."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from soundtex.analyses.bandwidth import Recordings
from soundtex.analyses.corpus import Corpus
from soundtex_core.arrays import Array

RATE_RATIO, LENGTH_RATIO = 1.1, 1.5  # between the sets' geometric means
SILENCE_DIFFERENCE = 0.1  # between their shares of time
STANDARD_ERRORS = 3  # as silence is looked for in only some of each set's sounds
CHECKED_SECONDS, FRAME_SECONDS = 30, 0.02
SILENT = 1e-4  # of a sound's peak


@dataclass(frozen=True)
class Preparation:
    """Each sound's sample rate and length, and the share of some of them that is silent."""

    rates: Array
    seconds: Array
    silent_shares: Array

    @classmethod
    def of(cls, recordings: Recordings) -> "Preparation":
        corpus = recordings.corpus
        sounds = recordings.some(corpus.used, CHECKED_SECONDS)
        shares = np.array([silent_share(samples, rate) for _, samples, rate in sounds])
        return cls(_known(corpus, "sample_rate"), _known(corpus, "duration"), shares)


def _known(corpus: Corpus, column: str) -> Array:
    values = corpus.column(column) if column in corpus.rows.columns else np.empty(0)
    return np.asarray(values[values > 0], float)


def silent_share(samples: Array, rate: int) -> float:
    """Return the share of the frames of (samples, audio_channels) that hold digital silence."""
    sizes = np.abs(samples).max(1)
    peaks = np.maximum.reduceat(sizes, np.arange(0, len(sizes), round(FRAME_SECONDS * rate)))
    return float(np.mean(peaks <= SILENT * peaks.max()))


def notes(first: Preparation, second: Preparation, model_rate: int) -> Iterator[str]:
    """Say how the sets differ. Sample rates above the model's own make no difference."""
    rates, lengths = (first.rates, second.rates), (first.seconds, second.seconds)
    if _ratio([np.minimum(each, model_rate) for each in rates]) >= RATE_RATIO:
        shown = [f"{_span(each / 1000)} kHz" for each in rates]
        yield _note("sample rate", shown, "Resample both to the lowest")
    if _ratio(lengths) >= LENGTH_RATIO:
        yield _note("length", [f"{_span(each)} s" for each in lengths], "Cut both to one length")
    shares = first.silent_shares, second.silent_shares
    if all(map(len, shares)):
        error = np.sqrt(sum(each.var() / len(each) for each in shares))
        difference = abs(shares[0].mean() - shares[1].mean())
        if difference >= max(SILENCE_DIFFERENCE, STANDARD_ERRORS * error):
            shown = [f"{100 * each.mean():.0f} %" for each in shares]
            yield _note("digital silence", shown, "Trim any padding")


def _ratio(sets: Sequence[Array]) -> float:
    """Return the greater of two geometric means over the lesser, or 1 if either is unknown."""
    if not all(map(len, sets)):
        return 1.0
    return float(np.exp(abs(np.log(sets[0]).mean() - np.log(sets[1]).mean())))


def _span(values: Array) -> str:
    low, high = (f"{value:.4g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _note(what: str, shown: Sequence[str], advice: str) -> str:
    difference = f"the sets differ in {what} ({shown[0]} against {shown[1]})"
    return f"note: {difference}, which adds to their distance. {advice}, to compare textures alone"
