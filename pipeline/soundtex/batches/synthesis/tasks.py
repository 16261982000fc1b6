"""What synthesis asks of a worker."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from soundtex.analyses import descriptors, realism
from soundtex.errors import SoundtexError, errors_about
from soundtex.execution.threads import spare_threads
from soundtex.outputs import wav
from soundtex.outputs.checkpoints import CheckpointFile
from soundtex.outputs.folder import SynthesisOptions
from soundtex.sources.recordings import Excerpt, measure_file
from soundtex_core.arrays import Statistics
from soundtex_core.model import checked_target
from soundtex_core.synthesis.synthesize import measure_fidelity, noise_source, synthesize

DEFAULT_RMS = 0.01  # for statistics that come with no level


@dataclass(frozen=True)
class TargetStatistics:
    """Statistics that have been measured, and their sound's level."""

    statistics: Statistics
    rms: float

    def __post_init__(self) -> None:
        if not 0 < self.rms < np.inf:
            raise SoundtexError(f"rms must be over 0, not {self.rms}")


@dataclass(frozen=True)
class Target:
    """A sound to synthesize: from its statistics, or from a recording to be measured afresh.

    `noise` stands in for its id in choosing the starting noise. `columns` go into the manifest.
    """

    sound: str
    source: TargetStatistics | Excerpt
    noise: str | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)

    def digest(self) -> str:
        """Changes when the statistics or the recording do. It never looks like a number."""
        digest = hashlib.sha256()
        if isinstance(self.source, TargetStatistics):
            for values in (*self.source.statistics.values(), self.source.rms):
                digest.update(np.asarray(values, "<f4").tobytes())
        elif self.source.path.exists():
            status, excerpt = self.source.path.stat(), self.source
            digest.update(
                repr(
                    (status.st_size, status.st_mtime_ns, excerpt.offset, excerpt.duration)
                ).encode()
            )
        return "t" + digest.hexdigest()[:16]


@dataclass(frozen=True)
class Job:
    target: Target
    seed: int
    name: str
    digest: str
    checkpoint: CheckpointFile


def synthesize_job(options: SynthesisOptions, job: Job) -> tuple[dict[str, Any], bytes]:
    """The manifest's row, and the WAV."""
    model, source = options.model, job.target.source
    if isinstance(source, Excerpt):
        with errors_about(source.path):
            measurement = measure_file(model, source)
        source = TargetStatistics(measurement.statistics, measurement.rms)
    target = checked_target(model, source.statistics)
    noise = noise_source(job.seed, job.target.noise or job.target.sound)
    audio, iterations, _ = synthesize(
        model,
        target,
        options.samples,
        options.impose,
        noise,
        job.checkpoint,
        spare_threads(),
        options.method,
    )
    values, gain = wav.quantised(audio * source.rms)
    if not values.any():
        raise SoundtexError(f"its level, {source.rms:.1g}, is too low for 24 bits")
    fidelity = measure_fidelity(model, target, values, options.impose)
    row = {
        "path": job.name,
        "source": job.target.sound,
        "seed": job.seed,
        "gain": float(f"{gain:.7g}"),
        "converged": fidelity.converged,
        "iterations": iterations,
        **{
            f"snr_{name}": None if np.isnan(db) else round(db, 2)
            for name, db in fidelity.snr.items()
        },
        "target": job.digest,
        **job.target.columns,
    }
    if realism.applies_to(model) and len(options.impose) == len(model.statistics):
        row[realism.NAME] = round(descriptors.predicted_realism(model, target), 2)
    return row, wav.encode(values, model.rate)
