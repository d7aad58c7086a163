"""Number formats and size limits that the host must share. Importing this compiles no kernel.

Viper folds only a module's own constants, so the kernels restate the formats that they use.
"""

MAX_CHANNELS = 16

TAP_ONE = 1 << 14
MAX_FACTOR = 256
MAX_TAPS = 4096

COEFFICIENT_ONE = 1 << 26
MAX_SECTIONS = 4
SIGNAL_ONE = 1 << 8  # one ADC step, after the band-pass
SIGNAL_LIMIT = 1 << 25
LOG2_ONE = 1 << 12
MIN_WINDOW_SAMPLES = 16
MAX_WINDOW_SAMPLES = 4096

LEVEL_ONE = 1 << 12  # one ADC step, as a half-wave threshold
MAX_SPIKE_WINDOW_SAMPLES = 1800

MAX_STEPS = 16  # in a window

MAX_BANDS = 8
MAX_BLOCK_SAMPLES = 128
MAX_BLOCKS = 64
MAX_UNITS = 16
MAX_WEIGHT = 8191  # in Q8

RESONATOR_ONE = 1 << 12

UNKNOWN = -1  # for a feature or a bound of the nerve and heart detectors
RATIO_ONE = 1 << 8
MAX_TREND_WINDOWS = 1200
MAX_EVENTS = 32  # spikes or beats whose times one call keeps


def checked(name: str, value: int, lowest: int, highest: int) -> int:
    """Returns `value`, or raises ValueError if it is out of range."""
    if value < lowest or value > highest:
        raise ValueError("%s is %d, not %d to %d" % (name, value, lowest, highest))
    return value
