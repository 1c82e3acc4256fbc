"""``projis.Inputs`` against OpenTURNS: the transform, and Pearson correlations."""

import numpy as np
import openturns as ot

import projis
from benchmarks.common import save

MEAN, STD, RHO = 10.0, 3.0, 0.6
PEERS = {
    "normal": ot.Normal(MEAN, STD),
    "lognormal": ot.LogNormalMuSigma(MEAN, STD).getDistribution(),
    "gumbel": ot.GumbelMuSigma(MEAN, STD).getDistribution(),
    "weibull": ot.WeibullMinMuSigma(MEAN, STD).getDistribution(),
    "gamma": ot.GammaMuSigma(MEAN, STD).getDistribution(),
    "exponential": ot.Exponential(1 / STD, MEAN - STD),
    "uniform": ot.UniformMuSigma(MEAN, STD).getDistribution(),
}


def row(name):
    laws = [projis.marginal(family, mean=MEAN, std=STD) for family in ("lognormal", name)]
    inputs = projis.Inputs(laws, {(0, 1): RHO})
    copula = ot.NormalCopula(ot.CorrelationMatrix(inputs.copula_correlation))
    joint = ot.JointDistribution([PEERS["lognormal"], PEERS[name]], copula)
    u = np.random.default_rng(0).uniform(-3, 3, (1000, 2))
    theirs = np.asarray(joint.getInverseIsoProbabilisticTransformation()(u))
    gap, pearson = abs(inputs.transform(u) / theirs - 1).max(), joint.getPearsonCorrelation()[0, 1]
    return {
        "marginal": name,
        "largest relative difference of the transforms": f"{gap:.0e}",
        f"Pearson correlation by OpenTURNS, for {RHO}": f"{pearson:.4f}",
    }


if __name__ == "__main__":
    save("inputs", [row(name) for name in PEERS])
