"""Reading a source of any kind: a folder, a file, a pattern, a list of paths or a DataFrame."""

import os
import posixpath
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, errors_about, shortened
from soundtex.locations import MARKERS, STORE_MARKER, AnyPath, Location, Url, absolute, location
from soundtex.sources import folders, names, shards, texts
from soundtex.sources.catalogue import A_FOLDER, NOT_FOUND, Catalogue, file_facts, from_files
from soundtex.sources.manifests import kaldi, results
from soundtex.sources.manifests.finding import stored_paths
from soundtex.sources.manifests.manifest import ManifestOptions, from_frame, read_manifests
from soundtex.sources.manifests.opening import COMPRESSED_SUFFIX
from soundtex.sources.paths import SHARD_SUFFIXES, locate_file, relative_to
from soundtex.sources.shards import patterns, split
from soundtex.sources.texts import TEXT

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = (
    "AnyPath | Url | Iterable[AnyPath] | Iterable[tuple[Any, Any, int]] | pd.DataFrame"
)
TABLE_PATTERN = (
    rf"(?i)\.(csv|tsv|txt|ann|json|jsonl|ndjson|xlsx|parquet|scp)({COMPRESSED_SUFFIX})?$"
)


def read_source(
    source: Source,
    root: AnyPath | Url | None = None,
    path_column: str | None = None,
    encoding: str | None = None,
    as_text: Collection[str] = (),
    *,
    start_column: str | None = None,
    end_column: str | None = None,
    defer_shards: bool = False,
) -> Catalogue:
    """List the sounds of a source.

    Parameters
    ----------
    source
        A folder, a manifest, a shard or a recording, local or at a URL; a pattern or a list of
        these; or a DataFrame that is read as a manifest is.
    root
        The folder in which relative paths start. For a table of events that names no recording,
        it may be the recording.
    path_column, start_column, end_column, encoding
        How to read a manifest, where the usual names and UTF-8 do not apply.
    as_text
        Columns that are kept exactly as they are written.
    defer_shards
        Leave shards unopened, in `Catalogue.shards`, for workers to list.
    """
    options = ManifestOptions(path_column, start_column, end_column, encoding, as_text)
    base = None if root is None else absolute(root)
    is_a_website = isinstance(base, Url) and base.is_http and not _named_as_audio(base)
    if base is not None and not is_a_website and not base.is_dir():
        if not (base.is_file() and folders.is_audio(base)):
            raise SoundtexError(f"{root}: the root is not a folder")
        options, base = replace(options, recording=names.escape(base.name)), base.parent

    subject: object
    source = results.as_frame(source)
    if isinstance(source, str | os.PathLike | Url):
        subject = location(source)
        with errors_about(subject):
            catalogue = _from_location(subject, base, options)
    elif hasattr(source, "columns"):
        with errors_about(subject := "the DataFrame"):
            catalogue = from_frame(source, base, options)
    else:
        with errors_about(subject := "the list of paths"):
            folder = base or absolute(".")
            paths = stored_paths(folder, _as_column(source), keep_absolute=base is None)
            catalogue = _from_paths(folder, paths, folder, options)
    with errors_about(subject):
        catalogue = catalogue if defer_shards else shards.with_members(catalogue)
    texts.release_memory()
    return catalogue


