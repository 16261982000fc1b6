"""The models that soundtex has."""

from collections.abc import Iterator
from typing import Any

from soundtex import model_choice
from soundtex.errors import SoundtexError, warn
from soundtex_core import presets
from soundtex_core.model import Model


def models(only: model_choice.ModelChoice = None) -> dict[str, dict[str, Any]]:
    """Describe the presets, or one model.

    Parameters
    ----------
    only : str, path or mapping, optional
        The one model to describe: a preset's name, a TOML file, or a mapping of fields.

    Returns
    -------
    dict of str to dict
        By the model's name: its `description`, whether it is the `default`, its `sample_rate` in
        Hz, its `audio_channels`, its `methods` of synthesis, and every field under `config`.
        `statistics` gives each statistic's `class`, `dimensions` and `description`, and how many
        of its entries are `imposed`.

    Examples
    --------
    >>> import soundtex
    >>> model = soundtex.models()["mcdermott2011"]
    >>> model["sample_rate"], model["statistics"]["mod_power"]["dimensions"]
    (20000, {'channel': 32, 'mod_rate': 20})
    """
    listing = {}
    for model in _every_preset() if only is None else [model_choice.resolve(only)]:
        name = presets.name_of(model)
        preset = None if name == "custom" else presets.definition(name)
        listing[name] = {
            "description": preset.description if preset else "A configuration of your own.",
            "default": name == presets.DEFAULT,
            "sample_rate": model.rate,
            "audio_channels": model.audio_channels,
            "methods": list(model.methods),
            "config": model.configuration(),
            "statistics": {
                s.name: {
                    "class": s.group,
                    "dimensions": dict(zip(s.dims, s.shape, strict=True)),
                    "imposed": int(s.imposed.sum()),
                    "description": s.description,
                }
                for s in model.statistics
            },
        }
    return listing


def _every_preset() -> Iterator[Model]:
    """Yield each preset's model, with a warning in place of a plug-in's that cannot be loaded."""
    for name in presets.names():
        try:
            yield model_choice.resolve(name)
        except SoundtexError as error:
            if name in presets.PRESETS:
                raise
            warn(str(error))
