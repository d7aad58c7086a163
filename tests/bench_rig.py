"""The virtual board with a client on it, and measurements at its electrodes."""

import zlib
from dataclasses import dataclass

import numpy as np
import tomlkit

from stimloop.config import parse_config, preset_text
from stimloop.device import messages
from stimloop.device.client import Client
from stimloop.sim.board import VirtualBoard
from stimloop.sim.sources import Source


def config_of(preset="multilevel", **tables):
    """A preset with keys changed. None removes a key or a table."""
    document = tomlkit.parse(preset_text(preset))
    for name, changes in tables.items():
        if changes is None:
            document.pop(name, None)
            continue
        table = document.setdefault(name, {})
        for key, value in changes.items():
            if value is None:
                table.pop(key, None)
            else:
                table[key] = value
    return parse_config(tomlkit.dumps(document))


def upload_unchecked(client, data):
    """A config's words, past the host's own check."""
    client.tell(messages.ConfigBegin(len(data), zlib.crc32(data)))
    for at in range(0, len(data), 200):
        client.tell(messages.ConfigPiece(at, data[at : at + 200]))
    return client.ask(messages.ConfigCommit(), messages.Configured)


class Spikes(Source):
    """Faint noise on every channel, with 8 spikes a second during the given (start, end) times."""

    def __init__(self, *spans_s, coupling_ohms=0.0):
        self.spans_s = spans_s
        self.coupling_ohms = coupling_ohms

    def start(self, rate_hz):
        self.rate_hz, self.frame, self.random = rate_hz, 0, np.random.default_rng(0)

    def take_uv(self, frames):
        times_s = (self.frame + np.arange(frames)) / self.rate_hz
        self.frame += frames
        microvolts = self.random.normal(0, 3, frames)
        for start_s, end_s in self.spans_s:
            spikes = np.clip(1 - abs(times_s % 0.125 - 0.06) / 0.02, 0, 1)
            microvolts -= 1500 * spikes * ((times_s >= start_s) & (times_s < end_s))
        return np.repeat(microvolts[:, None], 16, axis=1)


@dataclass
class Phases:
    """Stretches of constant current at one electrode."""

    start_us: np.ndarray
    width_us: np.ndarray
    microamperes: np.ndarray

    @property
    def charge_nc(self):
        return self.width_us * self.microamperes / 1000

    def __len__(self):
        return len(self.start_us)

    def __getitem__(self, index):
        return Phases(self.start_us[index], self.width_us[index], self.microamperes[index])


def phases_of(chip, channel):
    edges = chip.edges(channel)
    assert not len(edges) or edges["microamperes"][-1] == 0, "current is still flowing"
    times_us = edges["time_ns"] / 1000
    phases = Phases(times_us[:-1], np.diff(times_us), edges["microamperes"][:-1])
    return phases[phases.microamperes != 0]


class Rig:
    def __init__(self, config=None, source=None, *, arm_s=3600, seed=0):
        self.board = VirtualBoard(source or Spikes(), seed=seed, keep_edges=True)
        self.chip, self.port = self.board.chip, self.board.port
        self.client = Client(self.board)
        self.heard = []
        if config:
            self.begin(config, arm_s)

    def begin(self, config, arm_s=3600):
        self.crc = self.client.configure(config)
        self.client.tell(messages.Start(0))
        if arm_s:
            self.client.tell(messages.Arm(self.crc, arm_s))

    def reset(self):
        self.board.reset()
        self.client = Client(self.board)

    def stim(self):
        self.client.tell(messages.Stim(0))

    def play(self, seconds, *, silent=False):
        end_s, status_s = self.board.now_s() + seconds, 0
        while self.board.now_s() < end_s:
            if not silent and self.board.now_s() >= status_s:
                self.client.status()
                status_s = self.board.now_s() + 1
            self.heard += self.client.receive(0)

    def stall(self, frames):
        """The bus goes on while the CPU does nothing."""
        self.port.wait(self.port.frames_done() + frames)

    def events(self, kind):
        return [message for message in self.heard if isinstance(message, kind)]

    def phases(self, channel=1):
        return phases_of(self.chip, channel)
