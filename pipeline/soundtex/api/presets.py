"""The models that soundtex has."""

from typing import Any

from soundtex import model_choice
from soundtex_core import presets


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
    for model in map(model_choice.resolve, presets.PRESETS if only is None else [only]):
        name = presets.name_of(model)
        preset = presets.PRESETS.get(name)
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
