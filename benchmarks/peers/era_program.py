"""The ERA group's code, as the package rareeventestimation ships it.

That package needs NumPy 1, so this program runs in an environment of its own. ``era`` starts it,
gives it its tasks as lines of JSON, and evaluates the points that it asks for.
"""

import json
import sys
import warnings

import numpy as np
from rareeventestimation.era.CEIS_vMFNM import CEIS_vMFNM
from rareeventestimation.era.ERADist import ERADist
from rareeventestimation.sis.SIS_aCS import SIS_aCS

#: The share of the points that are elite, or that start a Markov chain.
ELITE = 0.1
#: The package's defaults for the chains' burn-in, and for the weights' coefficient of variation.
BURN_IN, TARGET_VARIATION = 0, 1.0
questions, answers, sys.stdout = sys.stdout.buffer, sys.stdin.buffer, sys.stderr
warnings.simplefilter("ignore")


def send(header, body=b""):
    questions.write(json.dumps(header).encode() + b"\n" + body)
    questions.flush()


def margin(points):
    send({"points": len(points)}, points.tobytes())
    outputs = np.frombuffer(answers.read(8 * len(points)))
    if not np.isfinite(outputs).all():
        raise FloatingPointError("the method broke down, or took far too many calls")
    return outputs


def estimate(n, seed, size, components=None):
    """Cross-entropy with so many vMFN components; or else the chains advised for many inputs."""
    np.random.seed(seed)  # noqa: NPY002 - the package draws from the global generator
    laws = [ERADist("standardnormal", "PAR", [])] * n
    if components:
        return CEIS_vMFNM(size, ELITE, lambda columns: margin(columns.T), laws, components)[0]
    return SIS_aCS(size, ELITE, margin, laws, BURN_IN, TARGET_VARIATION, transform_lsf=False)[0]


for line in answers:
    try:
        value = estimate(**json.loads(line))
    except Exception:
        value = np.nan
    send({"value": float(value)})
