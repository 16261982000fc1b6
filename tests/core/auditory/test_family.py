"""Each relative of the 2011 model against its plain version."""

import numpy as np
import pytest
import soundfile
from scipy.io import loadmat

from soundtex_core import presets
from soundtex_core.signals.sound import Sound
from tests.reference import family, textbook
from tests.sounds import SHARED, needs_shared, texture

DISTINCT = [
    name
    for name, preset in presets.PRESETS.items()
    if preset.configuration["kind"] == "auditory"
    and not name.endswith(("toolbox", "noise-marginals", "spiked", "first-order"))
]


def sound_for(model, seconds):
    audio_channels = np.stack(
        [texture(seconds, model.rate, seed) for seed in range(model.audio_channels)]
    )
    audio_channels[-1] += 0.7 * np.roll(audio_channels[0], 3) * (len(audio_channels) > 1)
    return audio_channels


def agreement(model, audio, got):
    expected = family.measure(model.configuration(), audio)
    errors = {name: np.sum((expected[name] - value) ** 2) for name, value in got.items()}
    return {name: 10 * np.log10(np.sum(expected[name] ** 2) / errors[name]) for name in got}


def test_the_plain_family_includes_the_textbook():
    audio = textbook.prepare(texture())
    plain = family.measure(presets.preset("mcdermott2011").configuration(), audio[None])
    assert min(textbook.snr(textbook.measure(audio), plain).values()) > 100


@pytest.mark.parametrize("name", DISTINCT)
def test_a_preset_agrees_with_its_plain_version(name):
    model = presets.preset(name)
    audio = sound_for(model, 4 if name == "studio" else 3)
    snr = agreement(model, audio, model.measure(Sound.of(audio)))
    assert min(snr.values()) >= 30, snr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("mcwalter2017", {"cochlear_filters": 8}),
        ("kim2016", {"cochlear_filters": 8}),
        ("mcdermott2011-histogram", {"cochlear_filters": 8, "cochlear_bank": "linear"}),
        ("studio", {"cochlear_filters": 8, "sample_rate": 20_000}),
    ],
)
def test_windows_on_a_long_sound_merge_to_the_whole(name, fields, monkeypatch):
    monkeypatch.setattr("soundtex_core.auditory.windowed.MODULATION_WINDOW", 30 * 400)
    monkeypatch.setattr("soundtex_core.auditory.measuring.LONGEST_WHOLE", 0)
    model = presets.from_configuration(presets.preset(name).configuration() | fields)
    audio = sound_for(model, 32)
    audio *= 1.2 + np.sin(np.arange(audio.shape[1]) * 2 * np.pi * 3 / model.rate)
    audio[:, : 9 * model.rate] *= 0.4
    blocks = np.array_split(audio, 7, 1)
    snr = agreement(model, audio, model.measure(Sound.survey(lambda: blocks, hold=0)))
    assert min(snr.values()) >= 25, snr


def test_mcwalters_rules_give_these_counts():
    sizes = {s.name: s.imposed.sum() for s in presets.preset("mcwalter2017").statistics}
    assert (sizes["env_mean"], sizes["env_corr"], sizes["mod2_power"]) == (34, 236, 34 * 187)


@needs_shared
def test_mcwalters_front_end_gives_his_figures():
    home = SHARED / "reference" / "mcwalter2018"
    theirs, (audio, _) = loadmat(home / "applause.mat"), soundfile.read(home / "applause.wav")
    ours = presets.preset("mcwalter2017").measure(Sound.of(audio))
    ours["env_mean"] *= theirs["Mx"][:34, 0].sum() / ours["env_mean"].sum()
    names = ("env_mean", "env_var", "env_skew", "env_kurt", "env_corr")
    for name, wanted in zip(names, [*theirs["Mx"][:34].T, theirs["Cx"][:34, :34]], strict=True):
        assert np.sum((wanted - ours[name]) ** 2) < 10**-2.4 * np.sum(wanted**2), name
