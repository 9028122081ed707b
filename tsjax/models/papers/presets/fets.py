"""FeTS's recipes."""

import math
import warnings

from tsjax.errors import TsjaxWarning
from tsjax.models.sizes import Settings, Sizes

# By horizon, from scripts/ETTh1.sh of the authors' code. They publish no other recipe.
_PUBLISHED_DROPOUT = {96: 0.05, 192: 0.5}
_HIGHEST_RATE, _MOST_STEPS = 3e-3, 6000


def patch_for(lookback: int) -> int:
    """The paper's 16 up to its lookback. Beyond, patches grow, so that a step costs no more."""
    return min(16, max(lookback // 4, 1)) if lookback <= 336 else 16 * math.ceil(lookback / 256)


def fast(sizes: Sizes) -> Settings:
    patch = min(patch_for(sizes.lookback), 16)
    examples = max(sizes.windows * sizes.channels, 1)
    ample = examples > 100_000
    rate = min(max(round(examples * 4e-9, 4), 5e-4), _HIGHEST_RATE)
    # More data bears a higher rate, at which a network this small settles in fewer steps.
    quick = rate == _HIGHEST_RATE
    # Neighbouring windows are nearly equal, so two passes over them are enough.
    steps = min(max(100 * round(examples / 12_000), 500), 1500 if quick else 2000)
    return {
        "patch": patch,
        "stride": max(patch // 2, 1),
        "single_channel": True,
        "batch": 256,
        "head_dropout": 0.0,
        "zero_head": True,
        # Hundreds of channels go on repaying a third of a pass.
        "steps": min(max(steps, 100 * (examples // 80_000)), _MOST_STEPS),
        "validations": 6 if quick else 10,
        "learning_rate": rate,
        "patience": 3,
        # On validation a trained scorer repaid its cost on the larger benchmarks only.
        "train_scorer": ample,
        # Scarce data holds few separate stretches of a long horizon, and they are memorised.
        "augment": not ample and sizes.horizon >= 96,
        "loss": "mae",
    }


def paper(sizes: Sizes) -> Settings | None:
    if sizes.benchmark != "ETTh1":
        return None
    if sizes.horizon not in _PUBLISHED_DROPOUT:
        warnings.warn(
            f"FeTS's authors published no recipe for horizon {sizes.horizon}, only for 96 and 192. "
            "This run takes the one for 96.",
            TsjaxWarning,
            stacklevel=1,
        )
    return {
        "patch": 8,
        "stride": 4,
        "width": 128,
        "ratio": 1,
        "dropout": _PUBLISHED_DROPOUT.get(sizes.horizon, _PUBLISHED_DROPOUT[96]),
        "batch": 256,
        "epochs": 50,
        "patience": 20,
        "learning_rate": 1e-4,
        "schedule": "slow-decay",
    }


def space(usual: Settings) -> Settings:
    return {
        "augment": [False, True],
        "width": [16, 32, 64],
        "dropout": [0.05, 0.2, 0.5],
        "train_scorer": [False, True],
        "patch": lambda chosen: patch_for(chosen["lookback"]),
        "stride": lambda chosen: max(chosen["patch"] // 2, 1),
    }
