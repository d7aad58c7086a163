"""Judges a scenario's run folders by what the chip gave."""

import numpy as np

from stimloop.recordings import read_recording, read_run, to_codes


def check_folders(scenario):
    """Returns how many samples were stored, and how many lie in gaps."""
    counts = np.zeros(2, int)
    for folder in dict.fromkeys(run.folder for run in scenario.runs):
        counts += _check_folder(folder, [run for run in scenario.runs if run.folder == folder])
    return counts.tolist()


def _check_folder(folder, calls):
    run, last = read_run(folder), calls[-1]
    if not run.info["stream"]["samples"]:
        assert not (last.result and last.result.duration_s), "all samples are missing"
        return 0, 0
    recording = read_recording(folder)
    stored = to_codes(recording, recording.channels, run.rate_hz).values
    in_gap = np.zeros(len(stored), bool)
    for event in run.events:
        if event.kind == "gap":
            in_gap[event.sample : event.sample + round(event.duration_s * run.rate_hz)] = True

    is_right = np.zeros(len(stored), bool)
    for entry, call in zip(run.info["stretches"], calls, strict=False):
        taken = [each for each in call.stretches if each.boot_id == entry["boot_id"]]
        if taken and taken[-1].rows:
            first = entry["first_sample"]
            rows = np.concatenate(taken[-1].rows)[: max(0, len(stored) - first), : stored.shape[1]]
            is_right[first : first + len(rows)] |= (stored[first : first + len(rows)] == rows).all(
                1
            )
    samples = run.info["stream"]["samples"]  # the file's last second is padded
    wrong = np.flatnonzero(~(is_right | in_gap)[:samples])
    assert not len(wrong), f"sample {wrong[0]} is not what the chip gave, and is in no gap"
    assert in_gap[:samples].sum() == run.info["stream"]["lost_samples"], "the loss is miscounted"

    if last.result:
        first = run.info["stretches"][-1]["first_sample"]
        assert samples - first == round(last.result.duration_s * run.rate_hz), "samples are missing"
        heard = last.result.stimulations + last.result.lost_events
        given = sum(train.had_output for train in last.trains)
        assert given <= heard, "a train is neither in the folder nor counted as lost"
        if last.is_undisturbed:
            assert not in_gap[first:samples].any(), "a gap without a cause"
    return samples - in_gap[:samples].sum(), in_gap[:samples].sum()
