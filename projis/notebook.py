"""Two helpers for executable chapters: seeding, and quoting computed numbers in prose."""

import os
import zlib

import numpy as np


def generator(name: str) -> np.random.Generator:
    """A random stream for ``name``. The variable ``PROJIS_SEED`` (default 0) reseeds them all."""
    seed = os.environ.get("PROJIS_SEED") or "0"
    if not seed.isdecimal():
        raise ValueError(f"PROJIS_SEED must be a non-negative integer, got {seed!r}.")
    return np.random.default_rng([int(seed), zlib.crc32(name.encode())])


def glue(**values: object) -> None:
    """Store each value as text for MyST-NB's ``glue:text`` role. Needs a running kernel."""
    from IPython.display import display

    prefix = "application/papermill.record/"
    for name, value in values.items():
        metadata = {"scrapbook": {"name": name, "mime_prefix": prefix}}
        # Quoted, or the role would read the text as a number and print it in its own way.
        display({prefix + "text/plain": repr(format(value))}, raw=True, metadata=metadata)
