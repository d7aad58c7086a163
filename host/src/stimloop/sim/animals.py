"""Which simulated animal a config gets, and where its electrodes are."""

from stimloop.config import Config
from stimloop.config.detectors import Heart, Nerve, Trending, parts_of
from stimloop.errors import InputError
from stimloop.sim.participant import Participant
from stimloop.sim.rat import Rat
from stimloop.sim.sources import Source
from stimloop.sim.vagus import USUAL_WIRING, Vagus

ANIMALS = ("rat", "vagus", "pressure", "resting", "participant")


def animal_for(config: Config) -> str:
    if config.trigger and not config.detector:
        return "participant"
    if config.regulation:
        return "pressure"
    has_trend = any(isinstance(part, Trending) for part in parts_of(config.detector))
    return "vagus" if has_trend or config.heart_floor else "rat"


def make_animal(name: str, config: Config, seed: int, efficacy: float, artefacts: bool) -> Source:
    if name not in ANIMALS:
        raise InputError(
            f"there is no simulated animal {name!r}. Choose from {', '.join(ANIMALS)}."
        )
    if name == "rat":
        return Rat(seed, efficacy, artefacts)
    if name == "participant":
        return Participant(seed, efficacy, config.recording.channels[-1])
    wiring = {chip: USUAL_WIRING.get(chip) for chip in config.recording.channels}
    for part in parts_of(config.detector):
        role = "cuff" if isinstance(part, Nerve) else "ecg" if isinstance(part, Heart) else "eeg"
        wiring |= dict.fromkeys(part.references) | dict.fromkeys(part.watched, role)
    if floor := config.heart_floor:
        wiring[floor.channel] = "ecg"
        if floor.reference is not None:
            wiring[floor.reference] = None
    return Vagus(
        seed, efficacy, has_seizures=name == "vagus", has_boluses=name == "pressure", wiring=wiring
    )
