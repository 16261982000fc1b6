import tracemalloc

import numpy as np
import pytest
import soundfile

from soundtex_core import presets
from soundtex_core.signals.sound import Sound
from tests.reference import textbook
from tests.sounds import PROBES, SHARED, needs_shared, texture

PAPER, TOOLBOX = presets.preset("mcdermott2011"), presets.preset("toolbox")


def worst(expected, got, **options):
    return min(textbook.snr(expected, got, **options).values())


@pytest.mark.parametrize("name", ["chirps", "crackle", "swell"])
def test_toolbox_gives_the_authors_figures(name):
    audio, _ = soundfile.read(PROBES / f"{name}.wav")
    with np.load(PROBES / f"{name}.toolbox.npz") as theirs:
        assert worst(dict(theirs), TOOLBOX.measure(Sound.of(audio)), strong_only=False) >= 200


@pytest.mark.parametrize("samples", [5_000, 13_337, 40_000, 60_013, 100_000, 106_400, 20 * 20_011])
def test_any_length_agrees_with_the_textbook(samples):
    audio = texture(samples / 20_000)
    with np.errstate(invalid="ignore"):
        expected = textbook.measure(textbook.prepare(audio))
    expected = {name: np.nan_to_num(value) for name, value in expected.items()}
    assert worst(expected, PAPER.measure(Sound.of(audio))) >= 38


@pytest.mark.parametrize(("model", "convention"), [(PAPER, "paper"), (TOOLBOX, "toolbox")])
def test_a_loop_is_measured_without_a_taper(model, convention):
    audio = texture()
    expected = textbook.measure(textbook.prepare(audio), convention, loop=True)
    assert worst(expected, model.measure(Sound.of(audio), loop=True)) >= 40


def test_stretches_of_a_long_changing_sound_merge_to_the_whole(monkeypatch):
    for limit in (
        "measuring.LONGEST_WHOLE",
        "windowed.MODULATION_WINDOW",
    ):  # so that the textbook stays quick
        monkeypatch.setattr(f"soundtex_core.auditory.{limit}", 27 * 400)
    audio = np.concatenate(
        [0.2 * texture(9), texture(13.3, seed=1, top_hz=3000), texture(8, seed=2)]
    )
    audio += np.repeat([0.01, -0.02, 0], len(audio) // 3)  # as where a recorder's offset jumps
    blocks = np.array_split(audio[None], 17, 1)
    got = PAPER.measure(Sound.survey(lambda: blocks, hold=0))
    assert worst(textbook.measure(textbook.prepare(audio)), got) >= 38


def test_memory_does_not_grow_with_length():
    block = texture(10)[None].astype(np.float32)

    def peak(count):
        tracemalloc.start()
        PAPER.measure(Sound.survey(lambda: (block.copy() for _ in range(count)), hold=0))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(57) < 1.1 * peak(21)


@pytest.mark.parametrize("seconds", [4, 4.135])
def test_digital_silence_inside_a_sound_agrees_with_the_textbook(seconds):
    audio = texture(seconds)
    audio[:20_000] = audio[30_000:] = 0
    assert worst(textbook.measure(textbook.prepare(audio)), PAPER.measure(Sound.of(audio))) >= 35


@pytest.mark.parametrize("drift", [0, 0.03])
def test_an_offset_and_infrasound_agree_with_the_textbook(drift):
    audio = texture(4.135) + 0.1 + drift * np.sin(np.arange(82_700) / 9_000)
    assert worst(textbook.measure(textbook.prepare(audio)), PAPER.measure(Sound.of(audio))) >= 38


def test_a_band_too_slow_for_the_sound_counts_as_zero():
    got = PAPER.measure(Sound.of(texture(0.25)))  # nothing lies between 0 and 4 Hz
    assert not got["mod_power"][:, :5].any()
    assert not got["mod_c2"][:, 0].any()
    assert got["mod_power"][:, -1].all()


def test_a_pure_tone_has_finite_statistics():
    got = PAPER.measure(Sound.of(np.sin(2 * np.pi * np.arange(40_000) / 20)))
    assert all(np.isfinite(value).all() for value in got.values())
    assert got["subband_var"].sum() == pytest.approx(textbook.RMS**2, rel=1e-3)


def test_the_models_snr_is_the_textbooks():
    a, b = (PAPER.measure(Sound.of(texture(seed=seed, top_hz=4000))) for seed in (0, 1))
    assert PAPER.snr(a, b) == pytest.approx(textbook.snr(a, b))


@needs_shared
@pytest.mark.parametrize("path", sorted((SHARED / "sounds/textures").glob("*.wav"))[2::26], ids=str)
def test_real_textures_agree_with_the_textbook(path):
    audio, _ = soundfile.read(path)
    assert worst(textbook.measure(textbook.prepare(audio)), PAPER.measure(Sound.of(audio))) >= 35
