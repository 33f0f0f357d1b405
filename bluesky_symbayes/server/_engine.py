"""Importing this loads the engine and its commonest kernels, by taking one simulated step."""

from .._startup import collecting_rarely

with collecting_rarely():
    from ._measuring import Measuring

    _trial = Measuring()
    _trial.open({"model": {"name": "Lifetime"}}, None)
    _trial.ingest([_trial.suggest(1)["suggested"][0] | {"outcome": 20}])
