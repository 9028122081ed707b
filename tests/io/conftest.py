import io

import pytest

from tsjax.io import read


@pytest.fixture
def read_lines():
    """Read a text file given as its lines."""
    return lambda *lines, **options: read(io.BytesIO("\n".join(lines).encode()), **options)
