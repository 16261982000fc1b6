import json
import pickle

import numpy as np
import pytest

from soundtex_core import presets
from soundtex_core.errors import OptionError, SoundtexError
from soundtex_core.model import classes, imposed_statistics
from soundtex_core.signals.sound import Sound
from tests.sounds import texture

MODEL = presets.preset("mcdermott2011")


def test_the_default_model_imposes_the_papers_values():
    sizes = {s.name: s.imposed.sum() for s in MODEL.statistics}
    counts = {group: sum(sizes[name] for name in names) for group, names in classes(MODEL).items()}
    assert counts == {
        "marginals": 128,
        "env_corr": 189,
        "mod_power": 640,
        "mod_c1": 366,
        "mod_c2": 2 * 192,
    }


@pytest.mark.parametrize("name", list(presets.PRESETS))
def test_a_preset_survives_json_and_the_trip_to_a_worker(name):
    model = presets.preset(name)
    again = presets.from_configuration(json.loads(json.dumps(model.configuration())))
    assert again == model == pickle.loads(pickle.dumps(model))
    assert presets.name_of(again) == name


@pytest.mark.parametrize(
    "fields", [{}, {"cochlear_filters": 4, "compression": 1}, {"classes": ["mod_c1"]}]
)
def test_a_model_measures_what_it_declares(fields):
    model = presets.from_configuration({"kind": "auditory", **fields})
    measured = model.measure(Sound.of(texture()))
    assert {name: value.shape for name, value in measured.items()} == {
        s.name: s.shape for s in model.statistics
    }


@pytest.mark.parametrize(
    ("configuration", "named"),
    [
        ({"kind": "other"}, "other"),
        ({"kind": "auditory", "filtres": 7}, "filtres"),
        ({"kind": "auditory", "compression": 0}, "compression"),
        ({"kind": "auditory", "cochlear_filters": 7.5}, "cochlear_filters"),
        ({"kind": "auditory", "taper": 1}, "taper"),
        ({"kind": "auditory", "classes": "marginals"}, "classes"),
        ({"kind": "auditory", "classes": ["mod2_power"]}, "kaiser"),
        ({"kind": "auditory", "cochlear_bank": "mel"}, "gammatone"),
        ({"kind": "auditory", "sample_rate": 44_100}, "sample_rate"),
        ({"kind": "auditory", "cochlear_filters": 100, "overcomplete": 4}, "overcomplete"),
    ],
)
def test_a_wrong_configuration_is_named(configuration, named):
    with pytest.raises(SoundtexError, match=named):
        presets.from_configuration(configuration)


def test_impose_takes_classes_and_statistics_and_always_band_power():
    assert imposed_statistics(MODEL, ["marginals", "mod_c2"]) == {
        *("subband_var", "env_mean", "env_var", "env_skew", "env_kurt", "mod_c2")
    }
    assert imposed_statistics(MODEL, ["env_skew"]) == {"subband_var", "env_skew"}
    with pytest.raises(OptionError, match=r"'c1'.*mod_c1"):
        imposed_statistics(MODEL, ["c1"])


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN"), (-1, "under 0")])
def test_an_impossible_target_is_refused(value, cause):
    target = MODEL.measure(Sound.of(texture()))
    target["env_var"][3] = value
    with pytest.raises(SoundtexError, match=f"env_var.*{cause}"):
        MODEL.synthesis_target(target)


def test_a_kurtosis_too_low_for_the_skew_is_refused():
    target = MODEL.measure(Sound.of(texture()))
    target["env_skew"][3], target["env_kurt"][3] = 3, 4
    with pytest.raises(SoundtexError, match=r"env_kurt holds 4.*nearest possible is 10"):
        MODEL.synthesis_target(target)
