"""The loop in two calls: `suggest` a setting, then `update` with its outcome."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from . import _estimate
from ._arrays import Array
from ._checks import Checks
from ._design import Designer, Lookahead, PriorState, cost_function
from ._estimate import Estimate
from ._model import Model
from ._notation import Finding
from ._posteriors import History, chances_of_bad, one_at_a_time, share_posterior
from ._progress import progress_bar

quietly = np.errstate(all="ignore")  # a model may overflow in a corner that has no weight

# A study makes thousands of estimators of one model.
_prior_state = lru_cache(maxsize=8)(quietly(PriorState))


class Estimator:
    """The posterior of a model's parameters, and the setting that would narrow it most.

    Parameters
    ----------
    model
        What is unknown, what can be set, and how an outcome depends on both.
    cost
        A formula in the controls: what an exposure costs, in any unit, such as seconds. With it,
        `suggest` goes by gain per unit of cost.

    Attributes
    ----------
    history
        The exposures so far.
    posterior
        Nodes that stand for the posterior: `.values` by parameter, and their `.weights`.

    Examples
    --------
    >>> from bluesky_symbayes import Absorption, Estimator
    >>> estimator = Estimator(Absorption(dark=1))
    >>> round(estimator.suggest(atoms=True)["detuning"], 1)
    -2.6
    >>> estimator.update(7, detuning=-2.6, atoms=True)
    >>> estimator.update_many([21, 4, 17], detuning=-2.0, atoms=[False, True, False])
    >>> estimator.estimate("atom_number").relative_error < 0.4
    True
    """

    def __init__(self, model: Model, cost: Callable[..., Any] | str | None = None) -> None:
        if not isinstance(model, Model):
            raise ValueError(f"an Estimator takes a Model, such as Absorption(), not {model!r}")
        self.model, self.history, self._initial = model, History(model), _prior_state(model)
        self.posterior = self._initial.prior
        self._designer = Designer(
            self._initial, None if cost is None else cost_function(model, cost)
        )
        self._checks = Checks(self.posterior)

    def __repr__(self) -> str:
        return (
            f"<Estimator after {len(self.history)} exposures: {self.estimate(self.model.headline)}>"
        )

    @quietly
    def update(self, outcome: Any, /, **controls: Any) -> None:
        """Learn from one exposure. A refusal is a ValueError, and changes nothing.

        Parameters
        ----------
        outcome
            The raw reading or, where the model has several, a dict of them by name.
        **controls
            The setting of each control, in its unit.
        """
        outcome, settings = self.model.outcome.validate(outcome), self.model.settings(controls)
        for name, setting in settings.items():
            if setting.ndim:
                raise ValueError(f"{name} must be one setting; update_many takes columns")
        history = self.history
        history.append(outcome, settings)
        try:
            if self.model.bad_shots and self.model.drift:
                self.posterior = one_at_a_time(self.posterior, history)
            else:
                self.posterior = self.posterior.after_one(history, outcome, settings)
        except BaseException:
            history.truncate(self.posterior.exposures)
            raise
        self._designer.follow(self.posterior)

    @quietly
    def update_many(self, outcomes: Iterable[Any], /, **controls: Any) -> None:
        """Learn from many exposures at once: all of them, or none if any is refused.

        If that takes over two seconds, a terminal or a notebook shows a progress bar.

        Parameters
        ----------
        outcomes
            The raw readings or, where the model has several, a dict of their columns by name.
        **controls
            For each control, a column of settings or one setting for all, in its unit.
        """
        if isinstance(outcomes, Mapping):
            if len({len(column) for column in outcomes.values()}) > 1:
                raise ValueError(f"the columns of {list(outcomes)} differ in length")
            rows = zip(*outcomes.values(), strict=True)
            outcomes = [dict(zip(outcomes, row, strict=True)) for row in rows]
        numbers = np.array([self.model.outcome.validate(outcome) for outcome in outcomes])
        settings = self.model.settings(controls)
        for name, column in settings.items():
            if column.shape not in ((), (len(numbers),)):
                raise ValueError(f"{name} has {column.size} settings for {len(numbers)} outcomes")
        if not len(numbers):
            return
        self.history.append(numbers, settings, len(numbers))
        try:
            with progress_bar(len(self.history)) as progress:
                if self.model.bad_shots and self.model.drift:
                    self.posterior = one_at_a_time(self.posterior, self.history)
                else:
                    self.posterior = self.posterior.after(self.history, progress)
        finally:
            self.history.truncate(self.posterior.exposures)
        self._designer.follow(self.posterior)

    @quietly
    def suggest(self, /, **pinned: Any) -> dict[str, Any]:
        """The settings of greatest gain. A control that makes no difference keeps its last value.

        Parameters
        ----------
        **pinned
            Controls to hold at a setting, in its unit. The rest are chosen.

        Returns
        -------
        A setting for each control that can be set, by name.
        """
        fixed = self.model.settings(pinned, complete=False)
        best = self._designer.suggest(self.posterior, self.history, fixed)
        return {name: best[name] if name in best else pinned[name] for name in self.model.settable}

    @quietly
    def gain(self, /, **controls: Any) -> Any:
        """The expected fall in `loss` from one exposure.

        Parameters
        ----------
        **controls
            The setting of each control, in its unit, or arrays of them that broadcast.

        Returns
        -------
        A number, or an array in the settings' shape.
        """
        return self._designer.gain(self.posterior, self.history, controls)

    def estimate(self, name: str | None = None) -> Estimate:
        """The estimate of one quantity, as it stands now.

        Parameters
        ----------
        name
            A parameter or a derived quantity; by default the target.

        Returns
        -------
        Its `.value` and `.error` in its unit, and its `.interval()`.
        """
        if name == "bad_shots" and isinstance(self.model.bad_shots, tuple):
            return _estimate.estimate(quietly(share_posterior)(self.posterior, self.history), name)
        return _estimate.estimate(self.posterior, name or self.model.target)

    @property
    def loss(self) -> float:
        """The weighted sum of the targets' variances in f."""
        return self._initial.targets.loss(self.posterior)

    @property
    def log_evidence(self) -> float:
        """The natural log of p(outcomes | model), with every constant included.

        The difference between two models of the same outcomes is the log of their Bayes factor.
        It depends on the ranges, which are part of a model. A "numerical" finding applies to it.
        """
        return float(self.posterior.log_evidence)

    def covariance(self, *names: str) -> Array:
        """The posterior covariance of some quantities.

        Parameters
        ----------
        *names
            Parameters or derived quantities; by default the targets.

        Returns
        -------
        A matrix in the quantities' units, with their squared errors on its diagonal.
        """
        return _estimate.covariance(self.posterior, names or tuple(self.model.targets))

    def marginal(self, name: str | None = None) -> tuple[Array, Array]:
        """The posterior of one quantity, with the others summed out.

        Parameters
        ----------
        name
            A parameter or a derived quantity; by default the target.

        Returns
        -------
        Rising values in its unit, and the probability density at each.
        """
        marginal = self.estimate(name).marginal
        return marginal.values, marginal.density

    @quietly
    def check(self) -> list[Finding]:
        """Look for reasons to doubt the result. It never raises.

        Returns
        -------
        The findings, each with `.kind` and `.message`. There are none when all is well.
        """
        findings = self._checks.findings(self.history, self.posterior)
        if self.model.outcome.noises and len(self.history):
            best = self.posterior.points[:, [np.argmax(self.posterior.weights)]]
            values = dict(zip(self.model.parameters, best, strict=True)) | self.history.controls
            doubts = self.model.outcome._doubts(values)
            findings = [*findings, *(Finding("numerical", doubt) for doubt in doubts)]
        return findings

    @quietly
    def suspects(self) -> list[int]:
        """The numbers, from 1, of the exposures that were probably bad.

        With `bad_shots`, those whose posterior chance of it is over a half. Otherwise, those that
        an "outlier" finding names.
        """
        if self.model.bad_shots:
            bad = chances_of_bad(self.posterior, self.history) > 0.5
            return [int(number) for number in self.history.numbers[bad]]
        return [n for found in self.check() if found.kind == "outlier" for n in found.exposures]

    @quietly
    def audit(self, /, **pinned: Any) -> dict[str, Any]:
        """The settings that would best show a wrong shape, or settle one that has begun to show.

        Parameters
        ----------
        **pinned
            Controls to hold at a setting, in its unit. The rest are chosen.

        Returns
        -------
        A setting for each control that can be set, by name.
        """
        settled, designer = self._settled, self._designer
        fixed = designer.fixed(self.history, self.model.settings(pinned, complete=False))
        pending = {name: c[len(settled.history) :] for name, c in self.history.controls.items()}
        best = self._checks.audit(settled.history, self.posterior, pending, fixed, designer.cost)
        return self.suggest(**pinned, **(best or {}))

    @property
    def _settled(self) -> "Estimator":
        """The estimator that holds no pending exposure."""
        return self

    @quietly
    def shape_in_doubt(self) -> bool:
        """Whether a wrong shape has begun to show, but not yet clearly enough for a finding."""
        return self._checks.shape_in_doubt(self.history, self.posterior)

    def expecting(self, pending: Iterable[Mapping[str, Any]] = ()) -> "Expecting":
        """Look ahead, to choose settings while some exposures are still to come.

        Parameters
        ----------
        pending
            The settings of each of those, in the controls' units.

        Returns
        -------
        An estimator whose `suggest` and `audit` allow for them. Its `expect` adds more.
        """
        return Expecting(self, pending)

    def copy(self) -> "Estimator":
        """Branch off, to try an exposure without keeping it.

        Returns
        -------
        An estimator that goes on from here by itself.
        """
        twin = copy.copy(self)
        twin.history, twin._designer = self.history.copy(), copy.copy(self._designer)
        twin._checks = Checks(self._initial.prior)
        return twin


