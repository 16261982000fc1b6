"""`duplicates` never leads anyone to delete their only copy."""

import os
import shutil
import tarfile

import numpy as np
import pytest

import soundtex
from soundtex.analyses import waveforms
from tests.programs import run
from tests.sounds import texture, write

SOUND = texture(2)


def kick(hz=60, decay=0.2, rate=waveforms.RATE):
    t = np.arange(rate) / rate
    hit = np.tanh(2 * np.sin(2 * np.pi * (hz * t - 2 * np.exp(-t / 0.02))) * np.exp(-t / decay))
    return np.r_[0.5 * hit * np.minimum(100 * (1 - t), 1), np.zeros(rate)]


def listed(folder, source=None):
    """Each listed sound's `confirmed` and `keep`."""
    sounds = soundtex.analyze(source or folder / "in", folder / "s.zarr", progress=False, workers=0)
    return verdicts(soundtex.duplicates(sounds))


def verdicts(result):
    table = result.to_dataframe()
    return dict(zip(table.index, zip(table.confirmed, table.keep, strict=True), strict=True))


def test_a_link_is_no_copy_and_a_real_copy_is_listed_with_the_real_file(tmp_path):
    real = write(tmp_path / "in/library/rain.wav", SOUND)
    os.link(real, tmp_path / "in/z_hard.wav")
    try:
        (tmp_path / "in/best.wav").symlink_to(real)
    except OSError:
        pytest.skip("this user may not make symbolic links")
    assert listed(tmp_path) == {}
    shutil.copy(real, tmp_path / "in/spare.wav")
    assert listed(tmp_path) == {"library/rain.wav": (True, True), "spare.wav": (True, False)}


@pytest.mark.parametrize("mode", ["w:", "w:gz"])
def test_links_in_a_tar_file_are_no_copies(tmp_path, mode):
    real = write(tmp_path / "in/rain.wav", SOUND)
    with tarfile.open(tmp_path / "in/shard.tar", mode) as tar:
        tar.add(real, "rain.wav")
        for name, kind in (("a_hard.wav", tarfile.LNKTYPE), ("a_soft.wav", tarfile.SYMTYPE)):
            link = tarfile.TarInfo(name)
            link.type, link.linkname = kind, "rain.wav"
            tar.addfile(link)
    assert set(listed(tmp_path)) == {"rain.wav", "shard.tar/rain.wav"}


def test_two_labels_of_one_stretch_are_no_copies_and_an_excerpt_keeps_its_file(tmp_path):
    write(tmp_path / "a.wav", SOUND)
    write(tmp_path / "b.wav", np.r_[texture(1, seed=1), SOUND])
    (tmp_path / "t.csv").write_text("path,onset,offset\na.wav,0,2\na.wav,0,2\nb.wav,1,3\n")
    found = listed(tmp_path, tmp_path / "t.csv")
    assert found == {"a.wav@0.000": (True, True), "b.wav@1.000": (True, True)}


def test_the_file_that_holds_most_is_kept_and_each_is_described(tmp_path):
    write(tmp_path / "in/a_trimmed.wav", SOUND[4000:])
    write(tmp_path / "in/b_lossy.ogg", SOUND)
    best = write(tmp_path / "in/c.flac", -0.5 * SOUND)
    kept = {"a_trimmed.wav": (True, False), "b_lossy.ogg": (True, False), "c.flac": (True, True)}
    assert listed(tmp_path) == kept
    row = soundtex.duplicates(tmp_path / "s.zarr").sel(sound="c.flac")
    facts = [row[name].item() for name in ("format", "duration", "file_size", "sample_rate")]
    assert facts == ["flac", 2, best.stat().st_size, 20_000]


def test_a_trimmed_master_is_kept_beside_a_longer_file_with_fewer_bits(tmp_path):
    write(tmp_path / "in/a.wav", SOUND, subtype="PCM_16")
    write(tmp_path / "in/b.flac", SOUND[4000:], subtype="PCM_24")
    assert listed(tmp_path) == {"a.wav": (True, True), "b.flac": (True, True)}


def test_clips_that_only_overlap_are_both_kept(tmp_path):
    long = texture(3)
    write(tmp_path / "in/early.wav", long[:-5000])
    write(tmp_path / "in/late.wav", long[5000:])
    assert listed(tmp_path) == {"early.wav": (True, True), "late.wav": (True, True)}


def test_without_audio_only_equal_bytes_are_confirmed_and_all_are_kept(tmp_path):
    shutil.copy(write(tmp_path / "in/a.wav", SOUND), tmp_path / "in/b.wav")
    write(tmp_path / "in/c.wav", 0.5 * SOUND)
    listed(tmp_path)
    (tmp_path / "in").rename(tmp_path / "unplugged")
    found = verdicts(soundtex.duplicates(tmp_path / "s.zarr"))
    assert found == {"a.wav": (True, True), "b.wav": (True, True), "c.wav": (False, True)}
    assert "1 could not be confirmed" in run("duplicates", tmp_path / "s.zarr").stderr


def test_a_file_that_was_recorded_over_is_no_longer_a_copy(tmp_path):
    shutil.copy(write(tmp_path / "in/a.wav", SOUND), tmp_path / "in/b.wav")
    assert len(listed(tmp_path)) == 2
    write(tmp_path / "in/a.wav", texture(2.1, seed=1))
    result = soundtex.duplicates(tmp_path / "s.zarr")
    assert (result.sizes["sound"], result.told_apart) == (0, 2)


def test_drum_hits_with_like_statistics_are_told_apart(tmp_path):
    for index, (hz, decay) in enumerate([(90, 0.2), (92, 0.2), (90, 0.25)]):
        write(tmp_path / f"in/{index}.wav", kick(hz, decay, 20_000))
    assert listed(tmp_path) == {}
    assert soundtex.duplicates(tmp_path / "s.zarr").told_apart == 3


def test_two_ticks_that_differ_only_in_their_background_are_no_copies():
    rng, t = np.random.default_rng(0), np.arange(4000) / waveforms.RATE
    tick = rng.standard_normal(len(t)) * np.exp(-t / 0.01)
    first, second = (tick + 0.02 * rng.standard_normal(len(t)) for _ in range(2))
    assert np.corrcoef(first, second)[0, 1] > 0.9
    assert not waveforms.match(first, second).is_copy
    assert waveforms.match(np.r_[np.zeros(777), -3 * first], first).is_copy
