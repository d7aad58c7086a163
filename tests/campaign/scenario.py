"""One seed's worth of commands, runs and faults."""

import contextlib
import math
import zlib
from dataclasses import dataclass

import numpy as np

import stimloop
from bench_rig import upload_unchecked
from campaign.cable import Cable
from campaign.configs import ELECTRODE, random_config, random_limits
from campaign.hardware import FAULTS, FaultyBoard
from stimloop.config.encoding import encode
from stimloop.config.model import salted
from stimloop.device import messages
from stimloop.device.client import Client, Refusal
from stimloop.devices import Device
from stimloop.errors import DeviceError, InputError
from stimloop.sim.sources import Source
from stimloop_fw.storage.ledger import FlashLedger
from stimloop_fw.storage.ring import Ring

_NOISE_UV = np.random.default_rng(0).normal(0, 5, (10_007, 16))
_COMMANDS = ("stim", "wait", "plan_fault") * 4 + ("arm", "prepare", "stop") * 2
_COMMANDS += ("standby", "start", "upload", "store", "mend", "long_wait")


class Seizures(Source):
    """Noise that differs from channel to channel, and a rhythm in two of every three seconds."""

    def start(self, rate_hz):
        self._rate_hz, self._frame = rate_hz, 0

    def take_uv(self, frames):
        numbers = self._frame + np.arange(frames)
        self._frame += frames
        microvolts, times_s = _NOISE_UV[numbers % len(_NOISE_UV)], numbers / self._rate_hz
        microvolts[:, 0] += 1000 * np.sin(2 * np.pi * 8 * times_s) * (times_s % 3 > 1)
        return microvolts


@dataclass
class Run:
    """One call of `stimloop.run`."""

    folder: object
    stretches: list  # that the board began during it
    trains: list  # of the last of those
    result: object  # None if it ended in an error
    is_undisturbed: bool


class Scenario:
    def __init__(self, seed, folder):
        self.random = random = np.random.default_rng(seed)
        self.folder, self.runs = folder, []
        self.limits = random_limits(random)
        configs = [random_config(random, self.limits) for _ in range(3)]
        # A run that is resumed gets other draws, and so another CRC.
        self.configs = {
            zlib.crc32(encode(salted(config, salt))): config
            for config in configs
            for salt in ("", "1")
        }
        self.board = FaultyBoard(Seizures(), random, ELECTRODE)
        self.port, self.story = self.board.port, self.board.port.story
        self.cable = Cable(self.board, random)

    def play(self):
        random = self.random
        self.port.now_ns = (2**30 - int(random.integers(10_000))) * 1_000_000  # the ticks will wrap
        if random.random() < 0.2:  # a used board, whose ledger is due for erasing
            ledger = FlashLedger(Ring(self.port.memory, 6, 16))
            for _ in range(random.integers(400, 700)):
                ledger.add(0, 0, 0, 0, 0, 0)
            self.plan_fault()
        self.board.reset()
        for _ in range(3):
            self.cable.harm = random.choice([0, 0, 0.02, 0.2])
            self.cable.close()
            self._record() if random.random() < 0.4 else self._command()

        # The host says stop, over a sound cable, and then nothing more may come.
        self.port.planned.clear()
        self.port.memory.writes_left, self.cable.harm = math.inf, 0
        self.cable.close()
        self.client = Client(self.cable)
        self.stop()
        self.wait(0.5)
        self.board.note_error()
        return self

    def plan_fault(self):
        random = self.random
        in_train = random.random() < 0.6
        calls = random.integers(random.choice([10, 60] if in_train else [30, 300, 1000]))
        self.port.planned.append([calls, random.choice(FAULTS), in_train])

    def prepare(self):
        self.standby()
        self.upload()
        self.client.stream()
        self.start()
        self.arm()

    def upload(self):
        upload_unchecked(self.client, encode(self._any_config()))

    def start(self):
        self.client.start(int(self.random.choice([0, 0, 0, 1500])))

    def arm(self):
        seconds = int(self.random.choice([1, 2, 1000, 1000]))
        self.client.tell(messages.Arm(self.client.status().config_crc, seconds))

    def stim(self):
        self.client.tell(messages.Stim(0))
        self.wait(self.random.choice([0, 0.05, 0.2]))

    def stop(self):
        self.client.tell(messages.Stop())

    def standby(self):
        self.client.standby()

    def store(self):
        self.standby()
        self.client.store()

    def mend(self):
        self.port.mend_electrode()

    def wait(self, seconds=None):
        end_s = self.board.now_s() + (self.random.uniform(0, 1) if seconds is None else seconds)
        while self.board.now_s() < end_s:
            self.client.receive(0)

    def long_wait(self):
        """An episode ends."""
        self.standby()
        self.wait(10.5)

    def _any_config(self):
        return list(self.configs.values())[self.random.integers(len(self.configs))]

    def _command(self):
        self.client = None
        for name in ["prepare", *self.random.choice(_COMMANDS, 16)]:
            try:
                if not self.client:
                    self.cable.close()
                    self.client = Client(self.cable)
                    name = "prepare"
                getattr(self, name)()
            except Refusal:
                pass
            except DeviceError:  # the user connects again, or resets the board
                self.client = None
                if self.random.random() < 0.3:
                    self.board.reset()

    def _record(self):
        """A run, which is resumed if it breaks."""
        config, folder = self._any_config(), self.folder / f"run{len(self.runs)}"
        try:
            stimloop.check_config(config)
        except InputError:
            return
        story = self.story
        for _ in range(self.random.integers(4)):
            self.plan_fault()
        for _ in range(2):
            before = len(story.stretches), len(story.faults)
            result, resume = None, (folder / "run.json").exists()
            with contextlib.suppress(DeviceError):
                result = stimloop.run(
                    config, Device(self.cable), folder, arm=True, duration_s=2.5, resume=resume
                )
            stretches = story.stretches[before[0] :]
            is_undisturbed = not self.cable.harm and len(story.faults) == before[1]
            if (folder / "run.json").exists():
                trains = [each for each in story.trains if each.stretch in stretches[-1:]]
                self.runs.append(Run(folder, stretches, trains, result, is_undisturbed))
            if result:
                return
