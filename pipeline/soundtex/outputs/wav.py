"""24-bit WAV files."""

import io
import wave

import numpy as np

from soundtex_core.arrays import Array

FULL_SCALE = 2**23
HIGHEST_PEAK = 0.999


def quantised(audio: Array) -> tuple[Array, float]:
    """Round to whole 24-bit values. Also return the gain that kept them from clipping."""
    gain = min(1.0, HIGHEST_PEAK / float(np.abs(audio).max()))
    return np.round(audio * (gain * FULL_SCALE)), gain


def size(samples: int, audio_channels: int) -> int:
    """Return the size of a file, in bytes."""
    return 44 + 3 * samples * audio_channels


def encode(values: Array, rate: int) -> bytes:
    """Make a file's bytes from `quantised` values, (audio_channels, samples)."""
    frames = np.ascontiguousarray(values.T, "<i4").view(np.uint8).reshape(-1, 4)[:, :3]
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setnchannels(len(values))
        file.setsampwidth(3)
        file.setframerate(rate)
        file.writeframes(frames.tobytes())
    return buffer.getvalue()
