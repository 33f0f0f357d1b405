"""The generator, against the real gest-api, with points as its drivers send them."""

import copy

import gest_api
import numpy as np
import pytest
from gest_api.vocs import VOCS

from bluesky_symbayes import Campaign, Choice, Estimator, Gaussian, Location, Measured, Model, Range
from bluesky_symbayes.adapters import Generator, controls_of, vocs_of
from bluesky_symbayes.models import Lifetime
from tests.adapters.recipes import assert_finds, follow

MODEL = Lifetime(wait=(0, 20))
PLAIN = {"variables": {"wait": [0, 20]}, "observables": ["outcome"]}


@pytest.fixture
def generator():
    return Generator(vocs_of(MODEL), Campaign(MODEL))


def test_the_recipe_finds_the_lifetime():
    names = follow("libEnsemble, optimas and Xopt")
    assert isinstance(names["generator"], gest_api.Generator)
    assert_finds(result := names["campaign"].result(), "lifetime", 2.4, 0.07)
    assert (result["exposures"], result["stopped"]) == (40, "request")


def test_it_gives_exactly_the_points_asked_for_with_ids_and_constants():
    generator = Generator(VOCS(**PLAIN, constants={"depth": 0.7}), Campaign(MODEL))
    batches = [generator.suggest(7), generator.suggest(None), generator.suggest()]
    assert generator.returns_id and list(map(len, batches)) == [7, 1, 1]
    points = [point for batch in batches for point in batch]
    assert len({point["_id"] for point in points}) == 9
    assert all(p.keys() == {"_id", "wait", "depth"} and p["depth"] == 0.7 for p in points)
    with pytest.raises(ValueError):
        generator.suggest(-1)


def test_an_unknown_id_refuses_every_point(generator):
    (point,) = generator.suggest(1)
    with pytest.raises(ValueError, match="_id 99"):
        generator.ingest([point | {"outcome": 3}, point | {"_id": 99, "outcome": 3}])
    with pytest.raises(ValueError, match="a row is a dict"):
        generator.ingest([3])
    assert generator.campaign.pending == [point]


def test_each_drivers_points_give_the_estimate_of_their_good_rows(generator):
    a, b, c, d, e = generator.suggest(5)
    copy.deepcopy(generator).ingest(  # as Xopt does
        [
            {"_id": np.int64(a["_id"]), "wait": np.float64(a["wait"]), "outcome": np.float64(21)},
            b | {"outcome": 9, "xopt_runtime": 0.1, "xopt_error": False},
            c | {"xopt_error": True},
            d | {"outcome": 50, "_ignored": True, "_status": 3},
            e | {"outcome": np.nan},
            {"_id": None, "wait": 1.5, "outcome": 24, "_ignored": False},
        ]
    )
    expected = Estimator(MODEL)
    for outcome, wait in [(21, a["wait"]), (9, b["wait"]), (24, 1.5)]:
        expected.update(outcome, wait=wait)
    result = generator.campaign.result()
    assert (result["exposures"], result["excluded"]) == (3, 3)
    assert result["lifetime"] == pytest.approx(expected.estimate("lifetime").value, rel=1e-3)


def test_points_that_never_came_back_are_told_of(generator, caplog):
    generator.suggest(2)
    generator.finalize()
    assert "lacks 2 point(s)" in caplog.text


def test_one_who_asks_for_a_maximum_is_told_that_none_is_sought(caplog):
    Generator(vocs_of(MODEL), Campaign(MODEL))
    assert not caplog.text
    Generator(VOCS(**PLAIN, objectives={"outcome": "MAXIMIZE"}), Campaign(MODEL))
    assert "seeks no best outcome" in caplog.text


def test_a_models_controls_go_to_a_vocs_and_back():
    controls = {"x": Range(-1, 2), "gain": Choice(1, 10), "noise": Measured(0.1)}
    readings = {"i": Gaussian("a * x * gain", sigma="noise"), "q": Gaussian("a", sigma=1)}
    model = Model({"a": Location(0, 1)}, controls, readings)
    vocs = vocs_of(model)
    assert vocs == VOCS(
        variables={"x": [-1, 2], "gain": {1, 10}},
        objectives={"i": "EXPLORE", "q": "EXPLORE"},
        observables=["noise"],
    )
    assert repr(controls_of(vocs)) == "{'x': Range(-1, 2), 'gain': Choice(1, 10)}"
    assert Generator(vocs, Campaign(model)).vocs == vocs


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"constraints": {"heat": ["LESS_THAN", 1]}}, "constraints .*heat"),
        ({"variables": {"delay": [0, 20]}}, "variables .*delay.* sets .*wait"),
        ({"variables": {"wait": [0, 5]}}, r"allows only Range\(0, 5\)"),
        ({"variables": {"wait": {0, 20}}}, "allows only Choice"),
        ({"variables": {"wait": [0, 20], "heat": "CONTEXTUAL"}}, "heat is contextual"),
        ({"observables": ["counts"]}, "reads .*outcome"),
    ],
)
def test_a_vocs_that_the_campaign_would_not_honour_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        Generator(VOCS(**PLAIN | changes), Campaign(MODEL))
