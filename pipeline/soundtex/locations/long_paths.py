"""Paths of over 260 characters on Windows, which refuses them unless an administrator opts in.

Windows 10 and 11 keep that choice as one bit of each process. It is undocumented, but the runtimes
of Go and Ruby set it in every program. Unlike a prefix on each path, it also serves libsndfile,
DuckDB and Arrow, and keeps stored paths and messages as the user wrote them.
"""

import sys

FIRST_BUILD = 15063  # of Windows 10, to have the bit
FLAGS_OFFSET, LONG_PATHS = 3, 0x80  # in the process environment block


def allow_long_paths() -> None:
    """Lift the limit for this process. Other systems have none to lift."""
    if sys.platform == "win32" and sys.getwindowsversion().build >= FIRST_BUILD:
        import ctypes

        find_block = ctypes.WinDLL("ntdll").RtlGetCurrentPeb
        find_block.restype = ctypes.c_void_p
        ctypes.c_ubyte.from_address(find_block() + FLAGS_OFFSET).value |= LONG_PATHS
