"""A file or folder in object storage, with as much of `Path`'s interface as soundtex uses.

Every request is retried, and no name is taken for a glob. Credentials come from the environment or
from fsspec's configuration, so a URL is safe to store and to print.
"""

import errno
import hashlib
import posixpath
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import quote

from soundtex.errors import OptionError, SoundtexError
from soundtex.locations.retrying import retried

PIECE_BYTES = 2**24
PARALLEL_REQUESTS = 32
AZURE_PROTOCOLS = ("abfs", "abfss", "az")  # whose URLs may start with CONTAINER@ACCOUNT
# The one kind of query that is known to hold no secret, as Hugging Face, Zenodo and Dropbox add it.
_HARMLESS_QUERY = re.compile(r"\?(download|dl|raw)(=(1|true))?$")
_NOT_IN_AN_HTTP_PATH = re.compile(r"[ #?]|%(?![0-9A-Fa-f]{2})")  # other letters are encoded for us


class Status(NamedTuple):
    """The part of `os.stat_result` that an object has.

    Its time is in whole seconds, so a digest of its ETag stands for the nanoseconds: an object that
    is replaced within a second still gets another `st_mtime_ns`. A web server's
    `Last-Modified` stands in where it gives no ETag.
    """

    st_mode: int
    st_size: int
    st_mtime_ns: int
    st_ino: int = 0

    @classmethod
    def of(cls, info: dict[str, Any]) -> "Status":
        when = next((info[k] for k in ("LastModified", "mtime", "last_modified") if k in info), 0)
        seconds = when.timestamp() if isinstance(when, datetime) else when
        tags = (info.get(key) for key in ("ETag", "etag", "Last-Modified"))
        tag = str(next(filter(None, tags), when)).encode()
        digest = int.from_bytes(hashlib.sha256(tag).digest()[:8]) % 10**9
        whole = int(seconds) if isinstance(seconds, int | float) else 0
        mode = stat.S_IFDIR if info["type"] == "directory" else stat.S_IFREG
        return cls(mode, int(info.get("size") or 0), whole * 10**9 + digest)


