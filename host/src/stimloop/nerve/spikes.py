"""Compound action potentials in a cuff's signal, after Shen et al."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from stimloop.calibration.measures.noise import scrambled
from stimloop.extras import need
from stimloop.nerve.traces import Floats, Trace, is_within
from stimloop.recordings import Interval
from stimloop.recordings.model import merge

RATE_HZ = 12_000
BAND_HZ = (300, 3000)
WAVEFORM_SAMPLES = 48
DEFAULT_THRESHOLD = 8.0

_BAND = signal.butter(4, BAND_HZ, "bandpass", fs=RATE_HZ, output="sos")
_QRS_BAND = signal.butter(4, (20, 160), "bandpass", fs=RATE_HZ, output="sos")
_SMOOTHING = np.hamming(13) / np.hamming(13).sum()
_APART = 24  # samples
_FRAME = 600  # in which an artefact is judged
_TRIED_BLOCKS = 3


@dataclass(frozen=True, eq=False)
class Spikes:
    times_s: Floats
    waveforms: np.typing.NDArray[np.float32]
    noise_rms: float
    in_qrs: int  # and so dropped
    left_out: tuple[Interval, ...]
    tried: tuple[int, int]  # spikes in some blocks, and in noise of their spectrum


def find_spikes(trace: Trace, threshold: float, on_progress: Callable[[float], None]) -> Spikes:
    times_s, waveforms, noises, left_out = [], [], [], list(trace.left_out)
    in_qrs, tried, half = 0, np.zeros(2, int), WAVEFORM_SAMPLES // 2
    every = max(1, round(trace.duration_s / 60 / _TRIED_BLOCKS))
    for number, (first, values, own) in enumerate(trace.blocks(margin_s=0.2)):
        band = signal.sosfiltfilt(_BAND, values)
        starts_s = (first + np.arange(0, len(band), _FRAME)) / RATE_HZ
        is_missing = is_within(trace.left_out, starts_s, starts_s + _FRAME / RATE_HZ)
        is_huge = _is_huge(band, is_missing)
        left_out += [
            Interval(at_s, _FRAME / RATE_HZ) for at_s in starts_s[is_huge | is_missing].tolist()
        ]
        is_usable = np.repeat(~is_huge & ~is_missing, _FRAME)[: len(band)]
        on_progress((first + own.stop) / trace.samples)
        if is_usable.sum() < 2 * _FRAME:
            continue
        band[~is_usable] = 0
        peaks = _peaks(band, is_usable, threshold)
        if number % every == 0:
            noise = scrambled(band[is_usable])
            tried += len(peaks), len(_peaks(noise, np.ones(len(noise), np.bool_), threshold))
        is_quiet = is_usable.copy()
        is_quiet[np.clip(peaks[:, None] + np.arange(-half, half), 0, len(band) - 1)] = False
        noises.append(np.std(band[is_quiet]) if is_quiet.any() else np.nan)

        peaks = peaks[(peaks >= max(own.start, half)) & (peaks < min(own.stop, len(band) - half))]
        peaks = peaks[is_usable[peaks - half] & is_usable[peaks + half]]
        shapes = band[peaks[:, None] + np.arange(-half, half)]
        is_qrs = _is_qrs(values, peaks, np.abs(shapes).max(axis=1, initial=0))
        in_qrs += int(is_qrs.sum())
        times_s.append((first + peaks[~is_qrs]) / RATE_HZ)
        waveforms.append(shapes[~is_qrs].astype(np.float32))
    return Spikes(
        np.concatenate([np.zeros(0), *times_s]),
        np.concatenate([np.zeros((0, WAVEFORM_SAMPLES), np.float32), *waveforms]),
        float(np.nanmedian(noises)) if noises else np.nan,
        in_qrs,
        merge(left_out),
        (int(tried[0]), int(tried[1])),
    )


def _is_huge(band: Floats, is_missing: np.typing.NDArray[np.bool_]) -> np.typing.NDArray[np.bool_]:
    """For each frame: three times the usual noise throughout, a peak of 100 times it, or flat."""
    sizes = np.abs(np.pad(band, (0, -len(band) % _FRAME), "symmetric")).reshape(-1, _FRAME)
    levels = np.median(sizes, axis=1)
    is_live = ~is_missing & (levels > 1e-3 * np.percentile(levels, 95))
    usual = np.median(levels[is_live]) if is_live.any() else 0
    return np.asarray(~is_live | (levels > 3 * usual) | (sizes.max(axis=1) > 100 * usual / 0.6745))


def _peaks(
    band: Floats, is_usable: np.typing.NDArray[np.bool_], threshold: float
) -> np.typing.NDArray[np.intp]:
    pywt = need("pywt", "nerve", "`stimloop nerve`")
    # At 12 kHz, the second level's approximation is what lies under 1500 Hz.
    kept, *details = pywt.swt(np.pad(band, (0, -len(band) % 4)), "db3", 2, trim_approx=True)
    clean = pywt.iswt([kept, *map(np.zeros_like, details)], "db3")[: len(band)]
    teager = np.pad(clean[1:-1] ** 2 - clean[2:] * clean[:-2], 1)
    energy = ndimage.convolve1d(teager, _SMOOTHING)
    least = threshold * np.median(energy[is_usable])
    return np.asarray(signal.find_peaks(energy, height=least, distance=_APART)[0])


def _is_qrs(
    values: Floats, peaks: np.typing.NDArray[np.intp], sizes: Floats
) -> np.typing.NDArray[np.bool_]:
    """It must also outweigh the spike, or a large spike would be taken for its own QRS."""
    low = signal.sosfiltfilt(_QRS_BAND, values)
    most = np.percentile(np.abs(low), 99)  # so that a movement does not hide the heart
    swings = ndimage.maximum_filter1d(np.abs(low), _APART)[peaks]
    return np.asarray((swings > 3 * np.clip(low, -most, most).std()) & (swings > 1.5 * sizes))
