"""One run at a time in a store or an output folder, on any file system or object store.

Two locks are taken. `flock` answers at once and ends with its process, but NFS and Lustre may lack
it, GPFS may keep it to one node, and object stores have none. So a run also holds a lease: it
writes a claim file under a name of its own, lists the folder, and goes ahead only when no other
claim is left. Of two runs that do this, at least one sees the other's claim. That needs neither
locks nor a conditional PUT, but only a listing that shows the files that have been written.

A run rewrites its claim every few seconds. A claim that has stopped changing, or whose process ran
on this machine and has ended, is removed by the next run.
"""

import errno
import json
import logging
import re
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from soundtex.errors import SoundtexError, shortened, writing_to
from soundtex.locations import Location, Url
from soundtex.locations.files import list_names, remove, when_free
from soundtex.locations.temporary import machine_tag, owner_has_ended, owner_token

log = logging.getLogger("soundtex")
RENEW_SECONDS, STALE_SECONDS = 3.0, 30.0
# Pruning renames the store. Windows cannot rename a folder in which a file is open, and nor can
# macOS on some file systems (see its rename(2)). So they rely on the lease alone.
MAY_STAY_OPEN = sys.platform not in ("win32", "darwin")


def _in_use(folder: Location, host: object = None) -> SoundtexError:
    where = f", on {shortened(str(host), 80)}" if host else ""
    return SoundtexError(
        f"{folder}: in use by another soundtex run{where}. Wait for that one to end, or stop it"
    )


@contextmanager
def exclusive(lock_file: Location, folder: Location) -> Iterator[Callable[[], None]]:
    """Lock `folder` for this run, by `lock_file` and a claim beside it, or refuse.

    Gives a function to call before writing, which raises if another run has taken over.
    """
    with ExitStack() as held:
        with writing_to(folder):
            lock_file.parent.mkdir(parents=True, exist_ok=True)
            locked = isinstance(lock_file, Path) and held.enter_context(flocked(lock_file, folder))
            lease = held.enter_context(Lease(lock_file, folder, alone_here=locked).held())
        yield lease.check


@contextmanager
def flocked(lock_file: Path, folder: Location) -> Iterator[bool]:
    """Hold the operating system's lock on a file, and give False if it has none to offer."""
    with lock_file.open("ab") as file:
        locked = False
        if sys.platform != "win32" and MAY_STAY_OPEN:
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
            except OSError as error:  # any other error means that there are no locks here
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise _in_use(folder) from None
        else:
            file.close()
        yield locked


def claim_names(lock_file: Location) -> list[str]:
    """Return the names of the claims beside a lock file."""
    pattern = re.compile(rf"{re.escape(lock_file.name)}\.[0-9a-f]{{28}}")
    if isinstance(lock_file, Url):  # where the lock file itself is an older soundtex's claim
        names = lock_file.parent.names_starting(lock_file.name)
        return [name for name in names if name == lock_file.name or pattern.fullmatch(name)]
    return [name for name in list_names(lock_file.parent) if pattern.fullmatch(name)]


class Lease:
    """This run's claim on a folder. With `alone_here`, `flock` keeps out this machine's runs."""

    def __init__(self, lock_file: Location, folder: Location, alone_here: bool = False) -> None:
        self._lock_file, self._folder, self._alone_here = lock_file, folder, alone_here
        self._claim = lock_file.with_name(f"{lock_file.name}.{owner_token()}")
        self._granted, self._lost = False, False
        self._renewed = time.time()  # the wall clock, which runs on while a laptop sleeps
        self._renewing = threading.Lock()

    @contextmanager
    def held(self) -> Iterator["Lease"]:
        """Acquire it, renew it on a thread for the length of the block, and release it."""
        ended = threading.Event()

        def keep_renewing() -> None:
            while not ended.wait(RENEW_SECONDS):
                with suppress(OSError):
                    self._renew()

        renewer = threading.Thread(target=keep_renewing, daemon=True)
        try:
            self.acquire()
            renewer.start()
            yield self
        finally:
            ended.set()
            if renewer.is_alive():
                renewer.join(STALE_SECONDS)
            with suppress(OSError):  # it will go stale
                remove(self._claim)

    def acquire(self) -> None:
        """Write the claim and wait until it is the only one, or raise if another run is alive."""
        self._write()
        self._wait_until_alone()
        self._granted, now = True, time.time()
        self._write()
        self._renewed = now

    def check(self) -> None:
        """Raise if this run was frozen or cut off for so long that another has taken over."""
        if self._is_overdue():
            self._renew()
        if self._lost:
            raise SoundtexError(
                f"{self._folder}: another run has taken over, as this one fell silent. "
                "Run the same command again when that one has ended"
            )

    def _is_overdue(self) -> bool:
        return time.time() - self._renewed > STALE_SECONDS / 2

    def _renew(self) -> None:
        with self._renewing:
            if self._lost:
                return
            if not self._is_overdue():
                # A write that waited out an outage could bring back a claim that had been removed.
                now = time.time()
                self._write(retry_seconds=0)
                if not self._is_overdue():
                    self._renewed = now
            elif self._claim.exists():
                try:
                    self.acquire()
                except SoundtexError:
                    self._lost = True
                    remove(self._claim)
            else:
                self._lost = True

    def _write(self, retry_seconds: float | None = None) -> None:
        host = socket.gethostname()
        record = json.dumps({"host": host, "granted": self._granted, "at": time.time()})
        if isinstance(self._claim, Url):
            self._claim.write_bytes(record.encode(), retry_seconds=retry_seconds)
        else:  # in place, as NFS shows new contents at the next open, but a new name only later
            with self._claim.open("r+b" if self._claim.exists() else "wb") as file:
                file.write(record.ljust(len(record) // 256 * 256 + 256).encode())

    def _wait_until_alone(self) -> None:
        first_seen: dict[str, tuple[bytes, float]] = {}
        start, noted = time.monotonic(), False
        while (names := claim_names(self._lock_file)) != [self._claim.name]:
            for name in set(names) - {self._claim.name}:
                with suppress(FileNotFoundError):
                    self._examine(self._claim.with_name(name), first_seen)
            waited = time.monotonic() - start
            if self._claim.name not in names and waited > STALE_SECONDS:
                raise SoundtexError(
                    f"{self._folder}: cannot be locked, as its listings do not show new files"
                )
            if first_seen or self._claim.name not in names:
                if waited > 2 * RENEW_SECONDS and not noted:
                    noted = True
                    message = "note: %s: waiting up to %d s for the lock of a run that has stopped"
                    log.warning(message, self._folder, STALE_SECONDS)
                time.sleep(RENEW_SECONDS / 6)
                self._write()

    def _examine(self, claim: Location, first_seen: dict[str, tuple[bytes, float]]) -> None:
        """Remove another run's claim if that run is dead, and raise if it has the right of way."""
        token = claim.name.rpartition(".")[2]
        if (self._alone_here and token.startswith(machine_tag())) or owner_has_ended(token):
            remove(claim)
            return
        contents, now = when_free(claim.read_bytes), time.monotonic()
        before, since = first_seen.setdefault(claim.name, (contents, now))
        if contents == before:
            if now - since >= STALE_SECONDS:
                remove(claim)
            return
        first_seen[claim.name] = contents, now
        try:
            record = dict(json.loads(contents))
        except (ValueError, TypeError):  # caught in the middle of a write
            return
        # Of two runs that start together, the one whose claim sorts first goes ahead.
        if record.get("granted", True) or (not self._granted and claim.name < self._claim.name):
            raise _in_use(self._folder, record.get("host"))
