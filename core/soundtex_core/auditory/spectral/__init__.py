"""Statistics of the waveform's spectrum, which the envelopes do not hold."""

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
    chosen = [kind for name, kind in kinds.items() if name in settings.classes]
    return [k for k in chosen if wanted is None or any(s.name in wanted for s in k.declare())]
