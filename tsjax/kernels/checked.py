"""For each fast form, the fingerprint of the plain code that it was checked against.

After changing a plain form and its fast form alike, run tests/kernels/test_forms.py. It compares
the two, and gives the new fingerprint.
"""

CHECKED = {
    "closed_form_norm": "3230af0af712",
    "counted_median": "a1df4044dfa0",
    "distinct_stamps": "5e63756aa482",
    "distinct_windows": "a6a9f9a0f1a7",
    "fets_from_patches": "aec90e17d3a5",
    "flat_dense": "c8ec076c99f7",
    "folded_adafe": "2d84908c9f03",
    "gated_by_products": "4550ba3f7986",
    "hashed_dropout": "615dd519e7ae",
    "patch_polynomial": "2580d423458b",
    "polynomial_sines": "1343177ec518",
    "shifted_copies": "348280de6ff4",
    "shifted_taps": "7965f5fdab68",
    "triangular_gram": "9f7c02ad6e83",
    "width_first_timester": "a6a9f9a0f1a7",
}
