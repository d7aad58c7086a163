"""Signals to stream, as ADC codes in rows."""

import numpy as np
from scipy import signal

from seizure_excerpt import codes_of
from stimloop import read_recording


def nerve_codes(seconds, noise_uv=6.0):
    """Simulated at 8 kHz: a cuff's band of noise, the amplifier's, and bursts of 40 µV spikes."""
    random, count = np.random.default_rng(0), round(seconds * 8000)
    band = signal.butter(2, [300, 3000], "bandpass", fs=8000, output="sos")
    background = signal.sosfilt(band, random.normal(size=count))
    rate_hz = 30 + 200 * (np.arange(count) % 8000 < 2400)  # with each breath
    spikes = np.convolve(random.random(count) < rate_hz / 8000, [8, -15, -40, -20, 18, 25, 12, 4])
    microvolts = background / background.std() * noise_uv + spikes[:count]
    return codes_of(microvolts + random.normal(0, 2.4, count))[:, None]


def eeg_codes(shared_data, seconds, channels=4):
    """Real, at 500 Hz: on each channel another stretch, and on the first a seizure at the end."""
    values_uv = read_recording(
        shared_data / "eeg/study005/channel1_pair2.csv", rate_hz=500, unit="uV"
    ).channels[0]
    codes, count = codes_of(values_uv.values()), round(seconds * 500)
    return np.stack([codes[len(codes) - (n + 1) * count :][:count] for n in range(channels)], 1)
