"""libsndfile, for uncompressed files and intact FLAC: there it is exact, and seeks at no cost."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import soundfile

from soundtex.sources.decoding.headers import Layout
from soundtex.sources.decoding.stream import CUT_SHORT, Content
from soundtex_core.arrays import Array
from soundtex_core.signals import pcm

BLOCK_VALUES = 2**19  # samples times audio channels
SAMPLE_BYTES = {"PCM_S8": 1, "PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3}
SAMPLE_BYTES |= {"PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


class UnsuitedError(Exception):
    """libsndfile cannot read this file, or cannot read on in it, or might misread it."""


class SndfileStream:
    """A `Stream` that can start at any sample."""

    def __init__(self, layout: Layout) -> None:
        self.warnings: list[str] = []
        with ExitStack() as opened:
            try:
                self._sound = self._open(opened, layout)
            except soundfile.SoundFileError as error:
                raise UnsuitedError from error
            self._opened = opened.pop_all()
        self.rate, self.channels = int(self._sound.samplerate), int(self._sound.channels)
        subtype = self._sound.subtype
        self.sample_bytes = SAMPLE_BYTES[subtype]
        self._dtype = {"PCM_16": "int16", "PCM_32": "float64", "DOUBLE": "float64"}.get(subtype)
        is_wav = self._sound.format in ("WAV", "WAVEX", "RF64") and layout.byte_order == "little"
        self._raw_start = layout.raw_start if is_wav and subtype in ("PCM_16", "PCM_24") else None

    def _open(self, opened: ExitStack, layout: Layout) -> soundfile.SoundFile:
        content = layout.parts[0]
        self._file = file = opened.enter_context(content.open())
        sound = opened.enter_context(soundfile.SoundFile(_file_name(content) or file))
        if sound.subtype not in SAMPLE_BYTES:
            raise UnsuitedError
        if layout.unclosed and layout.raw_start is not None:
            samples = content.part(layout.raw_start)
            if layout.blank_bytes:  # the last sample's own zero bytes were cut too
                frame_bytes = SAMPLE_BYTES[sound.subtype] * sound.channels
                samples = replace(samples, size=samples.size + -samples.size % frame_bytes)
            return opened.enter_context(
                soundfile.SoundFile(
                    opened.enter_context(samples.open()),
                    samplerate=sound.samplerate,
                    channels=sound.channels,
                    subtype=sound.subtype,
                    endian=layout.byte_order,
                    format="RAW",
                )
            )
        if not sound.frames:
            raise UnsuitedError
        if sound.format == "NIST":  # whose header is text, and counts samples
            declared = file.read_at(0, 1024).partition(b"sample_count -i ")[2].partition(b"\n")[0]
            if declared.isdigit() and int(declared) > sound.frames * sound.channels:
                self.warnings.append(CUT_SHORT)
        return sound

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        stop = self.length() if stop is None else min(stop, self.length())
        step = BLOCK_VALUES // self.channels
        for position in range(start, stop, step):
            count = min(step, stop - position)
            if self._raw_start:
                yield self._unpack(self._raw_start, position, count)
            else:
                yield self._decode(position, count)

    def _decode(self, position: int, count: int) -> Array:
        try:
            if self._sound.tell() != position:
                self._sound.seek(position)
            block = self._sound.read(count, self._dtype or "float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            raise UnsuitedError from error
        if len(block) < count:
            raise UnsuitedError
        if self._dtype == "int16":  # NumPy converts several times as fast
            return np.asarray(np.multiply(block.T, np.float32(2**-15), order="C"))
        return np.ascontiguousarray(block.T)

    def _unpack(self, start: int, position: int, count: int) -> Array:
        """Read the commonest kinds of WAV from their bytes, which is faster than libsndfile."""
        frame_bytes, spare = self.sample_bytes * self.channels, pcm.WORD_BYTES - self.sample_bytes
        size = spare + count * frame_bytes
        data = self._file.read_at(start + position * frame_bytes - spare, size)
        if len(data) < size:
            raise UnsuitedError
        return pcm.unpack(data, self.channels, self.sample_bytes)

    def samples_before(self, start: int) -> int | None:
        return 0

    def length(self) -> int:
        return int(self._sound.frames)

    def close(self) -> None:
        self._opened.close()


def _file_name(content: Content) -> str | bytes | None:
    """Return the name of a whole local file, which libsndfile reads with no calls into Python."""
    path = content.source
    if isinstance(path, bytes) or content.size != path.stat().st_size or content.suffix == ".raw":
        return None
    return str(path) if os.name == "nt" else os.fsencode(path)
