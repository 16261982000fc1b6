"""Finding the rows that have a given text, without making a string for each."""

import numpy as np
import pytest

from soundtex import SoundtexError
from soundtex.store.reading import Store
from soundtex.store.schema import COLUMN_ROWS
from soundtex.store.writing import StoreWriter


@pytest.fixture
def labels(store):
    """After the first chunk, one of a single label, one of a longer label, and a part of one."""
    writer = StoreWriter(store)
    added = ["rain"] * (2 * COLUMN_ROWS - 3) + ["rainé"] * COLUMN_ROWS + ["", "rain", "wind"]
    values = {name: np.resize(writer.read(name), len(added)) for name in writer.header.facts}
    texts = np.array(added, object)
    writer.append(len(added), values | {"sound": texts, "label": texts})
    return [*Store(store).read("label")[:3], *added]


def test_it_marks_the_rows_that_have_just_that_text(store, labels):
    for text in ("rain", "rainé", "rai", "wind", "", "a", "snow", "\udc80"):
        assert Store(store).equals("label", text).tolist() == [cell == text for cell in labels]


def test_a_damaged_chunk_is_reported(store, labels):
    chunk = store / "label" / "c.1"
    chunk.write_bytes(chunk.read_bytes()[:-1])
    with pytest.raises(SoundtexError, match="label cannot be read"):
        Store(store).equals("label", "snow")
