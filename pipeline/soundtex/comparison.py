"""Pair syntheses with their originals, whichever method made them, and score each pair."""

import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

from soundtex.errors import OptionError, SoundtexError, errors_about
from soundtex.locations import OUTPUT_MARKER, STORE_MARKER, Location, absolute, location
from soundtex.outputs.listing import listed_syntheses
from soundtex.outputs.marker import read_marker
from soundtex.sources import folders, names
from soundtex.sources.paths import locate
from soundtex.sources.recordings import (
    Excerpt,
    mono_samples,
    open_recording,
    without_early_end_warning,
)
from soundtex.sources.samples import Audio, Samples
from soundtex.sources.source import read_source
from soundtex_core import measures, presets
from soundtex_core.arrays import Array
from soundtex_core.cochleagram import RATE
from soundtex_core.signals.resampling import resample
from soundtex_core.signals.sound import Sound

LONGEST_SECONDS = 60.0  # `copy` sets every piece of one sound against all of the other


@dataclass(frozen=True)
class Pair:
    """An original and a synthesis: their names, and where to read each.

    `loop` says that soundtex made the synthesis as a loop, which then has no ends to fade.
    """

    original: str
    synthetic: str
    excerpt: Excerpt
    file: Location | Samples
    loop: bool

    @property
    def synthesis(self) -> Excerpt:
        return Excerpt(self.file)


def find_pairs(
    original: Audio, synthetic: Sequence[Audio], root: Location | None
) -> tuple[list[Pair], list[str]]:
    """Return the pairs, and the names of the syntheses that have no original.

    A sound in memory has no name to be paired by, so there must then be one original.
    """
    files = [location(sound) for sound in synthetic if not isinstance(sound, Samples)]
    arrays = [sound for sound in synthetic if isinstance(sound, Samples)]
    pairs, unmatched = list[Pair](), list[str]()
    if isinstance(original, Samples):
        originals = {original.name: Excerpt(original)}
    else:
        originals = _list_originals(location(original), root)
    if arrays and len(originals) != 1:
        raise OptionError(f"{original}: has many sounds, and a synthesis in memory needs just one")
    if files:
        path = None if isinstance(original, Samples) else location(original)
        pairs, unmatched = _pair_files(path, originals, files)
    name, excerpt = next(iter(originals.items()))
    pairs += [Pair(name, array.name, excerpt, array, array.is_loop) for array in arrays]
    return pairs, unmatched


def _pair_files(
    original: Location | None, originals: dict[str, Excerpt], synthetic: Sequence[Location]
) -> tuple[list[Pair], list[str]]:
    """Do `find_pairs` for syntheses on disk. `original` is None for a sound in memory.

    An output folder's manifest says what each file was made from. Other files are matched by
    name. A single original file gets every synthesis, unless some were made from it.
    """
    is_one_file = original is None or (original.is_file() and folders.is_audio(str(original)))
    own_name = next(iter(originals)) if original is None else original.name
    by_stem: dict[str, list[str]] = {}
    for name in originals:
        for stem in {_stem(name), _stem(posixpath.basename(name))}:
            by_stem.setdefault(stem, []).append(name)
    pairs: list[Pair] = []
    unmatched: list[str] = []
    holds_loops = cache(_holds_loops)
    for path in synthetic:
        listed = list(_list_syntheses(path))
        any_made_from_it = any(source and source.endswith(own_name) for *_, source in listed)
        for file, name, source in listed:
            if is_one_file:
                belongs = not any_made_from_it or (source or "").endswith(own_name)
                sound = next(iter(originals)) if belongs else None
            elif source in originals:
                sound = source
            else:
                sound = _original_named_like(source or name, by_stem)
            if sound is None:
                unmatched.append(names.escape(str(file)))
                continue
            loop = holds_loops(_folder_of(absolute(file)) if source is None else absolute(path))
            pairs.append(
                Pair(sound, names.escape(str(file)), originals[sound], absolute(file), loop)
            )
    if not pairs:
        raise SoundtexError(f"{synthetic[0]}: no file is named after a recording of {original}")
    return pairs, unmatched


def _list_originals(path: Location, root: Location | None) -> dict[str, Excerpt]:
    """List the excerpts of a store, folder, manifest or audio file, by id."""
    if (path / STORE_MARKER).exists():
        from soundtex.store.datasets import of_store
        from soundtex.store.labelled import excerpts_of

        store = of_store(absolute(path))
        return dict(zip(store["sound"].to_numpy(), excerpts_of(store, root), strict=True))
    listed = read_source(path, root, None, None)
    return {
        e.sound: Excerpt(locate(listed.root, e.path), e.offset, e.duration, e.channel)
        for e in listed.entries
    }


