"""What a Unix shell would do to the arguments, as the shells of Windows do not.

Typer's own stand-in is turned off. It cannot see quotation marks, so it would put a folder's name
for `%temp%` in SQL, and spell out a pattern where a command takes just one.
"""

import glob
import os
from collections.abc import Iterable


def with_home(argument: str) -> str:
    """Put the user's folder for `~` at the start of a path."""
    return os.path.expanduser(argument) if argument[:2] in ("~/", "~\\") else argument  # noqa: PTH111


def with_matches(arguments: Iterable[str]) -> list[str]:
    """Spell out each pattern that has `*` or `?`, which no file's name on Windows can hold."""
    spelt: list[str] = []
    for argument in arguments:
        pattern = argument.replace("[", "[[]")
        is_pattern = "*" in argument or "?" in argument
        matches = sorted(glob.glob(pattern, recursive=True)) if is_pattern else []  # noqa: PTH207
        spelt += matches or [argument]
    return spelt
