"""Named configurations, and the way from a configuration to its model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from soundtex_core.auditory.model import AuditoryModel
from soundtex_core.auditory.settings import CLASSES_OF_2011
from soundtex_core.convolutional.model import ConvolutionalModel
from soundtex_core.errors import OptionError, SoundtexError
from soundtex_core.granular.model import GranularModel
from soundtex_core.model import Model


@dataclass(frozen=True)
class Preset:
    description: str
    configuration: Mapping[str, Any]


KINDS: dict[str, Callable[[Mapping[str, Any]], Model]] = {
    "auditory": AuditoryModel.from_fields,
    "convolutional": ConvolutionalModel.from_fields,
    "granular": GranularModel.from_fields,
}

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
    if not isinstance(kind, str) or kind not in KINDS:
        raise SoundtexError(f"no kind of model is called {kind!r}; it may need a newer soundtex")
    return KINDS[kind](fields)


@cache
def preset(name: str) -> Model:
    """The model that `PRESETS` has under this name."""
    if name not in PRESETS:
        raise OptionError(f"no model is called {name!r}: choose from {', '.join(PRESETS)}")
    return from_configuration(PRESETS[name].configuration)


def reduced(model: Model) -> Model:
    """A stand-in that synthesizes in a second or so, for trying out a long job."""
    configuration = model.configuration()
    smaller = {
        name: min(configuration[name], most)
        for name, most in _REDUCED.items()
        if name in configuration
    }
    if "shapes" in configuration:  # a long filter would need a long sound
        shapes = ((rows, min(frames, _REDUCED_FRAMES)) for rows, frames in configuration["shapes"])
        smaller["shapes"] = list(dict.fromkeys(shapes))[:2]
    return from_configuration(configuration | smaller)


def name_of(model: Model) -> str:
    """The name of the preset that equals this model, or "custom"."""
    return next((name for name in PRESETS if preset(name) == model), "custom")
