"""A store as it was last committed, whatever a killed run left half done.

A reader takes no lock. After each read it looks at the header again, so it either gives the rows
that it opened or says that the store has changed.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numcodecs import VLenUTF8, Zstd

from soundtex.errors import SoundtexError, cause, errors_about
from soundtex.locations import STORE_MARKER, Location, Url
from soundtex.locations.files import for_each
from soundtex.store import schema
from soundtex.store.arrays import StoredArray
from soundtex.store.schema import Header
from soundtex_core.arrays import Array

# In a store with no checksums, measuring a row again changes at least one of these.
CONTENT_FACTS = ("rms", "duration", "file_size", "file_mtime_ns")


class SavedDatasetError(SoundtexError):
    """The path holds a Dataset that xarray saved, which can be read but not changed."""


def _saved_by_xarray(path: Location) -> SavedDatasetError:
    return SavedDatasetError(
        f"{path}: was saved by xarray, so soundtex can only read it. "
        f"To make a store of it: soundtex merge {path} NEW.zarr"
    )


def swap_path(path: Location, role: str) -> Location:
    """Return where the "old" or the "new" store lies while one takes the other's place."""
    return path.with_name(f".{path.name}.soundtex-{role}")


def left_by_swap(path: Location) -> Location | None:
    """Find the whole store that lies beside `path`, if a run was killed during its swap."""
    if not path.name or (path / STORE_MARKER).exists():
        return None
    in_objects = isinstance(path, Url)
    if not in_objects and path.exists():
        return None
    role = "new" if in_objects else "old"
    if (swap_path(path, role) / STORE_MARKER).exists():
        return swap_path(path, role)
    # Releases up to 0.2.0 used names that a person might use too, so these need more evidence.
    old, new = (path.with_name(f".{path.name}.{name}") for name in ("old", "new"))
    if (new / STORE_MARKER).exists() and (path / "status" if in_objects else old).is_dir():
        return new if in_objects else old
    return None


def _not_a_store(path: Location) -> str:
    if path.is_dir() and (path / "status").is_dir():
        return f"is not a soundtex store, or has lost its {STORE_MARKER}"
    return f"is not a soundtex store. If it holds sounds, make one: soundtex analyze {path} STORE"


def _equal_cells(array: StoredArray, count: int, text: str) -> Array:
    """Compare the first `count` cells of a column of text with one value."""
    size, wanted = array.chunk_shape[0], text.encode(errors="surrogatepass")
    # A chunk is its number of cells, and then each cell's length and bytes.
    cell = len(wanted).to_bytes(4, "little") + wanted
    number = size.to_bytes(4, "little")

    def compare(chunk: int) -> Array:
        data = bytes(Zstd().decode(array.chunk_file(chunk).read_bytes()))
        if data.startswith(number) and cell not in data:
            return np.zeros(size, bool)
        if len(data) == 4 + size * len(cell) and data == number + cell * size:
            return np.ones(size, bool)
        return np.asarray(VLenUTF8().decode(data).reshape(size) == text)

    return np.concatenate(for_each(array.path, compare, array.chunks_of(0, count)))[:count]


