"""The further sections that a plan brings, as the board receives them.

Generated from protocol/messages.toml by protocol/generate.py. Do not edit.
"""


class Plan:
    TAG = 8
    RANGES: "tuple[tuple[int, int], ...]" = (
        (0, 4),
        (100, 1000000000),
        (0, 1000000000),
        (0, 100000),
        (1, 10000000),
        (0, 1000000),
        (0, 1000000),
        (0, 1),
        (0, 1),
        (0, 1),
        (1, 30268),
        (1, 30306),
        (1, 30322),
    )
    HAS_TAIL = False

    def __init__(
        self,
        trigger: int,
        interval_ms: int,
        first_ms: int,
        trains: int,
        draws: int,
        chance_ppm: int,
        sham_ppm: int,
        sham_by_episode: int,
        step_by_episode: int,
        blind: int,
        seed_a: int,
        seed_b: int,
        seed_c: int,
    ) -> None:
        self.trigger = trigger
        self.interval_ms = interval_ms
        self.first_ms = first_ms
        self.trains = trains
        self.draws = draws
        self.chance_ppm = chance_ppm
        self.sham_ppm = sham_ppm
        self.sham_by_episode = sham_by_episode
        self.step_by_episode = step_by_episode
        self.blind = blind
        self.seed_a = seed_a
        self.seed_b = seed_b
        self.seed_c = seed_c


class Steps:
    TAG = 9
    RANGES: "tuple[tuple[int, int], ...]" = ()
    HAS_TAIL = True

    def __init__(self, *words: int) -> None:
        self.words = words


class Ultrasound:
    TAG = 10
    RANGES: "tuple[tuple[int, int], ...]" = (
        (20, 20000),
        (1, 10000000),
        (100, 10000000),
        (10, 120000),
        (1, 300000),
        (0, 600000),
        (1, 3600000),
        (0, 1),
    )
    HAS_TAIL = False

    def __init__(
        self,
        carrier_khz: int,
        peak_pa: int,
        period_us: int,
        pulse_us: int,
        on_ms: int,
        off_ms: int,
        train_ms: int,
        example: int,
    ) -> None:
        self.carrier_khz = carrier_khz
        self.peak_pa = peak_pa
        self.period_us = period_us
        self.pulse_us = pulse_us
        self.on_ms = on_ms
        self.off_ms = off_ms
        self.train_ms = train_ms
        self.example = example


class UltrasoundLimits:
    TAG = 11
    RANGES: "tuple[tuple[int, int], ...]" = (
        (-1, 20000),
        (-1, 100000000),
        (-1, 1000),
        (-1, 3600000),
        (-1, 7200),
    )
    HAS_TAIL = False

    def __init__(
        self, mi_milli: int, ispta_uw_cm2: int, duty_permille: int, on_ms: int, hour_s: int
    ) -> None:
        self.mi_milli = mi_milli
        self.ispta_uw_cm2 = ispta_uw_cm2
        self.duty_permille = duty_permille
        self.on_ms = on_ms
        self.hour_s = hour_s


class HeartFloor:
    TAG = 12
    RANGES: "tuple[tuple[int, int], ...]" = ((1, 1000),)
    HAS_TAIL = True

    def __init__(self, least_bpm: int, *words: int) -> None:
        self.least_bpm = least_bpm
        self.words = words


class Regulation:
    TAG = 13
    RANGES: "tuple[tuple[int, int], ...]" = ((1, 100000), (1, 100000), (1, 7))
    HAS_TAIL = False

    def __init__(self, set_point: int, full_error: int, slew_rungs: int) -> None:
        self.set_point = set_point
        self.full_error = full_error
        self.slew_rungs = slew_rungs


class Decisions:
    TAG = 14
    RANGES: "tuple[tuple[int, int], ...]" = ((10, 60000),)
    HAS_TAIL = False

    def __init__(self, late_ms: int) -> None:
        self.late_ms = late_ms


class Trigger:
    TAG = 15
    RANGES: "tuple[tuple[int, int], ...]" = (
        (10, 120000),
        (100, 1000000),
        (1, 100),
        (100, 600000),
        (0, 1),
    )
    HAS_TAIL = False

    def __init__(
        self, pulse_us: int, period_us: int, pulses: int, train_ms: int, example: int
    ) -> None:
        self.pulse_us = pulse_us
        self.period_us = period_us
        self.pulses = pulses
        self.train_ms = train_ms
        self.example = example
