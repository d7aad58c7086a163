"""CircuitPython only: the link gets a serial port of its own, beside the console."""

import supervisor
import usb_cdc

usb_cdc.enable(console=True, data=True)
try:
    supervisor.runtime.ble_workflow = False  # it offers the files, and so the key, on air
except NotImplementedError:  # a board without a radio
    pass
