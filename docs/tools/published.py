"""Test MSEs that others have published. None of these was measured here."""

_DATASETS = ("ETTh1", "ETTh2", "ETTm1", "ETTm2", "weather", "electricity", "traffic")

# Means over the four horizons.
MEANS = {
    # FeTS's Table 1.
    "fets": dict(zip(_DATASETS, (0.398, 0.314, 0.349, 0.251, 0.225, 0.161, 0.401), strict=True))
    | {"solar": 0.183},
    # TimeLinear's Table 2 and its authors' logs.
    "timelinear": dict(
        zip(_DATASETS, (0.432, 0.358, 0.385, 0.273, 0.251, 0.165, 0.480), strict=True)
    ),
    # ACNet's Table 2, which has no weather.
    "acnet": {
        "ETTh1": 0.229,
        "ETTh2": 0.183,
        "ETTm1": 0.166,
        "ETTm2": 0.133,
        "exchange": 0.119,
        "illness": 0.319,
        "electricity": 0.137,
        "traffic": 0.242,
    },
}

# The lowest mean that we found with every test window scored: DUET's on the TFB leaderboard for
# the first three, and SearchCast's tuned ridge for the others.
BEST = dict(zip(_DATASETS, (0.398, 0.334, 0.338, 0.238, 0.216), strict=False))

# At lookback 96: the horizons, and the mean over them. Horizon 96 alone is from ACNet's Table 2.
# That lacks two backbones, whose means are from TimeLinear's Table 2.
BACKBONES_ON_ETTH1 = {
    "rlinear": ((96, 192, 336, 720), 0.446),
    "dlinear": ((96,), 0.386),
    "fits": ((96,), 0.381),
    "patchtst": ((96,), 0.394),
    "itransformer": ((96,), 0.386),
    "moderntcn": ((96, 192, 336, 720), 0.445),
    "timesnet": ((96,), 0.384),
}
