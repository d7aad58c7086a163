"""The board's state, and the only ways to change it. Methods return a reason for refusing, or 0."""

from .acquisition import Acquisition
from .heap import Packing
from .indicators import Indicators
from .link import messages, reasons
from .link.frames import BULK_BYTES, Outbox, Queue
from .link.stream import OFF
from .ports.base import Port
from .rhs2116 import driver
from .runtime import const
from .settings import Settings
from .storage.store import Storage

_GONE_MS = const(5000)


class Host:
    """Whoever is at the other end of the cable, or of the radio."""

    def __init__(self, replies: Queue, bulk: Queue) -> None:
        self.replies = replies
        self.bulk = bulk
        self.silent_ms = 0


class Board:
    def __init__(self, port: Port) -> None:
        driver.shut_off(port)  # the chip may have kept its registers through our reset
        port.power_chip(False)
        self.port = port
        self.outbox = Outbox(port)
        self.storage = Storage(port, self.outbox.events)
        self.budget = self.storage.budget
        self.indicators = Indicators(port, self.outbox.events)
        self.settings: Settings | None = None
        self.acquisition: Acquisition | None = None
        self.fault = 0
        self.has_radio = False
        self.wired = Host(self.outbox.replies, self.outbox.bulk)
        self.requester = self.wired  # of the last manual train
        self.listener, self._form = self.wired, OFF  # there is one stream
        self._samples_taken = 0
        messages.send_booted(self.outbox.events, port.boot_id, port.woken_by_watchdog)

    def resume_stored(self) -> None:
        """Sample and detect with the stored config, disarmed."""
        config = self.storage.load_config()
        if config:
            settings = self.read_config(config)
            if not settings.problems:
                self.settings = settings
                self.start(0)

    def read_config(self, config: "bytes | bytearray") -> Settings:
        """In standby. Two configs may not fit the heap, so the one in force is set aside."""
        earlier = self.settings.config if self.settings else None
        self.settings = settings = None
        self.listener.bulk.release_memory()
        with Packing(24000):
            try:
                settings = Settings(config, self.port.abilities)
            finally:
                if earlier and (not settings or settings.problems):
                    if settings:
                        settings.detector = settings.stimulus = settings.plan = None
                    self.settings = Settings(earlier, self.port.abilities)
        return settings

    def configure(self, settings: Settings) -> int:
        if self.acquisition:
            return reasons.SAMPLING
        self.settings, self.fault = settings, 0
        self._power_up(settings.registers())
        self.port.power_chip(False)
        return self.fault

    def store(self) -> int:
        if self.acquisition:
            return reasons.SAMPLING
        if not self.settings:
            return reasons.NOT_CONFIGURED
        return (
            0 if self.storage.save_config(bytearray(self.settings.config)) else reasons.UNSUPPORTED
        )

    def start(self, samples: int) -> int:
        settings = self.settings
        if self.acquisition:
            return reasons.SAMPLING
        if not settings:
            return reasons.NOT_CONFIGURED
        self.storage.make_room()
        self.listener.bulk.release_memory()
        # A cable needs a long ring for its stalls. The radio makes more of the room, compressed.
        by_cable = self.listener is self.wired and self._form != OFF
        self.port.wants_spare_pages = self.has_radio and not by_cable
        if self.fault or not self._power_up(settings.registers()):
            return self.fault
        try:
            self.acquisition = Acquisition(self.port, self.outbox, self.budget, settings, samples)
            self._open_stream()
        except MemoryError:
            self.halt(reasons.NO_MEMORY)
            return reasons.NO_MEMORY
        self.indicators.restart(settings.bus.rate_hz)
        self._announce(settings, False)
        return 0

    def set_clock(self, unix_ms: int) -> int:
        if not self.acquisition:
            return reasons.NOT_SAMPLING
        messages.send_clock(self.outbox.events, self.port.frames_done(), unix_ms)
        return 0

    def mark_collected(self, position: int) -> int:
        log = self.storage.log
        if not log:
            return reasons.UNSUPPORTED
        if position > log.ring.next:
            return reasons.MALFORMED
        log.mark_collected(position)
        if self.acquisition and self.settings:
            self._announce(self.settings, True)
        return 0

    def test_electrode(self, replies: Queue, channel: int, capacitor_ff: int) -> int:
        """Sends the reply itself."""
        from .rhs2116 import impedance  # seldom needed, so it need not fill the heap

        if self.acquisition:
            return reasons.SAMPLING
        if self.port.abilities.cpu_timed:
            return reasons.UNSUPPORTED
        if channel > 15 or capacitor_ff not in (100, 1000, 10000):
            return reasons.MALFORMED
        self.listener.bulk.release_memory()  # the test uses the whole ring
        self.port.wants_spare_pages = False
        try:
            self.port.power_chip(True)
            impedance.measure(self.port, replies, channel, capacitor_ff)
        except driver.ChipError as error:
            return int(error.args[0])
        finally:
            self.port.halt()
            self.port.power_chip(False)
        return 0

    def stream(self, host: Host, form: int) -> int:
        listener = self.listener
        if host is listener and form == self._form:
            return 0
        if host is not listener:
            if form == OFF:
                return 0
            if self._form != OFF and listener.silent_ms < _GONE_MS:
                return reasons.IN_USE
            listener.bulk.release_memory()
        try:
            if host is not listener:  # the cable's queue is heap that the radio's history can use
                self.wired.bulk.resize(BULK_BYTES if host is self.wired else 2)
            self.listener, self._form = host, form
            self._open_stream()
        except MemoryError:
            self.stream(host, OFF)
            host.bulk.release_memory()
            return reasons.NO_MEMORY
        return 0

    def arm(self, config_crc: int, seconds: int) -> int:
        if self.fault:
            return self.fault
        if not self.settings or not self.acquisition or self.acquisition.is_ending():
            return reasons.NOT_SAMPLING
        if config_crc != self.settings.crc:
            return reasons.WRONG_CONFIG
        therapy = self.acquisition.therapy
        return therapy.arm(seconds) if therapy else reasons.NO_THERAPY

    def stimulate(self, host: Host, stimulus: int, decided_at: int = -1) -> int:
        if not self.acquisition:
            return reasons.NOT_SAMPLING
        reason = self.acquisition.stimulate(stimulus, decided_at)
        if not reason:
            self.requester = host
        return reason

    def disarm(self, reason: int) -> None:
        if self.acquisition and self.acquisition.therapy:
            self.acquisition.therapy.disarm(reason)

    def standby(self) -> None:
        """Sampling ends once the last train has had its recovery."""
        self.disarm(reasons.STOPPED)
        if self.acquisition and not self.acquisition.is_ending():
            self.acquisition.end_frame = self.port.frames_done()

    def trip(self, reason: int, detail: int = 0) -> None:
        """The one path that every fault takes: outputs off, then the first reason is latched."""
        self.port.cut_outputs()
        if not self.fault:
            self.fault = reason
            sample = self.acquisition.frame if self.acquisition else self._samples_taken
            messages.send_fault(self.outbox.events, sample, reason, detail)
        if reason in (reasons.EXCEPTION, reasons.READBACK, reasons.INTERRUPTED):
            self.halt(reason)  # the samples can no longer be trusted
        else:
            self.disarm(reason)

    def halt(self, reason: int) -> None:
        acquisition, self.acquisition = self.acquisition, None
        therapy = acquisition.therapy if acquisition else None
        try:
            if therapy:
                therapy.disarm(reason)
                therapy.train.abandon(reason)
        finally:
            self.port.halt()
            driver.shut_off(self.port)
            self.port.power_chip(False)
        if acquisition:
            self._samples_taken = acquisition.frame
            acquisition.close()
            self.port.sync(False)

    def samples(self) -> int:
        return self.port.frames_done() if self.acquisition else self._samples_taken

    def armed_ms(self) -> int:
        therapy = self.acquisition.therapy if self.acquisition else None
        return therapy.armed_ms if therapy else 0

    def keep_up(self, now_ms: int) -> None:
        """What can wait until the animal and the host have been seen to."""
        acquisition = self.acquisition
        if acquisition and acquisition.is_deciding():
            return
        therapy = acquisition.therapy if acquisition else None
        live = therapy is not None and therapy.is_live()
        self.indicators.update(now_ms, acquisition is not None, live, self.fault)
        self.storage.keep_up(acquisition, live)

    def _open_stream(self) -> None:
        if self.acquisition:
            self.acquisition.stream_to(self.listener.bulk, self._form)
            if self._form != OFF:
                self.listener.bulk.take_memory(self.port)

    def _announce(self, settings: Settings, repeated: bool) -> None:
        crc, rate_hz, step_na, steps, first_ns = settings.summary()
        messages.send_started(self.outbox.events, crc, rate_hz, step_na, steps, first_ns, repeated)

    def _power_up(self, registers: "list[tuple[int, int]]") -> bool:
        self.port.power_chip(True)
        try:
            driver.initialise(self.port, registers)
        except driver.ChipError as error:
            self.port.power_chip(False)
            self.trip(*error.args)
            return False
        return True
