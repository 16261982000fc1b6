"""A folder of some sounds' audio, with a manifest, to hand to someone."""

import re
import shutil
from pathlib import Path

import numpy as np
import soundfile

from soundtex.errors import SoundtexError, cause, writing_to
from soundtex.locations import Location
from soundtex.locations.files import replacing, require_vacant
from soundtex.outputs.listed_sounds import ListedSounds
from soundtex.outputs.naming import MANIFEST, wav_name
from soundtex.outputs.tables import as_csv, kept_as_text
from soundtex.sources.decoding import reader
from soundtex.sources.folders import AUDIO_NAME_PATTERN
from soundtex.sources.manifests.events import locates_sound
from soundtex.sources.paths import locate

LARGEST_WAV_BYTES = 2**32 - 2**20


def collect(sounds: ListedSounds, folder: Location) -> tuple[int, dict[str, str]]:
    """Fill a new folder. Return how many sounds it has, and why each of the others is missing."""
    require_vacant(folder, "free for the audio", ".lock")
    files, problems, taken = {}, {}, {MANIFEST}
    try:
        for row in np.lexsort((sounds.offsets, sounds.paths.astype(str))).tolist():
            source, duration = locate(sounds.root, sounds.paths[row]), sounds.durations[row]
            is_whole = not sounds.offsets[row] and np.isnan(duration) and not sounds.channels[row]
            name = _free_name(sounds.ids[row], source.suffix if is_whole else ".wav", taken)
            try:
                opened = reader.reader_for(source)
            except (SoundtexError, OSError) as error:
                problems[sounds.ids[row]] = cause(error)
                continue
            with writing_to(folder):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            try:
                with replacing(folder / name) as partial:
                    if is_whole:
                        with opened.content.open() as whole, partial.open("wb") as copy:
                            shutil.copyfileobj(whole, copy)
                    else:
                        _cut(opened, sounds.offsets[row], duration, sounds.channels[row], partial)
                files[row] = name
            except SoundtexError as error:
                problems[sounds.ids[row]] = cause(error)
                reader.release()
    finally:
        reader.release()
    if files:
        rows = sorted(files)
        with replacing(folder / MANIFEST) as partial:
            partial.write_bytes(_manifest(sounds.at(np.array(rows)), [files[row] for row in rows]))
    return len(files), problems


def _free_name(sound: str, suffix: str, taken: set[str]) -> str:
    """Name a file after its id, in a way that is safe, and new on any file system."""
    stem = re.sub(r"\.\w{2,4}(?=@[\d.-]+(#\w+)?$|#ch\d+$)", "", sound).lstrip("/")
    if re.search(AUDIO_NAME_PATTERN, stem):
        stem = stem.rpartition(".")[0]
    stem = wav_name(stem, 0).removesuffix(".seed0.wav")
    suffix = suffix if re.fullmatch(r"\.\w{1,5}", suffix) else ""
    name, number = stem + suffix, 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}~{number}{suffix}"
    taken.add(name.casefold())
    return name


def _cut(source: reader.Reader, offset: float, duration: float, channel: int, file: Path) -> None:
    """Write an excerpt's samples as they are, or only the audio channel that was measured."""
    if channel > source.channels:
        raise SoundtexError(f"has no audio channel {channel}: it has {source.channels}")
    channel = channel or (0 if source.w_channel is None else source.w_channel + 1)
    rows, count = (slice(channel - 1, channel), 1) if channel else (slice(None), source.channels)
    start = round(offset * source.rate)
    length = None if np.isnan(duration) else round(duration * source.rate)
    subtype = {1: "PCM_16", 2: "PCM_16", 3: "PCM_24"}.get(source.sample_bytes or 0, "FLOAT")
    most = length or round(source.seconds() * source.rate) if source.sample_bytes else length or 0
    kind = "RF64" if 4 * count * most > LARGEST_WAV_BYTES else "WAV"
    with (
        file.open("wb") as out,
        soundfile.SoundFile(out, "w", source.rate, count, subtype, format=kind) as wav,
    ):
        for block in source.read(start, None if length is None else start + length):
            samples = block[rows].T
            # As whole numbers, since libsndfile would scale floats by one step less than it reads.
            wav.write(samples if subtype == "FLOAT" else (samples * 2.0**31).astype(np.int32))
        if not wav.frames:
            raise SoundtexError(f"holds no audio after {offset:g} s")


def _manifest(sounds: ListedSounds, files: list[str]) -> bytes:
    table = {"id": sounds.ids.tolist(), "path": files}
    if sounds.offsets.any() or not np.isnan(sounds.durations).all():
        names = [path.rpartition("/")[2] for path in sounds.paths.tolist()]
        table |= {"cut_from": names, "cut_at_s": sounds.offsets.tolist()}
    for name, values in sounds.columns.items():
        cells = kept_as_text([None if cell != cell else cell for cell in values.tolist()])
        table[f"{name} (original)" if locates_sound(name) or name in table else name] = cells
    return b"\xef\xbb\xbf" + as_csv(list(table), zip(*table.values(), strict=True))
