"""Taking hold of a store for one run: creating it, or checking that the run may add to it."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from soundtex import model_choice
from soundtex.errors import SoundtexError, writing_to
from soundtex.files import require_vacant
from soundtex.locking import exclusive
from soundtex.markers import STORE_MARKER
from soundtex.store import schema
from soundtex.store.reading import Store, set_aside
from soundtex.store.schema import Header
from soundtex.store.writing import StoreWriter, write_header


@contextmanager
def hold_store(path: Path, wanted: Header) -> Iterator[StoreWriter]:
    """A refusal comes before anything is written."""
    with writing_to(path), ExitStack() as held:
        old = set_aside(path, "old")
        if not path.exists() and old.exists():  # pruning was killed between its two renames
            held.enter_context(exclusive(old / schema.LOCK, path))
            old.rename(path)
        else:
            if (path / STORE_MARKER).exists():
                _require_same(Store(path), wanted)
            else:
                require_vacant(path, f"a soundtex store (it has no {STORE_MARKER})", schema.LOCK)
            held.enter_context(exclusive(path / schema.LOCK, path))
        if not (path / STORE_MARKER).exists():
            write_header(path, wanted)

        store = StoreWriter(path)
        _require_same(store, wanted)
        store.check(store.read("status"))
        store.repair()
        for role in ("old", "new"):
            if set_aside(path, role).exists():
                shutil.rmtree(set_aside(path, role))
        try:
            yield store
        except BaseException:
            with suppress(OSError, SoundtexError):  # else the next run will
                StoreWriter(path).repair()
            raise


def _require_same(store: Store, wanted: Header) -> None:
    before = store.header
    difference = model_choice.difference(before.model, wanted.model)
    difference = difference or model_choice.first_difference(before.options, wanted.options)
    if difference:
        raise SoundtexError(
            f"{store.path}: was analyzed differently: {difference}. "
            "Give the same options, or another store"
        )
