"""A run's result, and the `estimate` and `summary` streams that hold it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, Self

from ..inference import Finding, plus_minus
from ._json import plain
from ._names import ESTIMATE, SUMMARY
from ._words import named, spans_of

DTYPES = {float: "number", int: "integer", str: "string", bool: "boolean"}
WHY_STOPPED = {
    "shots": "all shots taken",
    "seconds": "time is up",
    "precision": "precision reached",
    "error": "error bar reached",
    "budget": "budget spent",
    "finding": "stopped on a finding",
    "request": "stopped on request",
    "abort": "aborted",
    "fail": "failed",
}


class Budget(dict[str, float]):
    """The error from each source, in the quantity's unit. It is a dict, and prints as a table."""

    def __init__(self, errors: Any = (), title: str = "") -> None:
        super().__init__(errors)
        self.title = title

    @property
    def total(self) -> float:
        """The whole error bar: all of them, in quadrature."""
        return math.hypot(*self.values())

    def rows(self) -> list[tuple[str, str, str]]:
        """In words: each source and then the total, with its error and its part of the variance."""
        total = self.total or math.nan
        errors = [*self.items(), ("total", self.total)]
        return [(key, f"{error:.3g}", f"{(error / total) ** 2:.1%}") for key, error in errors]

    def __repr__(self) -> str:
        rows = [("source", "error", "of variance"), *self.rows()]
        width = max(len(source) for source, *_ in rows)
        lines = [f"  {source:{width}}  {error:>9}  {part:>11}" for source, error, part in rows]
        return "\n".join([self.title, *lines])


