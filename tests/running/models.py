"""Models that go wrong where b is above 2, each in its own way."""

import ctypes
import faulthandler
import os
import resource
import signal
import sys

import numpy as np
from scipy import stats

import projis

INPUTS = {"a": stats.norm(), "b": stats.norm()}


def run(model=lambda a, b: a + 0.1 * b, **options):
    defaults = {"above": 3, "budget": 400, "method": "sampling", "rng": 0}
    return projis.probability(model, INPUTS, **defaults | options)


def undefined(a, b):
    return np.where(b > 2, np.nan, a)


def segfault():
    faulthandler.disable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ctypes.string_at(0)


#: What happens, and the words with which the result must tell it.
MISHAPS = {
    "segfault": (segfault, "SIGSEGV"),
    "kill": (lambda: os.kill(os.getpid(), signal.SIGKILL), "SIGKILL"),
    "hard exit": (lambda: os._exit(0), "exit code 0"),
    "exit": (lambda: sys.exit("diverged"), "SystemExit('diverged')"),
    "none": (lambda: None, "returned None"),
    "word": (lambda: "failed", "returned 'failed'"),
}


class at_large_b:
    """A class, so that any executor can send it."""

    def __init__(self, mishap):
        self.mishap = mishap

    def __call__(self, a, b):
        return MISHAPS[self.mishap][0]() if np.any(b > 2) else a
