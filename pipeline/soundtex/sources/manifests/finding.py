"""From a path as a manifest writes it to the file that it means."""

import os
import posixpath
import unicodedata
from collections import defaultdict
from functools import cached_property

from soundtex.errors import OptionError
from soundtex.locations import Location, Url, absolute, is_url
from soundtex.sources import folders, names
from soundtex.sources.paths import locate, relative_to


class Finder:
    def __init__(self, root: Location) -> None:
        self.root = root
        self._found: dict[str, tuple[str, str | None]] = {}

    def find(self, written: str) -> tuple[str, str | None]:
        """The path for the store, and what is wrong if it names no one file."""
        if written not in self._found:
            self._found[written] = self._search(written)
        return self._found[written]

    def _search(self, written: str) -> tuple[str, str | None]:
        if is_url(written):
            try:
                return relative_to(self.root, Url.of(written)), None
            except OptionError as error:
                return "", str(error)
        slashed = written.replace("\\", "/")
        for spelling in dict.fromkeys((written, names.unescape(written), slashed)):
            if self.has(spelling):
                return self._stored(spelling), None
        matches = self._index.get(_loosely(posixpath.normpath(slashed)), [])
        exact = [m for m in matches if slashed in _ways_to_name(m)]
        matches = exact or matches
        if len(matches) == 1:
            return names.escape(matches[0]), None
        path = self._stored(slashed)
        if matches:
            listed = ", ".join(map(names.escape, matches[:3]))
            return path, f"{len(matches)} files have this name ({listed}); give its whole path"
        return path, None

    def has(self, path: str) -> bool:
        if isinstance(self.root, Url):
            return path in self.listing.statuses
        return os.path.lexists(self.root / path) and not os.path.isdir(self.root / path)  # noqa: PTH112

    def _stored(self, spelling: str) -> str:
        if isinstance(self.root, Url):
            return relative_to(self.root, locate(self.root, names.escape(spelling)))
        path = self.root / spelling.replace("\0", "")
        if ".." in path.parts or not path.is_relative_to(self.root):
            return relative_to(self.root, absolute(path.parent) / path.name)
        return relative_to(self.root, path)

    @cached_property
    def listing(self) -> folders.Listing:
        return folders.list_audio(self.root)

    @cached_property
    def _index(self) -> dict[str, list[str]]:
        index = defaultdict(list)
        for file in self.listing.files:
            for name in set(map(_loosely, _ways_to_name(file))):
                index[name].append(file)
        return index


def _ways_to_name(file: str) -> tuple[str, ...]:
    """A path and its bare name, each with and without its suffix."""
    stem = posixpath.splitext(file)[0]
    return file, stem, posixpath.basename(file), posixpath.basename(stem)


def could_mean(written: str, file: str) -> bool:
    return _loosely(written) in map(_loosely, _ways_to_name(file))


def loose_stems(path: str) -> set[str]:
    """Keys that two paths share whenever one `could_mean` the other."""
    return set(map(_loosely, _ways_to_name(path)[2:]))


def _loosely(name: str) -> str:
    """Windows and macOS tell neither case nor the two spellings of an accent apart."""
    return unicodedata.normalize("NFC", name).casefold()