class Result(dict[str, Any]):
    """What a measurement found. It is a dict, and `print` puts it in words.

    Each quantity has a key of its name, and one that adds `_error`. `exposures` counts those that
    were used. `findings` lists the kinds of the findings, and `messages` their words.

    Parameters
    ----------
    values
        The keys and their values, as a stored run has them. Any may be missing.
    headline
        The quantity that is stated first. By default the first that has an error bar.
    units
        The unit of each quantity.

    Examples
    --------
    >>> result = Result({"rate": 12.31, "rate_error": 0.42, "exposures": 70}, units={"rate": "Hz"})
    >>> print(result)
    rate = 12.31 ± 0.42 Hz from 70 exposures
    >>> result["rate"], result.error("rate")
    (12.31, 0.42)
    """

    def __init__(
        self, values: Any = (), headline: str | None = None, units: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(values)
        self.headline = headline or next(iter(self.quantities), "")
        self.units = dict(units or {})

    @property
    def quantities(self) -> list[str]:
        """The names that have an error bar."""
        return [name for name in self if f"{name}_error" in self]

    @property
    def findings(self) -> list[Finding]:
        """Each finding, with its `.kind` and `.message`."""
        kinds, messages = self.get("findings"), self.get("messages")
        if not isinstance(kinds, list):
            return []
        messages = [*(messages if isinstance(messages, list) else ()), *[""] * len(kinds)]
        return [Finding(str(kind), str(text)) for kind, text in zip(kinds, messages, strict=False)]

    @property
    def kinds(self) -> list[str]:
        """The kind of each finding."""
        return [finding.kind for finding in self.findings]

    @property
    def exposures(self) -> int:
        """How many exposures it rests on; 0 if that is not known."""
        return count if isinstance(count := self.get("exposures"), int) else 0

    @property
    def estimated(self) -> list[str]:
        """The `quantities`, or none if no exposure was used: a prior is not a result."""
        return self.quantities if self.get("exposures", 1) else []

    @property
    def why_stopped(self) -> str:
        """`stopped` in words, such as "precision reached". It is empty until the run has ended."""
        stopped = str(self.get("stopped") or "")
        return WHY_STOPPED.get(stopped, stopped)

    def value(self, name: str | None = None) -> float:
        """A quantity's estimate.

        Parameters
        ----------
        name
            The quantity. By default the headline.

        Returns
        -------
        A number in the quantity's unit; NaN if it is undefined or missing.
        """
        return _number(self.get(name or self.headline))

    def error(self, name: str | None = None) -> float:
        """A quantity's whole error bar.

        Parameters
        ----------
        name
            The quantity. By default the headline.

        Returns
        -------
        A number in the quantity's unit; NaN if it is undefined or missing.
        """
        return _number(self.get(f"{name or self.headline}_error"))

    def error_parts(self, name: str | None = None) -> tuple[float, float]:
        """A quantity's error bar in two parts, which add in quadrature.

        Parameters
        ----------
        name
            The quantity. By default the headline.

        Returns
        -------
        The statistical and the systematic error, in the quantity's unit.
        """
        name = name or self.headline
        if math.isnan(systematic := _number(self.get(f"{name}_systematic_error"))):
            return self.error(name), 0.0
        return _number(self.get(f"{name}_statistical_error")), systematic

    def error_sources(self, name: str | None = None) -> dict[str, float]:
        """The systematic part of a quantity's error bar, by its source.

        Parameters
        ----------
        name
            The quantity. By default the headline.

        Returns
        -------
        Errors in the quantity's unit, which add in quadrature: one for each systematic parameter,
        and one called `<name>_calibration` for a derived quantity's own.
        """
        name = name or self.headline
        if sources := (self.get("error_sources") or {}).get(name):
            return {source: _number(error) for source, error in sources.items()}
        systematic = self.error_parts(name)[1]  # format 2 kept no sources, and had only this one
        return {f"{name}_calibration": systematic} if systematic else {}

    def budget(self, name: str | None = None) -> Budget:
        """List the sources of a quantity's error.

        Parameters
        ----------
        name
            The quantity. By default the headline.

        Returns
        -------
        A dict that prints as a table. It has the error, in the quantity's unit, under
        "statistical" and under each of `error_sources`, the largest first.
        """
        name = name or self.headline
        if name not in self.estimated:
            raise ValueError(f"this result has no estimate of {name!r}; it has {self.estimated}")
        sources = sorted(self.error_sources(name).items(), key=lambda source: -source[1])
        # Format 2, whose results have no `suspects`, did not give a curve's calibration apart.
        hidden = [key for key in self.quantities if key.endswith("_calibration")]
        first = " and ".join(["statistical", *hidden * ("suspects" not in self)])
        return Budget([(first, self.error_parts(name)[0]), *sources], self.title(name))

    def numbers(self, *names: str) -> dict[str, float]:
        """Quantities with their error bars, as the cells of a table's row.

        Parameters
        ----------
        *names
            The quantities. By default all of them.

        Returns
        -------
        The numbers under their keys; NaN for one that is undefined or missing.
        """
        return {key: _number(self.get(key)) for key in with_errors(names or self.quantities)}

    def amount(self, name: str | None = None, parts: bool = False) -> str:
        """A quantity as a physicist writes it.

        Parameters
        ----------
        name
            The quantity. By default the headline.
        parts
            Whether to add the two parts of an error bar that is partly systematic.

        Returns
        -------
        Text such as "2.40 ± 0.18 s".
        """
        name = name or self.headline
        amount = amount_in_words(self.value(name), self.error(name), self.units.get(name))
        statistical, systematic = self.error_parts(name)
        if parts and systematic:
            return f"{amount} (± {statistical:.3g} statistical, ± {systematic:.3g} systematic)"
        return amount

    def title(self, name: str | None = None, parts: bool = False) -> str:
        """A quantity as it heads a figure or a page.

        Parameters
        ----------
        name, parts
            As for `amount`.

        Returns
        -------
        Text such as "atom number = 249 ± 18".
        """
        name = name or self.headline or "estimate"
        words = name.replace("_", " ")
        if name not in self.estimated:
            return f"{words}: no estimate yet"
        return f"{words} = {self.amount(name, parts)}"

    def sentence(self) -> str:
        """The first line of `print`: the headline, what it rests on, and why the run stopped."""
        if not self.headline:
            return "no estimate"
        rests_on = f" from {self['exposures']} exposures" if "exposures" in self else ""
        cut_short = self.get("stopped") in ("precision", "error") and self.get("audits") == 0
        untested = "; the shape of the curve was not audited" * cut_short
        why = f" ({self.why_stopped})" if self.why_stopped else ""
        return f"{self.headline} = {self.amount()}{rests_on}{why}{untested}"

    def details(self) -> list[str]:
        """The lines under the headline: the parts of its error bar, suspects and findings."""
        statistical, systematic = self.error_parts()
        parts = f"  of which ± {statistical:.3g} is statistical and ± {systematic:.3g} systematic"
        lines = [parts] * bool(systematic)
        if suspects := self.get("suspects"):
            lines.append(f"  probably bad: {named('exposure', spans_of(suspects))}")
        return lines + [f"  ! {finding}" for finding in self.findings]

    def __str__(self) -> str:
        return "\n".join([self.sentence(), *self.details()])

    def __or__(self, changes: Any) -> Self:  # type: ignore[override]
        return type(self)({**self, **changes}, self.headline, self.units)

    def copy(self) -> Self:
        return self | {}

    def to_json(self) -> str:
        """As strict JSON, in which a number that is undefined is null."""
        return json.dumps(plain(self))


with suppress(ImportError):  # unlike json, PyYAML takes no subclass of dict for a dict
    from yaml.representer import Representer, SafeRepresenter

    for _representer in (SafeRepresenter, Representer):
        _representer.add_representer(Result, SafeRepresenter.represent_dict)
        _representer.add_representer(Budget, SafeRepresenter.represent_dict)


def amount_in_words(value: float, error: float, unit: str | None) -> str:
    """As in "2.40 ± 0.18 s"."""
    return f"{plus_minus(value, error)} {unit or ''}".rstrip()


def with_errors(names: Iterable[str]) -> list[str]:
    """Each name followed by that of its error bar, as the keys of a result or a table's columns."""
    return [key for name in names for key in (name, f"{name}_error")]


def result_of_estimator(estimator: Any, findings: Iterable[Finding]) -> Result:
    """Each quantity with its `_error`, split where part is systematic, and the findings."""
    model = estimator.model
    units = {name: model.unit(name) for name in model.reported}
    result = result_of_estimate(estimate_data(estimator, findings), model.headline, units)
    for estimate in map(estimator.estimate, model.reported):
        if estimate.systematic_error and result["exposures"]:
            result[f"{estimate.name}_statistical_error"] = float(estimate.statistical_error)
            result[f"{estimate.name}_systematic_error"] = float(estimate.systematic_error)
            result.setdefault("error_sources", {})[estimate.name] = plain(estimate.sources)
    shared = any(symmetry.systematic for symmetry in model.parameters.values())
    if shared and result["exposures"] and hasattr(estimator, "posterior"):
        from ..inference._estimate import systematics  # late: listing runs loads no engine

        result["systematics"] = systematics(estimator.posterior)
    result["suspects"] = estimator.suspects() if hasattr(estimator, "suspects") else []
    return result


def estimate_data(estimator: Any, findings: Iterable[Finding]) -> dict[str, Any]:
    """The data of an `estimate` event. With no exposure it is NaN: a prior is not a result."""
    exposures = len(estimator.history)
    data: dict[str, Any] = {}
    for name in estimator.model.reported:
        data[name] = data[f"{name}_error"] = math.nan
        if exposures:
            estimate = estimator.estimate(name)
            data[name], data[f"{name}_error"] = float(estimate.value), float(estimate.error)
    lines = [f"{found.kind}: {' '.join(found.message.split())}" for found in findings]
    return data | {"exposures": exposures, "findings": "\n".join(lines)}


def result_of_estimate(
    data: Mapping[str, Any], headline: str | None = None, units: Mapping[str, str] | None = None
) -> Result:
    """From an `estimate` event's data, whose `findings` are text with a line for each."""
    pairs = [line.partition(": ")[::2] for line in str(data.get("findings", "")).splitlines()]
    listed = {"findings": [kind for kind, _ in pairs], "messages": [text for _, text in pairs]}
    return Result({**data, **listed}, headline, units)


def summary_data(result: Mapping[str, Any], stopped: str) -> dict[str, str]:
    """The data of the one `summary` event."""
    return {"result": Result({**result, "stopped": stopped}).to_json()}


def result_of_summary(
    data: Mapping[str, Any], headline: str | None = None, units: Mapping[str, str] | None = None
) -> Result:
    return Result(json.loads(data["result"]), headline, units)


def final_result(last_readings: Callable[[str], Mapping[str, Any] | None]) -> Result:
    """What a run's `summary` holds or, if it ended before that, its last `estimate` row."""
    with suppress(KeyError, TypeError, ValueError):  # no summary, or another program's
        return result_of_summary(last_readings(SUMMARY) or {})
    estimate = last_readings(ESTIMATE)
    return result_of_estimate(estimate) if estimate else Result()


def labelled(values: Mapping[str, Any], header: Any) -> Result:
    """With the headline and the units of a run's header, whatever that holds."""
    header = header if isinstance(header, Mapping) else {}
    headline, units = header.get("headline"), header.get("units")
    units = units if isinstance(units, Mapping) else {}
    units = {name: str(unit or "") for name, unit in units.items()}
    return Result(values, headline if isinstance(headline, str) else None, units)


def describe_data(data: Mapping[str, Any], units: Mapping[str, str], source: str) -> dict[str, Any]:
    """The data keys of a stream whose rows are like `data`."""
    return {
        key: {"source": source, "dtype": DTYPES[type(value)], "shape": []}
        | ({"units": unit} if (unit := units.get(key.removesuffix("_error"))) else {})
        for key, value in data.items()
    }


def _number(value: Any) -> float:
    return float(value) if isinstance(value, Real) else math.nan
