"""How general code asks what is special about a model, without knowing any experiment.

A package that has such questions declares a subclass of `Conventions`, whose answers suit any
model. An experiment's package overrides those that it answers differently. Nothing is imported
until it is asked for, so a file's reader loads no lab, and a campaign no file's reader.
"""

from importlib import import_module
from typing import Any, ClassVar, Self

# The first is meant wherever the user names no model. Each has a function `recognises(model)`.
EXPERIMENTS = ("absorption",)


class Conventions:
    """One package's questions. An experiment's answers are `CONVENTIONS` in its `module`."""

    module: ClassVar[str]

    @classmethod
    def of(cls, model: Any) -> Self:
        """Those that hold for a model, or for anything else that has its `controls`."""
        for name in EXPERIMENTS:
            if import_module(f"{__package__}.{name}").recognises(model):
                return cls._of_experiment(name)
        return cls()

    @classmethod
    def of_experiments(cls) -> list[Self]:
        """Those of every experiment, for when there is no model to ask yet."""
        return [cls._of_experiment(name) for name in EXPERIMENTS]

    @classmethod
    def _of_experiment(cls, name: str) -> Self:
        return import_module(f"{__package__}.{name}.{cls.module}").CONVENTIONS