class Expecting(Estimator):
    """An estimator with pending exposures at the end of its `history`. Their outcomes are NaN."""

    def __init__(self, settled: Estimator, pending: Iterable[Mapping[str, Any]]) -> None:
        vars(self).update(vars(settled))
        self._own, self.history = settled, settled.history.copy()
        self._lookahead: Lookahead | None = None
        self._allowed_for = len(self.history)
        self._measured = self._designer.expected(self.history)
        for settings in pending:
            self.expect(settings)

    @property
    def _settled(self) -> Estimator:
        return self._own

    def expect(self, settings: Mapping[str, Any]) -> None:
        self.history.append(math.nan, self.model.settings({**self._measured, **settings}))

    @quietly
    def suggest(self, /, **pinned: Any) -> dict[str, Any]:
        designer, history = self._designer, self.history
        if len(history) == len(self._own.history):
            return self._own.suggest(**pinned)
        fixed = designer.fixed(
            history, self._measured | self.model.settings(pinned, complete=False)
        )
        best = {}
        if (search := designer.search(self._own.history, fixed)) is not None:
            if self._lookahead is None:
                nodes = designer.nodes(self.posterior, self._own.history)
                self._lookahead = Lookahead(self.model, nodes)
            new = {name: column[self._allowed_for :] for name, column in history.controls.items()}
            if count := len(history) - self._allowed_for:
                self._lookahead.expect(new, count)
            self._allowed_for = len(history)
            best = self._lookahead.best(search.columns, fixed, designer.cost)
        return {name: best[name] if name in best else pinned[name] for name in self.model.settable}

    def check(self) -> list[Finding]:
        return self._own.check()

    def suspects(self) -> list[int]:
        return self._own.suspects()

    def update(self, outcome: Any, /, **controls: Any) -> None:
        raise TypeError("this only looks ahead: update the estimator that it was made from")

    update_many = update
