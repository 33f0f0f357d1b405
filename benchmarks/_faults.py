"""Simulated experiments, sound and faulty, each with its own physics written out in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bluesky_symbayes import (
    Binomial,
    Campaign,
    Gaussian,
    Location,
    Model,
    Poisson,
    Range,
    Scale,
    Weight,
)
from bluesky_symbayes.models import TrapLifetime
from bluesky_symbayes.strategies import Strategy


@dataclass(frozen=True)
class Experiment:
    """`mean` takes the settings and the headline's value, and `draw` a generator and a mean."""

    model: Model
    truth: float
    mean: Callable
    draw: Callable
    shots: int = 90
    wild: Callable = None  # takes the same as `draw`, and gives the reading of a bad shot
    course: Callable = None  # takes a generator and the run's length: the headline at each exposure
    bad_share: float = 0.0
    glitches: int = 0


def counted(trials):
    return lambda rng, chance: rng.binomial(trials, np.clip(chance, 0, 1))


def photons(rng, mean):
    return rng.poisson(max(mean, 0))


def noisy(sigma):
    return lambda rng, mean: rng.normal(mean, sigma)


def lorentzian(x):
    return 1 / (1 + x**2)


def absorbed(detuning, atoms, number):
    return 200 * np.exp(-atoms * number / 84.9 * lorentzian(2 * detuning / 5.234)) + 1


DECAY = Experiment(
    Model(
        {"tau": Scale(0.1, 100), "s": Weight(0.05, 0.99)},
        {"x": Range(0, 20)},
        Binomial("s * exp(-x / tau)", 50),
        "tau",
    ),
    2.4,
    lambda x, tau: 0.87 * np.exp(-x / tau),
    counted(50),
    wild=lambda rng, chance: 0 if chance > 0.5 else 50,
)
COUNTS = Experiment(
    Model(
        {"tau": Scale(0.2, 20), "n": Scale(50, 2000)},
        {"x": Range(0, 25)},
        Poisson("n * exp(-x / tau) + 2"),
        "tau",
    ),
    2.0,
    lambda x, tau: 400 * np.exp(-x / tau) + 2,
    photons,
    wild=lambda rng, mean: rng.integers(550, 900),
)
LINE = Experiment(
    Model(
        {"c": Location(-3, 3), "a": Scale(0.2, 5), "b": Location(-1, 1)},
        {"x": Range(-8, 8)},
        Gaussian("b + a / (1 + (x - c)**2)", 0.03),
        "c",
    ),
    0.4,
    lambda x, c: lorentzian(x - c),
    noisy(0.03),
    wild=lambda rng, mean: rng.uniform(1.4, 2.5),
)
FRINGE = Experiment(
    Model(
        {"f": Location(0.5, 1.5), "v": Weight(0.3, 0.99)},
        {"x": Range(0, 3)},
        Binomial("0.5 + v / 2 * cos(2 * pi * f * x)", 100),
        "f",
    ),
    1.1,
    lambda x, f: 0.5 + 0.4 * np.cos(2 * np.pi * f * x),
    counted(100),
    wild=lambda rng, chance: 0 if chance > 0.5 else 100,
)
TRAP = Experiment(
    TrapLifetime(lifetime=(0.5, 50), photons=(67, 600), dark=1.0),
    6.0,
    lambda detuning, atoms, hold, tau: absorbed(detuning, atoms, 258 * np.exp(-hold / tau)),
    photons,
    shots=150,
    wild=lambda rng, mean: rng.integers(350, 600),
)
SOUND = {"decay": DECAY, "counts": COUNTS, "line": LINE, "fringe": FRINGE, "trap": TRAP}


def _two_body(detuning, atoms, hold, tau):
    left = np.exp(-hold / tau)
    return absorbed(detuning, atoms, 258 * left / (2 - left))


def _fringe(phase=0.0, chirp=0.0, fading=0.0, middle=0.5):
    def mean(x, f):
        return middle + 0.4 * np.exp(-fading * x) * np.cos(2 * np.pi * f * x + phase + chirp * x**2)

    return replace(FRINGE, mean=mean)


