"""Open-loop sessions of simulated participants, as a lab with its own amplifier would keep them."""

import numpy as np

from stimloop.sim.participant import UV_PER_ERROR, Participant

RATE_HZ = 250
QUICK = {"preset": "eegnet", "epochs": 25, "batch": 16}


def write_session(folder, seed, trials=24):
    """A stimulus every 150 s. The paths hold the person, as in BIDS."""
    person, pieces = Participant(seed), []
    for _ in range(trials):
        pieces.append(person.take_uv(40 * RATE_HZ))
        person.stimulate(0)
        pieces.append(person.take_uv(110 * RATE_HZ))
    values, stem = np.concatenate(pieces), f"sub-{seed:02}"
    np.save(folder / f"{stem}.npy", values[:, :4].astype(np.float32))
    events = [f"{40 + 150 * n}\t35\ttes" for n in range(trials)]
    (folder / f"{stem}_events.tsv").write_text("\n".join(["onset\tduration\ttrial_type", *events]))
    errors = values[::125, 4] / UV_PER_ERROR
    rows = np.c_[np.arange(len(errors)) / 2, errors]
    np.savetxt(
        folder / f"{stem}_performance.csv", rows, "%.4f", ",", header="time_s,error", comments=""
    )
    return folder / f"{stem}.npy"
