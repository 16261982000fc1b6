"""A lock in object storage, where no system is there to drop it when its run dies.

Its holder renews it every few seconds. One that has stopped changing, or whose process on this
machine has gone, is taken over.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from soundtex.errors import SoundtexError
from soundtex.locations.url import Url

RENEW_SECONDS, STALE_SECONDS, SETTLE_SECONDS = 3.0, 30.0, 1.0


class HeldError(Exception):
    """Another run has the lease."""


class Lease:
    def __init__(self, file: Url) -> None:
        self._file, self._token = file, uuid.uuid4().hex
        self._renewed, self._lost = time.time(), False

    def _read(self) -> dict[str, Any] | None:
        try:
            return dict(json.loads(self._file.read_bytes()))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError):
            return {}

    def _write(self, new: bool = False) -> None:
        record = {
            "token": self._token,
            "machine": _machine(),
            "pid": os.getpid(),
            "at": time.time(),
        }
        self._file.write_bytes(json.dumps(record).encode(), new=new)
        self._renewed = time.time()

    def _is_ours(self) -> bool:
        return (self._read() or {}).get("token") == self._token

    def acquire(self) -> None:
        with suppress(FileExistsError):
            if self._read() is None:
                self._write(new=True)
                return
        seen, deadline = self._read(), time.monotonic() + STALE_SECONDS
        while (
            seen
            and seen.get("token") != self._token
            and not _has_died(seen)
            and time.monotonic() < deadline
        ):
            time.sleep(RENEW_SECONDS / 3)
            if (now := self._read()) not in (seen, None):
                raise HeldError
            seen = now
        self._write()
        time.sleep(SETTLE_SECONDS)  # of two runs that take it over at once, the later one wins
        if not self._is_ours():
            raise HeldError

    def renew(self) -> None:
        self._lost = self._lost or not self._is_ours()
        if not self._lost:
            self._write()

    def check(self) -> None:
        """Before a write: a run that was asleep or cut off may have been taken for dead."""
        if time.time() - self._renewed > STALE_SECONDS / 2:
            self.renew()
        if self._lost:
            raise SoundtexError(
                f"{self._file}: another run has taken over, as this one fell silent"
            )

    def release(self) -> None:
        if self._is_ours():
            self._file.unlink(missing_ok=True)


def _machine() -> str:
    """Containers can share a host's name, but not the moment when their first process began."""
    with suppress(psutil.Error):
        return f"{socket.gethostname()} {psutil.Process(1).create_time():.0f}"
    return uuid.uuid4().hex


def _has_died(record: dict[str, Any]) -> bool:
    if record.get("machine") != _machine():
        return False
    try:
        return bool(psutil.Process(record["pid"]).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True


@contextmanager
def leased(file: Url) -> Iterator[Lease]:
    lease, ended = Lease(file), threading.Event()

    def keep() -> None:
        while not ended.wait(RENEW_SECONDS):
            with suppress(OSError):
                lease.renew()

    lease.acquire()
    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield lease
    finally:
        ended.set()
        keeper.join()
        with suppress(OSError):  # it will go stale
            lease.release()
