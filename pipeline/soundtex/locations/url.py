"""A file or folder in object storage, with as much of `Path`'s interface as soundtex uses.

Every request is retried, and no name is taken for a glob. Credentials come from the environment or
from fsspec's configuration, so a URL is safe to store and to print.
"""

import errno
import hashlib
import posixpath
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from soundtex.errors import OptionError, SoundtexError
from soundtex.locations.retrying import retried

PIECE_BYTES = 2**24


class Status(NamedTuple):
    """A store that keeps whole seconds has a digest of the object's tag for the nanoseconds."""

    st_mode: int
    st_size: int
    st_mtime_ns: int
    st_ino: int = 0

    @classmethod
    def of(cls, info: dict[str, Any]) -> "Status":
        when = next((info[k] for k in ("LastModified", "mtime", "last_modified") if k in info), 0)
        seconds = when.timestamp() if isinstance(when, datetime) else when
        tag = str(info.get("ETag") or info.get("etag") or when).encode()
        digest = int.from_bytes(hashlib.sha256(tag).digest()[:8]) % 10**9
        whole = int(seconds) if isinstance(seconds, int | float) else 0
        mode = stat.S_IFDIR if info["type"] == "directory" else stat.S_IFREG
        return cls(mode, int(info.get("size") or 0), whole * 10**9 + digest)


@dataclass(frozen=True, slots=True)
class Url:
    protocol: str
    key: str  # from the bucket or host on

    @classmethod
    def of(cls, text: str) -> "Url":
        protocol, _, key = text.partition("://")
        if "@" in key.partition("/")[0] or (protocol.startswith("http") and "?" in key):
            raise OptionError(
                f"a {protocol}:// URL holds what may be a credential, which would be stored. "
                "Give that in the environment or in fsspec's configuration"
            )
        return cls(protocol, key.rstrip("/"))

    def __str__(self) -> str:
        return f"{self.protocol}://{self.key}"

    def as_posix(self) -> str:
        return str(self)

    def __truediv__(self, name: str) -> "Url":
        return Url(
            self.protocol,
            posixpath.normpath(f"{self.key}/{name}") if ".." in name else f"{self.key}/{name}",
        )

    @property
    def name(self) -> str:
        return posixpath.basename(self.key)

    @property
    def suffix(self) -> str:
        return posixpath.splitext(self.key)[1]

    @property
    def parent(self) -> "Url":
        return Url(self.protocol, posixpath.dirname(self.key) or self.key)

    def with_name(self, name: str) -> "Url":
        return self.parent / name

    def within(self, folder: object) -> PurePosixPath | None:
        """Its path from a folder that it lies in."""
        inside = isinstance(folder, Url) and f"{self}/".startswith(f"{folder}/")
        return PurePosixPath(str(self)[len(str(folder)) + 1 :]) if inside else None

    @property
    def system(self) -> Any:
        import fsspec

        host = self.key.partition("/")[0]
        try:
            # Another run may be writing, so nothing is remembered.
            return fsspec.core.url_to_fs(f"{self.protocol}://{host}", use_listings_cache=False)[0]
        except (ImportError, ValueError) as error:
            extra = "Install soundtex with its extra s3" if self.protocol == "s3" else error
            raise SoundtexError(f"cannot open {self.protocol}:// URLs. {extra}") from error

    def _ask(self, method: str, *arguments: Any, **options: Any) -> Any:
        request = getattr(self.system, method)
        try:
            return retried(lambda: request(str(self), *arguments, **options))
        except OSError as error:
            error.filename = str(self)
            raise

    def stat(self) -> Status:
        return Status.of(self._ask("info"))

    def _mode(self) -> int:
        with suppress(FileNotFoundError):
            return self.stat().st_mode
        return 0

    def exists(self) -> bool:
        return bool(self._mode())

    def is_file(self) -> bool:
        return stat.S_ISREG(self._mode())

    def is_dir(self) -> bool:
        return stat.S_ISDIR(self._mode())

    def is_symlink(self) -> bool:
        return False

    def files(self) -> dict[str, Status]:
        """Every object under it, by its path from here: one request for each thousand."""
        prefix = self.system._strip_protocol(str(self)).rstrip("/") + "/"
        with suppress(FileNotFoundError):
            found = self._ask("find", detail=True).items()
            named = (
                (key.removeprefix(prefix), info) for key, info in found if key.startswith(prefix)
            )
            return {
                n: Status.of(info)
                for n, info in named
                if n and info["type"] == "file" and n[-1] != "/"
            }
        return {}

    def iterdir(self) -> Iterator["Url"]:
        with suppress(FileNotFoundError):
            own = self.system._strip_protocol(str(self)).rstrip("/")
            keys = {key.rstrip("/") for key in self._ask("ls", detail=False)} - {own}
            yield from (self / posixpath.basename(key) for key in sorted(keys))

    def read_bytes(self, most: int | None = None) -> bytes:
        return bytes(self._ask("cat_file", **({"start": 0, "end": most} if most else {})))

    def download(self, file: Path, arrived: Callable[[], None] = lambda: None) -> None:
        size = self.stat().st_size
        with file.open("wb") as copy:
            for start in range(0, size, PIECE_BYTES):
                copy.write(self._ask("cat_file", start=start, end=min(start + PIECE_BYTES, size)))
                arrived()
            if copy.tell() != size:
                raise OSError(errno.EIO, "it changed while it was being fetched")

    def write_bytes(self, data: bytes, *, new: bool = False) -> None:
        """An object appears whole or not at all. With `new`, one that exists is an error."""
        self._ask("pipe_file", data, **({"mode": "create"} if new else {}))

    def mkdir(self, parents: bool = False, exist_ok: bool = False) -> None:
        """Only where folders exist. Elsewhere this would make a bucket."""
        if not self.system.async_impl:
            self._ask("makedirs", exist_ok=True)

    def unlink(self, missing_ok: bool = False) -> None:
        with suppress(*[FileNotFoundError] * missing_ok):
            self._ask("rm_file")
