"""Reading a SOURCE of any kind."""

from collections.abc import Collection

from soundtex.errors import OptionError, SoundtexError, errors_about
from soundtex.locations import AnyPath, Url, absolute, location
from soundtex.locations.markers import STORE_MARKER
from soundtex.sources import catalogue, folders
from soundtex.sources.catalogue import Catalogue
from soundtex.sources.manifests.manifest import read_manifest


def read_source(
    source: AnyPath | Url,
    root: AnyPath | Url | None = None,
    path_column: str | None = None,
    encoding: str | None = None,
    as_text: Collection[str] = (),
    *,
    start_column: str | None = None,
    end_column: str | None = None,
    defer_shards: bool = False,
) -> Catalogue:
    """A folder, a manifest, or one audio file. Columns in `as_text` are never numbers."""
    given = location(source)
    if root is not None and not absolute(root).is_dir():
        raise SoundtexError(f"{root}: the root is not a folder")
    with errors_about(given):
        given.stat()
        folder = absolute(given if given.is_dir() else given.parent)
        base = folder if root is None else absolute(root)
        if not given.is_dir() and not folders.is_audio(given):
            return read_manifest(
                given, base, path_column, encoding, as_text, start_column, end_column
            )
        if path_column or encoding:
            raise OptionError(f"{given} is not a manifest, so it has no path column or encoding")
        if not given.is_dir():
            return catalogue.from_files(folder, [given.name], base)
        if (folder / STORE_MARKER).exists():
            raise SoundtexError("is a store. The source comes first, and then the store")
        return catalogue.from_folder(folder, base)
