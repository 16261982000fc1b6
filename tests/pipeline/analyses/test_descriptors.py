import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import soundtex
from soundtex.analyses.descriptors import describe_rows, descriptor_names, noise_statistics
from soundtex_core import presets
from soundtex_core.signals.sound import Sound
from tests.sounds import snapshot, texture


@pytest.mark.parametrize("name", ["mcdermott2011", pytest.param("studio", marks=pytest.mark.slow)])
def test_a_rows_descriptors_do_not_depend_on_the_rows_beside_it(name):
    model = presets.preset(name)
    sounds = [model.measure(Sound.of(texture(3, seed=seed))) for seed in range(7)]
    rows = {key: np.stack([sound[key] for sound in sounds]) for key in sounds[0]}
    together = describe_rows(model, rows)
    assert list(together) == descriptor_names(model)
    for row in range(7):
        stored = {key: values[row : row + 1].astype(np.float32) for key, values in rows.items()}
        for key, alone in describe_rows(model, stored).items():
            assert np.isfinite(alone[0])
            assert alone[0] == pytest.approx(together[key][row], rel=1e-14), key


def test_a_plot_beforehand_changes_nothing_in_a_store(library, store, tmp_path):
    noise_statistics.cache_clear()  # as in a new process, where the plot is the first to need it
    with threadpool_limits(2):  # on which BLAS rounds differently
        soundtex.plot(library / "a/s0.wav")
        soundtex.analyze(library, tmp_path / "later.zarr", workers=0)
    assert snapshot(tmp_path / "later.zarr") == snapshot(store)
