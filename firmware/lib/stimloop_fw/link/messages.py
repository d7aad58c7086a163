"""Message numbers and codecs.

Generated from protocol/messages.toml by protocol/generate.py. Do not edit.
"""

from struct import pack_into, unpack_from

from .frames import Queue

VERSION = 1
HELLO = 0x01
STOP = 0x02
STATUS = 0x03
CONFIG_BEGIN = 0x04
CONFIG_PIECE = 0x05
CONFIG_COMMIT = 0x06
START = 0x07
STREAM = 0x08
ARM = 0x09
STIM = 0x0A
STANDBY = 0x0B
STORE = 0x0C
READ_LOG = 0x0D
COLLECTED = 0x0E
SET_CLOCK = 0x0F
CHALLENGE = 0x10
PROVE = 0x11
CREDIT = 0x18
FOLLOW = 0x19
PROBE = 0x1A
IMPEDANCE = 0x20
STREAM_AS = 0x21
READ_CONFIG = 0x22
DELIVERY = 0x23
DECIDE = 0x24
OK = 0x40
REFUSED = 0x41
CAPABILITIES = 0x42
STATE = 0x43
CONFIGURED = 0x44
LOG = 0x45
RESPONSE = 0x46
CONFIG_PART = 0x47
NONCE = 0x50
PROOF = 0x51
PROGRESS = 0x58
FOLLOWING = 0x59
DETECTION = 0x80
TRAIN = 0x81
TRAIN_END = 0x82
WITHHELD = 0x83
PAUSE = 0x84
FAULT = 0x85
DISARMED = 0x86
HALTED = 0x87
BOOTED = 0x88
STARTED = 0x89
ARMED = 0x8A
CLOCK = 0x8B
SYNC = 0x8C
UNLOGGED = 0x8D
PLANNED_TRAIN = 0x8E
SAMPLES = 0xA0
FEATURES = 0xA1
PACKED = 0xA2

# Where in a frame the part of varying length begins.
CONFIG_PIECE_TAIL = 6
CHALLENGE_TAIL = 4
CREDIT_TAIL = 9
REFUSED_TAIL = 5
CAPABILITIES_TAIL = 37
LOG_TAIL = 12
RESPONSE_TAIL = 10
CONFIG_PART_TAIL = 6
NONCE_TAIL = 5
PROOF_TAIL = 9
SAMPLES_TAIL = 13
FEATURES_TAIL = 14
PACKED_TAIL = 15

# The fixed fields of each command, and the commands in which more may follow.
COMMAND_LAYOUTS = {
    HELLO: "<BI",
    STOP: "<",
    STATUS: "<",
    CONFIG_BEGIN: "<HI",
    CONFIG_PIECE: "<H",
    CONFIG_COMMIT: "<",
    START: "<Q",
    STREAM: "<B",
    ARM: "<II",
    STIM: "<B",
    STANDBY: "<",
    STORE: "<",
    READ_LOG: "<I",
    COLLECTED: "<I",
    SET_CLOCK: "<Q",
    CHALLENGE: "<",
    PROVE: "<",
    CREDIT: "<HHB",
    FOLLOW: "<BHHH",
    PROBE: "<H",
    IMPEDANCE: "<BH",
    STREAM_AS: "<B",
    READ_CONFIG: "<H",
    DELIVERY: "<",
    DECIDE: "<QB",
}
COMMANDS_WITH_TAIL = (
    CONFIG_PIECE,
    CHALLENGE,
    CREDIT,
)


def read(frame: bytearray) -> "tuple[int, ...]":
    """The fixed fields of a command."""
    return unpack_from(COMMAND_LAYOUTS[frame[0]], frame, 4)


def send_ok(queue: Queue) -> None:
    queue.send(OK, 0)


def send_refused(queue: Queue, reason: int, tail_bytes: int) -> None:
    pack_into("<B", queue.frame, 4, reason)
    queue.send(REFUSED, 1 + tail_bytes)