def _list_syntheses(path: Location) -> Iterator[tuple[Location, str, str | None]]:
    """Yield each file, its name within `path`, and its source's id if a manifest records that."""
    with errors_about(path):
        path.stat()
    if (path / STORE_MARKER).exists():
        raise OptionError(f"{path} is a store. The originals come first, and then the syntheses")
    if (path / OUTPUT_MARKER).exists():
        yield from (
            (path / row["path"], row["path"], row["source"]) for row in listed_syntheses(path)
        )
    elif path.is_dir():
        files = map(names.unescape, folders.list_audio(path).files.to_pylist())
        yield from ((path / name, name, None) for name in files)
    else:
        yield path, path.name, None


def _folder_of(file: Location) -> Location | None:
    """Find the output folder that a file on disk lies in, if any."""
    parents = file.parents if isinstance(file, Path) else ()
    return next((parent for parent in parents if (parent / OUTPUT_MARKER).is_file()), None)


def _holds_loops(folder: Location | None) -> bool:
    return folder is not None and read_marker(folder).options.loop


def _stem(name: str) -> str:
    return posixpath.splitext(name)[0].casefold()


def _original_named_like(name: str, by_stem: dict[str, list[str]]) -> str | None:
    """Find the one original whose stem starts this name, as `fire` starts `fire_RI.wav`."""
    for candidate in (name.casefold(), posixpath.basename(name).casefold()):
        for end in reversed([match.start() for match in re.finditer(r"[\W_]|$", candidate)]):
            if sounds := by_stem.get(candidate[:end]):
                return sounds[0] if len(sounds) == 1 else None
    return None


@dataclass(frozen=True)
class Recording:
    """The first minute of an excerpt, in mono at the default model's rate."""

    excerpt: Excerpt
    samples: Array
    file_rate: int
    warnings: tuple[str, ...]

    @classmethod
    def read(cls, excerpt: Excerpt) -> "Recording":
        excerpt = replace(
            excerpt, duration=min(excerpt.duration or LONGEST_SECONDS, LONGEST_SECONDS)
        )
        with (
            errors_about(excerpt.path),
            open_recording(presets.preset(presets.DEFAULT), excerpt) as opened,
        ):
            samples = np.concatenate(list(opened.sound.blocks()), 1)[0].astype(np.float64)
        warnings = without_early_end_warning(opened.warnings)
        return cls(
            excerpt, samples, opened.sample_rate, tuple(f"{excerpt.path}: {w}" for w in warnings)
        )

    def resampled_by_fft(self, rate: int) -> Array:
        """Read it again at `rate`. A filter would click at the ends, and so add an impact."""
        samples = mono_samples(self.excerpt, self.file_rate)
        size = round(len(samples) * rate / self.file_rate)
        return samples if rate == self.file_rate else np.asarray(signal.resample(samples, size))


def _resampled(samples: Array, rate: int, new_rate: int) -> Array:
    return np.asarray(np.concatenate(list(resample([samples[None]], rate, new_rate)), 1)[0])


def compare_pair(pair: Pair) -> tuple[dict[str, float], list[str]]:
    """Return a pair's scores, and any warnings. Both are first limited to the lower bandwidth."""
    recordings = Recording.read(pair.excerpt), Recording.read(pair.synthesis)
    rate = min(RATE, *(recording.file_rate for recording in recordings))
    model = presets.preset(presets.DEFAULT)
    at_lower_rate = [recording.resampled_by_fft(rate) for recording in recordings]
    band_limited = [
        _resampled(_resampled(recording.samples, RATE, rate), rate, RATE)
        if recording.file_rate > rate
        else recording.samples
        for recording in recordings
    ]
    target, measured = (
        model.measure(replace(Sound.of(samples), top_hz=rate / 2), loop=loop)
        for samples, loop in zip(band_limited, (False, pair.loop), strict=True)
    )
    scores = {f"snr_{name}": db for name, db in model.snr(target, measured).items()} | {
        "rhythm": measures.rhythm(*band_limited),
        "rhythm_of_original": measures.rhythm(band_limited[0], band_limited[0]),
        "tone": measures.tone(*band_limited),
        "impacts": measures.impacts(at_lower_rate[0], at_lower_rate[1], rate),
        "copy": measures.copy(at_lower_rate[0], at_lower_rate[1], rate),
    }
    return scores, [warning for recording in recordings for warning in recording.warnings]
