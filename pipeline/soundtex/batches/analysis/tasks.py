"""What analysis asks of a worker. Workers import this, so it leaves the store alone."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from soundtex.errors import SoundtexError
from soundtex.locations import Location
from soundtex.sources.decoding.reader import Reader
from soundtex.sources.paths import locate
from soundtex.sources.recordings import Excerpt, Measurement, measure_file
from soundtex_core.model import Model

# Rough costs on one core, which only size the tasks and decide whether to start workers.
SECONDS_FOR_A_SECOND = 0.006
COMPRESSED_BYTES_A_SECOND, PCM_BYTES_A_SECOND = 16_000, 60_000


@dataclass(frozen=True, slots=True)
class Job:
    row: int
    excerpt: Excerpt
    file_size: int

    def cost(self) -> float:
        seconds = self.excerpt.duration or likely_seconds(self.excerpt.path, self.file_size)
        return 0.005 + seconds * SECONDS_FOR_A_SECOND


def likely_seconds(path: Location, size: int) -> float:
    plain = path.suffix.lower() in (".wav", ".flac", ".aif", ".aiff")
    return size / (PCM_BYTES_A_SECOND if plain else COMPRESSED_BYTES_A_SECOND)


def measure_job(model: Model, job: Job) -> Measurement:
    measurement = measure_file(model, job.excerpt)
    statistics = {name: v.astype(np.float32) for name, v in measurement.statistics.items()}
    for name, value in statistics.items():
        if not np.isfinite(value).all():
            raise SoundtexError(f"{name} came out as NaN or infinity")
    return replace(measurement, statistics=statistics)


def file_seconds(root: Location, path: str) -> float:
    with closing(Reader(locate(root, path))) as reader:
        return reader.seconds()
