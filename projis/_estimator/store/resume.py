"""What a checkpoint records about its run, and whether a later call may continue it."""

from typing import Any

import numpy as np

from projis._estimator.inputs.copulas import Gaussian
from projis._estimator.inputs.inputs import Inputs
from projis._estimator.store.errors import refusal

#: The normal scores at which each input's distribution is recorded.
PROBES = np.array([-4.0, -2.0, -0.7, 0.3, 1.0, 2.5, 4.0])


def fingerprint(inputs: Inputs) -> dict[str, Any]:
    """Numbers that differ when the inputs do, and that survive a change of SciPy's version."""
    laws = [[value] for value in inputs._constants.tolist()]
    for marginal, js in inputs._groups.items():
        values = marginal(PROBES)
        if marginal.discrete:  # its quantiles stand still under small changes
            values = np.r_[values, marginal.law.cdf(values)]
        for j in js:
            laws[inputs._random[j]] = values.tolist()
    if inputs._conditionals:  # each input takes the scores in another order
        places = np.add.outer(np.arange(len(PROBES)), 3 * np.arange(inputs.dimension))
        x = np.nan_to_num(inputs._from_scores(PROBES[places % len(PROBES)] / 2))
        laws = [
            x[:, i].tolist() if i in inputs._conditionals else law for i, law in enumerate(laws)
        ]
    probe = np.sqrt(np.arange(1.0, inputs.dimension + 1))[None]
    coupling = inputs._correlate(
        probe if type(inputs._copula) is Gaussian else probe / probe.max()
    )[0]
    return {"names": inputs._names, "laws": laws, "coupling": coupling.tolist()}


def _close(first: list[float], second: list[float], tolerance: float) -> bool:
    if len(first) != len(second):
        return False
    spread = np.ptp(first) if len(first) > 1 else 0
    return bool(np.allclose(first, second, rtol=1e-13, atol=tolerance * spread))


def check(path: str, stored: dict[str, Any], settings: dict[str, Any], seeded: bool) -> None:
    """Refuse a checkpoint that was started for another question."""
    advice = "Repeat the original call, or give another path."
    if stored["question"] != settings["question"]:
        old, new = (
            " ".join(f"{part!s:.200}" for part in s["question"]) for s in (stored, settings)
        )
        raise refusal(path, f"belongs to another question: {old}, not {new}. {advice}")
    old, new = stored["inputs"], settings["inputs"]
    if old["names"] != new["names"] or len(old["laws"]) != len(new["laws"]):
        raise refusal(path, f"has other inputs: their names, order or number differ. {advice}")
    for i, pair in enumerate(zip(old["laws"], new["laws"], strict=True)):
        if not _close(*pair, tolerance=1e-10):
            name = new["names"][i] if new["names"] else i
            raise refusal(path, f"has other inputs: input {name!r} differs. {advice}")
    if not _close(old["coupling"], new["coupling"], tolerance=1e-9):
        raise refusal(
            path, f"has other inputs: their correlation differs, or their copula. {advice}"
        )
    if stored.get("known") != settings.get("known"):
        raise refusal(path, f"was started with other known evaluations, or none. {advice}")
    if settings["method"] not in ("auto", began := stored.get("method", "sampling")):
        raise refusal(path, f"was started with method={began!r}. Leave method out. {advice}")
    if seeded and stored["seed"] != settings["seed"]:
        raise refusal(path, f"was started with another rng. Leave rng out. {advice}")
    if stored["budget"] > settings["budget"]:
        raise refusal(path, f"was started with a larger budget, {stored['budget']}. {advice}")
