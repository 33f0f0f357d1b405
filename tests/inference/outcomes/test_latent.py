"""A sum over latent noise is right, or is refused, or has a finding."""

import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes import Binomial, Estimator, Gaussian, Latent, Location, Model, Poisson

SIGNAL = {"signal": Location(90, 110)}


@pytest.mark.parametrize(
    "law",
    [
        Poisson("signal * (ndtr(noise) > 0.2) + 5"),
        Poisson("signal * (noise > -3.5)"),
        Poisson("signal * expit(3000 * (noise + 1.7)) + 5"),
        Poisson("signal * exp(noise / 10) + 40 * (abs(noise - 0.5) < 0.05)"),
        Binomial("where(noise > -2, signal / 200, 0)", 50),
        Gaussian("signal", "where(noise > 2, 30, 1)"),
        {"a": Poisson("signal"), "b": Gaussian("signal * (noise > -2)", 1)},
        Latent(Gaussian("signal * (noise > -2) + other", 1), "other"),
    ],
)
def test_a_step_in_the_noise_is_refused(law):
    with pytest.raises(ValueError, match=r"'noise'.*bad_shots="):
        Model(SIGNAL, {}, Latent(law))


@pytest.mark.parametrize(
    "mean",
    [
        "signal * maximum(1 + 0.4 * noise, 0) + 5",
        "signal * expit(20 * (noise + 2.2)) + 5",
        "signal + 60 * exp(-((noise - 0.5) / 0.08)**2)",
    ],
)
def test_a_kink_or_a_narrow_feature_is_summed_right(mean):
    model, counts = Model(SIGNAL, {}, Latent(Poisson(mean))), np.arange(300.0)[:, None]
    noise = np.linspace(-6, 6, 6001)
    means = model.outcome.formulas[0]({"signal": 100.0, "noise": noise})
    exact = stats.poisson.pmf(counts, means) @ stats.norm.pdf(noise) * (noise[1] - noise[0])
    found = np.exp(model.outcome.log_likelihood(counts[:, 0], {"signal": 100.0}))
    assert np.abs(found - exact).sum() < 0.004


@pytest.mark.parametrize(("scatter", "doubted"), [(0.002, True), (0.5, False)])
def test_noise_too_great_for_the_nodes_has_a_finding_where_the_posterior_lies(scatter, doubted):
    parameters = {"scatter": Location(scatter, 1.01 * scatter)}
    estimator = Estimator(Model(parameters, {}, Latent(Gaussian("noise", "scatter"))))
    estimator.update(0.0)
    assert any("bad_shots=" in found.message for found in estimator.check()) == doubted
