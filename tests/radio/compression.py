"""What the firmware's stream makes of some codes, and what FLAC does."""

import io
from array import array

import numpy as np
import soundfile

from seizure_excerpt import codes_of
from stimloop import read_recording
from stimloop.device import messages
from stimloop.device.unpacking import unpack
from stimloop_fw.link.frames import Queue
from stimloop_fw.link.packing import PackedRows
from stimloop_fw.link.stream import PlainRows

SHARED_EEG = {
    "channel1_pair2.csv": ("eeg/study005", {"rate_hz": 500, "unit": "uV"}),
    "chb01_01_FP1-F7.edf": ("eeg/chb-mit", {}),
}


def shared_eeg(shared_data, name):
    """Its codes in rows, and its rate."""
    folder, lacking = SHARED_EEG[name]
    channel = read_recording(shared_data / folder / name, **lacking).channels[0]
    return codes_of(channel.values())[:, None], round(channel.rate_hz)


def sent(codes, rate_hz, packed=True, chunk_rows=128):
    queue, found = Queue(2), []
    queue.tap = lambda frame, size: found.append(
        messages.BY_ID[frame[0]].from_payload(bytes(frame[4 : 4 + size]))
    )
    channels = codes.shape[1]
    rows = PackedRows(queue, channels, rate_hz) if packed else PlainRows(queue, channels)
    for first in range(0, len(codes), chunk_rows):
        chunk = codes[first : first + chunk_rows]
        rows.add(first, array("H", chunk.astype(np.uint16).tobytes()), 0, len(chunk))
    rows.flush()
    return found


def received(found):
    blocks = [
        unpack(each.block, each.channels, each.rows) if hasattr(each, "block") else each.codes
        for each in found
    ]
    sizes = [len(block) // (2 * found[0].channels) for block in blocks]
    assert [each.first for each in found] == np.cumsum([0, *sizes[:-1]]).tolist()
    return np.frombuffer(b"".join(blocks), "<u2").reshape(-1, found[0].channels)


def payload_bytes(found):
    """With each message's own fields, as FLAC's size is with its frames' headers."""
    return sum(len(each.payload()) for each in found)


def flac_ratio(codes, rate_hz):
    file = io.BytesIO()
    soundfile.write(file, (codes.astype(np.int32) - 32768).astype(np.int16), rate_hz, format="FLAC")
    return 2 * codes.size / len(file.getvalue())


def noise_growth(channels):
    """Of full-scale noise, against the same stream uncompressed."""
    codes = np.random.default_rng(0).integers(0, 65536, (80_000 // channels, channels))
    return payload_bytes(sent(codes, 8000)) / payload_bytes(sent(codes, 8000, False)) - 1
