"""The models that soundtex has."""

from typing import Any

from soundtex import model_choice
from soundtex_core import presets


def models(only: model_choice.ModelChoice = None) -> dict[str, dict[str, Any]]:
    """Each preset by name, or `only` one model, with its configuration and its statistics."""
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
