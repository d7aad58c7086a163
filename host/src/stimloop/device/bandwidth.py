"""Whether a Bluetooth link can carry what a config streams, and what to change if not."""

from stimloop.config import Config
from stimloop.device import messages
from stimloop.device.client import Client
from stimloop.device.radio_link import RadioTransport
from stimloop.errors import InputError

_SETTLE_S = 0.25
_MEASURE_S = 1.0
_BITS = 8  # of a compressed sample of EEG or nerve signal
_FEWEST_BITS = 6
_BLOCK_BYTES = 219
_FRAMING_BYTES = 24
_UPKEEP_BYTES_PER_S = 300
_HEADROOM = 1.25  # of what is offered, so that it can also catch up


def measure(client: Client, radio: RadioTransport) -> float:
    """Bytes a second, from the board."""
    client.tell(messages.Probe(round(1000 * (_SETTLE_S + _MEASURE_S)) + 100))
    counts = []
    for seconds in (_SETTLE_S, _MEASURE_S):
        end_s = radio.now_s() + seconds
        while radio.now_s() < end_s:
            client.receive(0.02)
        counts.append((radio.received_bytes, radio.now_s()))
    client.tell(messages.Probe(0))
    return (counts[1][0] - counts[0][0]) / (counts[1][1] - counts[0][1])


def check(config: Config, bytes_per_s: float) -> str | None:
    """A warning if the link may be too slow. Raises InputError if it surely is."""
    channels, rate_hz = len(config.recording.streamed), config.recording.streamed_rate_hz
    needed = _needed(config, channels, rate_hz)
    if needed <= bytes_per_s:
        return None
    text = (
        f"{config.source} streams about {needed / 1000:.1f} kB/s, and this Bluetooth link carries "
        f"{bytes_per_s / 1000:.1f}. {offers(config, bytes_per_s)}"
    )
    if channels and needed * _FEWEST_BITS / _BITS > bytes_per_s:
        raise InputError(text)
    return f"Expect gaps: {text}"


def offers(config: Config, bytes_per_s: float) -> str:
    streamed, rate_hz = config.recording.streamed, config.recording.streamed_rate_hz
    most = bytes_per_s / _HEADROOM
    counts = [n for n in range(1, len(streamed)) if _needed(config, n, rate_hz) <= most]
    rates = [
        hz
        for hz in range(max(100, config.recording.rate_hz // 64), rate_hz)
        if config.recording.rate_hz % hz == 0 and _needed(config, len(streamed), hz) <= most
    ]
    choices = [
        f"fewer channels, stream_channels = {streamed[: counts[-1]]}" if counts else "",
        f"a lower rate, stream_rate_hz = {rates[-1]}" if rates and streamed else "",
        "features only, stream_channels = []" if config.detector and streamed else "",
    ]
    if not any(choices):
        return "Move the PC closer to the board, or use its cable."
    return (
        f"In [recording], choose {'; or '.join(filter(None, choices))}. The detector still sees "
        "every sample. Moving closer to the board may also help."
    )


def _needed(config: Config, channels: int, rate_hz: int) -> float:
    overhead = (_BLOCK_BYTES + _FRAMING_BYTES) / (_BLOCK_BYTES - 3 * channels)
    needed = _UPKEEP_BYTES_PER_S + channels * rate_hz * _BITS / 8 * overhead
    if detector := config.detector:
        each = _FRAMING_BYTES + 4 * len(detector.feature_names)
        needed += len(detector.watched) * each / detector.decision_s
    return needed
