"""Finding copies of one recording.

Two recordings of rain have the same statistics but for their sampling error, which shows as small
differences from one cochlear channel to the next. A copy has the same sampling error too, whatever
its gain, codec or sample rate, and keeps most of it when it is trimmed. So a sound's fingerprint
is those differences, and unrelated sounds' fingerprints have a cosine near 0.

Pairs worth comparing are found by locality-sensitive hashing (Charikar 2002): a row's signature is
the signs of random projections of its fingerprint, and rows are sorted again and again by a few
random bits of it. Copies soon land side by side.

A short or synthetic sound has little sampling error, so `confirming` has the last word.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from soundtex.analyses.confirming import Copy, confirmed_groups
from soundtex.analyses.copied_files import RowFile, files_of_rows
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.vectors import unit_rows
from soundtex.errors import SoundtexError, writing_to
from soundtex.locations.temporary import temporary_folder
from soundtex.sources.decoding import reader
from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.model import Model, Statistic

THRESHOLD = 0.55  # of the cosine; `benchmarks/curation.py` shows where copies lie
CHANCE_DEVIATIONS = 8  # a model with few statistics needs more, to stand clear of chance
# Channels count by how surely a copy keeps them: fully within the band of a telephone.
CHANNEL_WEIGHTS = ((0, 79, 80, 3400, 3401, 7000, 7001), (0.1, 0.1, 1, 1, 0.3, 0.3, 0.1))
FADE_DB = -70, -50  # re the strongest channel; a codec drops what is weaker than this
SIGNATURE_BITS = 512
WINDOW = 16  # rows that follow a row in each sorting, and are compared with it
SURE_COSINE = 0.8  # there are enough sortings to find 95 % of the pairs that are only this alike
MIN_SORTINGS = 64
BLOCK = 8192  # rows or pairs at a time, to stay in the cache


class Duplicates(NamedTuple):
    """The members of the groups, each group's earliest row first."""

    rows: Array
    columns: dict[str, Array]  # as `soundtex.duplicates` describes them
    told_apart: int  # rows that their fingerprints put in a group, and their audio in none


def duplicates(corpus: Corpus, threshold: float | None) -> Duplicates:
    """Group rows by their fingerprints, and then confirm each group on its audio.

    Fingerprints wait in a temporary file, a byte an entry, and only signatures are in memory. A
    row whose recording is gone is in no group, so that an only copy is never listed as a copy.
    """
    corpus.require(1, "finding duplicates")
    model = corpus.model
    if band_power_of(model) is None:
        raise SoundtexError(
            f"{corpus.name}: copies are found by frequency channels; its model has none"
        )
    blank = fingerprints(model, {s.name: np.ones((1, *s.shape)) for s in model.statistics})
    width = blank.shape[1]
    threshold = threshold or usual_threshold(width)

    def encoded(sounds: Statistics, rows: slice) -> tuple[Array, Array]:
        vectors = fingerprints(model, sounds)
        planes = np.random.default_rng(0).integers(0, 2, (width, SIGNATURE_BITS), np.int8) * 2 - 1
        signs = vectors @ planes.astype(np.float32) > 0
        return np.rint(vectors * 127).astype(np.int8), np.packbits(signs, 1)

    with temporary_folder() as folder:
        signatures = []
        with writing_to(folder), (folder / "fingerprints").open("wb") as file:
            for vectors, signature in corpus.stream(encoded):
                file.write(vectors.tobytes())
                signatures.append(signature)
        stored = np.memmap(folder / "fingerprints", np.int8, "r", shape=(len(corpus), width))
        first = first_copies(np.concatenate(signatures), stored, threshold)
        members = np.flatnonzero((np.bincount(first)[first] > 1) & ~corpus.gone())
        rows = np.flatnonzero(corpus.used)
        members = members[~corpus.rows.deleted(rows[members])]
        files = dict(zip(members.tolist(), files_of_rows(corpus.rows, rows[members]), strict=True))
        try:
            groups, told_apart = confirmed_groups(files, first, stored)
        finally:
            reader.release()
        listed = np.array([member.row for group in groups for member in group], int)
        firsts = np.array([group[0].row for group in groups for _ in group], int)
        similarity = np.where(listed == firsts, 1, _cosines(stored, listed, firsts))
        del stored  # Windows cannot remove a file that is mapped
    columns = _columns(groups, similarity, [files[row] for row in listed.tolist()])
    order = np.lexsort((-similarity, listed != firsts, columns["group"]))
    ordered = {name: values[order] for name, values in columns.items()}
    return Duplicates(rows[listed[order]], ordered, told_apart)


def usual_threshold(width: int) -> float:
    """Give the least cosine of a copy, for fingerprints with this many entries."""
    return min(max(THRESHOLD, CHANCE_DEVIATIONS / math.sqrt(width)), 0.95)


def _columns(groups: list[list[Copy]], similarity: Array, files: list[RowFile]) -> dict[str, Array]:
    copies = [copy for group in groups for copy in group]
    return {
        "group": np.array([number for number, group in enumerate(groups, 1) for _ in group], int),
        "similarity": similarity,
        "confirmed": np.array([copy.confirmed for copy in copies], bool),
        "keep": np.array([copy.keep for copy in copies], bool),
        "format": np.array([file.format for file in files], object),
        "sample_rate": np.array([file.sample_rate for file in files], int),
        "audio_channels": np.array([file.audio_channels for file in files], int),
        "duration": np.array([file.duration for file in files], float),
        "file_size": np.array([file.file_size for file in files], int),
        "path": np.array([file.path for file in files], object),
    }


