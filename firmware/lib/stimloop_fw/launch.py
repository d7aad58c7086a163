"""From the install's manifest to a running loop."""

import json
import sys

from .heap import Packing
from .ports.base import Port

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .loop import Loop
    from .ports.radio import Radio

_OWNER = "/stimloop.key"

loop: "Loop | None" = None  # to look into at the prompt, after Ctrl-C


def _open_port(manifest: "dict[str, Any]") -> Port:
    pins, spi = manifest["pins"], manifest["spi"]
    if manifest["driver"] == "rp2":
        from .ports.rp2 import Rp2Port

        return Rp2Port(pins)
    if manifest["driver"] == "micropython":
        from .ports.micropython import MicroPythonPort

        return MicroPythonPort(pins, spi)

    from .ports.circuitpython import CircuitPythonPort, Nvm

    serial = __import__("usb_cdc").data
    if not serial:
        raise OSError("stimloop: reset the board, so that boot.py can add its second serial port")
    serial.timeout = serial.write_timeout = 0
    return CircuitPythonPort(pins, serial, Nvm(), spi is not None)


def _open_radio(port: Port) -> "tuple[Radio | None, bytes]":
    """With the owner's key. Whatever is wrong with either, the cable must still work."""
    try:
        with open(_OWNER) as file:
            owner = json.load(file)
        key = bytes.fromhex(owner["key"])
        if owner["format"] != 1 or not owner["radio"] or len(key) < 16:
            return None, b""
        identity = (owner["name"], port.abilities.name, port.board_id)
        if sys.implementation.name == "micropython":
            from .ports.bluetooth_radio import BluetoothRadio

            return BluetoothRadio(*identity), key
        from .ports.bleio_radio import BleioRadio

        return BleioRadio(*identity), key
    except Exception:
        return None, b""


def run(manifest: "dict[str, Any]") -> None:
    global loop
    port = radio = None
    try:
        with Packing(16000):
            port = _open_port(manifest)  # first, since it drives the outputs low
            radio, key = _open_radio(port)  # under the watchdog, since a Pico W can hang here
            from .loop import Loop

            loop = Loop(port, radio, key)
        loop.run()
    finally:
        if port:
            port.close()
        if radio:
            radio.close()
