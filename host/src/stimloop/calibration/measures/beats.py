"""Fits the board's beat detector to an ECG, whatever the species."""

import numpy as np

from stimloop.calibration.fast.trends import Codes, rates_bpm
from stimloop.config.detectors import Heart
from stimloop.config.detectors.heart import BPM

_STARTS_BPM = (70.0, 250.0, 550.0)
_LEAST_HEARD = 0.3  # of the time


def usual_bpm(detector: Heart, codes: Codes) -> float | None:
    """The rate at which the detector, set for that rate, hears the heart best. None if it cannot.

    `codes` are of one channel, at the detector's rate.
    """
    found = []
    for bpm in (start for start in _STARTS_BPM if start <= detector.rate_hz):
        for _ in range(3):
            rates = rates_bpm(detector.changed(usual_bpm=bpm), [codes])
            heard = rates[rates > 0]
            if not len(heard):
                break
            bpm = float(np.clip(np.median(heard).round(), BPM[0], min(BPM[1], detector.rate_hz)))
        if len(heard) > _LEAST_HEARD * len(rates):
            steady = np.count_nonzero(np.abs(np.diff(heard)) < 0.15 * heard[1:])
            found.append((len(heard) + steady, -bpm))
    return -max(found)[1] if found else None
