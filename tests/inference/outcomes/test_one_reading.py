"""A model with one reading is a model with a list of one."""

import pytest

from bluesky_symbayes import Estimator, Gaussian, Latent, Model, Poisson, Scale


class Even(Poisson):
    def validate(self, outcome):
        if outcome % 2:
            raise ValueError("odd")
        return float(outcome)


@pytest.mark.parametrize(
    "law",
    [Poisson("rate"), Gaussian("rate"), Latent(Poisson("rate * exp(noise / 9)")), Even("rate")],
)
def test_one_reading_may_be_given_and_drawn_by_name(law):
    model = Model({"rate": Scale(1, 50)}, outcome=law)
    bare, named = Estimator(model), Estimator(model)
    bare.update(6)
    bare.update_many([8, 4])
    named.update({"outcome": 6})
    named.update_many({"outcome": [8, 4]})
    assert named.estimate().value == bare.estimate().value
    assert model.draw({"rate": 7}, rng=1) == {"outcome": model.simulate({"rate": 7}, rng=1)}
    with pytest.raises(ValueError, match=r"a dict of \['outcome'\]"):
        named.update({"counts": 6})
