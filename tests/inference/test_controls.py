"""Controls with fixed steps, and controls that are slow to move."""

import json
import math

import numpy as np
import pytest

from bluesky_symbayes import (
    Binomial,
    Choice,
    Estimator,
    Gaussian,
    Location,
    Model,
    Range,
    Scale,
    analysis,
    models,
)
from bluesky_symbayes.inference import cost_function


def decay(control):
    return Model({"T": Scale(0.1, 100)}, {"wait": control}, Binomial("exp(-wait / T)", trials=50))


def line(level="1 / (1 + 4 * (field - centre)**2)", field=None, parameters=(), **controls):
    parameters = {"centre": Location(-1, 1), **dict(parameters)}
    controls = {"field": field or Range(-3, 3), **controls}
    return Model(parameters, controls, Gaussian(level, sigma=0.1), "centre")


def measured(estimator, truth, shots):
    """Each suggestion, given before its exposure is taken."""
    for seed in range(shots):
        yield (setting := estimator.suggest())
        estimator.update(estimator.model.simulate(truth, seed, **setting), **setting)


def test_steps_are_the_numbers_that_one_would_type():
    fractions = np.linspace(0, 1, 500)
    assert set(Range(-0.3, 0.75, step=0.1).at(fractions)) == {k / 10 for k in range(-3, 8)}
    assert set(Range(0, 1, step=1 / 3).at(fractions)) == {0, 1 / 3, 2 / 3, 1}
    assert set(Range(1, 10, log=True, step=3).at(fractions)) == {1, 4, 7, 10}
    clock = Range(6.834682e9, 6.834683e9, step=0.01)
    assert clock.nearest(6834682610.904) == 6834682610.9 and clock.nearest(0) == clock.low
    assert Range(0, 0.3, step=0.1).high == 0.3 and Range(0, 1, step=0.4).nearest(5) == 0.8


@pytest.mark.parametrize("step", [0, -1, 21, math.nan, "1 s", 1e-18])
def test_a_step_that_cannot_be_is_refused(step):
    with pytest.raises(ValueError, match="step"):
        Range(0, 20, step=step)
    described = models.describe_model(decay(Range(0, 20)))
    described["controls"]["wait"]["step"] = step
    with pytest.raises(ValueError, match=r"controls\.wait.*step"):
        models.rebuild_model(described)


def test_steps_are_stored_with_the_model():
    stored = json.dumps(models.describe_model(decay(Range(0.5, 20, step=2))))
    control = models.rebuild_model(json.loads(stored)).controls["wait"]
    assert (control.low, control.high, control.step) == (0.5, 18.5, 2)


PULSES = Model(  # which is NaN between its steps
    {"T": Scale(5, 500)},
    {"wait": Range(1, 400, step=1)},
    Binomial("0.5 + 0.4 * (-1)**wait * exp(-wait / T)", trials=50),
)
TWO = line(
    "power / (1 + power + 4 * (field - centre)**2)",
    Range(-3, 3, step=0.125),
    power=Range(1, 9, step=0.5),
)
STEPPED = [
    (decay(Range(0, 20, step=20)), {"T": 2.4}),
    (decay(Range(0, 200, step=0.5)), {"T": 2.4}),
    (line(field=Range(-3, 3, step=0.25)), {"centre": 0.3}),
    (line(field=Range(-3, 3, step=1 / 64)), {"centre": 0.3}),
    (PULSES, {"T": 60}),
    (TWO, {"centre": 0.3}),
]


@pytest.mark.parametrize(("model", "truth"), STEPPED)
def test_each_suggestion_is_the_best_of_the_steps(model, truth):
    steps = {n: np.arange(c.low, c.high + c.step / 2, c.step) for n, c in model.controls.items()}
    every = dict(zip(steps, np.meshgrid(*steps.values()), strict=True))
    estimator = Estimator(model)
    for setting in measured(estimator, truth, 8):
        assert all(setting[name] in steps[name] for name in steps)
        assert estimator.gain(**setting) > 0.995 * estimator.gain(**every).max()


