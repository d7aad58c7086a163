"""The Thumb kernels against the viper ones, as the host runs them."""

import ast

from emulator import Pico, firmware_files
from stimloop.config.filters import decimator_taps

SCRIPT = """
from array import array
from binascii import crc32
from stimloop_fw.detect.quality import Quality
from stimloop_fw.detect.section import Section
from stimloop_fw.dsp.decimate import Decimator
from stimloop_fw.link.frames import Queue

noise = array("H", [at * at * 7919 % 65536 for at in range(5 * 100)])
squares = array("H", [at // 115 % 2 * 65535 for at in range(5 * 100)])
found = []
for codes in (noise, squares):
    for factor, taps in FILTERS:
        decimator = Decimator(array("i", taps), factor, [3, 0, 2], 64)
        for first, frames in ((0, 1), (5, 2), (15, 64), (336, 32)):
            rows = decimator.run(codes, first, 5, frames)
            found.append(list(decimator.output[: 3 * rows]))
    quality = Quality(Section(array("i", [1, 9, 0, 6, 0, 0, 0, 0])), array("i", [4, 1]), 16)
    for first, frames in ((0, 0), (10, 1), (15, 9), (0, 100)):
        quality.add_recorded(codes, first, 5, frames)
        found.append(list(quality._plan))

queue = Queue(512)
for size in (0, 240, 17, 240, 240):
    queue.frame[4 : 4 + size] = bytes((at * size + at + 0xC0) % 256 for at in range(size))
    queue.send(0x03, size)
    queue._read = queue._cursor[0]
    found.append((queue._read, crc32(queue._ring)))
"""


def test_they_give_the_same_for_noise_full_scale_and_odd_blocks():
    filters = [(factor, list(decimator_taps(factor))) for factor in (2, 8)]
    script = f"FILTERS = {[*filters, (1, [16383, -16384]), (3, [16384])]}\n{SCRIPT}"
    on_host = {}
    exec(script, on_host)
    thumb = "from stimloop_fw.ports import thumb\nthumb.install()\n"
    output = Pico(firmware_files(None, keep_names=True)).execute(f"{thumb}{script}\nprint(found)")
    assert ast.literal_eval(output) == on_host["found"]
    assert {0, 65535} <= {code for block in on_host["found"][20:28] for code in block}
