"""The CNN in PyTorch: its training, and its export to plain arrays."""

import torch
from torch import nn

from edge.monitors.bearings.model import network_input
from edge.monitors.bearings.network import STRIDE, Layer, Network, Pooling, padding
from edge.offline.training.bearings.examples import Sampler, random_gains
from edge.offline.training.bearings.shapes import Shape
from edge.offline.training.progress import Report
from firmware_io.block import Floats

BATCH = 32
FEWEST_STEPS = 15  # of an epoch, so that a small set is still learned


def build(shape: Shape, channels: int, samples: int, classes: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for kernel, filters in zip(shape.kernels, shape.filters, strict=True):
        layers += [
            nn.ConstantPad1d(padding(kernel), 0.0),
            nn.Conv1d(channels, filters, kernel, STRIDE, bias=False),
            nn.BatchNorm1d(filters),
            nn.ReLU(),
        ]
        channels, samples = filters, -(-samples // STRIDE)
    if shape.pooling == "mean":
        layers.append(nn.AdaptiveAvgPool1d(1))
    layers.append(nn.Flatten())
    width = channels * (samples if shape.pooling == "flatten" else 1)
    for hidden in shape.hidden:
        layers += [nn.Linear(width, hidden), nn.ReLU()]
        width = hidden
    return nn.Sequential(*layers, nn.Linear(width, classes))


def fit(
    shape: Shape,
    sampler: Sampler,
    projection: Floats,
    gains: Floats,
    epochs: int,
    seed: int,
    report: Report,
) -> nn.Sequential:
    torch.set_num_threads(1)  # the same result on any machine, and little is gained by more
    torch.manual_seed(seed)
    module = build(shape, len(projection), sampler.length, len(sampler.pieces))
    steps = epochs * max(FEWEST_STEPS, sampler.windows // BATCH)
    optimizer = torch.optim.AdamW(module.parameters(), weight_decay=0.01)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, shape.learning_rate, steps)
    for step in range(steps):
        windows, classes = sampler.draw(BATCH)
        colour = random_gains((BATCH, *gains.shape), sampler.rng)
        inputs = network_input(windows, projection, gains * colour)
        logits = module(torch.from_numpy(inputs))
        loss = nn.functional.cross_entropy(logits, torch.from_numpy(classes), label_smoothing=0.02)
        optimizer.zero_grad()
        torch.autograd.backward(loss)
        optimizer.step()
        schedule.step()
        report("training the CNN", step + 1, steps)
    return module.eval()


def export(module: nn.Sequential, pooling: Pooling) -> Network:
    """Folds each batch normalization into the convolution before it."""
    convolutions: list[Layer] = []
    dense: list[Layer] = []
    layers = list(module)
    for layer, after in zip(layers, [*layers[1:], None], strict=True):
        if isinstance(layer, nn.Conv1d) and isinstance(after, nn.BatchNorm1d):
            convolutions.append(_arrays(nn.utils.fuse_conv_bn_eval(layer, after)))
        elif isinstance(layer, nn.Linear):
            dense.append(_arrays(layer))
    return Network(tuple(convolutions), pooling, tuple(dense))


def _arrays(layer: nn.Module) -> Layer:
    state = layer.state_dict()
    return state["weight"].numpy().copy(), state["bias"].numpy().copy()