def send_capabilities(
    queue: Queue,
    oldest_version: int,
    newest_version: int,
    firmware_major: int,
    firmware_minor: int,
    firmware_patch: int,
    simulated: int,
    cpu_timed: int,
    board_id: int,
    boot_id: int,
    tick_hz: int,
    word_ticks: int,
    max_words: int,
    max_config_bytes: int,
    tail_bytes: int,
) -> None:
    pack_into(
        "<BBBBBBBQIIIIH",
        queue.frame,
        4,
        oldest_version,
        newest_version,
        firmware_major,
        firmware_minor,
        firmware_patch,
        simulated,
        cpu_timed,
        board_id,
        boot_id,
        tick_hz,
        word_ticks,
        max_words,
        max_config_bytes,
    )
    queue.send(CAPABILITIES, 33 + tail_bytes)


def send_state(
    queue: Queue,
    boot_id: int,
    config_crc: int,
    sampling: int,
    in_train: int,
    fault: int,
    samples: int,
    armed_ms: int,
    trains_in_hour: int,
    charge_in_day_nc: int,
    battery_mv: int,
    bad_frames: int,
    next_event: int,
    stored_crc: int,
    log_oldest: int,
    log_collected: int,
    log_next: int,
    log_room: int,
    late_us: int,
    train_ms: int,
) -> None:
    pack_into(
        "<IIBBBQIIIHIHIIIIIII",
        queue.frame,
        4,
        boot_id,
        config_crc,
        sampling,
        in_train,
        fault,
        samples,
        armed_ms,
        trains_in_hour,
        charge_in_day_nc,
        battery_mv,
        bad_frames,
        next_event,
        stored_crc,
        log_oldest,
        log_collected,
        log_next,
        log_room,
        late_us,
        train_ms,
    )
    queue.send(STATE, 67)


def send_configured(
    queue: Queue,
    step_na: int,
    first_steps: int,
    second_steps: int,
    first_ticks: int,
    gap_ticks: int,
    second_ticks: int,
    recovery_ticks: int,
    cycle_pulses: int,
    cycle_samples: int,
    pulses: int,
) -> None:
    pack_into(
        "<IBBIIIIHII",
        queue.frame,
        4,
        step_na,
        first_steps,
        second_steps,
        first_ticks,
        gap_ticks,
        second_ticks,
        recovery_ticks,
        cycle_pulses,
        cycle_samples,
        pulses,
    )
    queue.send(CONFIGURED, 32)


def send_log(queue: Queue, first: int, next: int, tail_bytes: int) -> None:
    pack_into("<II", queue.frame, 4, first, next)
    queue.send(LOG, 8 + tail_bytes)


def send_response(
    queue: Queue, frequency_hz: int, dac_steps: int, periods: int, tail_bytes: int
) -> None:
    pack_into("<HHH", queue.frame, 4, frequency_hz, dac_steps, periods)
    queue.send(RESPONSE, 6 + tail_bytes)


def send_config_part(queue: Queue, size: int, tail_bytes: int) -> None:
    pack_into("<H", queue.frame, 4, size)
    queue.send(CONFIG_PART, 2 + tail_bytes)


def send_nonce(queue: Queue, nudges: int, tail_bytes: int) -> None:
    pack_into("<B", queue.frame, 4, nudges)
    queue.send(NONCE, 1 + tail_bytes)


def send_proof(queue: Queue, boot_id: int, packet_bytes: int, tail_bytes: int) -> None:
    pack_into("<IB", queue.frame, 4, boot_id, packet_bytes)
    queue.send(PROOF, 5 + tail_bytes)


def send_progress(
    queue: Queue,
    sent: int,
    oldest_event: int,
    next_event: int,
    oldest_bulk: int,
    next_bulk: int,
    idle: int,
) -> None:
    pack_into(
        "<HHHHHB", queue.frame, 4, sent, oldest_event, next_event, oldest_bulk, next_bulk, idle
    )
    queue.send(PROGRESS, 11)


def send_following(queue: Queue, event: int, bulk: int) -> None:
    pack_into("<HH", queue.frame, 4, event, bulk)
    queue.send(FOLLOWING, 4)


