"""From the paths that a manifest writes to the files that they mean."""

import os
import posixpath
import unicodedata
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.errors import OptionError, shortened
from soundtex.locations import Location, Url, absolute
from soundtex.sources import folders, names, texts
from soundtex.sources.catalogue import DANGLING, URL_PATTERN, file_facts
from soundtex.sources.paths import locate_file, relative_to
from soundtex.sources.texts import TEXT, as_numpy, matches
from soundtex_core.arrays import Array

SAMPLE_PATHS = 200
_ABSOLUTE = r"^(/|[A-Za-z]:/)"
_NOT_NORMAL = r"(^|/)\.\.?(/|$)|//|/$|^/|^[A-Za-z]:|\x00" + r"|\\" * (os.sep == "\\")


def stored_paths(root: Location, paths: pa.Array, keep_absolute: bool = False) -> pa.Array:
    """Give escaped paths the one spelling that a store has for their files.

    That is relative to the root where it can be, unless an absolute path is to be kept so.
    """
    prefix = names.escape(root.as_posix()).rstrip("/") + "/"
    inside = as_numpy(pc.starts_with(paths, prefix))
    relative = pc.utf8_ltrim(pc.utf8_slice_codeunits(paths.filter(inside), len(prefix)), "/")
    stored = texts.replaced(paths, inside, relative)
    if (irregular := matches(stored, _NOT_NORMAL)).any():
        parents, files = texts.split_paths(stored.filter(irregular))
        parents = texts.mapped(lambda parent: _stored_path(root, parent + "x")[:-1], parents)
        whole = matches(stored, r"(^|/)\.{0,2}$|\x00" + r"|\\" * (os.sep == "\\")) & irregular
        normal = texts.replaced(stored, irregular, texts.joined(parents, files))
        some = texts.mapped(partial(_stored_path, root), stored.filter(whole))
        stored = texts.replaced(normal, whole, some)
    if keep_absolute:
        lost = matches(paths, _ABSOLUTE) & ~matches(stored, _ABSOLUTE)
        stored = texts.replaced(stored, lost, texts.joined(prefix, stored.filter(lost)))
    return stored


def _stored_path(root: Location, escaped: str) -> str:
    path = locate_file(root, escaped.replace("\0", ""))
    if isinstance(path, Url) or isinstance(root, Url):
        return relative_to(root, path)
    if ".." in path.parts or not path.is_relative_to(root):
        path = absolute(path.parent) / path.name
    return relative_to(root, path)


