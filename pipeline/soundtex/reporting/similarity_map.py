"""Each sound's nearest neighbours, and its place on a map where similar sounds lie together.

Both use the similarity of `soundtex similar`, and both rest on *landmarks*: a sample of the sounds,
or all of a small corpus. t-SNE lays the landmarks out, and any other sound goes among those that
are most like it. In a large corpus, a sound is compared only with those that belong to the
landmarks nearest to it, as in an inverted-file index.
"""

from dataclasses import dataclass

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.search_index import space_of
from soundtex.errors import writing_to
from soundtex.locations.temporary import temporary_folder
from soundtex_core.arrays import Array

NEIGHBOURS = 6
LANDMARKS = 2000
EXACT_SOUNDS = 10_000  # up to so many, each sound is compared with every other
SEARCHED_LANDMARKS = 32  # past that, with the sounds of so many landmarks
MIN_MAPPED = 20  # t-SNE of fewer sounds says nothing
PLACING_LANDMARKS = 8
FULL_SCALE = 32767  # of a unit vector in int16
BLOCK = 1024  # sounds at a time


@dataclass(frozen=True)
class SimilarityMap:
    neighbours: Array  # (sounds, neighbours) of indices, the nearest first; -1 if there are too few
    similarities: Array  # (sounds, neighbours)
    positions: Array | None  # (sounds, 2)


def similarity_map(whole: Corpus, shown: Corpus) -> SimilarityMap:
    """Map the `shown` sounds. The `whole` corpus sets the scale of similarity."""
    space = space_of(whole)
    with temporary_folder() as folder:
        with writing_to(folder), (folder / "vectors").open("wb") as file:
            for unit in shown.stream(lambda sounds, _: space.directions(sounds)):
                file.write(np.rint(unit * FULL_SCALE).astype(np.int16).tobytes())
        vectors = np.memmap(folder / "vectors", np.int16, "r", shape=(len(shown), len(space.mean)))
        found = map_vectors(vectors)
        del vectors  # Windows cannot remove a file that is mapped
    return found


def map_vectors(vectors: Array) -> SimilarityMap:
    """Map unit vectors, (sounds, entries) at `FULL_SCALE`."""
    rows = np.arange(len(vectors))
    landmarks = np.sort(np.random.default_rng(0).permutation(rows)[:LANDMARKS])
    near_landmarks, likeness = _nearest(vectors, rows, landmarks, SEARCHED_LANDMARKS)
    if len(rows) <= EXACT_SOUNDS:
        near, cosines = _nearest(vectors, rows, rows, NEIGHBOURS + 1)
    else:
        near, cosines = _nearest_by_landmark(vectors, near_landmarks, NEIGHBOURS + 1)
    others = np.argsort(near == rows[:, None], 1, kind="stable")[:, :-1]  # all but the sound itself
    near, cosines = (np.take_along_axis(found, others, 1) for found in (near, cosines))
    if len(rows) < MIN_MAPPED:
        return SimilarityMap(near, cosines, None)
    laid_out = _tsne(vectors[landmarks] / np.float32(FULL_SCALE))
    positions = _place_among(laid_out, near_landmarks, likeness)
    positions[landmarks] = laid_out
    return SimilarityMap(near, cosines, positions)


def _nearest(vectors: Array, queries: Array, candidates: Array, count: int) -> tuple[Array, Array]:
    """For each query row, return the indices in `candidates` of the nearest, and their cosines."""
    targets = vectors[candidates].astype(np.float32).T / FULL_SCALE**2
    parts = [
        _largest(vectors[queries[at : at + BLOCK]].astype(np.float32) @ targets, count)
        for at in range(0, len(queries), BLOCK)
    ]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _largest(values: Array, count: int) -> tuple[Array, Array]:
    """Return the indices of each row's largest values, the largest first, and those values."""
    count = min(count, values.shape[1])
    best = np.argpartition(values, -count, 1)[:, -count:]
    best = np.take_along_axis(best, np.argsort(-np.take_along_axis(values, best, 1), 1), 1)
    return best, np.take_along_axis(values, best, 1)


def _nearest_by_landmark(vectors: Array, near_landmarks: Array, count: int) -> tuple[Array, Array]:
    """Find each row's nearest among the rows whose first landmark is one of its own."""
    near = np.full((len(vectors), count), -1)
    cosines = np.full(near.shape, -np.inf, np.float32)
    order = np.argsort(near_landmarks, None, kind="stable")
    starts = np.cumsum(np.bincount(near_landmarks.ravel()))[:-1]
    for entries in np.split(order, starts):
        queries, rank = np.divmod(entries, near_landmarks.shape[1])
        members = queries[rank == 0][:BLOCK]  # or a heap of copies would take quadratic time
        if len(members):
            found, likeness = _nearest(vectors, queries, members, count)
            best, cosines[queries] = _largest(np.hstack([cosines[queries], likeness]), count)
            near[queries] = np.take_along_axis(np.hstack([near[queries], members[found]]), best, 1)
    return near, cosines


def _tsne(vectors: Array) -> Array:
    from sklearn.manifold import TSNE

    perplexity = min(30, len(vectors) / 4)
    tsne = TSNE(perplexity=perplexity, max_iter=500, random_state=0)
    return np.asarray(tsne.fit_transform(vectors))


def _place_among(laid_out: Array, near_landmarks: Array, likeness: Array) -> Array:
    """Put each sound at a weighted mean of the places of its nearest landmarks.

    One that the map has put far from the first counts little, or the sound would land in between,
    among sounds that are like neither.
    """
    places, likeness = (
        laid_out[near_landmarks[:, :PLACING_LANDMARKS]],
        likeness[:, :PLACING_LANDMARKS],
    )
    apart = np.sum((places - places[:, :1]) ** 2, 2) / laid_out.var(0).sum()
    weights = np.exp(15 * (likeness - likeness[:, :1])) / (1 + 50 * apart) ** 2
    return np.asarray(np.einsum("ij,ijk->ik", weights / weights.sum(1, keepdims=True), places))
