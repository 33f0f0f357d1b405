"""A model is frozen, and `replace` and `fix` make others that tell the truth about themselves."""

import copy
import json
import pickle

import numpy as np
import pytest
from scipy import special, stats

from bluesky_symbayes import (
    Absorption,
    Choice,
    Curve,
    Estimator,
    Model,
    Poisson,
    Range,
    Scale,
    Tracking,
    Weight,
    inference,
    models,
)
from bluesky_symbayes.inference._outcomes import LAWS
from bluesky_symbayes.models import Lifetime, TrapLifetime, describe_model, rebuild_model


def stored(model):
    description = describe_model(model)
    again = rebuild_model(json.loads(json.dumps(description, sort_keys=True)))
    assert describe_model(again) == description
    return again


class Counting(Model):
    def __init__(self, background):
        self.background = background
        super().__init__(
            {"rate": Scale(1, 9), "gain": Scale(1, 2)},
            {},
            Poisson(f"gain * rate + {background}"),
            "rate",
        )
        self.name, self.log = "counting", {}
        self.causes["rate above"] = "Stray light."


@pytest.mark.parametrize(
    "make",
    [
        Lifetime,
        TrapLifetime,
        lambda: Counting(1),
        lambda: Tracking(Lifetime(), {"lifetime": 0.1}),
        lambda: stored(Lifetime().fix(survival=0.9)),
        lambda: pickle.loads(pickle.dumps(Counting(1))),
        lambda: copy.deepcopy(Counting(1)),
    ],
)
def test_a_model_cannot_be_changed(make):
    model = make()
    for name in ("name", "target", "parameters", "drift", "arguments"):
        with pytest.raises(AttributeError, match="replace"):
            setattr(model, name, None)
    for name in ("parameters", "controls", "settable", "targets", "causes", "drift", "arguments"):
        with pytest.raises(TypeError, match="replace"):
            getattr(model, name)["new"] = 1
    assert json.loads(json.dumps(model.targets)) == model.targets == {model.target: 1}
    for own in (model.targets | {}, model.targets.copy(), copy.deepcopy(model.targets)):
        assert type(own) is dict
    assert len({model, model, make()}) == 2


def test_a_subclass_keeps_what_it_adds():
    model = Counting(3).fix(gain=2)
    model.log["seen"] = model.calls = 1
    assert type(model) is Counting and (model.name, model.background) == ("counting", 3)
    assert model.causes == {"rate above": "Stray light."}
    assert model.outcome.moments({"rate": 4})[0] == 11


def test_a_built_in_model_is_remade_from_its_own_arguments():
    assert describe_model(Absorption(drift=0.1).replace(dark=1)) == describe_model(
        Absorption(drift=0.1, dark=1)
    )
    assert (
        stored(TrapLifetime().replace(dark=1, hold=(0, 5))).arguments
        == TrapLifetime(dark=1, hold=(0, 5)).arguments
    )
    with pytest.raises(TypeError, match="did you mean dark"):
        Absorption().replace(drak=1)


def test_any_other_change_keeps_drift_and_curve_but_not_the_built_in_name():
    model = Absorption(drift=0.1).replace(dark=1, target="photons")
    for each in (model, stored(model), pickle.loads(pickle.dumps(model))):
        assert (each.name, each.arguments, each.headline) == (None, {}, "photons")
        assert each.drift["optical_depth"].rate == 0.1
        assert each.outcome.formulas[0].text.endswith("+ 1")
    curve = TrapLifetime()
    assert stored(curve.replace(target="loaded")).curve.name == "atom_number"
    assert curve.replace(outcome=Poisson("photons + loaded * lifetime")).curve is None


def test_what_no_longer_applies_is_dropped_or_refused():
    model = Lifetime()
    assert model.replace(parameters=model.parameters | {"survival": Weight(0.5, 0.9)}).typical
    assert not model.replace(parameters=model.parameters | {"survival": Weight(0.1, 0.2)}).typical
    assert model.replace(reference={"wait": 0.0}).needs_reference
    counting = Model({"rate": Scale(1, 9)}, {"new": Choice(True, False)}, Poisson("rate"))
    with pytest.raises(ValueError, match="when takes 'new'"):
        Tracking(counting, {"rate": 0.1}, when="new").replace(controls={})


def test_a_fixed_parameter_gives_the_posterior_of_a_direct_sum():
    model = stored(Lifetime().fix(survival=0.9))
    waits, counts = np.array([1.0, 2.0, 4.0]), np.array([30, 21, 8])
    estimator = Estimator(model)
    estimator.update_many(counts, wait=waits)
    lifetimes = np.geomspace(0.1, 100, 20_001)
    weights = stats.binom.pmf(counts, 50, 0.9 * np.exp(-waits / lifetimes[:, None])).prod(axis=1)
    expected = np.exp(np.average(np.log(lifetimes), weights=weights))
    assert estimator.estimate().value == pytest.approx(expected, rel=1e-4)
    assert model.reported == ("lifetime", "loss_rate") and model.typical == {"lifetime": 2.4}


@pytest.mark.parametrize("name", ["photons", "loaded"])
def test_a_curve_with_a_fixed_parameter_is_still_what_its_base_and_formulas_make(name):
    whole = Tracking(TrapLifetime(), {"photons": 0.1, "lifetime": 0.1})
    model = stored(whole.fix(**{name: 15}))
    assert model.drift.keys() == whole.drift.keys() - {name}
    assert not any(cause.startswith(name) for cause in model.causes)
    new = {k: s for k, s in model.parameters.items() if k != "photons"}
    again = Curve(
        model.curve.base,
        parameters=new,
        controls={"hold": Range(0, 30)},
        target="lifetime",
        **model.curve.formulas,
    )
    values = model.typical | {"detuning": -1.0, "atoms": True, "hold": 2.0}
    expected = whole.outcome.moments(values | {name: 15})[0]
    for each in (model, again):
        assert each.outcome.moments(values)[0] == pytest.approx(expected)


def test_a_function_that_text_cannot_say_takes_the_fixed_value():
    model = Model(
        {"rate": Scale(1, 9), "order": Scale(2, 9)},
        outcome=Poisson(lambda rate, order: rate * special.zeta(order)),
        target="rate",
        derived={"product": lambda rate, order: rate * order, "twice": "2 * order"},
        headline="twice",
    ).fix(order=2)
    assert model.outcome.moments({"rate": 6})[0] == pytest.approx(np.pi**2)
    assert model.evaluate("product", {"rate": 6}) == 12
    assert (model.reported, model.headline) == (("rate", "product"), "rate")


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (Lifetime(), {"lifetime": 2}, "fix the target, lifetime"),
        (Lifetime().replace(target="loss_rate"), {"lifetime": 2}, "fix the target, loss_rate"),
        (Lifetime(), {"survivl": 0.9}, "did you mean survival"),
        (Lifetime(), {"survival": 1.2}, "survival at 1.2, which no weight can be"),
        (Lifetime(), {"survival": np.nan}, "finite"),
        (Absorption(), {"photons": -1}, "no scale can be"),
        (models.Efficiency(), {"efficiency": 0.5}, "needs an unknown"),
    ],
)
def test_what_cannot_be_fixed_is_refused(model, values, message):
    with pytest.raises(ValueError, match=message):
        model.fix(**values)


def test_a_law_of_your_own_is_not_one_that_a_description_can_name():
    class Mine(Poisson):
        law = "poisson"

    assert LAWS["poisson"] is Poisson is inference.Poisson
