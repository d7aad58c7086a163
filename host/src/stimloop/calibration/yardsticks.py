"""The fitted SVM and LSTM as plain arrays, which a file can hold and a live run can use."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal, special
from scipy.spatial.distance import cdist

from stimloop.config.detectors import Multilevel
from stimloop.extras import need
from stimloop.recordings import UV_PER_CODE
from stimloop.recordings.files import read_arrays, write_arrays

_Rows = NDArray[np.float64]
_KIND, _FORMAT = "seizure decoder", 1


@dataclass(frozen=True, eq=False)
class Yardstick:
    """`front` says how the signal is decimated, filtered and cut, from `recorded_hz`."""

    name: str  # "svm" or "lstm"
    front: Multilevel
    recorded_hz: int
    arrays: dict[str, NDArray[Any]]

    def chances(self, windows_uv: _Rows) -> _Rows:
        """Of a seizure. The SVM's is its margin through a sigmoid, and so only a ranking."""
        arrays = self.arrays
        if self.name == "svm":
            features = (
                svm_features(windows_uv, self.front.rate_hz) * arrays["scale"] + arrays["shift"]
            )
            kernel = np.exp(-arrays["gamma"] * cdist(features, arrays["vectors"], "sqeuclidean"))
            return np.asarray(special.expit(kernel @ arrays["weights"] + arrays["bias"]))
        with need("torch", "ml", "The LSTM").no_grad():
            parts = np.array_split(windows_uv / arrays["scale_uv"], len(windows_uv) // 100 + 1)
            return np.concatenate(
                [lstm_logits(self._network, part).softmax(1)[:, 1].numpy() for part in parts]
            )

    def save(self, path: Path) -> None:
        about = {
            "kind": _KIND,
            "format": _FORMAT,
            "name": self.name,
            "recorded_hz": self.recorded_hz,
        }
        write_arrays(path, about | {"front": self.front.model_dump(exclude_none=True)}, self.arrays)

    @cached_property
    def _network(self) -> Any:
        torch, network = (
            need("torch", "ml", "The LSTM"),
            lstm_network(self.arrays["output.weight"].shape[1]),
        )
        network.load_state_dict(
            {name: torch.tensor(self.arrays[name]) for name in network.state_dict()}
        )
        return network


def load_yardstick(path: Path) -> Yardstick:
    about, arrays = read_arrays(path, _KIND, _FORMAT)
    return Yardstick(
        about["name"], Multilevel.model_validate(about["front"]), about["recorded_hz"], arrays
    )


def lstm_network(units: int) -> Any:
    torch = need("torch", "ml", "The LSTM")
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        memory = torch.nn.LSTM(1, units, batch_first=True)
        return torch.nn.ModuleDict({"memory": memory, "output": torch.nn.Linear(units, 2)})


def lstm_logits(network: Any, scaled: _Rows) -> Any:
    inputs = network["output"].weight.new_tensor(scaled[..., None])
    return network["output"](network["memory"](inputs)[1][0][0])


def svm_features(windows_uv: _Rows, rate_hz: int) -> _Rows:
    """Mean instantaneous frequency, mean spectral entropy, norm, CL, STD and E_log."""
    length = min(64, windows_uv.shape[1])
    hertz, _, power = signal.spectrogram(windows_uv, rate_hz, "hann", length, length // 2)
    shares = power / np.maximum(power.sum(axis=1, keepdims=True), 1e-12)
    return np.column_stack(
        [
            (shares * hertz[:, None]).sum(axis=1).mean(axis=1),
            special.entr(shares).sum(axis=1).mean(axis=1),
            np.linalg.norm(windows_uv, axis=1),
            np.abs(np.diff(windows_uv)).mean(axis=1),
            windows_uv.std(axis=1),
            np.log(np.maximum(windows_uv**2, (UV_PER_CODE / 2) ** 2)).sum(axis=1),
        ]
    )
