"""EEGNet (Lawhern et al., J Neural Eng 15:056013, 2018), and its training settings."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from stimloop.extras import need

DEPTH = 2


@dataclass(frozen=True)
class Settings:
    """An ensemble has one model for each of `kernels`."""

    kernels: tuple[int, ...]
    temporal: int
    pointwise: int
    dropout: float
    norm: float
    batch: int
    learning_rate: float
    epochs: int
    alpha: float = 0.2
    gamma: float = 5.0
    noises: tuple[float, ...] = (0.25, 0.5, 1.0, 1.5)


PRESETS = {
    "none": Settings((34, 64), 8, 16, 0.5, 0.1, 4, 5e-5, 34),
    "F30": Settings((100, 105), 2, 6, 0.8, 0.1, 30, 5e-3, 150),
    "M30": Settings((100, 105), 2, 6, 0.8, 0.1, 100, 5e-3, 150),
    # The layers as EEGNet's authors have them, with plain cross-entropy and no copies.
    "eegnet": Settings((64,), 8, 16, 0.5, 0.25, 32, 3e-3, 60, 1.0, 0.0, ()),
}


def load_torch() -> Any:
    return need("torch", "ml", "A responsiveness model")


def build(settings: Settings, kernel: int, channels: int, samples: int) -> Any:
    """From trials by 1 by channels by samples, to the logits of *worse* and *better*."""
    nn, temporal, pointwise = load_torch().nn, settings.temporal, settings.pointwise
    spatial = DEPTH * temporal

    def padded(length: int) -> Any:
        return nn.ZeroPad2d(((length - 1) // 2, length // 2, 0, 0))

    layers = {
        "pad1": padded(kernel),
        "temporal": nn.Conv2d(1, temporal, (1, kernel), bias=False),
        "norm1": nn.BatchNorm2d(temporal, 1e-3),
        "spatial": nn.Conv2d(temporal, spatial, (channels, 1), groups=temporal, bias=False),
        "norm2": nn.BatchNorm2d(spatial, 1e-3),
        "elu1": nn.ELU(),
        "pool1": nn.AvgPool2d((1, 4)),
        "drop1": nn.Dropout(settings.dropout),
        "pad2": padded(16),
        "depthwise": nn.Conv2d(spatial, spatial, (1, 16), groups=spatial, bias=False),
        "pointwise": nn.Conv2d(spatial, pointwise, 1, bias=False),
        "norm3": nn.BatchNorm2d(pointwise, 1e-3),
        "elu2": nn.ELU(),
        "pool2": nn.AvgPool2d((1, 8)),
        "drop2": nn.Dropout(settings.dropout),
        "flat": nn.Flatten(),
        "dense": nn.Linear(pointwise * (samples // 32), 2),
    }
    return nn.Sequential(OrderedDict(layers))


def hold_norms(model: Any, settings: Settings) -> None:
    for layer, most in ((model.spatial, 1.0), (model.dense, settings.norm)):
        layer.weight.data.renorm_(2, 0, most)


def focal_loss(logits: Any, truth: Any, weights: Any, settings: Settings) -> Any:
    """`weights` are of the two classes. Alpha scales both, so that it does not undo them."""
    log_right = logits.log_softmax(1).gather(1, truth[:, None])[:, 0]
    focus = (1 - log_right.exp()).clamp(min=1e-8) ** settings.gamma
    return -(settings.alpha * weights[truth] * focus * log_right).mean()
