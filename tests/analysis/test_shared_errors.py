"""Pooling runs that have errors in common, against one fit of all their exposures."""

import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes import (
    Campaign,
    Derived,
    Estimator,
    Gaussian,
    Location,
    Model,
    Range,
    Scale,
    analysis,
)
from bluesky_symbayes.runs import Run


def run(model, outcomes, settings):
    documents = []
    with Campaign(model) as campaign:
        campaign.ingest([{"outcome": y, "x": x} for y, x in zip(outcomes, settings, strict=True)])
    campaign.subscribe(lambda *document: documents.append(document))
    return documents


def model_of(mean, **shared):
    return Model(
        {"level": Location(1, 19)} | shared, {"x": Range(-2, 2)}, Gaussian(mean, 0.3), "level"
    )


def offset(width=0.4, systematic=True):
    return Location(-3, 3, prior=stats.norm(0, width), systematic=systematic)


GAIN = Scale(0.5, 2, prior=stats.lognorm(0.1), systematic=True)


@pytest.mark.parametrize(
    ("mean", "shared", "truth", "designs"),
    [
        ("level / s", GAIN, 1.1, [[1.0] * 3] * 30),  # the data cannot tell s
        ("level + s * x", offset(), 0.5, [[0.5, 1, 1.5]] * 6),  # each run tells some of it
        ("level + s * x", offset(), 0.5, [[1.0] * 3] * 3 + [[-0.5] * 3]),  # only together they do
    ],
)
def test_a_pool_is_the_joint_fit(mean, shared, truth, designs):
    model, rng = model_of(mean, s=shared), np.random.default_rng(0)
    outcomes = [model.simulate({"level": 10, "s": truth}, rng, x=np.array(x)) for x in designs]
    pooled = analysis.pool([run(model, *each) for each in zip(outcomes, designs, strict=True)])
    (joint := Estimator(model)).update_many(np.ravel(outcomes), x=np.ravel(designs))
    wanted = joint.estimate()
    assert pooled.value == pytest.approx(wanted.value, abs=0.03 * wanted.error)
    assert pooled.error == pytest.approx(wanted.error, rel=0.02)
    assert pooled.agree and pooled.sources == ("s",)


def test_agreement_is_judged_without_the_error_that_is_shared():
    model = model_of("level / s", s=GAIN)
    pooled = analysis.pool([run(model, [level] * 9, [0] * 9) for level in (9.7, 10.3)])
    assert pooled.chi2 == pytest.approx(18, rel=0.05) and not pooled.agree
    assert analysis.pool([run(model, [10] * 9, [0] * 9)], "s").error == pytest.approx(0.1, rel=0.03)


def test_separate_calibrations_average_and_two_priors_for_one_do_not():
    def pooled(*models):
        levels = zip(models, (10, 10.8), strict=True)
        return analysis.pool([run(model, [level] * 9, [0] * 9) for model, level in levels])

    first = model_of("level + s", s=offset(0.4))
    apart = pooled(first, model_of("level + t", t=offset(0.3)))
    weights = 1 / (np.array([0.4, 0.3]) ** 2 + 0.01)
    assert apart.value == pytest.approx(np.average([10, 10.8], weights=weights), abs=1e-3)
    assert apart.error == pytest.approx(weights.sum() ** -0.5, rel=1e-3)
    assert apart.chi2 == pytest.approx(0.8**2 / (1 / weights).sum(), rel=1e-2)
    assert pooled(first, model_of("level + s", s=offset(0.3))).systematic_error > 0.299


def test_a_derived_quantitys_own_error_stays_whole():
    model = model_of("level").replace(derived={"power": Derived("2 * level", systematic=0.1)})
    runs = [run(model, [level] * 9, [0] * 9) for level in (9.9, 10.1)]
    pooled = analysis.pool(runs, "power")
    assert (pooled.value, pooled.systematic_error) == pytest.approx((20, 2))
    assert (pooled.statistical_error, pooled.chi2) == pytest.approx((0.2 / 2**0.5, 2), rel=1e-3)
    assert Location(0, 50, prior=pooled).quantile(stats.norm.cdf(1)) == pytest.approx(22, abs=0.02)
    killed = [
        [pair for pair in each if "result" not in {*pair[1], *pair[1].get("data", ())}]
        for each in runs
    ]
    assert analysis.pool(killed, "power").error == pytest.approx(pooled.error, rel=1e-3)


def test_a_result_with_no_split_is_worked_out_again_and_the_report_has_the_budget(tmp_path):
    runs = [run(model_of("level / s", s=GAIN), [level] * 4, [0] * 4) for level in (9.9, 10.1)]
    page = analysis.write_report(runs[0], tmp_path / "run.html").read_text()
    assert "<td>statistical</td>" in page and "<td>s</td>" in page and "shared by all runs" in page
    wanted = analysis.pool(runs)
    for documents in runs:  # as format 2 stored a curve's
        result = Run.of(documents).result
        documents[-1][1]["result"] = result.numbers() | {"exposures": result.exposures}
    assert analysis.pool(runs).error == pytest.approx(wanted.error, rel=1e-3)


def test_a_common_prior_that_is_not_marked_is_warned_of(caplog):
    model = model_of("level + s", s=offset(systematic=False))
    analysis.pool([run(model, [10.0], [0]) for _ in range(2)])
    assert "2 runs have the same prior for s" in caplog.text


def test_runs_that_infer_a_share_of_bad_shots_keep_their_calibration():
    model = model_of("level / s", s=GAIN).replace(bad_shots=(0.001, 0.3))
    runs = [run(model, [level] * 6 + [40], [0] * 7) for level in (9.9, 10.1)]
    pooled = analysis.pool(runs)
    assert pooled.systematic_error == pytest.approx(0.1 * pooled.value, rel=0.05)
    assert analysis.pool(runs, "bad_shots").systematic_error == 0
