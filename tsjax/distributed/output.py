"""A forecast as a folder of Parquet files, which appears whole or not at all."""

import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path

import dask
import pyarrow as pa
import pyarrow.parquet as pq
from dask.distributed import Client, as_completed

from tsjax.distributed.forecast import Block, Work
from tsjax.distributed.notes import summary
from tsjax.errors import TsjaxError
from tsjax.files import PARTIAL, check_writable, unwritable
from tsjax.notes import Note

NOTES = "_notes.txt"  # Readers of Parquet folders pass over a name that begins so.
_OURS = re.compile(rf"part-\d+\.parquet|{NOTES}")


def check_folder(folder: Path, force: bool) -> None:
    """Only an empty folder is replaced, or with `force` an earlier forecast."""
    check_writable(folder)
    if not os.path.lexists(folder) or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not (folder / NOTES).is_file() or not all(_OURS.fullmatch(f.name) for f in folder.iterdir()):
        raise TsjaxError(f"{folder} exists, and is not a forecast's folder. Give --out a new name.")
    if not force:
        raise TsjaxError(f"{folder} already exists. Give --out another name, or add --force.")


def write(
    work: Work,
    folder: Path,
    client: Client,
    force: bool = False,
    notes: tuple[str, ...] = (),
    progress: Callable[[int, int], None] = lambda done, count: None,
) -> list[Note]:
    """Compute the forecast into a folder, and return the summary of its notes.

    Args:
        notes: Others, to write beside them.
        progress: Is told how many files are done, and of how many.
    """
    folder = folder.resolve()
    partial, old = (
        folder.with_name(f".{folder.name}.{os.getpid()}{end}") for end in (PARTIAL, ".old")
    )
    schema = pa.Schema.from_pandas(work.trial.rows, preserve_index=False)
    tasks = [
        dask.delayed(_write)(part, partial / f"part-{at:05}.parquet", schema)
        for at, part in enumerate(work.blocks)
    ]
    futures = []
    try:
        partial.mkdir(parents=True)
        futures = client.compute(tasks)
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(done, len(futures))
        merged = summary(client.gather(futures))
        (partial / NOTES).write_text("".join(f"{n}\n" for n in (*notes, *merged)), "utf-8")
        check_folder(folder, force)
        if folder.exists():
            folder.rename(old)
        partial.rename(folder)
    except OSError as error:
        raise unwritable(folder, error) from error
    finally:
        if old.exists() and not folder.exists():
            old.rename(folder)
        client.cancel(futures)
        for leftover in (partial, old):
            shutil.rmtree(leftover, ignore_errors=True)
    return merged


def _write(block: Block, file: Path, schema: pa.Schema) -> list[Note]:
    if not file.parent.is_dir():
        raise TsjaxError(f"A worker cannot see {file.parent.parent}. Give --out a shared folder.")
    pq.write_table(pa.Table.from_pandas(block.rows, schema, preserve_index=False), file)
    return block.notes