WRONG_SHAPES = {
    "decay: a floor of 4%": replace(DECAY, mean=lambda x, t: 0.83 * np.exp(-x / t) + 0.04),
    "decay: stretched": replace(DECAY, mean=lambda x, t: 0.87 * np.exp(-((x / t) ** 0.7))),
    "decay: a late start": replace(DECAY, mean=lambda x, t: 0.87 * np.exp(-((x / t) ** 1.7))),
    "counts: a second decay": replace(
        COUNTS, mean=lambda x, t: 380 * np.exp(-x / t) + 20 * np.exp(-x / 15) + 2
    ),
    "counts: dead time": replace(COUNTS, mean=lambda x, t: 1 / (1 / COUNTS.mean(x, t) + 0.002)),
    "counts: quantum beats": replace(
        COUNTS, mean=lambda x, t: 400 * np.exp(-x / t) * (1 + 0.25 * np.cos(3 * x)) + 2
    ),
    "line: a sloping base": replace(LINE, mean=lambda x, c: lorentzian(x - c) + 0.03 * x),
    "line: a Gaussian": replace(LINE, mean=lambda x, c: 2 ** -((x - c) ** 2)),
    "line: a Fano profile": replace(
        LINE, mean=lambda x, c: (1 + 0.3 * (x - c)) * lorentzian(x - c)
    ),
    "line: a second line": replace(
        LINE, mean=lambda x, c: lorentzian(x - c) + 0.15 * lorentzian(x - c - 4)
    ),
    "line: too wide": replace(LINE, mean=lambda x, c: lorentzian((x - c) / 1.3)),
    "fringe: a phase": _fringe(phase=0.3),
    "fringe: fading": _fringe(fading=0.2),
    "fringe: a chirp": _fringe(chirp=0.12),
    "fringe: off centre": _fringe(middle=0.54),
    "trap: two-body loss": replace(TRAP, mean=_two_body),
}


def _scattered(experiment):
    """With 2.2 times the scatter that the model allows."""

    def draw(rng, mean):
        first, second, third = (experiment.draw(rng, mean) for _ in range(3))
        reading = first + 1.4 * (second - third)
        if not experiment.model.outcome.discrete:
            return reading
        most = experiment.model.outcome.arguments.get("trials")
        return int(np.clip(round(reading), 0, most({}) if most else np.inf))

    return replace(experiment, draw=draw)


def _moving(experiment, size, sudden):
    def course(rng, count):
        time = np.arange(count) / count
        shape = time > rng.uniform(0.2, 0.8) if sudden else 1.7 * time
        return experiment.truth + rng.choice([-1, 1]) * size * (shape - shape.mean())

    return replace(experiment, course=course)


def _stale(experiment, size):
    """With a prior on the target that is `size` off, and a seventh of that wide."""
    model = experiment.model
    old = model.parameters[model.target]
    prior = f"stats.norm({experiment.truth + size}, {size / 7})"
    parameters = model.parameters | {model.target: type(old)(old.low, old.high, prior=prior)}
    return replace(experiment, model=model.replace(parameters=parameters))


_MOVES = {"decay": 0.8, "counts": 0.35, "line": 0.1, "fringe": 0.012, "trap": 1.5}
FAULTS = {
    "shape": WRONG_SHAPES,
    "bad shot": {name: replace(each, glitches=1) for name, each in SOUND.items()},
    "bad shots": {name: replace(each, glitches=6) for name, each in SOUND.items()},
    "scatter": {name: _scattered(each) for name, each in SOUND.items()},
    "step": {name: _moving(each, _MOVES[name], True) for name, each in SOUND.items()},
    "drift": {name: _moving(each, _MOVES[name], False) for name, each in SOUND.items()},
    "prior": {name: _stale(each, _MOVES[name] / 2) for name, each in SOUND.items()},
}


def even_scan(experiment):
    """The last control swept in order; any others as the strategy of a lab would hold them."""
    name, control = list(experiment.model.settable.items())[-1]
    settings = control.at(np.linspace(0, 1, experiment.shots))
    if len(experiment.model.settable) == 1:
        return Strategy("even", lambda estimator: {name: settings[len(estimator.history)]})

    def choose(estimator):
        shot, reference = divmod(len(estimator.history), 2)
        return {"detuning": -1.0, "atoms": not reference, name: settings[shot]}

    return Strategy("even", choose, 2)


def measure(experiment, seed, look=None, **options):
    """One campaign. `look` is called with it after each exposure."""
    rng, faults = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
    campaign = Campaign(experiment.model, shots=experiment.shots, **options)
    count = experiment.shots * campaign.exposures_per_shot
    truths = experiment.course(faults, count) if experiment.course else [experiment.truth] * count
    bad = {*faults.choice(count, experiment.glitches, replace=False)}
    bad |= {*np.flatnonzero(faults.random(count) < experiment.bad_share)}
    while not campaign.stopped:
        (row,) = campaign.suggest()
        number = row.pop("_id")
        settings = [row[name] for name in experiment.model.settable]
        outcome = experiment.draw(rng, mean := experiment.mean(*settings, truths[number]))
        if number in bad:
            outcome = experiment.wild(faults, mean)
        campaign.ingest([{"_id": number, "outcome": outcome}])
        if look:
            look(campaign)
    return campaign
