"""Parquet files."""

import pyarrow as pa

from tsjax.errors import TsjaxError
from tsjax.io.formats.files import File
from tsjax.io.options import check_size


def sniff(file: File) -> bool:
    return file.data.startswith(b"PAR1\x15")


def load(file: File) -> pa.Table:
    import pyarrow.parquet  # slow to import, and seldom needed

    try:
        parquet = pyarrow.parquet.ParquetFile(pa.BufferReader(file.data))
        check_size(parquet.metadata.num_rows, parquet.metadata.num_columns)
        return parquet.read()
    except (pa.ArrowException, OSError) as error:
        raise TsjaxError("The Parquet file is damaged or cut short. Save it again.") from error
