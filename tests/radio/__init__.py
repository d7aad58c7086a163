"""The real firmware on the virtual board, behind a stand-in radio.

    firmware -> stand-in `bluetooth` or `_bleio` -> Air -+-> SimulatedLink -> RadioTransport
                                                         +-> Bumble -> org.bluez -> bleak, Chromium

The first route runs in simulated time, and the second in real time.
"""
