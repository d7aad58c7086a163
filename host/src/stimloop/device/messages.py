"""The messages of the wire protocol.

Generated from protocol/messages.toml by protocol/generate.py. Do not edit.
"""

from dataclasses import dataclass

from stimloop.device.wire import Message

VERSION = 1


@dataclass(frozen=True)
class Hello(Message):
    ID = 0x01
    LAYOUT = "<BI"
    version: int
    nonce: int


@dataclass(frozen=True)
class Stop(Message):
    ID = 0x02
    LAYOUT = "<"


@dataclass(frozen=True)
class Status(Message):
    ID = 0x03
    LAYOUT = "<"


@dataclass(frozen=True)
class ConfigBegin(Message):
    ID = 0x04
    LAYOUT = "<HI"
    size: int
    crc: int


@dataclass(frozen=True)
class ConfigPiece(Message):
    ID = 0x05
    LAYOUT = "<H"
    HAS_TAIL = True
    offset: int
    data: bytes  # u8 values


@dataclass(frozen=True)
class ConfigCommit(Message):
    ID = 0x06
    LAYOUT = "<"


@dataclass(frozen=True)
class Start(Message):
    ID = 0x07
    LAYOUT = "<Q"
    samples: int


@dataclass(frozen=True)
class Stream(Message):
    ID = 0x08
    LAYOUT = "<B"
    on: int


@dataclass(frozen=True)
class Arm(Message):
    ID = 0x09
    LAYOUT = "<II"
    config_crc: int
    seconds: int


@dataclass(frozen=True)
class Stim(Message):
    ID = 0x0A
    LAYOUT = "<B"
    stimulus: int


@dataclass(frozen=True)
class Standby(Message):
    ID = 0x0B
    LAYOUT = "<"


@dataclass(frozen=True)
class Store(Message):
    ID = 0x0C
    LAYOUT = "<"


@dataclass(frozen=True)
class ReadLog(Message):
    ID = 0x0D
    LAYOUT = "<I"
    position: int


@dataclass(frozen=True)
class Collected(Message):
    ID = 0x0E
    LAYOUT = "<I"
    position: int


@dataclass(frozen=True)
class SetClock(Message):
    ID = 0x0F
    LAYOUT = "<Q"
    unix_ms: int


@dataclass(frozen=True)
class Challenge(Message):
    ID = 0x10
    LAYOUT = "<"
    HAS_TAIL = True
    nonce: bytes  # u8 values


@dataclass(frozen=True)
class Prove(Message):
    ID = 0x11
    LAYOUT = "<"


@dataclass(frozen=True)
class Credit(Message):
    ID = 0x18
    LAYOUT = "<HHB"
    HAS_TAIL = True
    confirmed: int
    window: int
    missed_events: int
    missed: bytes  # u16 values


@dataclass(frozen=True)
class Follow(Message):
    ID = 0x19
    LAYOUT = "<BHHH"
    afresh: int
    event: int
    bulk: int
    window: int


@dataclass(frozen=True)
class Probe(Message):
    ID = 0x1A
    LAYOUT = "<H"
    milliseconds: int


@dataclass(frozen=True)
class Impedance(Message):
    ID = 0x20
    LAYOUT = "<BH"
    channel: int
    capacitor_ff: int


@dataclass(frozen=True)
class StreamAs(Message):
    ID = 0x21
    LAYOUT = "<B"
    form: int


@dataclass(frozen=True)
class ReadConfig(Message):
    ID = 0x22
    LAYOUT = "<H"
    offset: int


@dataclass(frozen=True)
class Delivery(Message):
    ID = 0x23
    LAYOUT = "<"


@dataclass(frozen=True)
class Decide(Message):
    ID = 0x24
    LAYOUT = "<QB"
    sample: int
    stimulus: int


@dataclass(frozen=True)
class Ok(Message):
    ID = 0x40
    LAYOUT = "<"


@dataclass(frozen=True)
class Refused(Message):
    ID = 0x41
    LAYOUT = "<B"
    HAS_TAIL = True
    reason: int
    problems: bytes  # i32 values


@dataclass(frozen=True)
class Capabilities(Message):
    ID = 0x42
    LAYOUT = "<BBBBBBBQIIIIH"
    HAS_TAIL = True
    oldest_version: int
    newest_version: int
    firmware_major: int
    firmware_minor: int
    firmware_patch: int
    simulated: int
    cpu_timed: int
    board_id: int
    boot_id: int
    tick_hz: int
    word_ticks: int
    max_words: int
    max_config_bytes: int
    port: bytes  # u8 values


