"""Named configurations, and the way from a configuration to its model."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, get_args

from soundtex_core import plugins
from soundtex_core.auditory.model import AuditoryModel
from soundtex_core.auditory.settings import CLASSES_OF_2011, Class
from soundtex_core.convolutional.model import ConvolutionalModel
from soundtex_core.errors import OptionError, SoundtexError
from soundtex_core.granular.model import GranularModel
from soundtex_core.model import Model, check_declarations

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


@dataclass(frozen=True)
class Preset:
    """A line about a model, and its `configuration`: its `kind`, and any other fields."""

    description: str
    configuration: Mapping[str, Any]


KINDS: dict[str, Callable[[Mapping[str, Any]], Model]] = {
    "auditory": AuditoryModel.from_fields,
    "convolutional": ConvolutionalModel.from_fields,
    "granular": GranularModel.from_fields,
}

_GIVEN_OBJECTS: dict[str, Model] = {}  # by their configuration, as JSON

DEFAULT = "mcdermott2011"
_REDUCED = {"filters": 2, "iterations": 2}
_REDUCED_FRAMES = 16

_MCWALTER = {
    "cochlear_bank": "gammatone",
    "cochlear_filters": 34,
    "taper": False,
    "modulation_bank": "kaiser",
    "correlation_offsets": (1, 2, 3, 4, 5, 6, 7, 8),
}


def _auditory(description: str, *more_classes: str, **fields: object) -> Preset:
    classes = (*CLASSES_OF_2011, *more_classes)
    return Preset(description, {"kind": "auditory", "classes": classes, **fields})


def _convolutional(description: str, **fields: object) -> Preset:
    return Preset(description, {"kind": "convolutional", **fields})


_ON_A_SPECTROGRAM = {
    "representation": "log1p",
    "frequency_as_depth": True,
    "impose_on": "spectrogram",
}

PRESETS = {
    "mcdermott2011": _auditory("McDermott & Simoncelli (2011), by the paper's equations."),
    "toolbox": _auditory(
        "The figures of the authors' MATLAB toolbox, exactly. First channel, first 7 s.",
        convention="toolbox",
    ),
    "mcdermott2011-7-filters": _auditory(
        "Cochlear filters four times as broad (Experiments 1b and 1c).", cochlear_filters=7
    ),
    "mcdermott2011-120-filters": _auditory(
        "Cochlear filters four times as narrow (Experiments 1b and 1c).", cochlear_filters=120
    ),
    "mcdermott2011-overcomplete": _auditory(
        "Four times as many filters of the same width (Experiments 1b and 1c).", overcomplete=4
    ),
    "mcdermott2011-histogram": _auditory(
        "With each envelope's histogram matched too (Experiments 1b and 1c).", "histogram"
    ),
    "mcdermott2011-noise-marginals": _auditory(
        "Synthesizes with pink noise's variance, skew and kurtosis (Experiment 2b).",
        noise_marginals=True,
    ),
    "mcdermott2011-uncompressed": _auditory("With no compression (Experiment 3).", compression=1),
    "mcdermott2011-linear-cochlea": _auditory(
        "Cochlear filters evenly spaced in Hz (Experiment 3).", cochlear_bank="linear"
    ),
    "mcdermott2011-linear-modulation": _auditory(
        "Modulation filters evenly spaced in Hz, and no C2 (Experiment 3).",
        modulation_bank="linear",
    ),
    "mcdermott2011-all-linear": _auditory(
        "No compression, and both banks evenly spaced in Hz (Experiment 3).",
        compression=1,
        cochlear_bank="linear",
        modulation_bank="linear",
    ),
    "mcdermott2011-minimum-phase": _auditory(
        "Causal filters (Caracalla 2019, 4.4.1).", minimum_phase=True
    ),
    "mcdermott2011-spiked": _auditory(
        "Starts from noise with spikes in it (Caracalla 2019, 4.4.2).", spiked_start=True
    ),
    "mcwalter2017": _auditory(
        "McWalter & Dau (2017): gammatones, and second-order modulation.", "mod2_power", **_MCWALTER
    ),
    "mcwalter2017-first-order": _auditory("With no second order (Experiment 2).", **_MCWALTER),
    "mcwalter2017-octave": _auditory(
        "No second order, and octave modulation bands (Experiment 2).",
        **_MCWALTER | {"modulation_bank": "kaiser_octave"},
    ),
    **{
        f"mcwalter2017-low-pass-{hz}": _auditory(
            f"A {hz} Hz low-pass for a modulation bank (Experiment 2).",
            **_MCWALTER | {"modulation_bank": "low_pass", "low_pass_hz": hz},
        )
        for hz in (150, 5)
    },
    "kim2016": _auditory(
        "Kim & Smith (2016): frame envelopes, and an all-pole residual for tones.",
        "residual",
        envelope="frame_rms",
        taper=False,
    ),
    "studio": _auditory(
        "For the best sound: 48 kHz, a steady beat, tones and stereo.",
        *("rhythm", "fine_spectrum", "stereo"),
        sample_rate=48_000,
        cochlear_filters=36,
    ),
    "natural": _auditory(
        "Passes for the recording: the statistics are imposed on a collage of its own grains.",
        *("rhythm", "stereo"),
        kind="granular",
        sample_rate=48_000,
        cochlear_filters=36,
    ),
    "caracalla-ri": _convolutional(
        "Caracalla (2019, 6.4): random networks that keep impacts sharp."
    ),
    "caracalla-ri-fast": _convolutional(
        "One small network of that kind, on whitened spectra: under a minute.",
        shapes=((101, 1),),
        filters=96,
        whitened=True,
        compression=0.25,
        iterations=300,
    ),
    "caracalla-spec": _convolutional(
        "Caracalla (2019, 5.3): one random network on a log spectrogram.",
        representation="log",
        compression=1000,
        shapes=tuple((size, size) for size in (3, 5, 7, 11, 15, 19, 23, 27)),
        padded=True,
        joint_gram=True,
        iterations=120,
    ),
    "ulyanov2016": _convolutional(
        "Ulyanov & Lebedev (2016): one wide layer, with frequency as depth.",
        **_ON_A_SPECTROGRAM,
        windows=(2048,),
        overlap=4,
        shapes=((1, 11),),
        filters=4096,
        iterations=160,
    ),
    "antognini2018": _convolutional(
        "Antognini et al. (2018): six widths, with terms for rhythm and against copying.",
        **_ON_A_SPECTROGRAM,
        sample_rate=16_000,
        overlap=8,
        shapes=tuple((1, 2**power) for power in range(1, 7)),
        filters=512,
        autocorrelation_weight=5,
        diversity_weight=0.02,
        iterations=100,
    ),
}


def from_configuration(configuration: Mapping[str, Any]) -> Model:
    """Build a model from plain data, checking every field.

    Parameters
    ----------
    configuration : mapping
        Its `kind`, and any fields that differ from their defaults; as from `Model.configuration`.

    Returns
    -------
    Model

    Examples
    --------
    >>> from soundtex_core import presets
    >>> presets.name_of(presets.from_configuration({"kind": "auditory", "cochlear_filters": 7}))
    'mcdermott2011-7-filters'
    """
    fields = dict(configuration)
    kind = fields.pop("kind", None)
    if isinstance(kind, str) and kind in KINDS:
        return KINDS[kind](fields)
    if isinstance(kind, str) and kind in plugins.installed(plugins.MODELS):
        model: Model = plugins.load(plugins.MODELS, kind)(**fields)
        check_declarations(model.statistics)
        return model
    if given := _GIVEN_OBJECTS.get(_key(configuration)):
        return given
    raise plugins.NotInstalledError(
        f"no kind of model is called {kind!r}; it may need a plug-in or a newer soundtex"
    )


def accept(model: Model) -> Model:
    """Check a program's own model object, and let `from_configuration` find it in this process."""
    configuration = model.configuration()
    kind = configuration.get("kind")
    if not isinstance(kind, str):
        raise OptionError("a model's configuration needs a kind, which is its name")
    if kind not in KINDS and kind not in plugins.installed(plugins.MODELS):
        check_declarations(model.statistics)
        _GIVEN_OBJECTS[_key(configuration)] = model
    elif type(from_configuration(configuration)) is not type(model):
        raise OptionError(
            f"{type(model).__name__} would be stored as another model, {kind}: give its "
            "configuration a kind of its own"
        )
    return model


