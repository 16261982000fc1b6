"""The report's clips: the start of a recording or a synthesis to hear, and its cochleagram."""

import io
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import soundfile

from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.sources.recordings import Excerpt, open_recording
from soundtex_core import presets
from soundtex_core.cochleagram import RATE, cochleagram

LONGEST_SECONDS = 8.0
RMS, HIGHEST_PEAK = 0.05, 0.95
MAX_SYNTHESES = 3
SECONDS_FOR_A_CLIP = 0.04  # a rough cost on one core

# What the page is told of a clip: its `file` without the suffix and its `seconds`, or else its
# `problem`. That of a synthesis also has its `seed`, and whether it `converged`.
Track: TypeAlias = dict[str, Any]
Take: TypeAlias = tuple[Excerpt, Track]


@dataclass(frozen=True)
class Clip:
    flac: bytes
    picture: np.ndarray  # (channels, columns) from 0 to 255, the highest channel first
    seconds: float


def list_syntheses(folder: Location) -> dict[str, list[Take]]:
    """List the first few syntheses of each sound, from the manifest of an output folder."""
    from soundtex.outputs.listing import listed_syntheses

    found = defaultdict(list)
    for row in listed_syntheses(folder):
        track = {name: row[name] for name in ("seed", "converged")}
        found[row["source"]].append((Excerpt(folder / row["path"]), track))
    return {sound: takes[:MAX_SYNTHESES] for sound, takes in found.items()}


def write_clips(
    takes: Mapping[int, list[Take]], folder: Path, pool: Pool, show_progress: bool
) -> dict[int, list[Track]]:
    """Write a FLAC and a PNG for each take of each sound, and return the sounds' tracks."""
    from matplotlib import image  # here, as workers import this module

    tracks = {row: [dict(track) for _, track in some] for row, some in takes.items()}
    jobs = [(row, i, take[0]) for row, some in takes.items() for i, take in enumerate(some)]
    count, cost = len(jobs), SECONDS_FOR_A_CLIP
    with progress("Rendering", count, "sounds", show_progress) as advance:
        for (row, i, _), clip in pool.map(render, jobs, lambda _: cost, count, cost * count):
            if isinstance(clip, Failure):
                tracks[row][i]["problem"] = clip.cause
            else:
                stem, fast = f"{row}-{i}", {"compress_level": 1}
                image.imsave(folder / f"{stem}.png", clip.picture, 0, 255, "magma", pil_kwargs=fast)
                (folder / f"{stem}.flac").write_bytes(clip.flac)
                tracks[row][i] |= {"file": stem, "seconds": round(clip.seconds, 2)}
            advance()
    return tracks


def render(job: tuple[int, int, Excerpt]) -> Clip:
    """Make the clip of a job's excerpt: its start as the default model hears it, at a set level."""
    excerpt = job[-1]
    excerpt = replace(excerpt, duration=min(excerpt.duration or LONGEST_SECONDS, LONGEST_SECONDS))
    with open_recording(presets.preset(presets.DEFAULT), excerpt) as audio_file:
        samples = np.concatenate(list(audio_file.sound.blocks()), 1)[0]
    samples = samples * min(RMS / audio_file.sound.rms, HIGHEST_PEAK / np.abs(samples).max())
    flac = io.BytesIO()
    soundfile.write(flac, samples, RATE, "PCM_16", format="FLAC")
    envelopes = cochleagram(samples)[::-1]
    picture = np.minimum(envelopes / np.quantile(envelopes, 0.999), 1) * 255
    return Clip(flac.getvalue(), picture.astype(np.uint8), len(samples) / RATE)