def band_power_of(model: Model) -> Statistic | None:
    """Find the statistic that gives each frequency channel's power, which fingerprints need."""
    spectra = (s for s in model.statistics if [d.units for d in s.dimensions] == ["Hz"])
    return next((s for s in spectra if s.group is None), None)


def fingerprints(model: Model, sounds: Statistics) -> Array:
    """Make (sounds, entries) from -1 to 1, from the statistics that have a row for each channel."""
    band_power = band_power_of(model)
    assert band_power
    channel = band_power.dimensions[0]
    channel_weights = np.interp(np.array(channel.labels), *CHANNEL_WEIGHTS)
    power = sounds[band_power.name]
    share = ratio(power, (power * channel_weights).max(1, keepdims=True))
    weights = channel_weights * np.interp(10 * np.log10(np.maximum(share, 1e-30)), FADE_DB, (0, 1))
    weights = np.minimum(weights[:, 1:], weights[:, :-1]).astype(np.float32)
    parts = []
    for statistic in (s for s in model.statistics if s.dimensions[0] == channel):
        detail = _channel_differences(statistic, sounds[statistic.name], weights)
        detail[~np.isfinite(detail)] = 0
        # Squashed, or a few large steps in a tonal sound's spectrum would outweigh the rest.
        parts.append(np.tanh(ratio(detail, np.abs(detail).mean(1, keepdims=True))))
    return np.concatenate(parts, 1, dtype=np.float32)


def _channel_differences(statistic: Statistic, values: Array, weights: Array) -> Array:
    """Subtract each imposed entry from that of the next channel, and weigh the differences."""
    imposed = statistic.imposed
    if statistic.symmetric:  # a pair of channels moves up together
        kept = imposed[1:, 1:] & imposed[:-1, :-1]
        first, second = np.nonzero(kept)[:2]
        above, below = values[:, 1:, 1:][:, kept], values[:, :-1, :-1][:, kept]
        return np.asarray((above - below) * np.minimum(weights[:, first], weights[:, second]))
    if statistic.minimum >= 0:
        values = np.log(np.maximum(values, 1e-30))
    detail, kept = np.diff(values, axis=1), imposed[1:] & imposed[:-1]
    if statistic.minimum >= 0 and imposed.ndim > 1 and imposed.shape[1] > 1:
        # A modulation spectrum is smooth along its own axis too.
        detail, kept = np.diff(detail, axis=2), kept[:, 1:] & kept[:, :-1]
    return np.asarray(detail[:, kept] * weights[:, np.nonzero(kept)[0]])


def first_copies(signatures: Array, vectors: Array, threshold: float) -> Array:
    """For each row, find the first row that a chain of pairs over the threshold joins it to."""
    count, rng = len(signatures), np.random.default_rng(0)
    p_same_bit = 1 - math.acos(SURE_COSINE) / math.pi
    sortings = max(MIN_SORTINGS, round(3 / p_same_bit ** math.log2(max(count / WINDOW, 1))))
    p_flipped = math.acos(threshold) / math.pi
    flipped_bits = SIGNATURE_BITS * p_flipped  # on average, for a pair at the threshold
    max_differing_bits = flipped_bits + 3 * math.sqrt(flipped_bits * (1 - p_flipped))
    words, groups = signatures.view(np.uint64), np.arange(count)
    key_bytes = np.ascontiguousarray(signatures.T)
    for _ in range(sortings):
        key = np.zeros(count, np.uint32)
        for byte in rng.permutation(len(key_bytes))[:4]:
            key = key << 8 | key_bytes[byte]
        order = np.argsort(key)
        bits, partners = _nearest_in_window(words[order], groups[order])
        near = np.flatnonzero(bits <= max_differing_bits)
        left, right = order[near], order[partners[near]]
        alike = _cosines(vectors, left, right) >= threshold
        if alike.any():
            ends = groups[left[alike]], groups[right[alike]]
            links = coo_array((np.ones(len(ends[0]), bool), ends), (count, count))
            groups = connected_components(links, directed=False)[1][groups]
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    return np.asarray(first[group])


def _nearest_in_window(words: Array, groups: Array) -> tuple[Array, Array]:
    """Find, of the `WINDOW` rows after each, the one in another group with the nearest signature.

    Returns how many bits differ, and that row. So no row costs more than one pair in each sorting.
    """
    best = np.full(len(words), np.iinfo(np.uint16).max, np.uint16)  # bits * WINDOW + step - 1
    for start in range(0, len(words), BLOCK):
        rows = slice(start, start + BLOCK + WINDOW)
        block, group = np.ascontiguousarray(words[rows].T), groups[rows]
        for step in range(1, min(WINDOW + 1, len(group))):
            bits = np.bitwise_count(block[:, step:] ^ block[:, :-step]).sum(0, np.uint16)
            bits[group[step:] == group[:-step]] = 2 * SIGNATURE_BITS
            found = best[start : start + len(bits)]
            np.minimum(found, bits * WINDOW + (step - 1), out=found)
    return best // WINDOW, np.arange(len(words)) + best % WINDOW + 1


def _cosines(vectors: Array, left: Array, right: Array) -> Array:
    cosines = np.empty(len(left))
    for at in range(0, len(left), BLOCK):
        pair = (vectors[rows[at : at + BLOCK]].astype(np.float32) for rows in (left, right))
        cosines[at : at + BLOCK] = np.einsum("ij,ij->i", *map(unit_rows, pair))
    return np.minimum(cosines, 1)
