"""Long labelled recordings of the simulated rat, made without the virtual board, for speed."""

import numpy as np

from stimloop.recordings import UV_PER_CODE, ZERO_CODE, Interval, write_labels
from stimloop.sim.rat import Rat


def rat_codes(seed, seconds):
    """Channel 0 at 500 Hz, with artefacts, and its seizures."""
    rat = Rat(seed, artefacts=True)
    microvolts = np.concatenate([rat.take_uv(125)[:, 0].copy() for _ in range(4 * seconds)])
    codes = np.clip(np.rint(microvolts / UV_PER_CODE) + ZERO_CODE, 0, 65535).astype(np.uint16)
    return codes, rat.seizures()


def write_edf(path, codes, seizures, repeats=1):
    """A plain EDF with its labels beside it. Its header is spelled out, so that it can be long."""
    seconds = len(codes) // 500
    fields = [(0, 8), ("X X X X", 80), ("Startdate X X X X SIMULATED", 80), ("01.01.26", 8)]
    fields += [("10.00.00", 8), (512, 8), ("", 44), (seconds * repeats, 8), (1, 8), (1, 4)]
    fields += [("EEG", 96), ("uV", 8), (-6389.76, 8), (6389.565, 8), (-32768, 8), (32767, 88)]
    with path.open("wb") as file:
        file.write("".join(f"{value:<{size}}" for value, size in [*fields, (500, 40)]).encode())
        for _ in range(repeats):
            file.write((codes ^ np.uint16(ZERO_CODE)).astype("<u2").tobytes())
    every = [
        Interval(turn * seconds + each.onset_s, each.duration_s)
        for turn in range(repeats)
        for each in seizures
    ]
    write_labels(path.with_name(f"{path.stem}_events.tsv"), every, seconds * repeats)
    return path
