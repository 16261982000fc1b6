"""The model whose statistics are too many to keep, and so are taken afresh from a recording."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from soundtex_core import fields
from soundtex_core.arrays import Array, MapFunction, Statistics
from soundtex_core.convolutional.architecture import AUTOCORRELATION, first_layers
from soundtex_core.convolutional.convolution import products_per_output
from soundtex_core.convolutional.objective import Loss, OnSpectrogram, OnWaveform
from soundtex_core.convolutional.settings import Settings
from soundtex_core.errors import OptionError, SoundtexError
from soundtex_core.model import RECORDING, Objective, RecordingModel, Statistic
from soundtex_core.signals.sound import Sound

BORROWED = f"{RECORDING} for "  # before a statistic's name, in a target that borrows it
PRODUCTS_A_SECOND = 1.8e10  # of the forward pass, on one core, with the adjoint's time counted


@dataclass(frozen=True)
class ConvolutionalModel(RecordingModel):
    """A `Model` whose statistics are Gram matrices of random networks (Caracalla, 2019)."""

    settings: Settings

    max_seconds = 10.0
    longest_seconds = 60.0
    checkpoint_iterations = 5

    @classmethod
    def from_fields(cls, given: Mapping[str, Any]) -> "ConvolutionalModel":
        settings = fields.from_mapping(Settings, given)
        first_layers(settings)  # to refuse what cannot be built
        return cls(settings)

    def configuration(self) -> dict[str, Any]:
        return {"kind": "convolutional", **fields.as_mapping(self.settings)}

    @property
    def rate(self) -> int:
        return self.settings.sample_rate

    @property
    def synthesis_cost(self) -> float:
        """From the multiplications of the filters and the Gram matrices."""
        settings, products = self.settings, 0.0
        for first in first_layers(settings):
            frames = self.rate * settings.overlap / first.window
            for layer in first.chain():
                frames /= layer.pooling
                taps = sum(products_per_output(a, layer.channels, b) for a, b in layer.shapes)
                pairs = sum((gram.stop - gram.start) ** 2 for gram in layer.grams.values())
                products += frames * layer.rows * (settings.filters * taps + pairs)
        return settings.iterations * products / PRODUCTS_A_SECOND

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        """Each is declared with no axes, as only its error is ever seen."""
        layers = [layer for first in first_layers(self.settings) for layer in first.chain()]
        about = [
            (
                name,
                f"Products of {filters.stop - filters.start:,} filters in {layer.rows} row(s)",
                "gram",
            )
            for layer in layers
            for name, filters in layer.grams.items()
        ]
        if self.settings.autocorrelation_weight:
            about.append((AUTOCORRELATION, "Of each filter, from 0.2 to 2 s", AUTOCORRELATION))
        return tuple(
            Statistic(name, what, (), group, np.array(True)) for name, what, group in about
        )

    def iteration_limit(self, method: str) -> int:
        return self.settings.iterations

    def measure(self, sound: Sound, *, loop: bool = False) -> Statistics:
        samples = np.concatenate(list(sound.blocks()), 1)[0]
        if not loop:
            self._check_length(len(samples))
        return {RECORDING: (samples / sound.rms).astype(np.float32)}

    def synthesis_target(self, measured: Mapping[str, Array]) -> Statistics:
        samples = np.asarray(measured.get(RECORDING, ()), np.float32)
        if samples.ndim != 1 or not np.isfinite(samples).all() or not samples.any():
            raise SoundtexError(f"this model needs `{RECORDING}`: finite samples, not all zero")
        borrowed = {name: other for name, other in measured.items() if name.startswith(BORROWED)}
        return self.measure(Sound.of(samples)) | borrowed

    def borrowing(self, own: Statistics, other: Statistics, names: Collection[str]) -> Statistics:
        """A target whose statistics of these `names` are another sound's (Caracalla, 8.2.3)."""
        self.require_separable(names)
        return own | {BORROWED + name: other[RECORDING] for name in sorted(names)}

    def require_separable(self, names: Collection[str]) -> None:
        """Refuse to borrow only some of one network's statistics, as it looks at one recording."""
        for first in first_layers(self.settings):
            its_own = [name for layer in first.chain() for name in layer.grams]
            if len({name in names for name in its_own}) > 1:
                raise OptionError(
                    f"{', '.join(its_own)} come from one network, so take all of them or none"
                )

    def _check_length(self, samples: int) -> None:
        least = max(
            layer.window + (layer.least_frames - 1) * layer.window // self.settings.overlap
            for layer in first_layers(self.settings)
        )
        if samples < least:
            raise SoundtexError(
                f"too short for this model's filters: they need {least / self.rate:.2f} s"
            )

    def objective(
        self,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        map_function: MapFunction = map,
    ) -> Objective:
        original = target[RECORDING].astype(np.float32)
        self._check_length(min(samples, len(original)))
        kind = OnWaveform if self.settings.impose_on == "waveform" else OnSpectrogram
        return kind(self.settings, original, samples, impose, map_function, _borrowed(target))

    def snr(self, target: Statistics, got: Statistics) -> dict[str, float]:
        names, original = [s.name for s in self.statistics], target[RECORDING].astype(np.float32)
        loss = Loss(self.settings, original, len(got[RECORDING]), names, map, _borrowed(target))
        errors = loss.least_errors(got[RECORDING])
        return {name: float(-20 * np.log10(errors[name] + 1e-15)) for name in names}


def _borrowed(target: Statistics) -> Statistics:
    """The other recording of each statistic that a target borrows, by the statistic's name."""
    return {
        name.removeprefix(BORROWED): recording.astype(np.float32)
        for name, recording in target.items()
        if name.startswith(BORROWED)
    }
