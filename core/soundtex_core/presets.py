"""Named configurations, and the way from a configuration to its model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from soundtex_core.auditory.model import AuditoryModel
from soundtex_core.errors import OptionError, SoundtexError
from soundtex_core.model import Model


@dataclass(frozen=True)
class Preset:
    description: str
    configuration: Mapping[str, Any]


KINDS: dict[str, Callable[[Mapping[str, Any]], Model]] = {"auditory": AuditoryModel.from_fields}

DEFAULT = "mcdermott2011"
PRESETS = {
    "mcdermott2011": Preset(
        "McDermott & Simoncelli (2011), by the paper's equations, on the fast path.",
        {"kind": "auditory"},
    ),
    "toolbox": Preset(
        "The figures of the authors' MATLAB toolbox, exactly. First channel, first 7 s.",
        {"kind": "auditory", "convention": "toolbox"},
    ),
}


def from_configuration(configuration: Mapping[str, Any]) -> Model:
    fields = dict(configuration)
    kind = fields.pop("kind", None)
    if kind not in KINDS:
        raise SoundtexError(f"no kind of model is called {kind!r}; it may need a newer soundtex")
    return KINDS[kind](fields)


def preset(name: str) -> Model:
    if name not in PRESETS:
        raise OptionError(f"no model is called {name!r}: choose from {', '.join(PRESETS)}")
    return from_configuration(PRESETS[name].configuration)


def name_of(model: Model) -> str:
    """The name of the preset that equals this model, or "custom"."""
    return next((name for name in PRESETS if preset(name) == model), "custom")
