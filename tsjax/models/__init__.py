"""One paper a file. Every model is called as `(x, calendar=None, *, train=False)`."""
