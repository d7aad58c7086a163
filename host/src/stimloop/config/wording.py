"""A config's design, in words."""

from stimloop.config.encoding import DRAW_EVERY_S
from stimloop.config.model import Config


def therapy_in_words(config: Config) -> str:
    therapy = config.therapy
    if not therapy:
        return "none"
    parts = [therapy.mode + (" ultrasound" if config.ultrasound else "")]
    if therapy.mode == "open-loop":
        count = f"{therapy.trains} trains, one" if therapy.trains else "a train"
        parts.append("one train" if therapy.trains == 1 else f"{count} every {therapy.every_s:g} s")
    elif therapy.chance:
        every_s = therapy.every_s or DRAW_EVERY_S
        parts.append(f"a train at {100 * therapy.chance:g} % of draws {every_s:g} s apart")
    elif therapy.within_s:
        parts.append(
            f"{therapy.trains} train{'s' * (therapy.trains != 1)} in every {therapy.within_s:g} s"
        )
    if therapy.start_after_s:
        parts.append(f"from {therapy.start_after_s:g} s after arming")
    if therapy.sham_fraction:
        parts.append(
            f"each {therapy.randomise} sham by a chance of {100 * therapy.sham_fraction:g} %"
        )
    if config.steps:
        parts.append(
            f"{len(config.steps) + 1} parameter sets, the next for each {therapy.step_each}"
        )
    return ", ".join([*parts, *(["blinded"] if therapy.blind else [])])
