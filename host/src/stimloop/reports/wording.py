"""Numbers as the page writes them."""

from dataclasses import astuple

import numpy as np

from stimloop.studies.effects import Estimate


def number(value: float, digits: int = 4) -> str:
    """Significant digits, without an exponent, and never rounded to tens."""
    if abs(value) >= 10**digits:
        return f"{value:.0f}"
    return np.format_float_positional(float(value), digits, fractional=False, trim="-")


def counted(count: float, noun: str) -> str:
    return f"{count:.0f} {noun}" + ("" if count == 1 else "s")


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{number(seconds, 3)} s"
    minutes, rest_s = divmod(round(seconds), 60)
    parts = (minutes // 60, "h"), (minutes % 60, "min"), (rest_s, "s")
    return " ".join(f"{amount} {unit}" for amount, unit in parts if amount)


def charge(charge_nc: float) -> str:
    if charge_nc >= 1e6:
        return f"{number(charge_nc / 1e6)} mC"
    if charge_nc >= 1e3:
        return f"{number(charge_nc / 1e3)} µC"
    return f"{number(charge_nc)} nC" if charge_nc else "none"


def channels(numbers: tuple[int, ...] | list[int]) -> str:
    if len(numbers) > 3 and list(numbers) == list(range(numbers[0], numbers[0] + len(numbers))):
        return f"ch{numbers[0]} to ch{numbers[-1]}"
    return ", ".join(f"ch{channel}" for channel in numbers)


def percent(change: float) -> str:
    if not np.isfinite(change):
        return "–"
    return f"{change:+.0f}".replace("-", "−") if round(change) else "0"


def p_value(p: float | None) -> str:
    return (
        "–" if p is None else "< 0.0001" if p < 0.0001 else number(p, 3 if 0.045 < p < 0.055 else 2)
    )


def estimate(found: Estimate | None, digits: int = 3) -> str:
    """With its interval."""
    if not found:
        return "–"
    value, low, high = (
        None if each is None else number(each, digits).replace("-", "−") for each in astuple(found)
    )
    return f"{value} [{low} to {high}]" if low else f"{value} [unbounded]"
