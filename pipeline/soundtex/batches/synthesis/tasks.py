"""What synthesis asks of a worker: read a target, synthesize it, and write the WAV."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from soundtex.analyses import descriptors, realism
from soundtex.batches.staging import Staging
from soundtex.batches.synthesis.targets import StoredRow, Target
from soundtex.errors import SoundtexError
from soundtex.locations import Location
from soundtex.outputs import wav
from soundtex.outputs.checkpoints import CheckpointFile
from soundtex.outputs.folder import Row
from soundtex.outputs.marker import SynthesisOptions
from soundtex.outputs.naming import require_free
from soundtex.threads import spare_threads
from soundtex_core.model import Model, Progress, StatisticsModel
from soundtex_core.synthesis.synthesize import measure_fidelity, noise_source, synthesize


@dataclass(frozen=True)
class WavRequest:
    """One WAV to make. `name` is its path within the output folder."""

    target: Target
    seed: int
    name: str
    checkpoint: CheckpointFile | None = None

    def with_statistics(self, model: Model) -> "WavRequest":
        """Return the same request, carrying the statistics of its stored row."""
        if not isinstance(self.target.source, StoredRow):
            return self
        return replace(self, target=replace(self.target, source=self.target.statistics(model)))


class WavResult(NamedTuple):
    """The manifest's row, and the WAV unless a worker has written it."""

    row: Row
    wav: bytes | None


def synthesize_wav(
    options: SynthesisOptions, out: Location, staging: Staging, request: WavRequest
) -> WavResult | None:
    """Make a WAV and move it into place. Return None if this worker cannot read its store."""
    try:
        request = request.with_statistics(options.model)
    except SoundtexError:
        return None
    made = make_wav(options, request)
    if staging.is_reachable():
        require_free(out, request.name)
        if made.wav and staging.try_to_publish(made.wav, out / request.name):
            return WavResult(made.row, None)
    return made


def make_wav(
    options: SynthesisOptions, request: WavRequest, progress: Progress = lambda _: None
) -> WavResult:
    """Synthesize, round to 24 bits, and measure how well that has the target's statistics."""
    model, digest = options.model, request.target.digest(options.model)
    source = request.target.statistics(model)
    target = model.synthesis_target(source.statistics)
    start = request.target.start.read(options) if request.target.start else None
    result = synthesize(
        model,
        target,
        options.samples,
        options.impose,
        noise_source(request.seed, request.target.noise or request.target.sound),
        request.checkpoint,
        spare_threads(),
        options.method,
        progress,
        start,
        options.loop,
    )
    audio, holds = result.audio * source.rms, start is not None and start.held.any()
    if start and holds:  # a step in statistics is not to be a step in level too
        audio = start.around(result.audio * (start.held_rms or source.rms))
    values, gain = wav.quantised(audio)
    if not values.any():
        raise SoundtexError(f"its level, {source.rms:.1g}, is too low for 24 bits")
    judged = result.audio if holds else values
    fidelity = measure_fidelity(model, target, judged, options.impose, options.loop)
    row = {
        "path": request.name,
        "source": request.target.sound,
        "seed": request.seed,
        "gain": float(f"{gain:.7g}"),
        "converged": fidelity.converged,
        "iterations": result.iterations,
        **{
            f"snr_{name}": None if np.isnan(db) else round(db, 2)
            for name, db in fidelity.snr.items()
        },
        "target": digest,
        **request.target.columns,
    }
    imposes_all = len(options.impose) == len(model.statistics)
    if isinstance(model, StatisticsModel) and realism.applies_to(model) and imposes_all:
        row[realism.NAME] = round(descriptors.predicted_realism(model, target), 2)
    row |= {"stop_reason": result.stop_reason, "unmatched": " ".join(fidelity.unmatched) or None}
    return WavResult(row, wav.encode(values, model.rate))
