"""Between the path that a row stores and the file that it names."""

from pathlib import Path

from soundtex.locations import Location, Url, is_url
from soundtex.sources import names


def locate(root: Location, path: str) -> Location:
    name = names.unescape(path)
    if is_url(name):
        return Url.of(name)
    return Path(name) if name.startswith("/") else root / name


def relative_to(root: Location, path: Location) -> str:
    """The inverse of `locate`."""
    if isinstance(path, Url):
        return names.escape((path.within(root) or path).as_posix())
    inside = isinstance(root, Path) and path.is_relative_to(root)
    return names.escape((path.relative_to(str(root)) if inside else path).as_posix())