class Finder:
    """Finds the files of a manifest under one root, which is listed only if some must be sought."""

    def __init__(self, root: Location) -> None:
        self.root = root
        self.notes: list[str] = []

    @cached_property
    def files(self) -> pa.Array:
        """The audio files under the root."""
        return folders.list_audio(self.root).files

    def find(self, written: pa.Array, moved: bool = False) -> dict[str, pa.Array]:
        """Return the `path` to store for each written one, and its file's facts or its `problem`.

        A path is tried as it is written, then without the spaces round it, then with slashes for
        backslashes. Failing those, it is sought by name. With `moved`, relative paths may start in
        a folder that is not the root, as they do where another program wrote them.
        """
        encoded = written.dictionary_encode()
        padded = encoded.dictionary
        suspect = matches(padded, rf"^\s*{URL_PATTERN[1:]}.*[@?]")  # of holding a credential
        refusals = texts.mapped(
            _refusal, pc.utf8_ltrim_whitespace(pc.if_else(suspect, padded, None))
        )
        padded = (
            pc.if_else(refusals.is_valid(), "", padded)
            if refusals.null_count < len(padded)
            else padded
        )
        plain = pc.utf8_trim_whitespace(padded)
        plain = padded if plain.equals(padded) else plain
        is_url = matches(plain, URL_PATTERN)
        backslashes = as_numpy(pc.match_substring(plain, "\\")) & ~is_url
        slashed = texts.replaced(
            plain, backslashes, pc.replace_substring(plain.filter(backslashes), "\\", "/")
        )

        result = self._facts_of(self._first_guesses(slashed))
        found = _exists(result)

        def prefer(mask: Array, paths: pa.Array, if_exists: bool = True) -> None:
            """For the masked rows, put these paths in `result`: by default, those that exist."""
            if mask.any():
                other, mask = self._facts_of(paths), mask.copy()
                better = _exists(other) | (not if_exists)
                mask[mask] = better
                found[mask] = True
                for name, column in other.items():
                    result[name] = texts.replaced(result[name], mask, column.filter(better))

        prefer(backslashes, plain.filter(backslashes))  # as the escapes of a stored path
        escapes = matches(plain, names.ESCAPE_PATTERN)
        prefer(escapes, texts.mapped(names.escape, plain.filter(escapes)))
        spaces = as_numpy(pc.not_equal(padded, plain)) & ~is_url
        prefer(spaces, padded.filter(spaces))

        lost = ~found & ~is_url & as_numpy(pc.not_equal(plain, ""))
        ambiguous = pa.nulls(len(plain), TEXT)
        if (sought := lost & ~matches(slashed, _ABSOLUTE)).any():
            files, problems = self.search(slashed.filter(sought))
            ambiguous = texts.replaced(ambiguous, sought, problems)
            sought[sought] = as_numpy(files.is_valid())
            prefer(sought, files.drop_null(), if_exists=False)
        if lost.any() and not found.any():
            files = self._relocated(slashed.filter(lost), moved)
            lost[lost] = as_numpy(files.is_valid())
            prefer(lost, files.drop_null(), if_exists=False)
        result["problem"] = pc.coalesce(refusals, ambiguous, result["problem"])
        if len(plain) == len(written):
            return result
        return {name: column.take(encoded.indices) for name, column in result.items()}

    def _first_guesses(self, paths: pa.Array) -> pa.Array:
        """Seek many bare names at once, if a sample shows that none is a file in the root."""
        if len(paths) <= SAMPLE_PATHS or pc.any(pc.match_substring(paths, "/")).as_py():
            return paths
        if _exists(self._facts_of(_sample(paths))).any():
            return paths
        return pc.coalesce(self.search(paths)[0], paths)

    def _facts_of(self, paths: pa.Array) -> dict[str, pa.Array]:
        """Return each path as it is stored, with its file's facts or its `problem`."""
        stored = stored_paths(self.root, paths)
        facts = file_facts(self.root, stored)
        return {"path": stored} | {n: texts.in_one_piece(facts[n]) for n in facts.column_names}

    def search(self, wanted: pa.Array) -> tuple[pa.Array, pa.Array]:
        """Seek each among the `files`, by path or by name, with or without its suffix.

        Return the one file that it means, and a problem if it could mean several.
        """
        files, problems = self._matching(wanted, loose=False)
        if (rest := as_numpy(pc.and_(files.is_null(), problems.is_null()))).any():
            others = wanted.filter(rest)
            others = texts.mapped(posixpath.normpath, others, matches(others, _NOT_NORMAL))
            more_files, more_problems = self._matching(_loose_column(others), loose=True)
            files = texts.replaced(files, rest, more_files)
            problems = texts.replaced(problems, rest, more_problems)
        return files, problems

    def _matching(self, wanted: pa.Array, loose: bool) -> tuple[pa.Array, pa.Array]:
        """Do one pass of `search`. With `loose`, names are compared as `loosely` spells them."""
        keys, count = wanted.dictionary_encode(), max(len(self.files), 1)
        pairs = []
        for way in _ways_to_name_column(self.files):
            texts.release_memory()
            key = pc.index_in(_loose_column(way) if loose else way, keys.dictionary).fill_null(-1)
            file = np.flatnonzero(as_numpy(key) >= 0)
            pairs.append(as_numpy(key)[file].astype(np.int64) * count + file)
        ordered = np.sort(np.concatenate(pairs))
        key, file = np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], count)
        counts = np.bincount(key, minlength=len(keys.dictionary))
        first = np.cumsum(counts) - counts
        only = pa.array(np.append(file, 0)[first], mask=counts != 1)

        def problem(index: int) -> str:
            some = self.files.take(file[first[index] :][: min(counts[index], 3)]).to_pylist()
            listed = ", ".join(map(shortened, some))
            return f"{counts[index]:,} files have this name ({listed}); give its whole path"

        problems = texts.mapped(problem, pa.array(np.arange(len(counts)), mask=counts < 2))
        return self.files.take(only).take(keys.indices), problems.take(keys.indices)

    def _files_at(self, paths: pa.Array) -> pa.Array:
        """Return the one of the `files` that has each whole path, if need be in another case."""
        loose = pc.index_in(_loose_column(paths), _loose_column(self.files))
        return self.files.take(pc.coalesce(pc.index_in(paths, self.files), loose))

    def _relocated(self, paths: pa.Array, moved: bool) -> pa.Array:
        """Find files under the root that were listed in another folder, or on another machine.

        All paths lose the same leading folders, the fewest that will do, so two never come to mean
        one file. Names alone are used only if no two paths share one.
        """
        sample = _sample(paths)
        foreign = matches(sample, _ABSOLUTE).all() or moved
        root_name = f"/{names.escape(self.root.name)}/"
        splits = [
            (path[: end + 1], path[end + 1 :])
            for path in sample.to_pylist()
            for end in [end for end, character in enumerate(path) if character == "/"][:64]
            if foreign or f"/{path[: end + 1]}".endswith(root_name)
        ]
        nothing = pa.nulls(len(paths), TEXT)
        if not splits:
            return nothing
        exists = self._files_at(pa.array([rest for _, rest in splits], TEXT)).to_pylist()
        hits = [cut for cut, yes in zip(splits, exists, strict=True) if yes]
        bare = texts.file_names(paths)
        votes = Counter(prefix for prefix, _ in hits)
        named = [prefix for prefix in votes if f"/{prefix}".endswith(root_name)]
        if named or any("/" in rest for _, rest in hits):
            prefix = min(named or votes, key=lambda start: (start.count("/"), -votes[start]))
            rests = pc.utf8_slice_codeunits(paths, len(prefix))
            files = pc.if_else(pc.starts_with(paths, prefix), self._files_at(rests), None)
            how = f"{shortened(prefix)} is taken for"
        elif foreign and len(pc.unique(bare)) == len(paths):
            files, how = self.search(bare)[0], "they were sought by name under"
        else:
            return nothing
        if files.null_count < len(files):
            self.notes.append(f"no file is where it says, so {how} {self.root}")
        return files