def _from_location(given: Location, root: Location | None, options: ManifestOptions) -> Catalogue:
    """List what one path or URL stands for: a pattern, folder, shard, recording or manifest."""
    if patterns.is_pattern(str(given)) and not given.exists():
        start, found = patterns.expand(given)
        folder = absolute(start)
        is_ours = cache(lambda inner: _in_our_folder(folder, inner))
        kept = [p for p in found if not folders.is_hidden(p) and not is_ours(posixpath.dirname(p))]
        if not kept:
            raise SoundtexError("no such file or directory, and as a pattern it matches none")
        return _from_paths(folder, stored_paths(folder, _as_column(kept)), root or folder, options)
    given.stat()
    if given.is_dir():
        folder = absolute(given)
        if (folder / STORE_MARKER).exists():
            raise SoundtexError("is a store. The source comes first, and then the store")
        listing, recordings = folders.list_audio(folder), given / kaldi.RECORDINGS
        if not len(listing.files) and not listing.archives and recordings.is_file():
            return read_manifests([recordings], root or folder, options)
        options.refuse_if_given(given)
        return _from_listing(folder, listing, root or folder)
    folder, name = absolute(given.parent), names.escape(given.name)
    named_as_manifest = options.path_column and given.suffix.lower() == ".parquet"
    if not named_as_manifest and shards.is_shard(given):
        options.refuse_if_given(given)
        return _from_listing(folder, folders.Listing(pa.array([], TEXT), [name], 0), root or folder)
    if folders.is_audio(given):
        options.refuse_if_given(given)
        return from_files(folder, pa.array([name], TEXT), root or folder)
    if split.is_part_name(name):
        raise SoundtexError(split.how_to_join(name))
    return read_manifests([given], root or folder, options)


def _named_as_audio(path: Location) -> bool:
    return path.suffix[1:].lower() in folders.AUDIO_SUFFIXES


def _in_our_folder(top: Location, inner: str) -> bool:
    """Tell whether a local folder under `top` is, or lies in, one that soundtex filled."""
    parents = [Path(inner), *Path(inner).parents][:-1] if isinstance(top, Path) else []
    return any((top / f"{parent}/{marker}").exists() for parent in parents for marker in MARKERS)


def _as_column(paths: object) -> pa.Array:
    """Check a user's list of paths, and return it as an Arrow column."""

    def escaped(path: object) -> str:
        if not isinstance(path, str | bytes | os.PathLike | Url):
            raise OptionError(
                f"a list of paths cannot hold {shortened(repr(path), 60)}. For sounds in memory, "
                "give each as (id, array, rate)"
            )
        text = str(path) if isinstance(path, Url) else os.fsdecode(path)
        if len(text) > limits.MAX_PATH_CHARACTERS:
            raise OptionError(f"{shortened(text, 60)!r} is too long for a path")
        plain = not text.startswith(("~", "file:")) and "://" not in text
        return names.escape(text if plain else str(location(text)))

    if not isinstance(paths, Iterable) or isinstance(paths, bytes | Mapping):
        kind = type(paths).__name__
        raise OptionError(f"a source is a path, a list of paths or a DataFrame, and not {kind}")
    too_many = SoundtexError(f"has more than {limits.MAX_ROWS:,} paths, the limit; split it")
    if isinstance(paths, Collection) and len(paths) > limits.MAX_ROWS:
        raise too_many
    counted = zip(paths, range(limits.MAX_ROWS + 1), strict=False)
    column = pa.array((escaped(path) for path, _ in counted), TEXT)
    if not 0 < len(column) <= limits.MAX_ROWS:
        raise too_many if len(column) else SoundtexError("is empty")
    return column


