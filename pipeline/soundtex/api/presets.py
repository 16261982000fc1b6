"""The models that soundtex has."""

from typing import Any

from soundtex_core import presets


def models() -> dict[str, dict[str, Any]]:
    """Each preset by name, with its configuration and the statistics that it declares."""
    listing = {}
    for name, preset in presets.PRESETS.items():
        model = presets.preset(name)
        listing[name] = {
            "description": preset.description,
            "default": name == presets.DEFAULT,
            "sample_rate": model.rate,
            "audio_channels": model.audio_channels,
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
