"""Sorts waveforms by shape: wavelet features, PCA, t-SNE and DBSCAN, after Shen et al."""

import warnings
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
    neighbours = max(5, len(points) // 100)
    radius = _radius(points, neighbours)
    found = DBSCAN(radius, min_samples=neighbours).fit_predict(points)
    is_sure = (found >= 0) & (np.bincount(found + 1)[found + 1] >= _LEAST_SHARE * len(points))
    labels = np.zeros(len(rows), np.int64)
    if is_sure.any():
        # The others go with their nearest neighbours in shape.
        voter = KNeighborsClassifier(min(5, int(is_sure.sum()))).fit(
            components[is_sure], found[is_sure]
        )
        pieces = np.array_split(rows, len(rows) // 20_000 + 1)
        labels = np.concatenate(
            [voter.predict(pca.transform(features_of(each))) for each in pieces]
        )
        labels[embedded[is_sure]] = found[is_sure]
    ranks = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    return Clusters(ranks[labels], embedded, points, radius)


def _radius(points: NDArray[np.float64], neighbours: int) -> float:
    """The knee of the sorted distances to each point's k-th neighbour."""
    distances = np.sort(
        NearestNeighbors(n_neighbors=neighbours).fit(points).kneighbors(points)[0][:, -1]
    )
    chord = np.linspace(distances[0], distances[-1], len(distances))
    return max(float(distances[np.argmax(chord - distances)]), 1e-9)
