"""The three models in plain PyTorch: the equations as they stand, with nothing folded.

Each takes tsjax's variables, flattened, for its sizes and its starting weights.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import torch
from torch import Tensor, nn
from torch.nn import functional as F

Weights: TypeAlias = Mapping[str, Tensor]


def _holding(layer: nn.Module, weight: Tensor, bias: Tensor | None) -> nn.Module:
    layer.load_state_dict({"weight": weight} | ({} if bias is None else {"bias": bias}))
    return layer


def _linear(weights: Weights, name: str) -> nn.Module:
    kernel = weights[f"params/{name}/kernel"]
    return _holding(nn.Linear(*kernel.shape), kernel.T, weights[f"params/{name}/bias"])


def _layer_norm(weights: Weights, name: str) -> nn.Module:
    scale = weights[f"params/{name}/scale"]
    return _holding(nn.LayerNorm(len(scale)), scale, weights[f"params/{name}/bias"])


def _conv2d(kernel: Tensor, bias: Tensor | None, size: int) -> nn.Module:
    """From a kernel `[taps * inputs, outputs]`."""
    weight = kernel.reshape(size, size, -1, kernel.shape[-1]).permute(3, 2, 0, 1)
    layer = nn.Conv2d(weight.shape[1], len(weight), size, padding="same", bias=bias is not None)
    return _holding(layer, weight, bias)


def _convolve(x: Tensor, taps: Tensor, dilation: int = 1) -> Tensor:
    """A sum of shifted copies. On a CPU, `Conv1d` with one channel is many times slower."""
    reach = len(taps) // 2 * dilation
    padded = F.pad(x, (reach, reach))
    return sum(taps[j] * padded.narrow(-1, j * dilation, x.shape[-1]) for j in range(len(taps)))


def _instance_norm(x: Tensor, correction: int = 0) -> tuple[Tensor, Tensor, Tensor]:
    """Rows `[batch, channels, lookback]`, and their mean and deviation."""
    rows = x.transpose(1, 2).contiguous()
    mean = rows.mean(-1, keepdim=True)
    deviation = torch.sqrt(rows.var(-1, keepdim=True, correction=correction) + 1e-5)
    return (rows - mean) / deviation, mean, deviation


class FeTS(nn.Module):
    def __init__(self, fields: Mapping[str, Any], weights: Weights) -> None:
        super().__init__()
        self.patch, self.stride = fields["patch"], fields["stride"]
        self.embed, self.head = _linear(weights, "embed"), _linear(weights, "head")
        self.train_scorer = fields["train_scorer"]
        self.cos, self.sin, self.poly, self.bias = (
            nn.Parameter(weights[f"params/adafe/scorer/{name}"])
            for name in ("cos", "sin", "poly", "bias")
        )
        self.interaction = _linear(weights, "adafe/scorer/interaction")
        self.taps = nn.Parameter(weights["params/adafe/taps"])
        self.norm = _layer_norm(weights, "norm")
        self.local, self.fuse, self.out = (
            _linear(weights, f"dsffn/{name}") for name in ("local", "fuse", "out")
        )
        self.dropout = nn.Dropout(fields["dropout"])
        self.head_dropout = nn.Dropout(fields["head_dropout"])

    def mask(self, e: Tensor) -> Tensor:
        o = self.bias + sum(torch.cos(k * math.pi * e) @ self.cos[k] for k in range(3))
        o += sum(torch.sin((k + 1) * math.pi * e) @ self.sin[k] for k in range(2))
        o += sum(e**k @ self.poly[k] for k in range(3))
        z = self.interaction(o)
        margin = z - z.mean(-1, keepdim=True)
        if not torch.is_grad_enabled():
            return margin >= 0
        soft = torch.sigmoid(margin)
        return (margin >= 0) + (soft - soft.detach())

    def forward(self, x: Tensor, calendar: Tensor) -> Tensor:
        rows, mean, deviation = _instance_norm(x)
        if self.patch != self.stride:
            rows = F.pad(rows, (0, self.stride), mode="replicate")
        e = self.embed(rows.unfold(-1, self.patch, self.stride))
        with torch.set_grad_enabled(self.training and self.train_scorer):
            mask = self.mask(e)
        y = self.norm(_convolve(e * mask, self.taps))
        both = torch.cat([F.gelu(self.local(y)), y.mean(-2, keepdim=True).expand_as(y)], -1)
        h = e + self.dropout(self.out(self.fuse(both)))
        return (self.head_dropout(self.head(h.flatten(2))) * deviation + mean).transpose(1, 2)


class TimeLinear(nn.Module):
    def __init__(self, fields: Mapping[str, Any], weights: Weights) -> None:
        super().__init__()
        self.beta = fields["beta"]
        kernel = weights["params/timester/conv/kernel"]
        taps, lookback, _ = kernel.shape
        conv = nn.Conv1d(lookback, lookback, taps, padding="same")
        self.encoder = nn.Sequential(
            _linear(weights, "timester/hidden1"),
            _layer_norm(weights, "timester/norm1"),
            nn.ReLU(),
            _linear(weights, "timester/hidden2"),
            _layer_norm(weights, "timester/norm2"),
            nn.ReLU(),
            _holding(conv, kernel.permute(2, 1, 0), weights["params/timester/conv/bias"]),
            _linear(weights, "timester/project"),
        )
        self.decode, self.history = _linear(weights, "timester/decode"), _linear(weights, "history")

    def forward(self, x: Tensor, calendar: Tensor) -> Tensor:
        rows, mean, deviation = _instance_norm(x, correction=1)
        timester = self.decode(self.encoder(calendar).transpose(1, 2))
        blend = self.beta * self.history(rows) + (1 - self.beta) * timester
        return (blend * deviation + mean).transpose(1, 2)


class Denoise(nn.Module):
    """Wavelet shrinkage, with the transform as strided convolutions and symmetric edges."""

    def __init__(self, filters: Tensor) -> None:
        super().__init__()
        self.register_buffer("filters", filters[:, None])

    def forward(self, rows: Tensor) -> Tensor:
        length = rows.shape[-1]
        smooth, details = rows.reshape(-1, 1, length), []
        for _ in range(int(math.log2(length / 7))):
            padded = torch.cat([smooth[..., :6].flip(-1), smooth, smooth[..., -7:].flip(-1)], -1)
            smooth, detail = F.conv1d(padded, self.filters, stride=2).split(1, dim=1)
            details.append(detail)
        # Of an even count `median` takes the lower value, and not the mean of the middle two.
        finest = details[0].abs()
        median = finest.median(-1, keepdim=True).values
        if finest.shape[-1] % 2 == 0:
            median = (median - (-finest).median(-1, keepdim=True).values) / 2
        threshold = median / 0.6745 * math.sqrt(2 * math.log(length))
        for detail in reversed(details):
            kept = torch.where(detail.abs() >= threshold, detail - detail.sign() * threshold / 2, 0)
            bands = torch.cat([smooth[..., : kept.shape[-1]], kept], 1)
            smooth = F.conv_transpose1d(bands, self.filters, stride=2, padding=6)
        return smooth[..., :length].reshape(rows.shape)


class GatedDeformableConv(nn.Module):
    def __init__(self, weights: Weights, nearby: bool) -> None:
        super().__init__()
        self.nearby = nearby
        home = "params/deformable"
        self.offsets, self.gate, self.mix = (
            _conv2d(weights[f"{home}/{name}/kernel"], weights[f"{home}/{name}/bias"], size)
            for name, size in (("shift", 3), ("gate", 3), ("mix", 1))
        )
        self.conv = _conv2d(weights[f"{home}/kernel"].transpose(0, 1).flatten(0, 1), None, 1)
        steps = torch.arange(-1.0, 2)
        self.register_buffer("taps", torch.cartesian_prod(steps, steps).T[..., None, None])

    def forward(self, maps: Tensor) -> Tensor:
        batch, _, height, width = maps.shape
        offsets = self.offsets(maps)
        down, right = (offsets.clamp(-1, 1) if self.nearby else offsets).chunk(2, dim=1)
        row = down + (self.taps[0] + torch.arange(height)[:, None])
        column = right + (self.taps[1] + torch.arange(width))
        grid = torch.stack([(2 * column + 1) / width - 1, (2 * row + 1) / height - 1], -1)
        samples = F.grid_sample(maps, grid.flatten(1, 2), align_corners=False)
        deformed = self.conv(samples.reshape(batch, -1, height, width))
        return maps + self.mix(torch.sigmoid(self.gate(maps)) * deformed)


class ACNet(nn.Module):
    def __init__(self, fields: Mapping[str, Any], weights: Weights) -> None:
        super().__init__()
        self.direct_link = fields["direct_link"]
        self.denoise = Denoise(weights["wavelet"])
        self.dilated = nn.Parameter(weights["params/temporal/dilated"])
        self.pooled = nn.Parameter(weights["params/temporal/pooled"])
        self.norm = _layer_norm(weights, "temporal/norm")
        self.deformable = GatedDeformableConv(weights, fields["nearby_taps"])
        self.register_buffer("random", weights["constants/random/kernel"])
        self.register_buffer("random_bias", weights["constants/random/bias"])
        self.register_buffer("head", weights["solved/head/kernel"])

    def features(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The head's inputs, and the mean and deviation of their windows."""
        rows, mean, deviation = _instance_norm(x)
        length = rows.shape[-1]
        clean = self.denoise(rows)
        maps = [F.relu(self.norm(_convolve(clean, self.dilated, step))) for step in (1, 2, 5)]
        outline = F.interpolate(_convolve(F.adaptive_avg_pool1d(clean, 12), self.pooled), length)
        stack = torch.stack([*maps, outline], 1)
        g = stack.sum(1) + self.deformable(stack).sum(1)
        units = torch.sigmoid(g @ self.random * (0.25 / length**0.5) + self.random_bias) - 0.5
        return torch.cat([units, rows], -1) if self.direct_link else units, mean, deviation

    def forward(self, x: Tensor, calendar: Tensor) -> Tensor:
        features, mean, deviation = self.features(x)
        return (features @ self.head * deviation + mean).transpose(1, 2)


MODELS = {"fets": FeTS, "timelinear": TimeLinear, "acnet": ACNet}
