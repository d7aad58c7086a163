"""Seizures as the detector saw them: its detections, joined into episodes."""

from collections.abc import Sequence

import numpy as np

from stimloop.config.detectors import Combined, DetectorSettings
from stimloop.recordings import Interval

_QUIET_S = 10.0  # as for the board's own episodes
_LONGEST_BRIDGED_S = 120.0  # a longer pause is an outage, over which no seizure is followed


def episodes(
    detections_s: Sequence[float],
    detector: DetectorSettings | Combined | None,
    pauses: Sequence[Interval] = (),
) -> list[Interval]:
    """From the start of the first abnormal window to the last detection.

    One ends after 10 s in which the detector could have fired, and did not.
    """
    lead_s = detector.lead_s if detector else 1
    times_s = np.sort(np.array(detections_s, float))
    watched_s = times_s.copy()
    if pauses:
        pauses = sorted(pause for pause in pauses if pause.duration_s < _LONGEST_BRIDGED_S) or [
            Interval(0, 0)
        ]
        edges_s = np.ravel([(pause.onset_s, pause.end_s) for pause in pauses])
        totals_s = np.cumsum([0, *(pause.duration_s for pause in pauses)]).repeat(2)[1:-1]
        watched_s -= np.interp(times_s, edges_s, totals_s)
    firsts = np.flatnonzero(np.diff(watched_s, prepend=-np.inf) > _QUIET_S + lead_s)
    starts_s = np.maximum(times_s[firsts] - lead_s, 0).tolist()
    ends_s = times_s[np.roll(firsts, -1) - 1].tolist()
    return [Interval(round(a, 6), round(b - a, 6)) for a, b in zip(starts_s, ends_s, strict=True)]
