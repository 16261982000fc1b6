"""Reading the sound that a synthesis starts from."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from soundtex.errors import OptionError, errors_about
from soundtex.outputs.marker import SynthesisOptions
from soundtex.sources.decoding import reader
from soundtex.sources.recordings import Excerpt, excerpt_of, open_recording
from soundtex.sources.samples import Samples, as_sound
from soundtex_core.synthesis.start import Hold, Start, require_can_start


@dataclass(frozen=True)
class _Format:
    """A model's rate and audio channels, without its limit on how much of a sound it measures."""

    rate: int
    audio_channels: int
    max_seconds: float
    mixes_channels: bool = True


@dataclass(frozen=True)
class StartSound:
    """A sound that a worker reads for itself, and the stretches of it to `hold`."""

    excerpt: Excerpt
    hold: Hold = ()

    def read(self, options: SynthesisOptions) -> Start:
        model = options.model
        wanted = _Format(model.rate, model.audio_channels, options.seconds)
        with errors_about(self.excerpt.path), open_recording(wanted, self.excerpt) as decoded:
            sound = np.concatenate(list(decoded.sound.blocks()), 1, dtype=np.float64)
        return Start.of(sound, self.hold, options.samples, model.rate)

    def facts(self) -> tuple[object, ...]:
        """What changes when a file does. Samples in memory are known by the folder's options."""
        if isinstance(self.excerpt.path, Samples):
            return ()
        status = self.excerpt.path.stat()
        stretch = self.excerpt.offset, self.excerpt.duration, self.excerpt.channel
        return status.st_size, status.st_mtime_ns, *stretch, self.hold


def start_in_memory(sound: Any, hold: Any, options: SynthesisOptions) -> Start | None:
    """Check the arguments `start` and `hold` of `synthesize`, and read the sound."""
    if sound is None:
        if hold is not None:
            raise OptionError("hold keeps stretches of a sound: give that sound as start")
        return None
    if hold is not None and not options.loop:
        raise OptionError("what hold leaves free is synthesized as a loop: leave out hold or loop")
    return _read_once(StartSound(_excerpt(sound), _stretches(hold)), options)


def with_start(options: SynthesisOptions, sound: Any) -> tuple[SynthesisOptions, StartSound]:
    """Check a batch's start, and add the digest of its samples to the output folder's options."""
    start = StartSound(_excerpt(sound))
    samples = _read_once(start, options).sound.astype("<f4")
    digest = hashlib.sha256(samples.tobytes()).hexdigest()[:16]
    return replace(options, start=f"the sound {digest}"), start


def _excerpt(sound: Any) -> Excerpt:
    return excerpt_of(as_sound(sound, name="start"))


def _read_once(start: StartSound, options: SynthesisOptions) -> Start:
    require_can_start(options.model, options.method)
    try:
        return start.read(options)
    finally:
        reader.release()


def _stretches(hold: Any) -> Hold:
    try:
        return tuple((float(begin), float(end)) for begin, end in ([] if hold is None else hold))
    except (TypeError, ValueError):
        raise OptionError(
            f"hold must be a list of stretches in seconds, such as [(0, 2.5)], not {hold!r}"
        ) from None
