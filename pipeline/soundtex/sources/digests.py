"""A digest of a recording's bytes, by which a row knows its file under any name.

It is XXH3 of 128 bits. SHA-256 would add a sixth to the time of measuring a WAV at 96 kHz.
"""

from contextlib import ExitStack
from pathlib import Path

import xxhash

from soundtex.sources.decoding import reader
from soundtex.sources.decoding.stream import Content
from soundtex.sources.decoding.watch import heartbeat
from soundtex.sources.paths import AudioPath

BLOCK_BYTES = 2**18


def digest_of(content: Content) -> str:
    digest = xxhash.xxh3_128()
    with content.open() as file:
        for start in range(0, content.size, BLOCK_BYTES):
            digest.update(file.read_at(start, BLOCK_BYTES))
            heartbeat()
    return digest.hexdigest()


def file_digest(path: AudioPath, mtime_ns: int, *, to_decode: bool = False) -> str:
    """Hash a file that was listed with this time. Return "" if it has changed since.

    If it is about to be decoded, a file that has to be fetched or unpacked is kept for that.
    """
    if to_decode and not isinstance(path, Path):
        kept = reader.reader_for(path)
        digest, version = digest_of(kept.content), kept.version
    else:
        with ExitStack() as scratch:
            digest = digest_of(reader.find_content(path, scratch))
        version = reader.file_version(path)
    return digest if version[-1] == mtime_ns else ""
