"""What the modelled chip remembers, and the datasheet's tables for its registers."""

from typing import Any

import numpy as np
from numba import njit

VIOLATIONS = (
    "words less than 1400 ns apart",
    "CALIBRATE or an invalid command",
    "a conversion before CLEAR",
    "a channel or register that does not exist",
    "stimulation unlocked while a register is still random",
    "the step changed while unlocked",
    "a step, bias or cutoff that is not in the datasheet's tables",
)
TOO_FAST, INVALID, NOT_CLEARED, ABSENT, RANDOM, STEP_CHANGED, UNTABULATED = range(7)

WRITABLE = np.zeros(256, np.bool_)
WRITABLE[[*range(9), 10, 12, *range(32, 39), 42, 44, 46, 48, *range(64, 80), *range(96, 112)]] = 1
TRIGGERED = np.array([10, 12, 42, 44, 46, 48, *range(64, 80), *range(96, 112)])
ROM = np.array([0x494E, 0x5441, 0x4E00, 0x0110, 0x0020])
# Step in nA; its selectors 1, 2 and 3; its bias.
STEPS = np.array([
    (10, 64, 19, 3, 6), (20, 40, 40, 1, 7), (50, 64, 40, 0, 7), (100, 30, 20, 0, 7),
    (200, 25, 10, 0, 8), (500, 101, 3, 0, 9), (1000, 98, 1, 0, 10), (2000, 94, 0, 0, 11),
    (5000, 38, 0, 0, 14), (10000, 15, 0, 0, 15),
])  # fmt: skip
# Recovery current limit in nA, and its selectors.
RECOVERY_LIMITS = np.array([
    (1, 0, 30, 2), (2, 0, 15, 1), (5, 0, 31, 0), (10, 50, 15, 0), (20, 78, 7, 0),
    (50, 22, 3, 0), (100, 56, 1, 0), (200, 71, 0, 0), (500, 26, 0, 0), (1000, 9, 0, 0),
])  # fmt: skip
# Lower cutoff in mHz, and its selectors.
HIGHPASSES = np.array([
    (1000000, 10, 0, 0), (500000, 13, 0, 0), (300000, 15, 0, 0), (250000, 17, 0, 0),
    (200000, 18, 0, 0), (150000, 21, 0, 0), (100000, 25, 0, 0), (75000, 28, 0, 0),
    (50000, 34, 0, 0), (30000, 44, 0, 0), (25000, 48, 0, 0), (20000, 54, 0, 0), (15000, 62, 0, 0),
    (10000, 5, 1, 0), (7500, 18, 1, 0), (5000, 40, 1, 0), (3000, 20, 2, 0), (2500, 42, 2, 0),
    (2000, 8, 3, 0), (1500, 9, 4, 0), (1000, 44, 6, 0), (750, 49, 9, 0), (500, 35, 17, 0),
    (300, 1, 40, 0), (250, 56, 54, 0), (100, 16, 60, 1),
])  # fmt: skip

STATE = np.dtype(
    [
        ("buffer", np.int64, 256),
        ("live", np.int64, 256),
        ("known", np.uint8, 256),
        ("cleared", np.bool_),
        ("pending", np.int64),
        ("next_result", np.int64),
        ("last_channel", np.int64),
        ("compliance", np.int64),
        ("violations", np.int64, len(VIOLATIONS)),
        ("now_ns", np.int64),
        ("last_word_ns", np.int64),
        ("enabled_until_ns", np.int64),
        ("bus_timeout_ns", np.int64),
        ("enabled", np.bool_),
        ("stirred", np.int64),  # mask of the electrodes that have ever carried current
        ("series_ohms", np.float64, 16),
        ("farads", np.float64, 16),
        ("leak_ohms", np.float64, 16),
        ("coupling_ohms", np.float64),
        ("amperes", np.float64, 16),
        ("capacitor_v", np.float64, 16),
        ("baseline_v", np.float64, 16),
        ("highpass_hz", np.float64, 2),
        ("leaked_c", np.float64, 16),
        ("delivered_c", np.float64),
        ("signal_start_ns", np.int64),
        ("signal_period_ns", np.float64),
        ("test_v", np.float64, 4),  # the DAC filter's two poles, the pin, and the interface
        ("edge_count", np.int64),
    ],
    align=True,
)
EDGE = np.dtype([("time_ns", np.int64), ("channel", np.int64), ("microamperes", np.float64)])


@njit(cache=True)
def look_up(table: Any, register: int) -> int:
    for row in range(len(table)):
        if register == table[row, 1] | table[row, 2] << 7 | table[row, 3] << 13:
            return row
    return -1


@njit(cache=True)
def unlocked(chip: Any) -> bool:
    return bool(chip.buffer[32] == 0xAAAA and chip.buffer[33] == 0x00FF)