@dataclass(frozen=True)
class State(Message):
    ID = 0x43
    LAYOUT = "<IIBBBQIIIHIHIIIIIII"
    boot_id: int
    config_crc: int
    sampling: int
    in_train: int
    fault: int
    samples: int
    armed_ms: int
    trains_in_hour: int
    charge_in_day_nc: int
    battery_mv: int
    bad_frames: int
    next_event: int
    stored_crc: int
    log_oldest: int
    log_collected: int
    log_next: int
    log_room: int
    late_us: int
    train_ms: int


@dataclass(frozen=True)
class Configured(Message):
    ID = 0x44
    LAYOUT = "<IBBIIIIHII"
    step_na: int
    first_steps: int
    second_steps: int
    first_ticks: int
    gap_ticks: int
    second_ticks: int
    recovery_ticks: int
    cycle_pulses: int
    cycle_samples: int
    pulses: int


@dataclass(frozen=True)
class Log(Message):
    ID = 0x45
    LAYOUT = "<II"
    HAS_TAIL = True
    first: int
    next: int
    entries: bytes  # u8 values


@dataclass(frozen=True)
class Response(Message):
    ID = 0x46
    LAYOUT = "<HHH"
    HAS_TAIL = True
    frequency_hz: int
    dac_steps: int
    periods: int
    sums: bytes  # i32 values


@dataclass(frozen=True)
class ConfigPart(Message):
    ID = 0x47
    LAYOUT = "<H"
    HAS_TAIL = True
    size: int
    data: bytes  # u8 values


@dataclass(frozen=True)
class Nonce(Message):
    ID = 0x50
    LAYOUT = "<B"
    HAS_TAIL = True
    nudges: int
    nonce: bytes  # u8 values


@dataclass(frozen=True)
class Proof(Message):
    ID = 0x51
    LAYOUT = "<IB"
    HAS_TAIL = True
    boot_id: int
    packet_bytes: int
    mac: bytes  # u8 values


@dataclass(frozen=True)
class Progress(Message):
    ID = 0x58
    LAYOUT = "<HHHHHB"
    sent: int
    oldest_event: int
    next_event: int
    oldest_bulk: int
    next_bulk: int
    idle: int


@dataclass(frozen=True)
class Following(Message):
    ID = 0x59
    LAYOUT = "<HH"
    event: int
    bulk: int


@dataclass(frozen=True)
class Detection(Message):
    ID = 0x80
    LAYOUT = "<QH"
    sample: int
    channels: int


@dataclass(frozen=True)
class Train(Message):
    ID = 0x81
    LAYOUT = "<QBB"
    sample: int
    sham: int
    manual: int


@dataclass(frozen=True)
class TrainEnd(Message):
    ID = 0x82
    LAYOUT = "<QBII"
    sample: int
    reason: int
    pulses: int
    step_sum: int


@dataclass(frozen=True)
class Withheld(Message):
    ID = 0x83
    LAYOUT = "<QB"
    sample: int
    reason: int


@dataclass(frozen=True)
class Pause(Message):
    ID = 0x84
    LAYOUT = "<QQB"
    sample: int
    resume: int
    reason: int


@dataclass(frozen=True)
class Fault(Message):
    ID = 0x85
    LAYOUT = "<QBH"
    sample: int
    reason: int
    detail: int


@dataclass(frozen=True)
class Disarmed(Message):
    ID = 0x86
    LAYOUT = "<QB"
    sample: int
    reason: int


@dataclass(frozen=True)
class Halted(Message):
    ID = 0x87
    LAYOUT = "<Q"
    sample: int


@dataclass(frozen=True)
class Booted(Message):
    ID = 0x88
    LAYOUT = "<IB"
    boot_id: int
    watchdog: int


@dataclass(frozen=True)
class Started(Message):
    ID = 0x89
    LAYOUT = "<IHHBIB"
    config_crc: int
    rate_hz: int
    step_na: int
    first_steps: int
    first_ns: int
    repeated: int


@dataclass(frozen=True)
class Armed(Message):
    ID = 0x8A
    LAYOUT = "<QI"
    sample: int
    seconds: int


@dataclass(frozen=True)
class Clock(Message):
    ID = 0x8B
    LAYOUT = "<QQ"
    sample: int
    unix_ms: int


@dataclass(frozen=True)
class Sync(Message):
    ID = 0x8C
    LAYOUT = "<QI"
    sample: int
    number: int


@dataclass(frozen=True)
class Unlogged(Message):
    ID = 0x8D
    LAYOUT = "<B"
    everything: int


