"""Sorts waveforms by shape: wavelet features, PCA, t-SNE and DBSCAN, after Shen et al."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.cluster import DBSCAN
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors
from threadpoolctl import threadpool_limits

from stimloop.errors import InputError
from stimloop.extras import need

FEWEST = 100

_COMPONENTS = 30
_MOST_EMBEDDED = 3000
_LEAST_SHARE = 0.02
_PERCENTILES = (95, 90, 80, 70, 60, 50, 40, 30)
_SMALLEST = 25  # spikes in a cluster
_LEAST_SEPARATION = 3.5  # the two halves of one normal cloud have 2.65

Floats = NDArray[np.float64]
Labels = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Clusters:
    """`labels` count from 0, the largest cluster first. Only the `embedded` went through t-SNE."""

    labels: NDArray[np.int64]
    embedded: NDArray[np.int64]
    points: NDArray[np.float64]
    radius: float


def features_of(waveforms: NDArray[np.floating]) -> NDArray[np.float64]:
    """The samples, and their five-level db3 transform: 118 values for 48 samples."""
    pywt = need("pywt", "nerve", "Clustering")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Level value")  # the published depth reaches the edges
        return np.hstack([waveforms, *pywt.wavedec(waveforms, "db3", level=5)], dtype=np.float64)


def cluster_waveforms(waveforms: ArrayLike, *, seed: int = 0) -> Clusters:
    """Each row is one spike. The same seed gives the same clusters."""
    rows = np.asarray(waveforms)
    if rows.ndim != 2 or len(rows) < FEWEST or rows.shape[1] < 8 or not np.isfinite(rows).all():
        raise InputError(f"clustering needs {FEWEST} or more rows, each of 8 or more numbers.")
    if not np.ptp(rows, axis=0).any():
        raise InputError("the waveforms are all the same, so there is nothing to cluster.")
    embedded = np.sort(np.random.default_rng(seed).permutation(len(rows))[:_MOST_EMBEDDED])
    sample = features_of(rows[embedded])
    with threadpool_limits(1):  # sums in another order would give another map
        pca = PCA(min(_COMPONENTS, sample.shape[1]), svd_solver="full").fit(sample)
        components = pca.transform(sample)
        points = TSNE(random_state=seed, max_iter=750).fit_transform(components).astype(np.float64)
    radius, found = max(_attempts(points, components), key=lambda attempt: attempt[1].max())
    # The others go with their nearest neighbours in shape.
    voter = KNeighborsClassifier().fit(components, found)
    pieces = np.array_split(rows, len(rows) // 20_000 + 1)
    labels = np.concatenate([voter.predict(pca.transform(features_of(each))) for each in pieces])
    labels[embedded] = found
    ranks = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    return Clusters(ranks[labels], embedded, points, radius)


def _attempts(points: Floats, components: Floats) -> Iterator[tuple[float, Labels]]:
    """From the widest radius down. A wide one joins clusters that touch."""
    neighbours = max(5, round(_LEAST_SHARE * len(points) / 2))
    distances = NearestNeighbors(n_neighbors=neighbours).fit(points).kneighbors(points)[0][:, -1]
    for radius in np.maximum(np.percentile(distances, _PERCENTILES), 1e-9).tolist():
        found = DBSCAN(radius, min_samples=neighbours).fit_predict(points)
        is_sure = (found >= 0) & (
            np.bincount(found + 1)[found + 1] >= max(_SMALLEST, _LEAST_SHARE * len(points))
        )
        if is_sure.any():
            found = KNeighborsClassifier(1).fit(points[is_sure], found[is_sure]).predict(points)
        yield radius, _joined(found * is_sure.any(), components)


def _joined(labels: Labels, components: Floats) -> Labels:
    """t-SNE can tear one cloud apart, so two clusters must also be apart in their features."""
    while True:
        labels = np.unique(labels, return_inverse=True)[1]
        pairs = itertools.combinations(range(labels.max() + 1), 2)
        gaps = [
            (_separation(components[labels == a], components[labels == b]), a, b) for a, b in pairs
        ]
        gap, kept, other = min(gaps, default=(np.inf, 0, 0))
        if gap >= _LEAST_SEPARATION:
            return labels
        labels[labels == other] = kept


def _separation(first: Floats, second: Floats) -> float:
    """Of their means, in standard deviations along the line between them.

    The line comes from other spikes than are measured, or any small group would seem apart.
    """
    found = []
    for half in (0, 1):
        line = first[half::2].mean(axis=0) - second[half::2].mean(axis=0)
        one, other = first[1 - half :: 2] @ line, second[1 - half :: 2] @ line
        found.append((one.mean() - other.mean()) / np.sqrt((one.var() + other.var()) / 2 + 1e-300))
    return float(np.mean(found))
