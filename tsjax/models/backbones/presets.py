"""The backbones' recipes, sized for a CPU core."""

import math

from tsjax.models.sizes import Settings, Sizes

_FITS_HARMONICS = 6


def rlinear(sizes: Sizes) -> Settings:
    steps = sizes.steps(512, epochs=12, most=2000, single_channel=True)
    return {"single_channel": True, "batch": 512, "steps": steps, "learning_rate": 5e-3}


def dlinear(sizes: Sizes) -> Settings:
    return rlinear(sizes) | {"kernel": min(25, sizes.lookback // 2 * 2 + 1)}


def fits(sizes: Sizes) -> Settings:
    cutoff = (sizes.lookback // sizes.season + 1) * _FITS_HARMONICS + 10  # The authors' rule.
    return rlinear(sizes) | {"cutoff": min(cutoff, sizes.lookback // 2 + 1), "learning_rate": 1e-2}


def patchtst(sizes: Sizes) -> Settings:
    patch = min(16, max(sizes.lookback // 4, 1))
    return {
        "patch": patch,
        "stride": max(patch // 2, 1),
        "single_channel": True,
        "batch": 128,
        "steps": sizes.steps(128, epochs=2.5, most=2000, single_channel=True),
        "validations": 4,
        "learning_rate": 3e-3,
    }


def itransformer(sizes: Sizes) -> Settings:
    batch = 32 if sizes.channels <= 64 else 8
    return {
        "calendar": sizes.calendar,
        "batch": batch,
        "steps": sizes.steps(batch, epochs=5, most=2000),
        "validations": 4,
        "learning_rate": 1e-3,
    }


def moderntcn(sizes: Sizes) -> Settings:
    # The depthwise matrices grow with the square of the patches, so their number is capped.
    stride = max(min(4, sizes.lookback // 4), math.ceil(sizes.lookback / 24))
    batch = 32 if sizes.channels <= 64 else 8
    return {
        "patch": 2 * stride if stride > 1 else 1,
        "stride": stride,
        "width": 16 if sizes.channels <= 64 else 8,
        "batch": batch,
        "steps": sizes.steps(batch, epochs=1.5, most=600),
        "validations": 4,
        "learning_rate": 3e-3,
    }


def timesnet(sizes: Sizes) -> Settings:
    return {
        "width": 32 if sizes.channels <= 32 else 64,
        "batch": 16,
        "steps": sizes.steps(16, epochs=2, most=1000),
        "validations": 4,
        "learning_rate": 3e-3,
        "loss": "mae",
    }


def deep_space(usual: Settings) -> Settings:
    width = usual["width"]
    return {"width": [width, 2 * width, 4 * width], "layers": [1, 2], "dropout": [0.0, 0.1, 0.3]}


def dlinear_space(usual: Settings) -> Settings:
    return {"kernel": [5, 13, 25, 49]}
