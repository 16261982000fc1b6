"""The auditory model's configuration, and the constants that no variant changes."""

from dataclasses import dataclass
from typing import Literal

from soundtex_core.errors import OptionError

RATE = 20_000
FRAME_RATE = 400  # of the envelopes; one of their samples is a "frame"
FRAME = RATE // FRAME_RATE
RMS = 0.01
ENVELOPE_FLOOR = 1e-8  # 120 dB under RMS: gives digital silence a defined envelope
STRONG_POWER = 1e-3  # a channel within 30 dB of the strongest counts in the SNR
EMPTY_POWER = 1e-8  # a channel 80 dB under the strongest holds only rounding noise


@dataclass(frozen=True)
class Settings:
    """The fields of the model. A field added later must default to what the model did before.

    `cochlear_filters` counts the band-pass filters, which lie between a low-pass and a high-pass.
    With fewer than 7, the low-pass would not fit under the frame rate.
    """

    convention: Literal["paper", "toolbox"] = "paper"
    cochlear_filters: int = 30
    compression: float = 0.3

    def __post_init__(self) -> None:
        if self.convention not in ("paper", "toolbox"):
            raise OptionError(f"convention must be 'paper' or 'toolbox', not {self.convention!r}")
        if type(self.cochlear_filters) is not int or not 7 <= self.cochlear_filters <= 240:
            raise OptionError(f"cochlear_filters must be 7 to 240, not {self.cochlear_filters!r}")
        if type(self.compression) not in (int, float) or not 0 < self.compression <= 1:
            raise OptionError(f"compression must be over 0 and up to 1, not {self.compression!r}")

    @property
    def channels(self) -> int:
        return self.cochlear_filters + 2

    @property
    def toolbox(self) -> bool:
        return self.convention == "toolbox"