def _sample(paths: pa.Array) -> pa.Array:
    return paths.take(np.unique(np.linspace(0, len(paths) - 1, SAMPLE_PATHS).astype(int)))


def _exists(facts: dict[str, pa.Array]) -> Array:
    dangling = as_numpy(pc.equal(facts["problem"], DANGLING).fill_null(False))
    return np.asarray((as_numpy(facts["file_size"]) >= 0) | dangling)


def _refusal(written: str) -> str | None:
    """Return why a URL is refused, or None if it is not."""
    try:
        Url.of(written)
    except OptionError as error:
        return shortened(str(error))
    return None


def _ways_to_name(file: str) -> tuple[str, ...]:
    """Return a path and its bare name, each with and without its suffix."""
    stem = posixpath.splitext(file)[0]
    return file, stem, posixpath.basename(file), posixpath.basename(stem)


def _ways_to_name_column(files: pa.Array) -> Iterator[pa.Array]:
    bare = texts.file_names(files)
    has_suffix = pc.match_substring(bare, ".")
    for paths in (files, bare):
        yield paths
        stems = pc.list_element(pc.split_pattern(paths, ".", max_splits=1, reverse=True), 0)
        yield pc.if_else(has_suffix, stems, paths)


def could_mean(written: str, file: str) -> bool:
    """Whether a written path names a file, with or without its folders and suffix."""
    return loosely(written) in map(loosely, _ways_to_name(file))


def loose_stems(path: str) -> set[str]:
    """Return keys that two paths share whenever one `could_mean` the other."""
    return set(map(loosely, _ways_to_name(path)[2:]))


def loosely(name: str) -> str:
    """Windows and macOS tell neither case nor the two spellings of an accent apart."""
    return unicodedata.normalize("NFC", name).casefold().strip(" ")


def _loose_column(paths: pa.Array) -> pa.Array:
    lower = pc.ascii_trim(pc.ascii_lower(paths), " ")
    return texts.mapped(loosely, lower, ~as_numpy(pc.string_is_ascii(lower)))
