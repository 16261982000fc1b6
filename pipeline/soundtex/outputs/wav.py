"""24-bit WAV files."""

import io
import wave

import numpy as np

from soundtex.sources.decoding.headers import starts_audio
from soundtex_core.arrays import Array

FULL_SCALE = 2**23
HIGHEST_PEAK = 0.999
HEADER_BYTES = 44
AS_MADE, EDITED, BROKEN = "as made", "edited", "broken"


def quantised(audio: Array) -> tuple[Array, float]:
    """Round to whole 24-bit values. Also return the gain that kept them from clipping."""
    gain = min(1.0, HIGHEST_PEAK / float(np.abs(audio).max()))
    return np.round(audio * (gain * FULL_SCALE)), gain


def size(samples: int, audio_channels: int) -> int:
    """Return the size of a file, in bytes."""
    data_bytes = 3 * samples * audio_channels
    return HEADER_BYTES + data_bytes + data_bytes % 2


def state(header: bytes, file_size: int, samples: int) -> str:
    """Tell from its first bytes whether a file is as `encode` made it, other audio, or neither."""
    if file_size <= HEADER_BYTES or not starts_audio(header):
        return BROKEN
    if header[:4] != b"RIFF":
        return EDITED
    if int.from_bytes(header[4:8], "little") + 8 > file_size:  # it was cut short
        return BROKEN
    audio_channels = int.from_bytes(header[22:24], "little")
    expected = size(samples, audio_channels)  # with a pad byte, which earlier releases left out
    return AS_MADE if file_size + file_size % 2 == expected else EDITED


def encode(values: Array, rate: int) -> bytes:
    """Make a file's bytes from `quantised` values, (audio_channels, samples)."""
    frames = np.ascontiguousarray(values.T, "<i4").view(np.uint8).reshape(-1, 4)[:, :3]
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setnchannels(len(values))
        file.setsampwidth(3)
        file.setframerate(rate)
        file.writeframes(frames.tobytes())
    content = buffer.getvalue()
    if len(content) % 2:  # RIFF pads a chunk to an even length, and `wave` does not
        return b"RIFF" + (len(content) - 7).to_bytes(4, "little") + content[8:] + b"\0"
    return content
