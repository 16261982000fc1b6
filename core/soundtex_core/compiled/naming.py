"""The extension's name, which the build and the import both work out from the C++ sources."""

from pathlib import Path
from zlib import crc32


def extension_name() -> str:
    """Return a name that changes with the sources, so that a stale build is never imported."""
    sources = [path for path in Path(__file__).parent.iterdir() if path.suffix in (".cpp", ".h")]
    return f"_kernels_{crc32(b''.join(map(Path.read_bytes, sorted(sources)))):08x}"
