"""Reads a config, and finds every reason to refuse it. The host's `check` runs this same code."""

from array import array
from struct import unpack_from

from .detect.bank import Bank
from .detect.section import COMBINED
from .dsp.decimate import Decimator
from .heap import Packing
from .link import problems, sections
from .link.frames import Queue, crc32
from .ports.base import Abilities, Port
from .rhs2116 import registers as reg
from .rhs2116.driver import register_values
from .runtime import const
from .therapy.budget import Budget
from .therapy.limits import in_force
from .therapy.modes import Controller
from .therapy.stimulus import Stimulus
from .therapy.train import Train
from .timed_words import FRAME_OVERHEAD_WORDS, HEAD_WORDS, Bus, channels_in

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .detect.group import Group
    from .therapy.plan import Plan

MAX_CONFIG_BYTES = 8192
_PLAN_TAG = const(8)  # this section and the later ones are read by `therapy.plan`
_MOST_CHUNK_FRAMES = const(192)  # more than a step of the loop, at 16 × 8 kHz
_MOST_CHUNK_CODES = const(640)  # so with few channels, more frames share the cost of a call
_CHUNK_MS = const(64)  # more than a step of the loop; the buffers grow with it

SECTION_SHAPES = {
    kind.TAG: (kind.RANGES, kind.HAS_TAIL)
    for kind in (
        sections.Recording,
        sections.Streaming,
        sections.Detection,
        sections.Therapy,
        sections.Electrical,
        sections.Limits,
        sections.Diagnostics,
    )
}


