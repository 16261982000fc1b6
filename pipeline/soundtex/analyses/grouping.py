"""Sorting a corpus into groups of like sounds, by spectral clustering (Ng, Jordan & Weiss 2002).

A sample is clustered by who is whose neighbour, which follows a group of any shape. Every other
sound then joins the group that its nearest sounds in the sample are in.
"""

import warnings

import numpy as np
from scipy import linalg

from soundtex.analyses import search_index
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sampling import leading_basis, only, passage_numbers, thrifty_sample
from soundtex.analyses.vectors import unit_rows
from soundtex.errors import SoundtexError
from soundtex_core.arrays import Array

SAMPLE_ROWS = 2048
MAX_GROUPS, MAX_AUTO_GROUPS = 200, 30
NEIGHBOURS, VOTERS = 10, 5
SILHOUETTE_DIMENSIONS = 32
NEAR_BEST = 0.9  # of the best silhouette; the most groups that reach it are taken


def group(whole: Corpus, chosen: Corpus, count: int | None) -> dict[str, Array]:
    """Give each chosen row a `group`, its `similarity` to that one's centre, and `typical`.

    With no `count`, it is found from the sounds. Groups are numbered from 1, the largest first.
    """
    chosen.require(max(3, count or 0), f"sorting into {count or 'several'} groups")
    space, rows = search_index.space_of(whole), np.flatnonzero(chosen.used)
    sampled = thrifty_sample(rows, np.zeros(len(rows), int), SAMPLE_ROWS)
    full = np.concatenate(only(whole, sampled).map(lambda sounds, _: space.directions(sounds)))
    basis = leading_basis(full)
    if not basis.size:
        raise SoundtexError(f"{chosen.name}: its sounds all have the same statistics")
    sample = unit_rows(full @ basis)
    groups = _clustered(sample, passage_numbers(whole)[sampled], count)
    members = np.eye(groups.max() + 1, dtype=np.float32)[groups]
    centres = unit_rows(members.T @ full)
    in_sample = np.full(len(rows), -1)
    in_sample[np.searchsorted(rows, sampled)] = groups

    def assigned(vectors: Array, some: slice) -> tuple[Array, Array]:
        cosines = unit_rows(vectors @ basis) @ sample.T
        least = np.partition(cosines, -min(VOTERS, len(sample)), 1)[:, -min(VOTERS, len(sample))]
        votes = np.where(cosines >= least[:, None], cosines + 1, 0) @ members
        found = np.where(in_sample[some] < 0, votes.argmax(1), in_sample[some])
        return found, np.einsum("ij,ij->i", vectors, centres[found])

    parts = search_index.map_vectors(whole, chosen, space, assigned)
    found, similarity = map(np.concatenate, zip(*parts, strict=True))
    numbers = 1 + np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]
    order = np.lexsort((-similarity, numbers))
    typical = np.zeros(len(rows), bool)
    typical[order[np.unique(numbers[order], return_index=True)[1]]] = True
    return {
        "group": numbers,
        "similarity": np.minimum(similarity, 1, dtype=float),
        "typical": typical,
    }


def _clustered(vectors: Array, passages: Array, count: int | None) -> Array:
    from sklearn.metrics import silhouette_score

    most = count or min(MAX_AUTO_GROUPS, max(2, len(vectors) // 4))
    axes = _graph_axes(vectors, passages, most)
    if count:
        return _k_means(axes, count)
    leading = unit_rows(vectors[:, :SILHOUETTE_DIMENSIONS]).astype(float)
    distances = np.maximum(1 - leading @ leading.T, 0) * (1 - np.eye(len(leading)))
    trials = [_k_means(axes, count) for count in range(2, most + 1)]
    scores = np.array(
        [
            silhouette_score(distances, groups, metric="precomputed") if groups.any() else -1
            for groups in trials
        ]
    )
    good = scores >= min(scores.max(), NEAR_BEST * scores.max())
    return trials[int(np.flatnonzero(good)[-1])]


def _graph_axes(vectors: Array, passages: Array, count: int) -> Array:
    """Find (sounds, count): the smoothest functions on the graph of nearest neighbours."""
    size = len(vectors)
    cosines = (vectors @ vectors.T).astype(float)
    neighbours = int(np.clip(size // (2 * count), 2, NEIGHBOURS))
    # A passage's own rows would be all of each other's neighbours, and each passage a group.
    is_mate = passages[:, None] == passages
    if len(np.unique(passages)) < 4 * count:
        is_mate = np.eye(size, dtype=bool)
    nearest = np.argsort(np.where(is_mate, 2, -cosines), 1, kind="stable")[:, :neighbours]
    links = np.zeros((size, size))
    np.put_along_axis(links, nearest, 1, 1)
    # Faint links between all sounds say which islands of the graph belong together.
    links = links + links.T + 0.1 * neighbours / size * (1 + cosines) ** 2
    scale = links.sum(1) ** -0.5
    _, axes = linalg.eigh(links * scale * scale[:, None], subset_by_index=(size - count, size - 1))
    return np.asarray(axes[:, ::-1])


def _k_means(axes: Array, count: int) -> Array:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # exact copies
        groups = KMeans(count, n_init=10, random_state=0).fit_predict(unit_rows(axes[:, :count]))
    return np.asarray(np.unique(groups, return_inverse=True)[1])
