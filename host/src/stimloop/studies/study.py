"""From a table of runs to a value for each animal, and the comparisons between their groups."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

from stimloop.errors import InputError
from stimloop.recordings.files import StrPath
from stimloop.studies.runs import Run, load_run
from stimloop.studies.seizures import DETECTOR, Seizure, has_detector, seizures_of, source_of_labels
from stimloop.studies.statistics import Comparison, compare_groups, control_first
from stimloop.studies.tables import Entry, is_paired, read_study, read_values

MEAN_DURATION = "Mean seizure duration (s)"
REAL_AGAINST_SHAM = "Mean duration after a real or a sham train (s)"

_DURATIONS = ("auto", "labels", "detector")


@dataclass(frozen=True)
class StudyRun:
    path: Path
    animal: str
    group: str
    mode: str
    source: str  # of its seizures
    simulated: bool
    observed_s: float  # without gaps
    seizures: tuple[Seizure, ...]
    delivered: int
    shams: int
    withheld: int
    charge_uc: float
    gate_open_s: float


@dataclass(frozen=True)
class Animal:
    """With all its runs in one group."""

    name: str
    group: str
    observed_s: float
    seizures: tuple[Seizure, ...]

    @property
    def total_s(self) -> float:
        return sum(seizure.duration_s for seizure in self.seizures)

    @property
    def mean_s(self) -> float | None:
        return self.total_s / len(self.seizures) if self.seizures else None


@dataclass(frozen=True)
class Study:
    """A plain table of values has comparisons alone. The control comes first in `groups`."""

    path: Path
    groups: tuple[str, ...]
    comparisons: dict[str, Comparison]
    warnings: tuple[str, ...]
    runs: tuple[StudyRun, ...] = ()
    animals: tuple[Animal, ...] = ()

    @property
    def simulated(self) -> bool:
        return any(run.simulated for run in self.runs)


def analyse_values(
    table: StrPath, *, control: str | None = None, paired: bool | None = None
) -> Study:
    """Compare the groups of a plain table of values, one measure at a time."""
    values = read_values(Path(table), paired)
    groups = control_first(list(next(iter(values.measures.values()))), control)
    comparisons = {
        measure: _compare(by_group, groups[0], values.paired)
        for measure, by_group in values.measures.items()
    }
    return Study(Path(table), tuple(groups), comparisons, values.warnings)


def analyse_study(
    table: StrPath,
    *,
    control: str | None = None,
    paired: bool | None = None,
    durations: str = "auto",
    on_progress: Callable[[float, float], None] | None = None,
) -> Study:
    """Compare the groups of a table of run, animal and group. It opens blinded runs' seals.

    `durations` come from the `labels` or the `detector`. `auto` takes labels if all runs have them.
    """
    if durations not in _DURATIONS:
        raise InputError(f"--durations is {durations!r}, but must be {' or '.join(_DURATIONS)}.")
    path = Path(table)
    entries = read_study(path)
    paired = is_paired(path, ((entry.animal, entry.group) for entry in entries), paired)
    warnings: list[str] = []
    by_labels, by_detector = {}, {}
    for done, entry in enumerate(entries, 1):
        run = load_run(entry.run, unblind=True)
        warnings += _doubts(entry, run)
        if source := source_of_labels(run):
            by_labels[entry.run] = _summary(entry, run, source)
        if has_detector(run):
            by_detector[entry.run] = _summary(entry, run, DETECTOR)
        if on_progress:
            on_progress(done, len(entries))

    # One source for all, since the detector's durations are not those of a reviewer.
    unlabelled = [entry.run for entry in entries if entry.run not in by_labels]
    from_labels = durations == "labels" or (durations == "auto" and not unlabelled)
    chosen = by_labels if from_labels else by_detector
    if lacking := [entry.run for entry in entries if entry.run not in chosen]:
        raise InputError(
            f"{lacking[0]} has no {'labels' if from_labels else 'detections to go by'}, and a "
            "study needs one source of durations. Label every run with `stimloop view`."
        )
    if durations == "auto" and unlabelled and by_labels:
        warnings.append(
            f"{len(unlabelled)} of {len(entries)} runs have no labels, such as {unlabelled[0]}, "
            "so all durations are the detector's."
        )
    return compare_runs(path, list(chosen.values()), warnings, control, paired)


def compare_runs(
    path: Path,
    runs: Sequence[StudyRun],
    warnings: Sequence[str] = (),
    control: str | None = None,
    paired: bool = False,
) -> Study:
    groups = control_first(list(dict.fromkeys(run.group for run in runs)), control)
    gathered: dict[tuple[str, str], list[StudyRun]] = {}
    for run in sorted(runs, key=lambda run: groups.index(run.group)):
        gathered.setdefault((run.animal, run.group), []).append(run)
    animals = [
        Animal(
            *key,
            observed_s=sum(run.observed_s for run in own),
            seizures=tuple(seizure for run in own for seizure in run.seizures),
        )
        for key, own in gathered.items()
    ]
    if empty := [animal.name for animal in animals if animal.observed_s <= 0]:
        raise InputError(f"{path}: nothing was recorded of {empty[0]}. Remove its runs.")
    comparisons = {}
    for measure, of_animal in _measures(animals).items():
        values = {
            group: {a.name: of_animal(a) for a in animals if a.group == group} for group in groups
        }
        comparisons[measure] = _compare(values, groups[0], paired)
    comparisons |= _within_animals(runs)
    warnings = [*warnings, *_group_doubts(runs, groups)]
    return Study(path, tuple(groups), comparisons, tuple(warnings), tuple(runs), tuple(animals))


def _measures(animals: Sequence[Animal]) -> dict[str, Callable[[Animal], float | None]]:
    observed_s = [animal.observed_s for animal in animals]
    if min(observed_s) >= 0.99 * max(observed_s):
        return {
            MEAN_DURATION: lambda animal: animal.mean_s,
            "Seizure count": lambda animal: len(animal.seizures),
            "Total seizure duration (s)": lambda animal: animal.total_s,
        }
    return {
        MEAN_DURATION: lambda animal: animal.mean_s,
        "Seizures an hour": lambda animal: 3600 * len(animal.seizures) / animal.observed_s,
        "Time in seizure (s an hour)": lambda animal: 3600 * animal.total_s / animal.observed_s,
    }


def _compare(
    values: Mapping[str, Mapping[str, float | None]], control: str, paired: bool
) -> Comparison:
    known = {
        group: {animal: value for animal, value in by_animal.items() if value is not None}
        for group, by_animal in values.items()
    }
    if paired:
        shared = [animal for animal in known[control] if all(animal in by for by in known.values())]
        known = {group: {animal: by[animal] for animal in shared} for group, by in known.items()}
    lists = {group: list(by_animal.values()) for group, by_animal in known.items()}
    comparison = compare_groups(lists, control=control, paired=paired)
    left_out = dict.fromkeys(a for group in values for a in values[group] if a not in known[group])
    notes = [f"Left out for lack of a value: {', '.join(left_out)}."] if left_out else []
    return replace(comparison, notes=(*notes, *comparison.notes))


def _within_animals(runs: Sequence[StudyRun]) -> dict[str, Comparison]:
    """Where runs mix real and sham trains, a seizure goes by the first that it got."""
    mixed = [run for run in runs if run.delivered and run.shams]

    def mean_s(animal: tuple[str, str], kind: str) -> float | None:
        own = (s for run in mixed if (run.animal, run.group) == animal for s in run.seizures)
        lengths_s = [seizure.duration_s for seizure in own if seizure.first_train == kind]
        return fmean(lengths_s) if lengths_s else None

    found, groups = {}, dict.fromkeys(run.group for run in mixed)
    for group in groups:
        values = {
            name: {r.animal: mean_s((r.animal, group), kind) for r in mixed if r.group == group}
            for name, kind in (("sham", "sham"), ("real", "stimulation"))
        }
        title = REAL_AGAINST_SHAM + (f", in {group}" if len(groups) > 1 else "")
        found[title] = _compare(values, "sham", paired=True)
    return found


def _summary(entry: Entry, run: Run, source: str) -> StudyRun:
    return StudyRun(
        path=entry.run,
        animal=entry.animal,
        group=entry.group,
        mode=run.mode,
        source=source,
        simulated=run.folder.simulated,
        observed_s=run.duration_s - sum(gap.duration_s for gap in run.recording.gaps),
        seizures=tuple(seizures_of(run, from_labels=source != DETECTOR)),
        delivered=len(run.events("stimulation")),
        shams=len(run.events("sham")),
        withheld=len(run.events("withheld")),
        charge_uc=run.charge_nc / 1000,
        gate_open_s=run.gate_open_s,
    )


def _doubts(entry: Entry, run: Run) -> Iterator[str]:
    yield from run.warnings
    if faults := run.events("fault"):
        at_s, cause = run.onset_s(faults[0]), faults[0].note or faults[0].reason
        yield f"{entry.run} had a fault at {at_s:.0f} s: {cause}."
    if run.numbers("link").get("lost_events"):
        yield f"{entry.run} lost events, so its counts may be too low."


def _group_doubts(runs: Sequence[StudyRun], groups: Sequence[str]) -> Iterator[str]:
    for group in groups:
        modes = {run.mode.replace(", part sham", "") for run in runs if run.group == group}
        if len(modes) > 1:
            yield f"Group {group} has runs of different modes: {'; '.join(sorted(modes))}."
        named = group.casefold() == "sham"
        if given := [run.path for run in runs if named and run.group == group and run.delivered]:
            yield f"{given[0]} is in group {group}, but delivered stimulation."
    if len({run.simulated for run in runs}) > 1:
        yield "Simulated and real runs are mixed in this study."