class Store:
    """Reads a store's variables, and raises a clear error where they are damaged.

    With an `empty` header, it stands for a store that does not exist yet.
    """

    def __init__(self, path: Location, empty: Header | None = None) -> None:
        self._arrays: dict[str, StoredArray] = {}
        if empty:
            self.path, self.header, self.attributes = path, empty, empty.attributes()
            return
        with errors_about(path):
            self.path = path = left_by_swap(path) or path
            path.stat()
            is_zarr = (path / STORE_MARKER).is_file()
        if not is_zarr:
            if path.suffix.lower() == ".nc" or (path / ".zgroup").exists():
                raise _saved_by_xarray(path)
            raise SoundtexError(f"{path}: {_not_a_store(path)}")
        with self.errors_as_damage(STORE_MARKER):
            self._header_bytes = (path / STORE_MARKER).read_bytes()
            self.attributes = json.loads(self._header_bytes).get("attributes", {})
            if "model_config" in self.attributes and self._was_saved_by_xarray():
                raise _saved_by_xarray(path)
            with errors_about(path):
                self.header = Header.read(self.attributes)
        self._staged = set(self.header.replacing)

    def _was_saved_by_xarray(self) -> bool:
        """Tell by the layout of the ids, or by rows that xarray has appended."""
        if "soundtex_format" not in self.attributes:
            return True
        with suppress(FileNotFoundError, ValueError, KeyError):  # damage, which a read reports
            if not StoredArray.open(self.path / "sound").has_our_layout:
                return True
            status, rows = StoredArray.open(self.path / "status"), int(self.attributes["rows"])
            if rows and status.shape[0] > rows:
                # Our own new rows are pending until the header has counted them.
                is_finished = status.read(rows, rows + 1)[0] in (schema.OK, schema.FAILED)
                return is_finished and (self.path / STORE_MARKER).read_bytes() == self._header_bytes
        return False

    def damaged(self, what: str) -> SoundtexError:
        return schema.damaged(self.path, what)

    @contextmanager
    def errors_as_damage(self, name: str, *, writing: bool = False) -> Iterator[None]:
        """Report what goes wrong in reading the array `name` as an error about the store."""
        try:
            yield
        except (SoundtexError, MemoryError):
            raise
        except FileNotFoundError as error:
            file = str(error.filename).replace("\\", "/").rpartition("/")[2]
            raise self.damaged(f"{name}/{file} is missing") from error
        except OSError as error:
            if writing:
                raise
            raise SoundtexError(f"{self.path}: cannot read {name}: {cause(error)}") from error
        except Exception as error:  # JSON, Zarr and the codecs raise many kinds
            raise self.damaged(f"{name} cannot be read ({cause(error)[:120]})") from error

    def array(self, name: str) -> StoredArray:
        """Open an array, which may have more rows than are committed."""
        if name not in self._arrays:
            folder = self.header.staged_path(name) if name in self._staged else name
            try:
                self._arrays[name] = self._open_array(name, self.path / folder)
            except SoundtexError:
                if self._is_as_opened(name):
                    raise
                return self.array(name)
        return self._arrays[name]

    def _open_array(self, name: str, path: Location) -> StoredArray:
        with self.errors_as_damage(name):
            array = StoredArray.open(path)
            if array.metadata["attributes"].get("generation", "") != self.header.generation:
                raise self.damaged(
                    f"{name} belongs to another version of it, as in a copy that was only partly "
                    "refreshed"
                )
            if array.shape[0] < self.header.rows:
                raise self.damaged(f"{name} has too few rows")
        return array

    def open_arrays(self) -> None:
        """Open every array now, which shows that they all belong together."""
        if self.header.rows:
            for_each(self.path, self.array, self.header.variables)

    def close_arrays(self) -> None:
        """Forget the open arrays, which frees their memory. They open again when they are read."""
        self._arrays.clear()

    def read(self, name: str, rows: slice = slice(None)) -> Array:
        """Read committed rows. A statistic is as stored: only `status` says whether it holds."""
        start, stop, _ = rows.indices(self.header.rows)
        if not self.header.rows:  # its arrays may be yet to come
            facts = self.header.facts
            return np.empty(0, facts[name].dtype if name in facts else np.float32)
        is_statistic = name in self.header.statistics
        return self._checked_read(
            name, lambda array: array.read(start, max(start, stop), may_lack_chunks=is_statistic)
        )

    def equals(self, name: str, text: str) -> Array:
        """Mark the committed rows in which a column of text has this value.

        Making a string for each row takes longer than reading them, so that is left to the chunks
        in which some rows may have the value and others not.
        """
        count = self.header.rows
        if not count or not self.array(name).has_our_layout:
            return np.asarray(self.read(name) == text)
        return self._checked_read(name, lambda array: _equal_cells(array, count, text))

    def _checked_read(self, name: str, read: Callable[[StoredArray], Array]) -> Array:
        """Read from an array, and make sure that it is still the one that was opened."""
        array = self.array(name)
        try:
            with self.errors_as_damage(name):
                values = read(array)
        except SoundtexError:
            if self._is_as_opened(name):
                raise
            return self._checked_read(name, read)
        return values if self._is_as_opened(name) else self._checked_read(name, read)

    def _is_as_opened(self, name: str) -> bool:
        """Raise if a run has changed this variable's rows since the store was opened.

        Return False if it was read from a staged copy which has been put in place meanwhile, so
        that it must be read again.
        """
        try:
            data = (self.path / STORE_MARKER).read_bytes()
            if data == self._header_bytes:
                return True
            now = Header.read(json.loads(data)["attributes"])
        except (FileNotFoundError, ValueError, KeyError, SoundtexError) as error:
            raise self._changed() from error
        except OSError as error:
            raise SoundtexError(f"{self.path}: cannot read: {cause(error)}") from error
        if now.version_of(name) != self.header.version_of(name) or now.rows < self.header.rows:
            raise self._changed()
        if name in self._staged and name not in now.replacing:
            self._staged.discard(name)
            self._arrays.pop(name, None)
            return False
        return True

    def _changed(self) -> SoundtexError:
        return SoundtexError(
            f"{self.path}: has changed since it was opened, as another run has moved or changed "
            "its rows. Open it again, or run the same command again"
        )

    def rechunked(self) -> str | None:
        """Name any array that another program has laid out so that `chunks` cannot read it."""
        for name in self.header.variables if self.header.rows else ():
            rows = schema.CHUNK_ROWS if name in self.header.statistics else schema.COLUMN_ROWS
            if not self.array(name).has_our_layout or self.array(name).chunk_shape[0] != rows:
                return name
        return None

    def content_facts(self) -> tuple[str, ...]:
        """Name the facts that change whenever a row's statistics do."""
        return (schema.CHECKSUM,) if schema.CHECKSUM in self.header.facts else CONTENT_FACTS
