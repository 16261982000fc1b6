"""Temporary files and folders, named so that a later run can clear those of a killed one.

A name holds a tag for the machine and the id of the process that made it. What a process on this
machine made is abandoned once that process has ended. Another machine's processes cannot be seen,
so what they made counts as abandoned when it has not changed for a week.
"""

import hashlib
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

PARTIAL = ".partial"  # Zarr's suffix for the same purpose
FOLDER_PREFIX = "soundtex-"
ABANDONED_SECONDS = 7 * 86_400
ON_MACOS = sys.platform == "darwin"
MACOS_BOOT_ID = ["/usr/sbin/sysctl", "-n", "kern.bootsessionuuid"]
_NAME = re.compile(r"(?:\.|soundtex-)([0-9a-f]{8})([0-9a-f]{8})[0-9a-f]{12}(?:\.partial)?")


@cache
def machine_tag() -> str:
    """Return eight hex digits that differ between machines, and between containers on one."""
    identity = _macos_boot_id() or socket.gethostname()
    with suppress(OSError):  # containers can share a host's name, but not its process ids
        identity += Path("/proc/sys/kernel/random/boot_id").read_text()
        identity += str(Path("/proc/self/ns/pid").readlink())
    return hashlib.sha256(identity.encode()).hexdigest()[:8]


def _macos_boot_id() -> str:
    """A Mac's name changes with its network, and two Macs often have the same one."""
    if ON_MACOS:
        with suppress(OSError):
            return subprocess.run(MACOS_BOOT_ID, capture_output=True, text=True).stdout
    return ""


def owner_token() -> str:
    """Return a new string of hex digits that names this machine and process."""
    return f"{machine_tag()}{os.getpid():08x}{os.urandom(6).hex()}"


def owner_has_ended(token: str) -> bool:
    """Tell whether the process that made an `owner_token` ran on this machine and has ended."""
    if token[:8] != machine_tag() or (pid := int(token[8:16], 16)) == os.getpid():
        return False
    import psutil

    try:
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def partial_name() -> str:
    """Return a hidden name for a file that is still being written."""
    return f".{owner_token()}{PARTIAL}"


def remove_abandoned(folder: Path) -> None:
    """Remove the temporary files and folders that killed runs left in a folder that many share."""
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if not (match := _NAME.fullmatch(entry.name)):
                continue
            with suppress(OSError):  # another user's, or another run was quicker
                if match[1] == machine_tag():
                    abandoned = owner_has_ended(match[1] + match[2])
                else:
                    abandoned = time.time() - entry.stat().st_mtime > ABANDONED_SECONDS
                if abandoned and entry.is_dir(follow_symlinks=False):
                    shutil.rmtree(entry.path, ignore_errors=True)
                elif abandoned:
                    Path(entry.path).unlink()


_remove_abandoned_once = cache(remove_abandoned)


@contextmanager
def temporary_folder(parent: Path | None = None) -> Iterator[Path]:
    """Make a folder that only this user can read, in `parent` or the system's temporary folder.

    It is removed at the end of the block, or by a later run if this one is killed.
    """
    parent = (parent or Path(tempfile.gettempdir())).absolute()
    _remove_abandoned_once(parent)
    folder = parent / f"{FOLDER_PREFIX}{owner_token()}"
    folder.mkdir(mode=0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