def send_detection(queue: Queue, sample: int, channels: int) -> None:
    pack_into("<QH", queue.frame, 4, sample, channels)
    queue.send(DETECTION, 10)


def send_train(queue: Queue, sample: int, sham: int, manual: int) -> None:
    pack_into("<QBB", queue.frame, 4, sample, sham, manual)
    queue.send(TRAIN, 10)


def send_train_end(queue: Queue, sample: int, reason: int, pulses: int, step_sum: int) -> None:
    pack_into("<QBII", queue.frame, 4, sample, reason, pulses, step_sum)
    queue.send(TRAIN_END, 17)


def send_withheld(queue: Queue, sample: int, reason: int) -> None:
    pack_into("<QB", queue.frame, 4, sample, reason)
    queue.send(WITHHELD, 9)


def send_pause(queue: Queue, sample: int, resume: int, reason: int) -> None:
    pack_into("<QQB", queue.frame, 4, sample, resume, reason)
    queue.send(PAUSE, 17)


def send_fault(queue: Queue, sample: int, reason: int, detail: int) -> None:
    pack_into("<QBH", queue.frame, 4, sample, reason, detail)
    queue.send(FAULT, 11)


def send_disarmed(queue: Queue, sample: int, reason: int) -> None:
    pack_into("<QB", queue.frame, 4, sample, reason)
    queue.send(DISARMED, 9)


def send_halted(queue: Queue, sample: int) -> None:
    pack_into("<Q", queue.frame, 4, sample)
    queue.send(HALTED, 8)


def send_booted(queue: Queue, boot_id: int, watchdog: int) -> None:
    pack_into("<IB", queue.frame, 4, boot_id, watchdog)
    queue.send(BOOTED, 5)


def send_started(
    queue: Queue,
    config_crc: int,
    rate_hz: int,
    step_na: int,
    first_steps: int,
    first_ns: int,
    repeated: int,
) -> None:
    pack_into(
        "<IHHBIB", queue.frame, 4, config_crc, rate_hz, step_na, first_steps, first_ns, repeated
    )
    queue.send(STARTED, 14)


def send_armed(queue: Queue, sample: int, seconds: int) -> None:
    pack_into("<QI", queue.frame, 4, sample, seconds)
    queue.send(ARMED, 12)


def send_clock(queue: Queue, sample: int, unix_ms: int) -> None:
    pack_into("<QQ", queue.frame, 4, sample, unix_ms)
    queue.send(CLOCK, 16)


def send_sync(queue: Queue, sample: int, number: int) -> None:
    pack_into("<QI", queue.frame, 4, sample, number)
    queue.send(SYNC, 12)


def send_unlogged(queue: Queue, everything: int) -> None:
    pack_into("<B", queue.frame, 4, everything)
    queue.send(UNLOGGED, 1)


def send_planned_train(
    queue: Queue,
    sample: int,
    sham: int,
    manual: int,
    trigger: int,
    blind: int,
    stimulus: int,
    first_steps: int,
    first_ns: int,
    frequency_mhz: int,
    pulses: int,
) -> None:
    pack_into(
        "<QBBBBBBIII",
        queue.frame,
        4,
        sample,
        sham,
        manual,
        trigger,
        blind,
        stimulus,
        first_steps,
        first_ns,
        frequency_mhz,
        pulses,
    )
    queue.send(PLANNED_TRAIN, 26)


def send_samples(queue: Queue, first: int, channels: int, tail_bytes: int) -> None:
    pack_into("<QB", queue.frame, 4, first, channels)
    queue.send(SAMPLES, 9 + tail_bytes)


def send_features(queue: Queue, sample: int, channel: int, state: int, tail_bytes: int) -> None:
    pack_into("<QBB", queue.frame, 4, sample, channel, state)
    queue.send(FEATURES, 10 + tail_bytes)


def send_packed(queue: Queue, first: int, channels: int, rows: int, tail_bytes: int) -> None:
    pack_into("<QBH", queue.frame, 4, first, channels, rows)
    queue.send(PACKED, 11 + tail_bytes)