class Settings:
    """Usable only if `problems`, a list of (problem, value, limit), is empty."""

    def __init__(self, config: "bytes | bytearray", abilities: Abilities) -> None:
        self.config = config
        self.crc = crc32(config)
        self.problems: list[tuple[int, int, int]] = []
        self.detector: Bank | Group | None = None
        self.therapy: sections.Therapy | None = None
        self.stimulus: Stimulus | None = None  # the first, if it is electrical
        self.plan: Plan | None = None
        self.train_ms = self.most_pulses = 0

        found = self._split(config)
        if found is None:
            return
        sound = {tag: values for tag, values in found.items() if self.in_range(tag, values)}
        if sections.Recording.TAG not in sound:
            return
        self.recording = sections.Recording(*sound[sections.Recording.TAG])
        self.channels = channels_in(self.recording.channels)
        low_gain = sound.get(sections.Diagnostics.TAG) == [1]
        if low_gain and sections.Detection.TAG in found:
            self.problems.append((problems.LAYOUT, sections.Diagnostics.TAG, 0))
        self.bus = Bus(abilities, self.recording.rate_hz, self.channels, low_gain)
        # The most that is processed in one call.
        most_frames = max(_MOST_CHUNK_FRAMES, _MOST_CHUNK_CODES // len(self.channels))
        self.chunk_frames = min(self.bus.frames(_CHUNK_MS), most_frames)
        self.limits = in_force(sound.get(sections.Limits.TAG))
        self._check_cutoffs()
        # The largest buffers come first, while the free heap is in one piece.
        with Packing(3000):
            if sections.Detection.TAG in sound:
                self._read_detection(sound[sections.Detection.TAG])
            if sections.Streaming.TAG in sound:
                self._read_streaming(sound[sections.Streaming.TAG])
        if sections.Therapy.TAG in sound:
            self.therapy = sections.Therapy(*sound[sections.Therapy.TAG])
            needs_consent = abilities.cpu_timed and sections.Electrical.TAG in found
            if needs_consent and not self.therapy.allow_cpu_timed:
                self.problems.append((problems.CPU_TIMED, 0, 0))
        if not self._fits_bus():
            return
        if _PLAN_TAG in found:
            if len(sound) == len(found):
                from .therapy import plan  # only a config with a plan pays for it in heap

                self.plan = plan.Plan(self, sound)
        elif sections.Electrical.TAG in sound:
            self.add_electrical(sections.Electrical(*sound[sections.Electrical.TAG]), 0)

    def add_electrical(self, asked: sections.Electrical, least_step_na: int) -> Stimulus:
        stimulus = Stimulus(asked, self.limits, self.bus, self.recording.channels, least_step_na)
        self.problems += stimulus.problems
        self.most_pulses = max(self.most_pulses, stimulus.pattern.pulses)
        if not self.stimulus:
            self.stimulus, self.train_ms = stimulus, stimulus.dose.train_ms
        return stimulus

    def controller(self, port: Port, events: Queue, budget: Budget) -> "Controller | None":
        if self.plan:
            return self.plan.controller(port, events, budget)
        if not self.therapy or not self.stimulus:
            return None
        train = Train(port, events, self.stimulus, self.bus)
        return Controller(
            port, events, budget, self.therapy, self.stimulus, train, self.limits, self.bus
        )

    def step_na(self) -> int:
        return self.stimulus.pulse.step_na if self.stimulus else min(reg.STEP_NA)

    def delivered(self) -> "tuple[int, ...]":
        """The fields of the `configured` reply."""
        if not self.stimulus:
            return (0,) * 10
        pulse, pattern = self.stimulus.pulse, self.stimulus.pattern
        return (
            pulse.step_na,
            pulse.first_steps,
            pulse.second_steps,
            pulse.first_ticks,
            pulse.gap_ticks,
            pulse.second_ticks,
            pulse.recovery_ticks,
            pattern.cycle_pulses,
            pattern.cycle_frames,
            pattern.pulses,
        )

    def summary(self) -> "tuple[int, int, int, int, int]":
        """The fields of the `started` event, but its last."""
        if not self.stimulus:
            return self.crc, self.bus.rate_hz, 0, 0, 0
        pulse = self.stimulus.pulse
        first_ns = pulse.ns(pulse.first_ticks)
        return self.crc, self.bus.rate_hz, pulse.step_na, pulse.first_steps, first_ns

    def registers(self) -> "list[tuple[int, int]]":
        return register_values(
            # Words come in bursts, so the ADC is biased for the fastest that the port clocks.
            self.bus.tick_hz // self.bus.word_ticks,
            self.recording.highpass_mhz,
            self.recording.lowpass_mhz // 1000,
            self.step_na(),
            (self.stimulus.asked.recovery_limit_na if self.stimulus else 0) or 1,
        )

    def _split(self, config: "bytes | bytearray") -> "dict[int, list[int]] | None":
        count = len(config) // 4
        words = list(unpack_from("<%di" % count, config))
        found: dict[int, list[int]] = {}
        at = 1
        sound = 0 < count * 4 == len(config) <= MAX_CONFIG_BYTES and words[0] == sections.FORMAT
        tag = 0
        while sound and at < count:
            tag, size = words[at], words[at + 1] if at + 1 < count else -1
            at += 2
            if tag >= _PLAN_TAG:
                from .therapy.plan import SHAPES

                SECTION_SHAPES.update(SHAPES)
            sound = tag in SECTION_SHAPES and tag not in found and 0 <= size <= count - at
            if sound:
                ranges, has_tail = SECTION_SHAPES[tag]
                sound = size >= len(ranges) if has_tail else size == len(ranges)
                found[tag] = words[at : at + size]
                at += size
        if sound:
            required = [sections.Recording.TAG, sections.Streaming.TAG]
            if max(found or [0]) >= _PLAN_TAG:
                required += [sections.Therapy.TAG, _PLAN_TAG]
            elif sections.Therapy.TAG in found or sections.Electrical.TAG in found:
                required += [sections.Therapy.TAG, sections.Electrical.TAG]
            missing = [tag for tag in required if tag not in found]
            if not missing:
                return found
            tag = missing[0]
        self.problems.append((problems.LAYOUT, tag, 0))
        return None

    def in_range(self, tag: int, values: "list[int]") -> bool:
        wrong = [
            (problems.OUT_OF_RANGE, values[index], 256 * tag + index)
            for index, (lowest, highest) in enumerate(SECTION_SHAPES[tag][0])
            if not lowest <= values[index] <= highest
        ]
        self.problems += wrong
        return not wrong

    def _check_cutoffs(self) -> None:
        self._check_cutoff(self.recording.highpass_mhz, list(reg.HIGHPASS_MHZ))
        self._check_cutoff(self.recording.lowpass_mhz, [hz * 1000 for hz in reg.LOWPASS_HZ])

    def _check_cutoff(self, asked_mhz: int, offered_mhz: "list[int]") -> None:
        if asked_mhz not in offered_mhz:
            nearest_mhz = min(offered_mhz, key=lambda mhz: abs(mhz - asked_mhz))
            self.problems.append((problems.CUTOFF, asked_mhz, nearest_mhz))

    def _fits_bus(self) -> bool:
        bus = self.bus
        before = len(self.problems)
        if bus.tick_hz % bus.rate_hz:
            away = 1
            while bus.tick_hz % (bus.rate_hz + away):
                away = -away if away > 0 else 1 - away
            self.problems.append((problems.RATE, bus.rate_hz, bus.rate_hz + away))
        room = bus.frame_ticks // bus.word_ticks - HEAD_WORDS - FRAME_OVERHEAD_WORDS
        if bus.cpu_timed:  # the loop needs time too
            room = min(room, bus.frame_ticks * 2 // 3 // bus.word_ticks - FRAME_OVERHEAD_WORDS)
        if len(self.channels) > room:
            self.problems.append((problems.TOO_MANY_CHANNELS, len(self.channels), max(0, room)))
        return len(self.problems) == before

    def _read_streaming(self, values: "list[int]") -> None:
        self.streaming = asked = sections.Streaming(*values[:2])
        try:
            slots = [self.channels.index(channel) for channel in channels_in(asked.channels)]
            self.stream_filter = Decimator(
                array("i", values[2:]), asked.factor, slots, self.chunk_frames
            )
        except ValueError:
            self.problems.append((problems.STREAM, 0, 0))

    def _read_detection(self, values: "list[int]") -> None:
        try:
            words, channels = array("i", values), len(self.channels)
            if values[:1] == [COMBINED]:
                from .detect.group import Group

                self.detector = Group(words, channels, self.chunk_frames)
            else:
                self.detector = Bank(words, channels, self.chunk_frames)
        except ValueError:
            self.problems.append((problems.DETECTOR, 0, 0))
