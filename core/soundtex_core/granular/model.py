"""The model that imposes the auditory statistics on a collage of the recording's grains."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from soundtex_core import fields
from soundtex_core.arrays import Array, MapFunction, Statistics
from soundtex_core.auditory.model import AuditoryModel
from soundtex_core.errors import SoundtexError
from soundtex_core.granular.collage import Collage
from soundtex_core.granular.correction import CollageObjective, target_of
from soundtex_core.granular.grains import Grains, check_length
from soundtex_core.model import RECORDING, Objective, RecordingModel, Statistic
from soundtex_core.signals.sound import Sound

ITERATIONS = 30
MAX_SECONDS = 60.0  # of a recording; the rest of a longer one is not used
STRETCH_SECONDS = 8  # of a collage, whose grains are chosen together
HEAD_SECONDS = 0.2  # of a loop, whose level its end must come back to
# A short collage of a sparse recording can miss every event. It is then made again.
MIN_POWER, MAX_TRIES = 1e-3, 50


@dataclass(frozen=True)
class GranularModel(RecordingModel):
    """Synthesizes from a recording's grains. Its fields and statistics are `auditory`'s."""

    auditory: AuditoryModel

    max_seconds = MAX_SECONDS

    @classmethod
    def from_fields(cls, given: Mapping[str, Any]) -> "GranularModel":
        auditory = AuditoryModel.from_fields(given)
        if "residual" in auditory.settings.classes:
            fields.refuse("classes", "cannot have residual in a model that starts from grains")
        return cls(auditory)

    def configuration(self) -> dict[str, Any]:
        return self.auditory.configuration() | {"kind": "granular"}

    @property
    def rate(self) -> int:
        return self.auditory.rate

    @property
    def audio_channels(self) -> int:
        return self.auditory.audio_channels

    @property
    def synthesis_cost(self) -> float:
        return self.auditory.synthesis_cost

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return self.auditory.statistics

    def iteration_limit(self, method: str) -> int:
        return ITERATIONS

    def measure(self, sound: Sound, *, loop: bool = False) -> Statistics:
        """Return the levelled samples: (samples,), or (audio_channels, samples) for stereo."""
        samples = np.concatenate(list(sound.blocks()), 1)
        if not loop:
            check_length(samples.shape[1], self.rate)
        return {RECORDING: np.squeeze(samples / sound.rms).astype(np.float32)}

    def synthesis_target(self, measured: Mapping[str, Array]) -> Statistics:
        samples = np.atleast_2d(np.asarray(measured.get(RECORDING, ()), np.float32))
        usable = samples.ndim == 2 and len(samples) <= self.audio_channels
        if not usable or not np.isfinite(samples).all() or not samples.any():
            raise SoundtexError(f"this model needs `{RECORDING}`: finite samples, not all zero")
        return self.measure(Sound.of(samples))

    def objective(
        self,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        map_function: MapFunction = map,
    ) -> Objective:
        settings, recording = self.auditory.settings, np.atleast_2d(target[RECORDING])
        grains = Grains.of(recording - recording.mean(1, keepdims=True), self.rate)
        return CollageObjective(
            settings,
            target_of(settings, recording),
            samples,
            impose,
            map_function,
            make_collage=partial(looped_collage, grains, samples),
            iterations=ITERATIONS,
        )

    def snr(self, target: Statistics, got: Statistics) -> dict[str, float]:
        wanted = target_of(self.auditory.settings, np.atleast_2d(target[RECORDING]))
        return self.auditory.snr(wanted, self.auditory.measure(Sound.of(got[RECORDING]), loop=True))


def looped_collage(grains: Grains, samples: int, rng: np.random.Generator) -> Array:
    """Return a collage whose end leads into its start, (audio_channels, samples)."""
    for _ in range(MAX_TRIES):
        collage = Collage(grains, rng, anywhere=True)
        head = max(min(round(HEAD_SECONDS * grains.rate), samples // 4), collage.overlap)
        parts = [collage.take(head)]
        left, stretch = samples - head, STRETCH_SECONDS * grains.rate
        for _ in range(left // stretch - 1):
            parts.append(collage.take(stretch))
            left -= stretch
        loop = np.hstack([*parts, collage.take(left, after=parts[0])])[:, collage.fade :]
        if loop.var() > MIN_POWER * grains.power:
            return loop
    raise SoundtexError("is nearly all silence, and a synthesis this short holds none of its sound")