@dataclass(frozen=True)
class PlannedTrain(Train):
    ID = 0x8E
    LAYOUT = "<QBBBBBBIII"
    sample: int
    sham: int
    manual: int
    trigger: int
    blind: int
    stimulus: int
    first_steps: int
    first_ns: int
    frequency_mhz: int
    pulses: int


@dataclass(frozen=True)
class Samples(Message):
    ID = 0xA0
    LAYOUT = "<QB"
    HAS_TAIL = True
    first: int
    channels: int
    codes: bytes  # u16 values


@dataclass(frozen=True)
class Features(Message):
    ID = 0xA1
    LAYOUT = "<QBB"
    HAS_TAIL = True
    sample: int
    channel: int
    state: int
    values: bytes  # i32 values


@dataclass(frozen=True)
class Packed(Message):
    ID = 0xA2
    LAYOUT = "<QBH"
    HAS_TAIL = True
    first: int
    channels: int
    rows: int
    block: bytes  # u8 values


BY_ID: dict[int, type[Message]] = {
    kind.ID: kind
    for kind in (
        Hello,
        Stop,
        Status,
        ConfigBegin,
        ConfigPiece,
        ConfigCommit,
        Start,
        Stream,
        Arm,
        Stim,
        Standby,
        Store,
        ReadLog,
        Collected,
        SetClock,
        Challenge,
        Prove,
        Credit,
        Follow,
        Probe,
        Impedance,
        StreamAs,
        ReadConfig,
        Delivery,
        Decide,
        Ok,
        Refused,
        Capabilities,
        State,
        Configured,
        Log,
        Response,
        ConfigPart,
        Nonce,
        Proof,
        Progress,
        Following,
        Detection,
        Train,
        TrainEnd,
        Withheld,
        Pause,
        Fault,
        Disarmed,
        Halted,
        Booted,
        Started,
        Armed,
        Clock,
        Sync,
        Unlogged,
        PlannedTrain,
        Samples,
        Features,
        Packed,
    )
}
# Each reason's name, and what it means.
REASONS = {
    1: ("unknown_command", "the board does not know this command"),
    2: ("malformed", "the command has the wrong length, flags or values"),
    3: ("no_session", "no session is open; the board may have been reset"),
    4: ("stale", "the sequence number is not a new one"),
    5: ("bad_upload", "the config arrived incomplete, out of order or damaged"),
    6: ("bad_config", "the config is not acceptable"),
    7: ("not_configured", "the board has no config"),
    8: ("wrong_config", "the board runs another config"),
    9: ("sampling", "the board is sampling"),
    10: ("not_sampling", "the board is not sampling"),
    11: ("no_therapy", "the config has no such stimulus"),
    12: ("example_electrode", "the config's electrode or transducer is still marked as an example"),
    13: (
        "no_memory",
        "the board has too little memory for this config; use fewer channels, a lower "
        "rate or a shorter window",
    ),
    14: ("unsupported", "this board's port cannot do that"),
    15: ("not_owner", "the key is not this board's"),
    16: ("in_use", "another host is taking the board's stream"),
    32: ("not_armed", "the board is not armed"),
    33: ("busy", "a train or the pause after it is under way"),
    34: ("episode_limit", "the limit on trains in an episode is reached"),
    35: ("hour_limit", "the limit on trains in an hour is reached"),
    36: ("day_limit", "the limit on charge in a day is reached"),
    37: ("arm_time", "the time for which the board was armed is over"),
    38: ("stopped", "it was told to stop"),
    39: ("host_silent", "the host fell silent"),
    40: ("sampling_ended", "sampling ended"),
    41: ("overrun", "the board fell behind and lost samples"),
    42: ("sonication_limit", "the limit on sonication in an hour is reached"),
    43: ("heart_slow", "the heart rate is under the floor"),
    44: ("heart_unknown", "the heart rate is not known, so it could be under the floor"),
    45: ("too_late", "the decision rests on samples that are too old"),
    64: ("exception", "the firmware raised an exception"),
    65: (
        "compliance",
        "an electrode needed more voltage than the supply has; it may be open or of too "
        "high an impedance",
    ),
    66: ("readback", "a register of the chip did not hold its value"),
    67: ("stop_input", "the stop input was pressed"),
    68: ("low_battery", "the battery is low"),
    69: ("late_block", "the CPU was too late with a train's next pulses"),
    70: ("no_chip", "no RHS2116 answers; check its supply and wiring"),
    71: ("interrupted", "the firmware was interrupted, as mpremote or Ctrl-C on its port does"),
}
