"""The classes of statistics that come from Welch's spectra."""

from collections.abc import Collection

from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral.fine_spectrum import FineSpectrum
from soundtex_core.auditory.spectral.stereo import Stereo


def spectral_classes(
    settings: Settings, wanted: Collection[str] | None = None
) -> list[FineSpectrum | Stereo]:
    """The model's, or those that hold the `wanted` statistics."""
    kinds: dict[str, FineSpectrum | Stereo] = {
        "fine_spectrum": FineSpectrum(settings),
        "stereo": Stereo(settings),
    }
    own = [kind for name, kind in kinds.items() if name in settings.classes]
    return [k for k in own if wanted is None or any(s.name in wanted for s in k.declare())]
