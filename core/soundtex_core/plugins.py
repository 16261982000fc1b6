"""Finding what other installed packages add to soundtex through entry points.

Listing entry points reads every installed package's metadata, so it waits until a name is met
that soundtex itself does not have.
"""

from functools import cache
from typing import TYPE_CHECKING, Any

from soundtex_core.errors import OptionError, SoundtexError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

STATISTICS, PRESETS, MODELS = "soundtex.statistics", "soundtex.presets", "soundtex.models"


class NotInstalledError(OptionError):
    """A configuration names a class of statistics or a kind of model that nothing provides."""


@cache
def installed(group: str) -> dict[str, "EntryPoint"]:
    """Return the entry points of a group, by name."""
    from importlib.metadata import entry_points

    found: dict[str, EntryPoint] = {}
    for point in entry_points(group=group):
        first = found.setdefault(point.name, point)
        if first.value != point.value:
            raise SoundtexError(
                f"{package_of(first)} and {package_of(point)} both add {point.name!r} to {group}. "
                "Uninstall one"
            )
    return found


@cache
def load(group: str, name: str) -> Any:
    """Import what an entry point names."""
    if name not in installed(group):
        raise NotInstalledError(f"no installed package adds {name!r} to {group}")
    point = installed(group)[name]
    try:
        return point.load()
    except Exception as error:
        raise SoundtexError(
            f"the package {package_of(point)} cannot load its {name!r}: {error!r}"
        ) from error


def package_of(point: "EntryPoint") -> str:
    """Return the name under which an entry point's package is installed."""
    return point.dist.name if point.dist else point.module
