"""WAV files of any length, written block by block in a recording's format and with its metadata.

libsndfile writes few kinds of chunk, and no iXML, so the container is written here. A file of 4 GB
or more is RF64 (EBU Tech 3306).
"""

import re
import shutil
import struct
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np
import soundfile

from soundtex.errors import SoundtexError
from soundtex.locations import Location
from soundtex.locations.files import replacing
from soundtex.outputs import wav_metadata
from soundtex.outputs.wav_metadata import DESCRIPTIVE, Chunk
from soundtex.sources.decoding import headers
from soundtex.sources.decoding.reader import find_content
from soundtex.sources.decoding.stream import ContentFile
from soundtex.sources.paths import AudioPath
from soundtex_core.arrays import Array

MAX_RIFF_BYTES = 2**32 - 1
MAX_METADATA_BYTES = 2**26
PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
_GUID_END = bytes.fromhex("000000001000800000aa00389b71")
_SAMPLE_FORMATS = {  # by soundfile's subtype; any other decodes to 32-bit floats
    **dict.fromkeys(("PCM_S8", "PCM_U8"), (PCM, 1)),
    **dict.fromkeys(("PCM_16", "ALAC_16", "ULAW", "ALAW", "IMA_ADPCM", "MS_ADPCM"), (PCM, 2)),
    **dict.fromkeys(("PCM_24", "ALAC_20", "ALAC_24"), (PCM, 3)),
    "PCM_32": (PCM, 4),
    "DOUBLE": (FLOAT, 8),
}
# The chunks that a recording's samples alone determine.
_DERIVED = re.compile(rb"data|ds64|fact|fmt |JUNK|junk|PAD |FLLR|PEAK|levl|MD5 ")
_INFO_NAMES = {
    "title": b"INAM",
    "artist": b"IART",
    "album": b"IPRD",
    "comment": b"ICMT",
    "date": b"ICRD",
    "genre": b"IGNR",
    "copyright": b"ICOP",
    "tracknumber": b"ITRK",
}


