"""Test errors that others have published. None of these was measured here."""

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

# ACNet's Table 2, at lookback and horizon 96.
BACKBONES_ON_ETTH1 = {
    "dlinear": 0.386,
    "fits": 0.381,
    "patchtst": 0.394,
    "itransformer": 0.386,
    "timesnet": 0.384,
}

# ACNet's Table 3: MAE, MAPE and RMSE at horizon 12, on standardised values.
ACNET_ON_PEMS = {
    "PEMS03": (0.145, 1.295, 0.208),
    "PEMS04": (0.183, 1.550, 0.311),
    "PEMS07": (0.130, 1.349, 0.191),
    "PEMS08": (0.124, 1.594, 0.204),
}
