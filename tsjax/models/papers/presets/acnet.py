"""ACNet's recipe. Its paper gives a learning rate and little else, so there is no `paper`."""

from tsjax.models.sizes import Settings, Sizes

# Weights for each channel need many windows, and their solve grows with the channels.
_LONG_WINDOWS, _FEW_CHANNELS = 20_000, range(2, 33)
_LONG_AND_NARROW = {
    "mix_channels": True,
    "per_channel": True,
    "hidden": 256,
    "steps": 800,
    "validations": 4,
    "schedule": "cosine",
    "learning_rate": 3e-3,
    "solve_rows": 240_000,
}


def fast(sizes: Sizes) -> Settings:
    batch, wide = max(128 // sizes.channels, 2), sizes.channels > 64
    usual = {
        # On validation, free taps tied with these on every benchmark but ETTm1, where they lost.
        "nearby_taps": True,
        "batch": batch,
        "steps": sizes.steps(batch, epochs=0.5, most=1200 if wide else 400),
        "validations": 2,
        "schedule": "constant",
        "average": 0.0,
        "solve_rows": 480_000 if wide else 120_000,
    }
    ample = sizes.windows >= _LONG_WINDOWS and sizes.channels in _FEW_CHANNELS
    return usual | _LONG_AND_NARROW if ample else usual


def space(usual: Settings) -> Settings:
    return {"hidden": [128, 256, 512, 1024], "nearby_taps": [True, False]}
