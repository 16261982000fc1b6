"""Files with tags, built byte by byte from the formats' specifications."""

import io
from pathlib import Path

import soundfile

from tests.sounds import texture

FORMULA, MARKUP = '=HYPERLINK("x")', "<img src=x onerror=alert(1)>"


def chunk(name, body):
    return name + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)


def info(**texts):
    fields = (chunk(name.encode(), text + b"\0") for name, text in texts.items())
    return chunk(b"LIST", b"INFO" + b"".join(fields))


def bext(description=b"", date=b"", time=b""):
    body = description.ljust(256, b"\0")[:256] + bytes(64) + date.ljust(10) + time.ljust(8)
    return chunk(b"bext", body + bytes(264))


def id3(version, **frames):
    def size(body, bits):
        return bytes(len(body) >> bits * place & 2**bits - 1 for place in (3, 2, 1, 0))

    def frame(name, body):
        if version == 2:
            return name.encode() + size(body, 8)[1:] + body
        return name.encode() + size(body, 7 if version == 4 else 8) + bytes(2) + body

    body = b"".join(frame(*pair) for pair in frames.items())
    return b"ID3" + bytes([version, 0, 0]) + size(body, 7) + body


def tagged_wav(path, *chunks, audio=None, rate=20_000):
    """The chunks go after the samples, where taggers put them."""
    plain = io.BytesIO()
    soundfile.write(plain, texture() if audio is None else audio, rate, format="WAV")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(chunk(b"RIFF", plain.getvalue()[8:] + b"".join(chunks)))
    return Path(path)
