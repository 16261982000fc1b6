"""What a comparison asks of a worker."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from soundtex.comparison.pairs import Pair
from soundtex.errors import errors_about
from soundtex.sources.recordings import (
    Excerpt,
    mono_samples,
    open_recording,
    without_early_end_warning,
)
from soundtex_core import measures, presets
from soundtex_core.arrays import Array
from soundtex_core.cochleagram import RATE
from soundtex_core.signals.resampling import resample
from soundtex_core.signals.sound import Sound

LONGEST_SECONDS = 60.0  # `copy` sets every piece of one sound against all of the other


@dataclass(frozen=True)
class Recording:
    """Mono at the default model's rate, with the rate that its file has."""

    excerpt: Excerpt
    samples: Array
    own_rate: int
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, excerpt: Excerpt) -> "Recording":
        start = replace(excerpt, duration=min(excerpt.duration or LONGEST_SECONDS, LONGEST_SECONDS))
        with (
            errors_about(excerpt.path),
            open_recording(presets.preset(presets.DEFAULT), start) as heard,
        ):
            samples = np.concatenate(list(heard.sound.blocks()), 1)[0].astype(np.float64)
        warnings = without_early_end_warning(heard.warnings)
        return cls(
            start, samples, heard.sample_rate, tuple(f"{excerpt.path}: {w}" for w in warnings)
        )

    def as_loop(self, rate: int) -> Array:
        """Resampled in its spectrum. A filter would click at the ends, and that is an impact."""
        samples = mono_samples(self.excerpt, self.own_rate)
        size = round(len(samples) * rate / self.own_rate)
        return samples if rate == self.own_rate else np.asarray(signal.resample(samples, size))


def _resampled(samples: Array, rate: int, new_rate: int) -> Array:
    return np.asarray(np.concatenate(list(resample([samples[None]], rate, new_rate)), 1)[0])


def judge_pair(pair: Pair) -> tuple[dict[str, float], list[str]]:
    """Its measures, and any warnings. Both sounds are first taken to the lower of their rates."""
    both = Recording.of(pair.excerpt), Recording.of(Excerpt(pair.file))
    rate, model = min(RATE, *(own.own_rate for own in both)), presets.preset(presets.DEFAULT)
    low = [own.as_loop(rate) for own in both]
    heard = [
        _resampled(_resampled(own.samples, RATE, rate), rate, RATE)
        if own.own_rate > rate
        else own.samples
        for own in both
    ]
    wanted, got = (
        model.measure(replace(Sound.of(samples), top_hz=rate / 2), loop=loop)
        for samples, loop in zip(heard, (False, pair.loop), strict=True)
    )
    found = {f"snr_{name}": db for name, db in model.snr(wanted, got).items()} | {
        "rhythm": measures.rhythm(*heard),
        "rhythm_of_original": measures.rhythm(heard[0], heard[0]),
        "tone": measures.tone(*heard),
        "impacts": measures.impacts(low[0], low[1], rate),
        "copy": measures.copy(low[0], low[1], rate),
    }
    return found, [warning for own in both for warning in own.warnings]
