"""For each fast form, the fingerprint of the plain code that it was checked against.

After changing a plain form and its fast form alike, run tests/kernels/test_forms.py. It compares
the two, and gives the new fingerprint.
"""

CHECKED = {
    "closed_form_norm": "3230af0af712",
    "counted_median": "a1df4044dfa0",
    "distinct_stamps": "5e63756aa482",
    "distinct_windows": "96e42db49364",
    "fets_from_patches": "6d3a8fa65c13",
    "flat_dense": "05746ec2b993",
    "folded_adafe": "ad0e52dc0970",
    "gated_by_products": "8b29791d41f2",
    "hashed_dropout": "967391856ac3",
    "patch_polynomial": "2580d423458b",
    "polynomial_sines": "1343177ec518",
    "scanned_gradients": "cebf5c85414d",
    "shifted_copies": "348280de6ff4",
    "shifted_taps": "7965f5fdab68",
    "width_first_timester": "96e42db49364",
}