@dataclass(frozen=True, slots=True)
class Url:
    """A location such as `s3://bucket/key`. Methods named as `Path`'s do what those do."""

    protocol: str
    key: str  # from the bucket or host on

    @classmethod
    def of(cls, text: str) -> "Url":
        protocol, _, key = text.partition("://")
        user, at, _ = key.partition("/")[0].rpartition("@")
        names_a_user = bool(at) and (":" in user or protocol not in AZURE_PROTOCOLS)
        has_query = protocol.startswith("http") and "?" in _HARMLESS_QUERY.sub("", key)
        if names_a_user or has_query:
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
        if self.is_http:
            path = _HARMLESS_QUERY.sub("", name)
            name = _NOT_IN_AN_HTTP_PATH.sub(lambda found: quote(found[0]), path) + name[len(path) :]
        return Url(
            self.protocol,
            posixpath.normpath(f"{self.key}/{name}") if ".." in name else f"{self.key}/{name}",
        )

    @property
    def is_http(self) -> bool:
        """Whether it is on a web server, which has files but no folders that can be listed."""
        return self.protocol in ("http", "https")

    @property
    def name(self) -> str:
        return posixpath.basename(_HARMLESS_QUERY.sub("", self.key) if self.is_http else self.key)

    @property
    def suffix(self) -> str:
        return posixpath.splitext(self.name)[1]

    @property
    def parent(self) -> "Url":
        return Url(self.protocol, posixpath.dirname(self.key) or self.key)

    def with_name(self, name: str) -> "Url":
        return self.parent / name

    def within(self, folder: object) -> PurePosixPath | None:
        """Return its path relative to `folder`, or None if it is not inside that."""
        inside = isinstance(folder, Url) and f"{self}/".startswith(f"{folder}/")
        return PurePosixPath(str(self)[len(str(folder)) + 1 :]) if inside else None

    @property
    def host(self) -> str:
        """The bucket, or the server's name."""
        return self.key.partition("/")[0]

    @property
    def storage_options(self) -> dict[str, Any]:
        """What fsspec is given beyond its own configuration, which holds any credentials."""
        from fsspec.config import conf

        options: dict[str, Any] = {"use_listings_cache": False}  # another run may be writing
        if self.protocol == "s3":
            configured = conf.get("s3", {}).get("config_kwargs") or {}
            options["config_kwargs"] = {"max_pool_connections": PARALLEL_REQUESTS, **configured}
        return options

    @property
    def system(self) -> Any:
        """Its fsspec file system."""
        from fsspec.core import url_to_fs

        try:
            return url_to_fs(f"{self.protocol}://{self.host}", **self.storage_options)[0]
        except (ImportError, ValueError) as error:
            extra = "Install soundtex with its extra s3" if self.protocol == "s3" else error
            raise SoundtexError(f"cannot open {self.protocol}:// URLs. {extra}") from error

    def _retried(self, request: Callable[[], Any], seconds: float | None = None) -> Any:
        try:
            return retried(request, self.host, seconds)
        except OSError as error:
            error.filename = str(self)
            raise

    def _request(self, method: str, *arguments: Any, **options: Any) -> Any:
        call = getattr(self.system, method)
        return self._retried(lambda: call(str(self), *arguments, **options))

    def stat(self) -> Status:
        return Status.of(self._request("info"))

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
        """Return the status of every object under it, by relative path: one request a thousand."""
        if self.is_http:  # where fsspec would follow the links of every page
            return {}
        prefix = self.system._strip_protocol(str(self)).rstrip("/") + "/"
        with suppress(FileNotFoundError):
            found = self._request("find", detail=True).items()
            named = (
                (key.removeprefix(prefix), info) for key, info in found if key.startswith(prefix)
            )
            return {
                n: Status.of(info)
                for n, info in named
                if n and info["type"] == "file" and n[-1] != "/"
            }
        return {}

    def pages(self, prefix: str, nested: bool) -> Iterator[tuple[dict[str, Status], list[str]]]:
        """Yield `files` a request at a time, from the subfolder `prefix`, which ends with `/`.

        Unless `nested`, S3 gives the subfolders there, second in each pair, and not their files.
        """
        if self.protocol != "s3":
            yield {n: status for n, status in self.files().items() if n.startswith(prefix)}, []
            return
        key_prefix = f"{self.key}/".partition("/")[2]
        query = {"Bucket": self.host, "Prefix": key_prefix + prefix} | (
            {} if nested else {"Delimiter": "/"}
        )
        query |= self.system.req_kw  # who pays
        while True:
            page = self._retried(lambda: self.system.call_s3("list_objects_v2", **query))
            files = {
                info["Key"][len(key_prefix) :]: Status.of(
                    info | {"type": "file", "size": info["Size"]}
                )
                for info in page.get("Contents", ())
                if not info["Key"].endswith("/")
            }
            yield (
                files,
                [info["Prefix"][len(key_prefix) :] for info in page.get("CommonPrefixes", ())],
            )
            if not page.get("IsTruncated"):
                return
            query["ContinuationToken"] = page["NextContinuationToken"]

    def iterdir(self) -> Iterator["Url"]:
        with suppress(FileNotFoundError):
            bare_path = self.system._strip_protocol(str(self)).rstrip("/")
            keys = {key.rstrip("/") for key in self._request("ls", detail=False)} - {bare_path}
            yield from (self / posixpath.basename(key) for key in sorted(keys))

    def names_starting(self, prefix: str) -> list[str]:
        """Return the names in this folder that start so. S3 finds them without listing the rest."""
        if self.protocol != "s3" or self.host.endswith("--x-s3"):  # which lists only whole folders
            return [path.name for path in self.iterdir() if path.name.startswith(prefix)]
        return [posixpath.basename(key) for key in self._request("find", prefix=prefix)]

    def read_bytes(self, most: int | None = None) -> bytes:
        return bytes(self._request("cat_file", **({"start": 0, "end": most} if most else {})))

    def read_range(self, start: int, stop: int) -> bytes:
        """Return the bytes from `start` up to `stop`, which must be within the object."""
        data = bytes(self._request("cat_file", start=start, end=stop))
        if len(data) != stop - start:
            problem = "it changed while it was being read, or its server cannot send a part of it"
            raise OSError(errno.EIO, problem, str(self))
        return data

    def download(self, file: Path, after_piece: Callable[[], None] = lambda: None) -> None:
        """Copy it to a local file, and call `after_piece` as each piece arrives."""

        def stream() -> None:
            with self.system.open(str(self), block_size=0) as source, file.open("wb") as copy:
                while piece := source.read(PIECE_BYTES):
                    copy.write(piece)
                    after_piece()

        if self.is_http:  # whose servers need not send ranges, or a size
            self._retried(stream)
            return
        size = self.stat().st_size
        with file.open("wb") as copy:
            for start in range(0, size, PIECE_BYTES):
                copy.write(self.read_range(start, min(start + PIECE_BYTES, size)))
                after_piece()

    def upload(self, file: Path) -> None:
        """Replace it with a local file, which is sent in parts if it is large."""
        if file.stat().st_size <= PIECE_BYTES:
            self.write_bytes(file.read_bytes())
        else:
            self._retried(lambda: self.system.put_file(str(file), str(self)))

    def write_bytes(self, data: bytes, *, retry_seconds: float | None = None) -> None:
        """Write the object, which appears whole or not at all."""
        write = self.system.pipe_file
        self._retried(lambda: write(str(self), data), retry_seconds)

    def copy_to(self, target: "Url") -> None:
        """Copy it to another name on the same server, without fetching it if the server can."""
        try:
            self._request("cp_file", str(target))
        except OSError as error:
            unsupported = error.__cause__
            if not isinstance(unsupported, NotImplementedError) and (
                getattr(unsupported, "errno", None) != errno.ENOSYS
            ):
                raise
            target.write_bytes(self.read_bytes())

    def mkdir(self, parents: bool = False, exist_ok: bool = False) -> None:
        """Make the folder where folders exist. In an object store this would make a bucket."""
        if not self.system.async_impl:
            self._request("makedirs", exist_ok=True)

    def unlink(self, missing_ok: bool = False) -> None:
        with suppress(*[FileNotFoundError] * missing_ok):
            self._request("rm_file")
