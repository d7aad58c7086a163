"""Starts stimloop, but only if every file is the one that was installed.

It uses nothing of the firmware before that, since half of an update could give any current.
"""

import json
import sys
from binascii import crc32

_MANIFEST = "stimloop.json"


def _crc(path: str) -> int:
    crc = 0
    with open(path, "rb") as file:
        while piece := file.read(1024):
            crc = crc32(piece, crc)
    return crc


def start() -> None:
    path = _MANIFEST
    try:
        with open(path) as file:
            manifest = json.load(file)
        for path, crc in manifest.pop("files").items():  # the heap has better uses
            if _crc(path) != crc:
                raise ValueError
    except (OSError, ValueError, KeyError):
        print("stimloop: the install is incomplete (%s). Run `stimloop flash`." % path)
        return
    sys.path.insert(0, "/lib")  # ahead of any other copy

    from stimloop_fw.launch import run

    run(manifest)


if __name__ == "__main__":
    start()
