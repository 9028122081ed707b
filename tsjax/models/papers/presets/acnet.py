"""ACNet's recipe. Its paper gives a learning rate and little else, so there is no `paper`."""

from tsjax.models.sizes import Settings, Sizes


def fast(sizes: Sizes) -> Settings:
    batch = max(128 // sizes.channels, 2)
    return {
        # On validation, free taps tied with these on every benchmark but ETTm1, where they lost.
        "nearby_taps": True,
        "batch": batch,
        "steps": sizes.steps(batch, epochs=0.5, most=400),
        "validations": 2,
        "schedule": "constant",
        "average": 0.0,
        "solve_rows": 120_000,
    }


def space(usual: Settings) -> Settings:
    return {"hidden": [128, 256, 512, 1024], "nearby_taps": [True, False]}
