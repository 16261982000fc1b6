"""What a report asks of a worker: a recording to hear, and its cochleagram."""

import io
from dataclasses import dataclass, replace

import numpy as np
import soundfile

from soundtex.sources.recordings import Excerpt, open_recording
from soundtex_core import presets
from soundtex_core.cochleagram import RATE, cochleagram

LONGEST_SECONDS = 8.0
RMS, HIGHEST_PEAK = 0.05, 0.95


@dataclass(frozen=True)
class Media:
    flac: bytes
    picture: np.ndarray  # (channels, columns) from 0 to 255, the highest channel first
    seconds: float


def render(excerpt: Excerpt) -> Media:
    """The start of the excerpt as the default model hears it, at one level for all."""
    seconds = min(excerpt.duration or LONGEST_SECONDS, LONGEST_SECONDS)
    with open_recording(
        presets.preset(presets.DEFAULT), replace(excerpt, duration=seconds)
    ) as audio_file:
        samples = np.concatenate(list(audio_file.sound.blocks()), 1)[0]
    samples = samples * min(RMS / audio_file.sound.rms, HIGHEST_PEAK / np.abs(samples).max())
    flac = io.BytesIO()
    soundfile.write(flac, samples, RATE, "PCM_16", format="FLAC")
    envelopes = cochleagram(samples)[::-1]
    picture = np.minimum(envelopes / np.quantile(envelopes, 0.999), 1) * 255
    return Media(flac.getvalue(), picture.astype(np.uint8), len(samples) / RATE)


def render_job(job: tuple[int, int, Excerpt]) -> Media:
    return render(job[-1])
