"""Limits far above real use. Each is checked from a header or a file's size, before the work."""

from pathlib import Path

from stimloop.errors import InputError

MOST_DAYS = 400
MOST_CHANNELS = 4096
MOST_GAPS = 1_000_000
MOST_TEXT_BYTES = 4 * 10**9
MOST_LOADED_BYTES = 8 * 10**9  # of a format that is read whole, once unpacked
MOST_LABEL_BYTES = 50 * 10**6


def check_bytes(path: Path, size: float, most: int, advice: str) -> None:
    if size > most:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, over the limit of {most / 1e6:,.0f} MB for such "
            f"a file. {advice}"
        )


def check_loaded(path: Path, size: float) -> None:
    check_bytes(path, size, MOST_LOADED_BYTES, "Split it, or export it as EDF, which is streamed.")


def check_days(path: Path, duration_s: float) -> None:
    if duration_s > MOST_DAYS * 86_400:
        raise InputError(
            f"{path} would last {duration_s / 86_400:.4g} days, over the limit of {MOST_DAYS}. "
            "Check its rate and its times, or split it."
        )


def check_channels(path: Path, count: int) -> None:
    if count > MOST_CHANNELS:
        raise InputError(
            f"{path} has {count} channels, over the limit of {MOST_CHANNELS}. Check that each row "
            "is a sample, or export fewer."
        )
