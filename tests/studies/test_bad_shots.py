"""A study of a model that allows for bad shots says which shots it simulates."""

import json
from functools import partial

import pytest

from bluesky_symbayes import Gaussian, Location, Model, Range, Tracking
from bluesky_symbayes.analysis import forecast, study

MODEL = Model({"x": Location(-20, 20)}, {"gain": Range(1, 2)}, Gaussian("gain * x", 1.0))


class Flashing:
    x = 3.0

    def __init__(self, seed, flash):
        self._readings = iter([0.5, -0.5, flash, 0.0, 0.5, -0.5])

    def expose(self, gain):
        return gain * self.x + next(self._readings)


@pytest.mark.parametrize("share", [0.05, (0.001, 0.3)])
def test_the_model_gives_good_shots_and_the_bound_is_theirs(share):
    model = MODEL.replace(bad_shots=share)
    found = study(model, {"x": 3}, shots=6, repeats=4)
    assert found.figures[found.baseline]["bound"].value == pytest.approx(1 / (6 * 2**2 * 3**2))
    for text in (str(found), " ".join(json.loads(found.to_json())["notes"])):
        assert "every simulated shot is good" in text and "no bad shots" in text
    assert "every simulated shot is good" in str(forecast(model, shots=3, repeats=2))


@pytest.mark.parametrize("model", [MODEL, Tracking(MODEL, {"x": (0.001, 0.1)})])
def test_an_apparatus_may_give_bad_ones(model):
    model = model.replace(bad_shots=(0.001, 0.3))
    found = study(model, apparatus=partial(Flashing, flash=25), shots=6, repeats=2)
    assert found.figures[found.baseline]["mean"].value == pytest.approx(3, abs=0.1)
    assert not found.notes
