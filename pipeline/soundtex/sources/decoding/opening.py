"""Choosing a decoder by what a file holds, whatever its suffix says."""

import stat
from pathlib import Path

from soundtex import limits
from soundtex.errors import SoundtexError
from soundtex.sources.decoding import headers
from soundtex.sources.decoding.sndfile import SndfileStream, UnsuitedError
from soundtex.sources.decoding.stream import CUT_SHORT, Stream

UNCLOSED = "the header gives a wrong length; measured to the end of the file"


def open_stream(path: Path) -> Stream:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise SoundtexError("is a folder" if path.is_dir() else "is not an ordinary file")
    if not status.st_size:
        raise SoundtexError("the file is empty")
    with path.open("rb") as file:
        signature = file.read(headers.SIGNATURE_BYTES)
        samples = headers.find_samples(file, status.st_size)
        state = samples.state if samples else "whole"
        if signature.startswith(b"OggS") and headers.ogg_is_cut_short(file, status.st_size):
            state = "cut short"

    stream = _decoder(path, signature, samples)
    stream.warnings += {"whole": [], "cut short": [CUT_SHORT], "unclosed": [UNCLOSED]}[state]
    try:
        check_format(stream.rate, stream.channels)
    except SoundtexError:
        stream.close()
        raise
    return stream


def _decoder(path: Path, signature: bytes, samples: headers.Samples | None) -> Stream:
    if headers.UNCOMPRESSED.match(signature) or signature.startswith(b"fLaC"):
        try:
            return SndfileStream(path, samples)
        except UnsuitedError:
            pass
    from soundtex.sources.decoding.ffmpeg import FFmpegStream

    unclosed = samples is not None and samples.state == "unclosed"
    return FFmpegStream(path, ignore_length=unclosed and signature[8:12] == b"WAVE")


def check_format(rate: int, channels: int) -> None:
    if not limits.MIN_RATE <= rate <= limits.MAX_RATE:
        span = f"{limits.MIN_RATE:,} to {limits.MAX_RATE:,} Hz"
        raise SoundtexError(f"its sample rate, {rate:,} Hz, is outside the limits of {span}")
    if channels > limits.MAX_AUDIO_CHANNELS:
        raise SoundtexError(
            f"has {channels:,} audio channels; the limit is {limits.MAX_AUDIO_CHANNELS}"
        )
