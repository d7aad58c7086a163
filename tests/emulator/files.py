"""The board's filesystem, built and read on the PC."""

import functools

from littlefs import LittleFS, UserContext

from stimloop.flashing.building import MANIFEST, Setup, build
from stimloop_fw.ports.base import FLASH_BLOCK_BYTES, FLASH_BLOCKS
from stimloop_fw.ports.pins import PICO

# Where the plain Pico's image keeps its filesystem.
START = 0xA0000
BLOCKS = 352
END = START + BLOCKS * FLASH_BLOCK_BYTES


def main_script(driver="rp2", spi=None):
    """Starts the firmware as main.py does, less the check of the files."""
    manifest = {"driver": driver, "spi": spi, "pins": PICO}
    return f"from stimloop_fw import launch\nlaunch.run({manifest})\n"


MAIN = main_script()


@functools.cache
def _built(driver, architecture, keep_names):
    return build(Setup(driver, PICO), architecture, keep_names)


def firmware_files(main=MAIN, driver="rp2", architecture="armv6m", keep_names=False):
    """A board as it is after its first start. With `main=None` it boots to the prompt."""
    files = dict(_built(driver, architecture, keep_names))
    del files["main.py"], files[MANIFEST]
    for block in range(FLASH_BLOCKS):
        files[f"stimloop.flash/{block}"] = b"\xff" * FLASH_BLOCK_BYTES
    if main is not None:
        files["main.py"] = main
    return files


def _filesystem(image):
    return LittleFS(
        UserContext(buffer=image),
        mount=False,
        block_size=FLASH_BLOCK_BYTES,
        block_count=BLOCKS,
        read_size=32,
        prog_size=256,
        cache_size=1024,
        disk_version=0x20000,
    )


def pack(files):
    image = bytearray(b"\xff" * (END - START))
    filesystem = _filesystem(image)
    filesystem.format()
    filesystem.mount()
    for name, content in files.items():
        if "/" in name:
            filesystem.makedirs(name.rpartition("/")[0], exist_ok=True)
        with filesystem.open(name, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
    return image


def unpack(image):
    filesystem = _filesystem(bytearray(image))
    filesystem.mount()
    files = {}
    for folder, _, names in filesystem.walk("/"):
        for name in names:
            path = f"{folder}/{name}".lstrip("/")
            with filesystem.open(path, "rb") as file:
                files[path] = file.read()
    return files