def _key(configuration: Mapping[str, Any]) -> str:
    return json.dumps(dict(configuration), sort_keys=True, default=repr)


def is_built_in(configuration: Mapping[str, Any]) -> bool:
    """Tell whether soundtex itself has all of the code that a configuration names."""
    classes = configuration.get("classes", ())
    return configuration["kind"] in KINDS and all(name in get_args(Class) for name in classes)


def plugins_of(configuration: Mapping[str, Any]) -> list["EntryPoint"]:
    """List the entry points that a configuration names."""
    if is_built_in(configuration):
        return []
    if configuration["kind"] in KINDS:
        group, names = plugins.STATISTICS, configuration["classes"]
    else:
        group, names = plugins.MODELS, [configuration["kind"]]
    return [point for name, point in plugins.installed(group).items() if name in names]


def names() -> list[str]:
    """List the presets: soundtex's own, and then those of plug-ins, which cannot replace them."""
    return list(dict.fromkeys([*PRESETS, *plugins.installed(plugins.PRESETS)]))


def definition(name: str) -> Preset:
    """Return the description and the configuration of a preset."""
    if name in PRESETS:
        return PRESETS[name]
    if name not in names():
        raise OptionError(f"no model is called {name!r}: choose from {', '.join(names())}")
    added = plugins.load(plugins.PRESETS, name)
    if not isinstance(added, Preset):
        raise SoundtexError(f"the entry point {name!r} of {plugins.PRESETS} is not a Preset")
    return added


@cache
def preset(name: str) -> Model:
    """Return the model that a preset's name stands for."""
    return from_configuration(definition(name).configuration)


def reduced(model: Model, keep_shapes: bool = False) -> Model:
    """A stand-in that synthesizes in a second or so, for trying out a long job."""
    configuration = model.configuration()
    if configuration.get("weights"):  # which fit only their own layers
        return from_configuration(configuration | {"iterations": _REDUCED["iterations"]})
    smaller = {
        name: min(configuration[name], most)
        for name, most in _REDUCED.items()
        if name in configuration
    }
    if "shapes" in configuration and not keep_shapes:  # a long filter would need a long sound
        shapes = ((rows, min(frames, _REDUCED_FRAMES)) for rows, frames in configuration["shapes"])
        smaller["shapes"] = list(dict.fromkeys(shapes))[:2]
    return from_configuration(configuration | smaller)


def name_of(model: Model) -> str:
    """The name of the preset that equals this model, or "custom"."""
    for name in PRESETS:
        if preset(name) == model:
            return name
    for name in plugins.installed(plugins.PRESETS):
        with suppress(SoundtexError):  # a broken plug-in matters only to those who ask for it
            if preset(name).configuration() == model.configuration():
                return name
    return "custom"
