"""The limits, and a train's dose measured against them after rounding."""

from ..link import problems
from ..link.sections import Limits
from ..timed_words import Bus
from .pattern import Pattern
from .pulse import Pulse

# In the order of the `limits` section.
_DEFAULTS = (30000, 150, 100, 60000, 5, 120, 20000)


def in_force(asked: "list[int] | None") -> Limits:
    """The defaults, but for those that the config names."""
    pairs = zip(asked or _DEFAULTS, _DEFAULTS)
    return Limits(*[default if value < 0 else value for value, default in pairs])


def _rounded_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


class Dose:
    """Each figure is rounded up, and takes no credit for ramps."""

    sonication_ms = 0

    def __init__(self, pulse: Pulse, pattern: Pattern, bus: Bus, area_um2: int) -> None:
        charge_fc = pulse.charge_fc()
        self.density_nc_cm2 = _rounded_up(charge_fc * 100, area_um2)
        # k = log10(µC × µC/cm²). Without floats: count the digits of the hundredth power.
        product = max(1, _rounded_up(charge_fc * charge_fc * 1000000, area_um2))
        power, self.shannon_centi = product**100 - 1, -1600
        while power >= 10**36:  # as one text, the digits would need kilobytes of heap in a piece
            power //= 10**36
            self.shannon_centi += 36
        self.shannon_centi += len(str(power))
        self.net_dc_na = _rounded_up(
            pulse.residual_fc() * pattern.cycle_pulses * bus.rate_hz, pattern.cycle_frames * 1000000
        )
        self.train_ms = pattern.length_ms
        self.train_nc = _rounded_up(charge_fc * pattern.pulses, 1000000)

    def beyond(self, limits: Limits) -> "list[tuple[int, int, int]]":
        checks = (
            (problems.CHARGE_DENSITY, self.density_nc_cm2, limits.density_nc_cm2),
            (problems.SHANNON_K, self.shannon_centi, limits.shannon_centi),
            (problems.NET_DC, self.net_dc_na, limits.net_dc_na),
            (problems.TRAIN_LENGTH, self.train_ms, limits.train_ms),
            (problems.DAY_CHARGE, _rounded_up(self.train_nc, 1000), limits.day_charge_uc),
        )
        return [check for check in checks if check[1] > check[2]]