@dataclass(frozen=True)
class WavFormat:
    """How a WAV holds its samples, and its metadata `chunks`.

    `speakers` is an extensible format's channel mask and the end of its GUID.
    """

    rate: int
    channels: int
    encoding: int = FLOAT
    sample_bytes: int = 4
    speakers: bytes | None = None
    chunks: tuple[Chunk, ...] = ()

    @classmethod
    def of(cls, path: AudioPath, rate: int, channels: int) -> "WavFormat":
        """Find the format that holds a file's samples exactly, and all of its metadata."""
        found = cls(rate, channels)
        with ExitStack() as opened:
            content = headers.find_layout(find_content(path, opened)).parts[0]
            file, tags = opened.enter_context(content.open()), {}
            with suppress(soundfile.SoundFileError), soundfile.SoundFile(file) as sound:
                encoding, size = _SAMPLE_FORMATS.get(sound.subtype, (FLOAT, 4))
                found = replace(found, encoding=encoding, sample_bytes=size)
                tags = sound.copy_metadata()
            signature = file.read_at(0, headers.SIGNATURE_BYTES)
            chunks = list(_chunks(file)) if headers.UNCOMPRESSED.match(signature) else []
            if not signature.startswith((b"RIFF", b"RF64", b"BW64")):
                kept = [chunk for chunk in chunks if chunk[0] in DESCRIPTIVE] + _info(tags)
                return replace(found, chunks=tuple(kept))._with_tags_of(file)
        fmt = dict(chunks).get(b"fmt ", b"")
        if len(fmt) >= 40 and int.from_bytes(fmt[:2], "little") == EXTENSIBLE:
            found = replace(found, speakers=fmt[20:24] + fmt[26:40])
        return replace(found, chunks=tuple(c for c in chunks if not _DERIVED.match(c[0])))

    def _with_tags_of(self, file: ContentFile) -> "WavFormat":
        """Add the loudspeakers and the loop that a file of another format names."""
        from soundtex.sources.decoding.container_tags import read_container_tags  # loads FFmpeg

        tags, found = read_container_tags(file), self
        if self.channels > 2 and tags.channel_mask.bit_count() == self.channels:
            found = replace(found, speakers=struct.pack("<I", tags.channel_mask) + _GUID_END)
        return found.with_loop(tags.loop[1], start=tags.loop[0]) if tags.loop else found

    def for_new_sound(self, channels: int) -> "WavFormat":
        """Drop what belongs to the recording's own file and timeline, such as markers and loops."""
        kept = wav_metadata.for_new_sound(self.chunks, channels == self.channels)
        speakers = self.speakers if channels == self.channels else None
        return replace(self, channels=channels, speakers=speakers, chunks=kept)

    def with_loop(self, samples: int, start: int = 0) -> "WavFormat":
        """Add a sampler chunk that loops for ever over so many `samples`, from `start` on."""
        period_ns, middle_c = round(1e9 / self.rate), 60
        sampler = struct.pack("<9I", 0, 0, period_ns, middle_c, 0, 0, 0, 1, 0)
        loop = struct.pack("<6I", 0, 0, start, samples - 1, 0, 0)
        return replace(self, chunks=(*self.chunks, (b"smpl", sampler + loop)))

    @property
    def frame_bytes(self) -> int:
        return self.channels * self.sample_bytes

    def header(self, samples: int) -> bytes:
        """Return all that precedes the samples. Its size does not depend on how many there are."""
        bits, data_bytes = 8 * self.sample_bytes, samples * self.frame_bytes
        speakers = self.speakers or (bytes(4) + _GUID_END if self.channels > 2 else None)
        byte_rate = min(self.rate * self.frame_bytes, 2**32 - 1)
        sizes = self.channels, self.rate, byte_rate, self.frame_bytes, bits
        fmt = struct.pack("<HHIIHH", EXTENSIBLE if speakers else self.encoding, *sizes)
        if speakers:
            fmt += struct.pack("<HH4sH14s", 22, bits, speakers[:4], self.encoding, speakers[4:])
        chunks = [(b"fmt ", fmt), *self.chunks]
        if self.encoding == FLOAT:
            chunks[0] = b"fmt ", fmt.ljust(18, b"\0")
            chunks.insert(1, (b"fact", struct.pack("<I", min(samples, 2**32 - 1))))
        body = _packed(chunks)
        total = 48 + len(body) + data_bytes + data_bytes % 2
        if total <= MAX_RIFF_BYTES:
            start = b"RIFF%sWAVE" % struct.pack("<I", total) + _packed([(b"JUNK", bytes(28))])
            return start + body + b"data" + struct.pack("<I", data_bytes)
        sizes64 = _packed([(b"ds64", struct.pack("<QQQI", total, data_bytes, samples, 0))])
        return b"RF64\xff\xff\xff\xffWAVE" + sizes64 + body + b"data\xff\xff\xff\xff"

    def encode(self, block: Array) -> bytes:
        """Interleave (audio_channels, samples), with full scale at 1."""
        if self.encoding == FLOAT:
            return block.T.astype(f"<f{self.sample_bytes}").tobytes()
        full_scale = 2.0 ** (8 * self.sample_bytes - 1)
        scaled = np.multiply(block.T, full_scale, dtype="f8" if self.sample_bytes > 3 else "f4")
        values: Array = np.clip(np.rint(scaled), -full_scale, full_scale - 1)
        if self.sample_bytes == 3:
            return values.astype("<i4", order="C").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
        if self.sample_bytes == 1:
            return (values + 128).astype(np.uint8).tobytes()
        return values.astype(f"<i{self.sample_bytes}").tobytes()

    def decode(self, data: bytes) -> Array:
        """Undo `encode`."""
        if self.encoding == FLOAT:
            return np.frombuffer(data, f"<f{self.sample_bytes}").reshape(-1, self.channels).T
        wide = np.zeros((len(data) // self.sample_bytes, 4), np.uint8)
        wide[:, -self.sample_bytes :] = np.frombuffer(data, np.uint8).reshape(-1, self.sample_bytes)
        wide[:, 3] ^= 128 * (self.sample_bytes == 1)  # only these samples are unsigned
        return np.asarray(wide.view("<i4").reshape(-1, self.channels).T / 2**31)


class WavFile:
    """A file being written, whose samples can be read back and changed."""

    def __init__(self, file: BinaryIO, wav_format: WavFormat) -> None:
        self._file, self.format, self.samples = file, wav_format, 0
        self._header_bytes = len(wav_format.header(0))

    def write(self, block: Array, start: int | None = None) -> None:
        """Write (audio_channels, samples) from sample `start`, or else at the end."""
        start = self.samples if start is None else start
        self._seek(start)
        self._file.write(self.format.encode(block))
        self.samples = max(self.samples, start + block.shape[1])

    def read(self, start: int, stop: int) -> Array:
        self._seek(start)
        return self.format.decode(self._file.read((stop - start) * self.format.frame_bytes))

    def finish(self) -> None:
        """Write the header, now that the length is known."""
        self._seek(self.samples)
        self._file.write(bytes(self.samples * self.format.frame_bytes % 2))
        self._file.seek(0)
        self._file.write(self.format.header(self.samples))

    def _seek(self, sample: int) -> None:
        self._file.seek(self._header_bytes + sample * self.format.frame_bytes)


@contextmanager
def writing(target: Location, wav_format: WavFormat, samples: int) -> Iterator[WavFile]:
    """Open a WAV that gets its name only once it is whole, if the disk has room for `samples`."""
    with replacing(target) as partial:
        needed, free = samples * wav_format.frame_bytes, shutil.disk_usage(partial.parent).free
        if needed > free > 0:  # some file systems report 0 for unknown
            raise SoundtexError(
                f"{target}: needs {needed / 1e6:,.0f} MB, and {free / 1e6:,.0f} are free"
            )
        with partial.open("w+b") as file:
            yield (wav := WavFile(file, wav_format))
            wav.finish()


def _chunks(file: ContentFile) -> Iterator[Chunk]:
    """Yield all but the samples, up to the first chunk that cannot be one."""
    room = MAX_METADATA_BYTES
    for chunk in headers.chunks(file):
        if not re.fullmatch(rb"[ -~]{4}", chunk.name) or chunk.start + chunk.size > file.size:
            return
        if chunk.name not in (b"data", b"SSND") and chunk.size <= room:
            room -= chunk.size
            yield chunk.name, file.read_at(chunk.start, chunk.size)


def _info(tags: dict[str, str]) -> list[Chunk]:
    """Another format's tags, as the chunk in which a WAV keeps them."""
    items = [(name, f"{tags[tag]}\0".encode()) for tag, name in _INFO_NAMES.items() if tag in tags]
    return [(b"LIST", b"INFO" + _packed(items))] if items else []


def _packed(chunks: Iterable[Chunk]) -> bytes:
    return b"".join(
        name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2) for name, body in chunks
    )