def _from_paths(
    folder: Location, paths: pa.Array, root: Location, options: ManifestOptions
) -> Catalogue:
    """Read recordings, shards and folders; or, if there are none of these, manifests."""
    paths = pc.unique(paths.filter(~texts.matches(paths, r"(^|/)\._[^/]*$")))  # macOS's forks
    named_as_audio = texts.matches(paths, folders.AUDIO_NAME_PATTERN)
    others = paths.filter(~named_as_audio)
    problems = texts.in_one_piece(file_facts(folder, others)["problem"]).fill_null("")
    is_folder = texts.as_numpy(pc.equal(problems, A_FOLDER))
    listing = folders.classified(folder, others.filter(~is_folder))
    tables = others.filter(~is_folder & texts.matches(others, TABLE_PATTERN)).to_pylist()
    archives = [locate_file(folder, name) for name in listing.archives]
    if 0 < len(tables) == len(paths) and not any(map(shards.is_shard, archives)):
        return read_manifests([locate_file(folder, name) for name in tables], root, options)

    options.refuse_if_given("a list of recordings")
    missing = others.filter(pc.equal(problems, NOT_FOUND))  # these fail their rows
    missing = missing.filter(pc.invert(pc.is_in(missing, pa.array(listing.archives, TEXT))))
    listing.not_audio -= len(missing)
    wanted = pc.is_in(paths, pa.concat_arrays([listing.files, missing]))
    files = [paths.filter(named_as_audio | texts.as_numpy(wanted))]
    for name in others.filter(is_folder).to_pylist():
        inner, prefix = folders.list_audio(locate_file(folder, name)), f"{name}/".removeprefix("./")
        files.append(texts.joined(prefix, inner.files))
        listing.archives += [prefix + archive for archive in inner.archives]
        listing.telling += [prefix + file for file in inner.telling]
        listing.system_folders += [prefix + system_folder for system_folder in inner.system_folders]
        listing.unreadable |= {
            prefix + inner_path: why for inner_path, why in inner.unreadable.items()
        }
        listing.not_audio += inner.not_audio
    listing.files = pc.unique(pa.concat_arrays(files)) if len(files) > 1 else files[0]
    return _from_listing(folder, listing, root)


def _from_listing(folder: Location, listing: folders.Listing, root: Location) -> Catalogue:
    """Make a catalogue of a folder's recordings and shards, with notes on what was passed over."""
    catalogue = from_files(folder, listing.files, root, listing.facts)
    notes, archives = catalogue.notes, list(dict.fromkeys(listing.archives))
    if archives and len(listing.files):
        unpacked = _unpacked(archives, listing.files)
        archives = [name for name in archives if name not in unpacked]
        notes += _passed_over("archive(s) beside a folder of the same name", sorted(unpacked))
    files = [locate_file(folder, name) for name in archives]
    are_shards = folders.map_requests(shards.is_shard, files)
    catalogue.shards = tuple(file for file, yes in zip(files, are_shards, strict=True) if yes)
    for part in list(filter(split.is_part_name, listing.telling))[:1]:
        notes.append(f"{shortened(part)} {split.how_to_join(part)}")
    if not len(listing.files) and not catalogue.shards:
        raise SoundtexError("; ".join(["holds no audio files", *notes[-1:]]))

    for name, why in list(listing.unreadable.items())[: limits.MAX_NOTES]:
        notes.append(f"cannot look into {shortened(name)}: {why}")
    if (more := len(listing.unreadable) - limits.MAX_NOTES) > 0:
        notes.append(f"cannot look into {more:,} more folder(s)")
    if not_audio := listing.not_audio + are_shards.count(False):
        notes.append(f"passed over {not_audio:,} file(s) that are not audio")
    notes += _passed_over(
        "folder(s) of deleted files, snapshots or thumbnails", listing.system_folders
    )
    closed = (relative_to(root, locate_file(folder, name)) for name in listing.unreadable)
    catalogue.unreadable = tuple(f"{path}/" for path in closed)
    return shards.with_metadata(catalogue, folder, listing.telling)


def _unpacked(archives: list[str], files: pa.Array) -> set[str]:
    """Find the archives, such as `a.zip`, whose recordings are already in a folder `a`."""
    parents = set()
    for inner in pc.unique(texts.split_paths(files)[0]).to_pylist():
        while (inner := inner.rpartition("/")[0]) and inner not in parents:
            parents.add(inner)
    return {
        name
        for name in archives
        for suffix in SHARD_SUFFIXES
        if name.lower().endswith(suffix) and name[: -len(suffix)] in parents
    }


def _passed_over(what: str, paths: list[str]) -> list[str]:
    return [f"passed over {len(paths):,} {what}, such as {shortened(p)}" for p in paths[:1]]