def test_the_bound_is_that_of_the_best_step():
    waits = np.array([3.0, 6.0, 9.0])
    chance = np.exp(-waits / 2.4)
    information = 50 * (waits / 2.4) ** 2 * chance / (1 - chance)
    bound = analysis.cramer_rao_bound(decay(Range(0, 9, step=3)), {"T": 2.4}, shots=10)
    assert bound == pytest.approx(1 / (10 * information.max()), rel=1e-3)


MOVE = "1 + 5 * abs(field - previous_field)"


@pytest.mark.parametrize(
    "cost", [MOVE, lambda field, previous_field: 1 + 5 * abs(field - previous_field)]
)
def test_a_cost_reads_the_previous_setting_and_has_a_text(cost):
    price = cost_function(line(), cost)
    for each in (price, cost_function(line(), price.text)):
        assert each({"field": 2.0}) == 1 and each({"field": 2.0, "previous_field": 0.5}) == 8.5
    assert price.of_sequence([{"field": 2.0}, {"field": 1.0}, {"field": 1.0}]) == 8


def test_costs_of_words_of_every_control_and_of_code():
    model = line("(1 + (lens == 'long')) * (field - centre)", lens=Choice("short", "long"))
    now = model.settings({"field": 1.0, "lens": "long"}) | {"previous_lens": np.str_("short")}
    assert cost_function(model, "1 + 9 * (lens != previous_lens)")(now) == 10
    assert cost_function(model, lambda **settings: len(settings))(now) == 2
    assert cost_function(model, lambda field: np.vectorize(math.exp)(field)).text is None
    with pytest.raises(ValueError, match=r"previous_feild.*previous_field"):
        cost_function(model, "1 + previous_feild")


def fields(model, cost, truth, shots):
    estimator = Estimator(model, cost=cost)
    return np.array([row["field"] for row in measured(estimator, truth, shots)]), estimator


def test_a_slow_control_stays_put_exactly_and_yet_visits_both_flanks():
    # On one flank, a shift of the line and of its floor look alike.
    model = line("floor + 1 / (1 + 4 * (field - centre)**2)", parameters={"floor": Location(-1, 1)})
    cost = "1 + 50 * abs(field - previous_field)"
    taken, estimator = fields(model, cost, {"centre": 0.3, "floor": 0}, 80)
    assert np.mean(np.diff(taken) == 0) > 0.8
    assert 0.25 < np.mean(taken > 0.3) < 0.75
    steepest = 3 * 3**0.5 / 4
    assert estimator.estimate().error < 1.3 * 0.1 / steepest / 80**0.5


def test_a_long_move_is_made_once_it_pays_over_many_shots():
    model = Model(
        {"slope": Location(-1, 1)}, {"field": Range(1, 2)}, Gaussian("slope * field", 0.1)
    )
    estimator = Estimator(model, cost="1 + 8 * (field != previous_field)")
    estimator.update(0.3, field=1.0)  # each shot at 2 would teach four times as much
    taken = [row["field"] for row in measured(estimator, {"slope": 0.3}, 60)]
    assert taken[0] == 1 and taken[-1] == 2 and taken == sorted(taken)


def test_one_control_stays_put_while_another_is_chosen():
    model = line("1 / (1 + 4 * (field + trim - centre)**2)", trim=Range(-2, 2, step=0.01))
    estimator = Estimator(model, cost=MOVE)
    estimator.update(0.5, field=0.777, trim=0.0)
    rows = list(measured(estimator, {"centre": 0.3}, 6))
    assert {row["field"] for row in rows} == {0.777} and len({row["trim"] for row in rows}) > 2


def test_a_forecast_lets_fixed_schedules_sweep_a_slow_control():
    found = analysis.forecast(line(), shots=20, cost=MOVE, repeats=2, workers=1)
    # From one end to the other costs 30, and jumping about would cost ten times that.
    assert 20 + 25 < found.spent["even scan"][-1] <= 20 + 30 and "moves as free" in repr(found)
    found = analysis.forecast(line(), shots=99, cost=MOVE, budget=40, repeats=2, workers=1)
    assert np.diff(found.spent["even scan"]).max() < 8 and found.spent["even scan"][-1] < 46
