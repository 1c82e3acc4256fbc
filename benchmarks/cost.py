"""The estimator's own time and memory, and how well it keeps workers busy."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np

import projis
from benchmarks.common import save, short
from benchmarks.models import STANDARD
from projis import cases


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def own_time(method, event, seed):
    """The time of a run, less that of the model."""
    inside = []

    def model(x):
        seconds, y = timed(event.model, x)
        inside.append(seconds)
        return y

    return timed(method, cases.RareEvent(model, event.n, event.threshold, event.value), seed)[
        0
    ] - sum(inside)


def ours(event, seed):
    return projis.probability(event.model, event.n, above=event.threshold, rng=seed)


def beside_subset():
    from benchmarks.peers import open_turns  # here, so that the memory runs do not load it

    rows = []
    fields = {name: field for name, field in STANDARD.items() if field.n == 100}
    for name, event in (cases.events() | fields).items():
        seeds = range(3 if event.n > 300 else 5)
        pairs = [[own_time(m, event, seed) for m in (ours, open_turns.subset)] for seed in seeds]
        mine, theirs = np.median(pairs, axis=0)
        rows.append({"event": name, "time, over that of subset simulation": short(mine / theirs)})
    save("time", rows)


def linear(n, budget, with_gradient):
    gradient = (lambda x: np.ones(x.shape)) if with_gradient else None
    seconds, result = timed(
        projis.probability,
        lambda x: x.sum(axis=1),
        n,
        above=3 * np.sqrt(n),
        budget=budget,
        gradient=gradient,
        rng=0,
    )
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, result.relative_error


def apart(function, arguments):
    """Each run in a new process, so that it has a peak memory of its own."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        return list(pool.map(function, *zip(*arguments, strict=True)))


def scaling():
    sizes = [
        (100, 10_000, False),
        (100, 100_000, False),
        (1000, 10_000, False),
        (1000, 100_000, False),
    ]
    sizes += [(10_000, 10_000, True), (10_000, 10_000, False)]
    runs = apart(linear, sizes)
    save(
        "scaling",
        [
            {
                "n": f"{n:,}", "budget": f"{budget:,}", "gradient": "yes" if gradient else "no",
                "time, over the first row's": short(seconds / runs[0][0]),
                "peak memory, MB": f"{memory:.0f}", "standard error %": short(100 * error),
            }
            for (n, budget, gradient), (seconds, memory, error) in zip(sizes, runs, strict=True)
        ],
    )  # fmt: skip


def oscillator(inputs, outputs, budget, yields):
    """A response over time, read at so many instants. One that ``yields`` has no exact planes."""
    lags = np.linspace(0, 15, outputs // 2) - np.linspace(0, 15, inputs)[:, None]
    responses = np.where(lags > 0, np.exp(-0.3 * lags.clip(0)) * np.sin(2 * np.pi * lags), 0)
    responses /= np.linalg.norm(responses, axis=0).max()
    inside = []

    def history(x):
        y = x @ responses
        if yields:  # each excursion leaves a permanent set
            y += 30 / outputs * np.cumsum(y - y.clip(-2, 2), axis=1)
        return np.hstack([y, -y])

    def model(x):
        seconds, y = timed(history, x)
        inside.append(seconds)
        return y

    options = {"above": 5, "system": "any", "budget": budget, "rng": 0}
    seconds, result = timed(projis.probability, model, inputs, **options)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return seconds - sum(inside), memory, result.relative_error


def systems():
    sizes = [(600, 10_000, False), (6000, 10_000, False), (600, 100_000, False)]
    sizes += [(600, 10_000, True), (6000, 10_000, True)]
    runs = apart(oscillator, [(300, *size) for size in sizes])
    save(
        "outputs",
        [
            {
                "outputs": f"{outputs:,}", "budget": f"{budget:,}",
                "response": "yields" if yields else "linear",
                "time, over the first row's": short(seconds / runs[0][0]),
                "seconds": short(seconds),
                "peak memory, MB": f"{memory:.0f}", "standard error %": short(100 * error),
            }
            for (outputs, budget, yields), (seconds, memory, error) in zip(sizes, runs, strict=True)
        ],
    )  # fmt: skip


def sleeping(seconds, budget, workers):
    def model(x):
        time.sleep(seconds)
        return x.sum()

    options = {
        "budget": budget,
        "method": "sampling",
        "vectorized": False,
        "workers": workers,
        "rng": 0,
    }
    spent, result = timed(projis.probability, model, 10, above=10, **options)
    return result.calls / spent


def workers():
    serial = sleeping(0.01, 5000, 1)
    rows = [("2 processes", 2, 0.01, 5000, sleeping(0.01, 5000, 2) / serial)]
    rows.append(("32 processes", 32, 0.3, 10_000, 0.3 * sleeping(0.3, 10_000, 32)))
    for size, seconds in (32, 0.1), (1000, 2.0):
        with ThreadPoolExecutor(size) as pool:
            rows.append(
                (
                    f"{size:,} threads",
                    size,
                    seconds,
                    10_000,
                    seconds * sleeping(seconds, 10_000, pool),
                )
            )
    save(
        "workers",
        [
            {
                "workers": label,
                "seconds a call": seconds,
                "budget": f"{budget:,}",
                "speed-up": f"{gain:.2f}" if size < 10 else f"{gain:.0f}",
                "busy %": f"{100 * gain / size:.0f}",
            }
            for label, size, seconds, budget, gain in rows
        ],
    )


if __name__ == "__main__":
    scaling()  # first, because a child process inherits its parent's peak memory
    systems()
    beside_subset()
    workers()
