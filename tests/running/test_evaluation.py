import io
import threading

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import projis
from tests.running.models import INPUTS, run, undefined


def test_the_answer_does_not_depend_on_who_evaluates():
    expected = run().to_json()
    assert run(vectorized=False).to_json() == expected
    assert run(workers=2, vectorized=False).to_json() == expected


def raising(a, b):
    if np.any(b > 2):
        raise ArithmeticError("no convergence")
    return a


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(("model", "message"), [(raising, "no convergence"), (undefined, "NaN")])
def test_a_fault_stops_the_run_and_shows_its_input(model, message, vectorized):
    with pytest.raises(projis.ModelError, match=f"{message}.* at .a=") as caught:
        run(model, vectorized=vectorized)
    assert caught.value.point["b"] > 2


def test_a_fault_in_a_worker_brings_its_traceback():
    with pytest.raises(projis.ModelError, match="ZeroDivisionError") as caught:
        run(lambda a, b: 1 / (b < 2), workers=2, vectorized=False)
    assert "<lambda>" in caught.value.__notes__[0]


@pytest.mark.parametrize("model", [raising, undefined])
def test_tolerated_faults_are_counted_and_weighed(model):
    event, fault = stats.norm.sf([3, 2])
    for policy, truth in ("safe", event * (1 - fault)), ("fail", event + fault - event * fault):
        result = run(model, on_error=policy, budget=4000)
        assert result.value == pytest.approx(truth, rel=0.05)
        assert result.error_probability == pytest.approx(fault, rel=0.3)
        assert f"{result.error_count:,} evaluation(s) went wrong" in result.warnings[-1]


def test_an_expectation_takes_a_substitute():
    result = projis.expectation(undefined, INPUTS, on_error=10, budget=4000, rng=0)
    assert result.value == pytest.approx(10 * stats.norm.sf(2), abs=0.02)
    with pytest.raises(ValueError, match="count as"):
        projis.expectation(undefined, INPUTS, on_error="fail")
    with pytest.raises(projis.ModelError, match="returned inf"):
        projis.expectation(lambda a, b: np.where(b > 2, np.inf, a), INPUTS, rng=0)


def test_a_model_that_never_works_is_not_a_probability():
    with pytest.raises(projis.ModelError, match=r"Every evaluation.*KeyError"):
        run(lambda a, b: {}["wrong"], on_error="fail")


def test_the_bar_shows_when_asked_and_not_in_logs(monkeypatch):
    monkeypatch.setattr("sys.stderr", log := io.StringIO())
    run()
    assert not log.getvalue()
    run(lambda a, b: threading.Event().wait(0.001) + a, vectorized=False, progress=True)
    assert all(part in log.getvalue() for part in ("importance sampling", "/400", "<00:0"))


def test_the_model_keeps_the_users_thread_setting():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = set()
    with threadpool_limits(2):
        run(lambda a, b: seen.update(threads()) or a)
        assert seen == threads() == {2}
