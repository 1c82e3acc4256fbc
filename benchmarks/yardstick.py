"""Setting measured rows against the baseline: the ratio of the errors, and how sure that is."""

import numpy as np
from scipy import stats

from benchmarks.common import LEAST_ERROR, cell_of, markdown, short

#: The number of random subsets of a row's runs over which its error is averaged.
SUBSETS = 1000
#: A problem is named if it is worse than the baseline by this factor.
MUCH_WORSE = 2


def _run_errors(row):
    """The error of each run. If only their root mean square was kept, they are taken as normal."""
    if "run errors" in row:
        return np.array(str(row["run errors"]).split(), float)
    errors = stats.halfnorm.ppf((np.arange(row["runs"]) + 0.5) / row["runs"])
    return errors * row["error"] / np.sqrt(np.mean(errors**2))


def _log_error(row, count):
    """The mean logarithm of the error that only ``count`` of the row's runs would have shown."""
    errors = np.tile(_run_errors(row), (SUBSETS, 1))
    subsets = np.random.default_rng(0).permuted(errors, axis=1)[:, :count]
    return np.log(np.maximum(np.sqrt(np.mean(subsets**2, axis=1)), LEAST_ERROR)).mean()


def log_ratio(row, baseline):
    """That of two rows' errors, at the same number of runs.

    Few runs usually miss the rare bad one, so the side with fewer would otherwise look better.
    """
    count = min(row["runs"], baseline["runs"])
    return _log_error(row, count) - _log_error(baseline, count)


def is_much_worse(row, baseline):
    return log_ratio(row, baseline) > np.log(MUCH_WORSE)


def ratio(rows, baseline):
    """The geometric mean of error ÷ baseline, and the ends of its 95% interval.

    The interval comes from the scatter among the rows, so it assumes nothing about the runs.
    """
    logs = [log_ratio(*pair) for pair in zip(rows, baseline, strict=True)]
    reach = stats.t.ppf(0.975, len(logs) - 1) * stats.sem(logs)
    return np.exp(np.mean(logs) + np.array([0, -reach, reach]))


def honesty(rows):
    """Coverage and the runs that are far off count only the runs that were marked reliable."""
    runs, flagged, covered, far_off = (
        sum(row[key] for row in rows) for key in ("runs", "flagged", "covered", "far off")
    )
    return {
        "runs": f"{runs:,}",
        "flagged %": f"{100 * flagged / runs:.0f}",
        "covered %": f"{100 * covered / (runs - flagged):.0f}" if runs > flagged else "–",
        "reliable and far off": far_off,
    }


def against(rows, baseline):
    """A line for each set, and the problems that are much worse than they were."""
    before, lines, worse = {cell_of(row): row for row in baseline}, [], []
    for label in dict.fromkeys(row["set"] for row in rows):
        group = [row for row in rows if row["set"] == label]
        old = [before[cell_of(row)] for row in group]
        middle, low, high = ratio(group, old)
        errors = {"error ÷ baseline": f"{middle:.2f}", "95% interval": f"{low:.2f} to {high:.2f}"}
        then = {f"{key}, baseline": honesty(old)[key] for key in ("flagged %", "covered %")}
        lines.append({"set": label} | errors | honesty(group) | then)
        worse += [
            f"{row['problem']} with {row['budget']:,} calls: {short(row['error'])}% against "
            f"{short(was['error'])}%"
            for row, was in zip(group, old, strict=True)
            if is_much_worse(row, was)
        ]
    return lines, worse


def show(rows, baseline):
    lines, worse = against(rows, baseline)
    far_off = [
        f"{row['problem']} with {row['budget']:,} calls: {row['far off']} of {row['runs']} runs"
        for row in rows
        if row["far off"]
    ]
    print(markdown(lines))
    print("Reliable and far off:", *far_off or ["none"], sep="\n  ")
    print("Over twice the baseline's error:", *worse or ["none"], sep="\n  ")
