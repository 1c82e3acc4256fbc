"""The user's own executor: threads, a pool of processes, and a real Dask cluster on loopback."""

import os
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import connection

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import projis
from tests.running.models import at_large_b, run, undefined


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("wrap", [lambda client: client, lambda client: client.get_executor()])
def test_dask_runs_every_task_although_the_points_are_equal(client, wrap, tmp_path):
    def model(k):
        with open(tmp_path / "calls", "a") as file:
            file.write(".")
        return k + np.random.default_rng().standard_normal()

    inputs = {"k": stats.bernoulli(0.5)}
    result = projis.expectation(model, inputs, budget=250, workers=wrap(client), vectorized=False)
    assert len((tmp_path / "calls").read_text()) == result.calls


def test_dask_replays_no_old_exception(client, tmp_path):
    def model(a, b):
        return a + float((tmp_path / "setting").read_text())

    with pytest.raises(projis.ModelError, match="FileNotFoundError"):
        run(model, workers=client.get_executor())
    (tmp_path / "setting").write_text("0")
    assert run(model, workers=client.get_executor()).value == run(lambda a, b: a).value


def test_dask_blames_only_the_point_that_kills_its_worker(client, tmp_path):
    first, flag = [], tmp_path / "killed"
    run(lambda a, b: first.extend(a) or a)
    deadly, unlucky = first[7], first[30]

    def model(a, b):
        if a == deadly or (a == unlucky and not flag.exists()):
            flag.touch() if a == unlucky else None
            os.kill(os.getpid(), 9)
        return a

    result = run(model, workers=client, vectorized=False, on_error="safe")
    expected = run(lambda a, b: np.where(a == deadly, np.nan, a), on_error="safe")
    assert (result.value, result.error_count) == (expected.value, 1)
    assert flag.exists()


def test_dask_takes_no_time_out(client):
    with pytest.raises(ValueError, match="cannot be enforced on a Client"):
        run(workers=client, timeout=1)


@pytest.mark.parametrize("mishap", ["kill", "exit"])
def test_a_crash_in_the_users_pool_names_its_point(mishap):
    with ProcessPoolExecutor(2) as pool, pytest.raises(projis.ModelError) as caught:
        run(at_large_b(mishap), workers=pool, vectorized=False)
    assert caught.value.point["b"] > 2


def test_a_crash_in_the_users_pool_obeys_on_error():
    with ProcessPoolExecutor(2) as pool:
        result = run(at_large_b("kill"), workers=pool, vectorized=False, on_error="safe")
    assert result.value == run(undefined, on_error="safe").value


class ForgetfulPool(ProcessPoolExecutor):
    """Python 3.11 now and then does this to a task that is submitted just as the pool breaks."""

    def submit(self, *task):
        def hand_on(theirs):
            if not theirs.exception():
                ours.set_result(theirs.result())

        ours = Future()
        super().submit(*task).add_done_callback(hand_on)
        return ours


def test_a_task_that_a_broken_pool_forgets_is_run_again():
    with ForgetfulPool(2) as pool:
        result = run(at_large_b("kill"), workers=pool, vectorized=False, on_error="safe")
    assert result.value == run(undefined, on_error="safe").value


def test_trouble_with_the_workers_is_not_blamed_on_a_point():
    with ProcessPoolExecutor(1) as pool, pytest.raises(RuntimeError, match="cannot send"):
        run(workers=pool, on_error="safe")
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent"):
        run(lambda a, b: lock and a, workers=2)


def test_a_dask_client_that_is_closed_midway_is_named(client, tmp_path):
    own = Client(client.cluster, set_as_default=False)

    def model(a, b):
        (tmp_path / "started").touch()
        time.sleep(0.05)
        return a

    def close_once_started():
        while not (tmp_path / "started").exists():
            time.sleep(0.01)
        own.close()

    threading.Thread(target=close_once_started, daemon=True).start()
    for _ in "midway", "beforehand":
        with pytest.raises(RuntimeError, match="Dask client in workers= was closed"):
            run(model, workers=own, vectorized=False, on_error="safe")


def test_a_pool_that_is_shut_down_midway_is_named():
    pool = ThreadPoolExecutor(1)

    def model(a, b):
        pool.shutdown(wait=False, cancel_futures=True)
        return a

    for _ in "midway", "beforehand":
        with pytest.raises(RuntimeError, match="in workers= was closed"):
            run(model, workers=pool, vectorized=False)


@pytest.mark.parametrize("option", [{"timeout": 5}, {"workers": 2}])
def test_a_dask_worker_cannot_start_processes_and_says_so(client, option):
    def nested():
        return projis.probability(lambda x: x[:, 0], 1, above=3, budget=50, **option)

    with pytest.raises(ValueError, match=r"daemon process.*Dask"):
        client.submit(nested).result()


class Queue:
    """Like a scheduler's executor, whose jobs are not futures."""

    submitted = 0

    def submit(self, *task):
        self.submitted += 1
        return object()


@pytest.mark.parametrize(("module", "jobs"), [("submitit.auto.auto", 0), ("elsewhere", 1)])
def test_jobs_that_are_not_futures_are_refused_at_once(module, jobs):
    executor = type("AutoExecutor", (Queue,), {"__module__": module})()
    with pytest.raises(TypeError, match=r"Slurm.*dask-jobqueue"):
        run(workers=executor)
    assert executor.submitted == jobs


class Recording(Executor):
    def __init__(self, size):
        self._max_workers, self.pieces = size, []

    def submit(self, function, task, x, *rest):
        self.pieces.append(len(x))
        (future := Future()).set_result(function(task, x, *rest))
        return future


@pytest.mark.parametrize("size", [2, 500])
def test_a_batch_is_cut_for_the_size_of_the_executor(size):
    result = run(workers=(executor := Recording(size)), budget=10_000)
    first_round = np.sum(result.evaluations["round"] == 1)
    tasks = np.searchsorted(np.cumsum(executor.pieces), first_round) + 1
    assert max(executor.pieces[:tasks]) <= np.ceil(first_round / size)
    assert tasks <= 2 * size + 1


def test_threads_are_left_running():
    with ThreadPoolExecutor(5) as pool:
        assert run(workers=pool).to_json() == run().to_json()
        assert pool.submit(abs, -1).result() == 1


class InterruptedPool(ProcessPoolExecutor):
    """Ctrl-C arrives while the second piece of work is being submitted."""

    submitted = 0

    def submit(self, *task):
        self.submitted += 1
        if self.submitted == 3:  # the first call only starts the pool
            raise KeyboardInterrupt
        return super().submit(*task)


def test_the_users_pool_can_shut_down_after_an_interruption(monkeypatch):
    def wait_on_a_busy_machine(*arguments, wait=connection.wait):
        ready = wait(*arguments)
        time.sleep(0.3)
        return ready

    monkeypatch.setattr(connection, "wait", wait_on_a_busy_machine)
    pool = InterruptedPool(1)
    worker = pool.submit(os.getpid).result()
    time.sleep(0.1)
    with pytest.raises(KeyboardInterrupt):
        run(undefined, workers=pool, vectorized=False)
    closing = threading.Thread(target=pool.shutdown)
    closing.start()
    closing.join(30)
    if closing.is_alive():
        os.kill(worker, 9)
        pytest.fail("The pool hangs.")
