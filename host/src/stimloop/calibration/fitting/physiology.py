"""Finds what a nerve or heart detector must know of the animal, or says that it is not there."""

from collections.abc import Sequence

import numpy as np

from stimloop.calibration.fast.front import Front
from stimloop.calibration.fast.trends import Codes, envelope, event_times_s
from stimloop.calibration.measures.beats import usual_bpm
from stimloop.calibration.measures.noise import has_spikes, scrambled
from stimloop.calibration.measures.rhythm import find_rhythm
from stimloop.calibration.signals import Signal
from stimloop.config.detectors import Breathing, Firing, Heart, TrendSettings
from stimloop.config.detectors.nerve import BREATHS_PER_MIN, ENVELOPE_HZ
from stimloop.errors import InputError
from stimloop.recordings import ZERO_CODE

_PIECE_S = 60
_MOST_PIECES = 5


def suited(
    detector: TrendSettings, recorded: Sequence[int], signals: Sequence[Signal]
) -> TrendSettings:
    """Every watched channel must show it, and they share the result."""
    found = []
    for position, chip in enumerate(detector.watched):
        alone = detector.alone(position)
        codes = _calm_codes(alone, recorded, signals)
        advice = f"on channel {chip}. Check --channel and --unit, and the electrode."
        if isinstance(alone, Breathing):
            found.append(
                find_rhythm(envelope(alone, [codes]), ENVELOPE_HZ, BREATHS_PER_MIN).per_min
            )
            if not found[-1]:
                raise InputError(
                    f"{len(codes) / alone.rate_hz:.0f} s of the nerve's envelope have no breathing "
                    f"peak from {BREATHS_PER_MIN[0]} to {BREATHS_PER_MIN[1]} a minute, {advice}"
                )
        elif isinstance(alone, Heart):
            found.append(usual_bpm(alone, codes))
            if not found[-1]:
                raise InputError(f"no heartbeat stands out from the noise {advice}")
        elif not _fires(alone, codes):
            raise InputError(f"there are no more spikes than noise alone would give {advice}")
    if isinstance(detector, Firing):
        return detector
    key = "breaths_per_min" if isinstance(detector, Breathing) else "usual_bpm"
    return detector.changed(**{key: round(float(np.median(np.array(found))), 1)})


def _fires(detector: Firing, codes: Codes) -> bool:
    noise = np.clip(np.rint(scrambled(codes.astype(float))) + ZERO_CODE, 0, 65535).astype(np.uint16)
    return has_spikes(*(len(event_times_s(detector, [each])) for each in (codes, noise)))


def _calm_codes(
    detector: TrendSettings, recorded: Sequence[int], signals: Sequence[Signal]
) -> Codes:
    """Some minutes without seizure, pause or gap, as the detector sees them."""
    window = detector.window_samples * detector.factor(signals[0].rate_hz)
    pieces = []
    for signal in signals:
        rate_hz, start = signal.rate_hz, 0
        seizures = (
            (round(s.onset_s * rate_hz), round(s.end_s * rate_hz)) for s in signal.seizures or ()
        )
        for first, end in sorted(
            [*seizures, *signal.gaps, *signal.pauses, (len(signal.codes),) * 2]
        ):
            for at in range(start, first, _PIECE_S * rate_hz):
                if size := min(_PIECE_S * rate_hz, first - at) // window * window:
                    pieces.append((signal, at, size))
            start = max(start, end)
    if not pieces:
        raise InputError("there is no signal outside the seizures. Add a recording between them.")
    total = sum(size for _, _, size in pieces)
    stride = max(1, total // (_MOST_PIECES * _PIECE_S * signals[0].rate_hz))
    return np.concatenate(
        [
            Front(detector, recorded, signal.rate_hz).run(signal.codes[at : at + size])[0]
            for signal, at, size in pieces[::stride]
        ]
    )
