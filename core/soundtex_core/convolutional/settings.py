"""The convolutional model's configuration."""

from dataclasses import dataclass, field
from typing import Literal

from soundtex_core.fields import between, refuse

Shape = tuple[int, int]  # rows by frames
# The filters of the representation "ri": the real and imaginary parts of the STFT.
RI_SHAPES = ((101, 2), (53, 3), (11, 5), (3, 3), (5, 5), (11, 11), (19, 19), (27, 27))


@dataclass(frozen=True)
class Settings:
    """The fields of the model, which docs/convolutional.md explains.

    A field added later must default to what the model did before.
    """

    sample_rate: int = 22_050
    representation: Literal["ri", "log", "mel", "log1p"] = "ri"
    windows: tuple[int, ...] = (512,)
    overlap: int = 2
    compression: float = 5.0
    whitened: bool = False
    mel_bands: int = 64
    scales: tuple[int, ...] = (1,)
    frequency_as_depth: bool = False
    shapes: tuple[Shape, ...] = RI_SHAPES
    filters: int = 128
    padded: bool = False
    joint_gram: bool = False
    activation: Literal["relu", "none"] = "relu"
    depth: int = 1
    pooling: int = 2
    weights_seed: int = 0
    weights: str = field(default="", repr=False)  # trained ones, from `architecture.encoded`
    autocorrelation_weight: float = 0.0
    diversity_weight: float = 0.0
    impose_on: Literal["waveform", "spectrogram"] = "waveform"
    iterations: int = 500

    def __post_init__(self) -> None:
        between(self, "sample_rate", 8000, 48_000)
        between(self, "windows", 64, 4096)
        between(self, "overlap", 2, 16)
        between(self, "compression", 0.01, 1e6)
        between(self, "mel_bands", 4, 256)
        between(self, "scales", 1, 16)
        between(self, "shapes", 1, 256)
        between(self, "filters", 1, 8192)
        between(self, "depth", 1, 6)
        between(self, "pooling", 1, 4)
        between(self, "weights_seed", 0, 2**53)
        between(self, "autocorrelation_weight", 0, 1e6)
        between(self, "diversity_weight", 0, 1e6)
        between(self, "iterations", 1, 100_000)
        self._check_combination()

    def _check_combination(self) -> None:
        flat, single = self.frequency_as_depth, len(self.windows) == 1
        invertible = single and self.representation in ("log", "log1p")
        for name in ("windows", "scales", "shapes"):
            if len(set(getattr(self, name))) < len(getattr(self, name)):
                refuse(name, "has one value twice")
        for wrong, name, reason in [
            (any(w % (2 * self.overlap) for w in self.windows), "windows", _EVEN_HOPS),
            (flat and any(rows > 1 for rows, _ in self.shapes), "shapes", _ONE_ROW),
            (self.joint_gram and not (self.padded or flat), "joint_gram", "needs padded = true"),
            (self.impose_on == "spectrogram" and not invertible, "impose_on", _INVERTIBLE),
            (self.whitened and self.representation != "ri", "whitened", "is only for 'ri'"),
            (self.autocorrelation_weight and not flat, "autocorrelation_weight", _NEEDS_DEPTH),
            (self.diversity_weight and not flat, "diversity_weight", _NEEDS_DEPTH),
        ]:
            if wrong:
                refuse(name, reason)


_EVEN_HOPS = "must each be a multiple of twice the overlap"
_ONE_ROW = "must each be one row high, with frequency as depth"
_INVERTIBLE = "can be 'spectrogram' only with one window, and the representation 'log' or 'log1p'"
_NEEDS_DEPTH = "needs frequency_as_depth = true"
