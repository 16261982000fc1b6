import numpy as np
import pytest
import soundfile

import soundtex
from soundtex.execution.progress import _Count
from soundtex.outputs.checkpoints import CheckpointFile
from tests.programs import run
from tests.sounds import snapshot, texture

TINY = {
    "preset": "caracalla-ri",
    "filters": 4,
    "shapes": [[5, 3]],
    "windows": [128],
    "iterations": 14,
}


def test_analyze_says_what_to_do_instead(library, tmp_path):
    result = run("analyze", library, tmp_path / "s.zarr", "--model", "caracalla-ri")
    assert "--model caracalla-ri to synthesize" in result.stderr
    assert not (tmp_path / "s.zarr").exists()


def test_a_batch_takes_each_recording_and_resumes_to_the_same_samples(store, tmp_path, monkeypatch):
    options, save, saved = {"model": TINY, "seconds": 3, "workers": 0}, CheckpointFile.save, []

    def save_and_stop(checkpoint, state):
        save(checkpoint, state)
        saved.append(checkpoint.fraction_done())
        if len(saved) == 1:
            raise KeyboardInterrupt

    table = soundtex.synthesize_batch(store, tmp_path / "calm", **options)
    monkeypatch.setattr(CheckpointFile, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        soundtex.synthesize_batch(store, tmp_path / "out", **options)
    soundtex.synthesize_batch(store, tmp_path / "out", **options)

    assert saved == [5 / 14, 10 / 14] * 3
    assert snapshot(tmp_path / "out") == snapshot(tmp_path / "calm")
    assert table.snr_gram_5x3.min() > 20
    assert soundfile.info(tmp_path / "out" / table.path[0]).duration == 3  # the original has 2 s


def test_a_checkpoint_of_the_first_release_is_not_resumed(tmp_path):
    """Its variables could be at any level, and its history is of another loss."""
    file = CheckpointFile(tmp_path / "half.npz")
    state = {"variables": np.ones(9), "iterations": np.array(5), "most": np.array(14)}
    np.savez(file.path, **state)
    assert file.load() is None
    file.save(state)
    assert file.load().keys() == state.keys()


def test_a_long_synthesis_shows_its_share_and_an_estimate():
    share = [0.2]  # left by an earlier run
    count = _Count(1, "sounds", lambda: share[0])
    count.start -= 60
    share[0] = 0.4
    # The workers of another test's cluster may follow.
    assert str(count).startswith("0/1 sounds (40%), 300 s each, 0:03:00 left")


@pytest.mark.parametrize("preset", ["ulyanov2016", "antognini2018"])
def test_a_spectrogram_method_gives_a_waveform_with_the_spectrum(preset):
    model = {"preset": preset, "filters": 32, "iterations": 10}
    made = soundtex.synthesize(soundtex.measure(texture(), rate=20_000, model=model), seconds=2)
    wanted, got = (
        soundtex.measure(x, rate=r).subband_var[3:26]
        for x, r in ((texture(), 20_000), (made.audio, made.rate))
    )
    assert np.abs(10 * np.log10(got / wanted)).max() < 3


def test_lengths_that_the_filters_cannot_take_are_refused():
    with pytest.raises(soundtex.SoundtexError, match="too short for this model"):
        soundtex.measure(texture(0.3), rate=20_000, model="caracalla-ri")
    with pytest.raises(soundtex.SoundtexError, match="to 60"):
        soundtex.synthesize(soundtex.measure(texture(), rate=20_000, model=TINY), seconds=61)
