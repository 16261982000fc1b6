"""Finding the audio files under a folder."""

import os
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

from soundtex import limits
from soundtex.errors import SoundtexError, cause
from soundtex.locations import Location, Url
from soundtex.locations.markers import MARKERS
from soundtex.locations.url import Status
from soundtex.sources.decoding import headers

AUDIO_SUFFIXES = frozenset(
    """wav wave bwf rf64 w64 aif aiff aifc au snd caf sph nist voc flac wv ape tta tak shn dsf dff
    mp3 mp2 mp1 mpa mpga ogg oga opus spx aac adts m4a m4b m4r wma ac3 eac3 ec3 dts thd mlp amr awb
    gsm g722 mpc ra oma mka weba mp4 m4v mov mkv webm avi wmv asf flv 3gp 3g2 3ga ogv mpg mpeg mts
    m2ts vob mxf rm""".split()  # noqa: SIM905
)
# These come by the thousand beside recordings, so they are not opened to see what they hold.
OTHER_SUFFIXES = frozenset({"txt", "json", "csv", "tsv", "xml", "jpg", "png", "npy", "pdf", "md"})
SNIFFED_BYTES = 3 * 188  # packets of a transport stream


@dataclass
class Listing:
    files: list[str] = field(default_factory=list)  # relative to the folder, with "/", sorted
    not_audio: int = 0
    unreadable: dict[str, str] = field(default_factory=dict)  # folders, with the cause
    statuses: dict[str, Status] = field(default_factory=dict)  # where listing brings them anyway


def list_audio(folder: Location) -> Listing:
    """Hidden files and soundtex's own folders are passed over. Each folder is entered once."""
    if isinstance(folder, Url):
        return _list_objects(folder)
    listing, seen = Listing(), set()
    waiting = deque([""])
    while waiting:
        prefix = waiting.popleft()
        try:
            status = (folder / prefix).stat()
            if (status.st_dev, status.st_ino) in seen:
                continue
            seen.add((status.st_dev, status.st_ino))
            with os.scandir(folder / prefix) as scan:
                entries = sorted(scan, key=lambda entry: entry.name)
        except OSError as error:
            if not prefix:
                raise
            listing.unreadable[prefix] = cause(error)
            continue
        if prefix and any(entry.name in MARKERS for entry in entries):
            continue
        for entry in entries:
            if entry.name.startswith("."):
                continue
            if _is_folder(entry):  # links last, so that a folder keeps its real name
                (waiting.append if entry.is_symlink() else waiting.appendleft)(
                    f"{prefix}{entry.name}/"
                )
            elif is_audio(entry.path):
                listing.files.append(prefix + entry.name)
            else:
                listing.not_audio += 1
        _check_count(listing)
    listing.files.sort()
    return listing


def _list_objects(folder: Url) -> Listing:
    found, listing = folder.files(), Listing()
    ours = tuple(
        n.rpartition("/")[0] + "/" for n in found if "/" in n and n.rpartition("/")[2] in MARKERS
    )
    for name in sorted(found):
        if "/." in f"/{name}" or name.startswith(ours):
            continue
        if is_audio(folder / name):
            listing.files.append(name)
            listing.statuses[name] = found[name]
        else:
            listing.not_audio += 1
    _check_count(listing)
    return listing


def is_hidden(path: str) -> bool:
    """Tell whether a relative path, with `/`, is hidden or lies in a folder that is."""
    return any(part[:1] == "." or part == "__MACOSX" for part in path.split("/"))


def _check_count(listing: Listing) -> None:
    if len(listing.files) > limits.MAX_ROWS:
        raise SoundtexError(f"holds more than {limits.MAX_ROWS:,} recordings, the limit")


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link that loops
        return False


def is_audio(path: str | Location) -> bool:
    """By its suffix, or by its first bytes where the suffix says nothing."""
    suffix = str(path).rpartition(".")[2].lower()
    if suffix in AUDIO_SUFFIXES or suffix in OTHER_SUFFIXES:
        return suffix in AUDIO_SUFFIXES
    try:
        if isinstance(path, Url):
            start = path.read_bytes(SNIFFED_BYTES)
        elif Path(path).is_file():
            with Path(path).open("rb") as file:
                start = file.read(SNIFFED_BYTES)
        else:
            return False
    except OSError:
        return False
    transport_stream = start[::188] == b"GGG" and b"\0" in start
    return transport_stream or bool(
        headers.UNCOMPRESSED.match(start) or headers.COMPRESSED.match(start)
    )
