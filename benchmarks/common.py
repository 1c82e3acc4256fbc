"""What the benchmarks share: running in parallel, and saving a table for the book to include."""

import csv
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import loky
import numpy as np
from tabulate import tabulate

RESULTS = Path(__file__).parent / "results"
#: An error in percent beyond which its digits mean nothing.
HOPELESS = 1000
#: Errors under this many percent all count the same. The reference values do not resolve them.
LEAST_ERROR = 0.5


def in_parallel(function, arguments):
    with ProcessPoolExecutor(loky.cpu_count()) as pool:
        return list(pool.map(function, *zip(*arguments, strict=True)))


def short(number):
    """Two significant digits, without an exponent."""
    return np.format_float_positional(number, precision=2, fractional=False, trim="-")


def rms_error(values, truth):
    """The relative root-mean-square error, in percent."""
    return 100 * np.sqrt(np.mean((np.divide(values, truth) - 1) ** 2))


def error_text(error):
    return short(error) if error < HOPELESS else f"over {HOPELESS}"


def rmse(values, truth):
    """That error, as a table shows it."""
    return error_text(rms_error(values, truth))


def cell_of(row):
    """What a row of our measurements is about."""
    return row["set"], row["problem"], row["budget"]


def _number_or_text(cell):
    try:
        return int(cell) if cell.isdigit() else float(cell)
    except ValueError:
        return cell


def load_rows(name):
    """The rows of stored measurements, if there are any. Empty cells are left out."""
    if not (RESULTS / f"{name}.csv").exists():
        return []
    with (RESULTS / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return [{key: _number_or_text(cell) for key, cell in row.items() if cell} for row in rows]


def save_rows(name, rows):
    """Store measurements, sorted so that a later change shows plainly."""
    with (RESULTS / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(max(rows, key=len)), lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(rows, key=lambda row: list(row.values())))


def markdown(rows):
    return tabulate(rows, "keys", "github", disable_numparse=True) + "\n"


def save(name, rows):
    """Store a table for the book to include, and show it."""
    (RESULTS / f"{name}.md").write_text(text := markdown(rows), "utf-8")
    print(text, flush=True)
