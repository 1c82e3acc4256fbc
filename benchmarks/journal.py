"""Finished runs, kept in a file for each version of the code, so that none is made twice."""

import json
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import loky
from tqdm import tqdm

FOLDER = Path(__file__).parents[1] / ".benchmarks"


def _read(path):
    """The result of each job. A line that an interruption cut short is passed over."""
    finished = {}
    for line in path.read_text("utf-8").splitlines() if path.exists() else []:
        try:
            job, result = json.loads(line)
        except ValueError:
            continue
        finished[tuple(job)] = result
    return finished


def results(version, function, jobs):
    """``function(*job)`` for each job, on all cores. Jobs and results must be fit for JSON."""
    FOLDER.mkdir(exist_ok=True)
    finished = _read(path := FOLDER / f"{version}.jsonl")
    pool = ProcessPoolExecutor(loky.cpu_count())
    try:
        started = {pool.submit(function, *job): job for job in jobs if job not in finished}
        for future in tqdm(as_completed(started), version, len(started), disable=None):
            finished[job := started[future]] = future.result()
            with path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps([job, finished[job]]))
    finally:
        pool.shutdown(cancel_futures=True)
    return [finished[job] for job in jobs]
