"""The plots of a study and of a forecast."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from ..campaign import Strategy, default_strategy
from ..inference import Estimator, History, Model, Range
from ._experiment import Experiment, Runs
from ._statistics import Statistic

if TYPE_CHECKING:
    import pandas as pd

# Okabe and Ito's colours, each with its own marker, for colour-blind readers and for print.
COLOURS = ("#0072B2", "#E69F00", "#D55E00", "#CC79A7", "#009E73", "#000000", "#56B4E9")
MARKERS = "v^sDo*P"
RUNS_DRAWN = 16  # of each strategy, as in the paper


def choices(experiment: Experiment, strategies: Mapping[str, Strategy]) -> dict[str, Figure]:
    """The settings along the first run of each strategy, and the gain along one of those runs."""
    model = experiment.model
    ranges = {name: each for name, each in model.controls.items() if isinstance(each, Range)}
    if not ranges:
        return {}
    histories = {name: experiment.run(each, 0)[1].history for name, each in strategies.items()}
    figures = {"settings": _settings(model, strategies, histories, ranges)}
    bayesian = [name for name, each in strategies.items() if each.bayesian]
    if bayesian:
        usual = default_strategy(model).name
        name = usual if usual in bayesian else bayesian[-1]
        figures["gain"] = _gain(model, strategies[name], histories[name], ranges)
    return figures


def expected_loss(
    target: str,
    curves: Mapping[str, Sequence[Statistic]],
    spent: Mapping[str, NDArray],
    rival: str,
    title: str,
) -> Figure:
    """Each strategy's mean loss against shots or cost, with a line where the rival's ends."""
    figure, (axes,) = _figure()
    for name, style in _styles(curves).items():
        used = spent.get(name, np.arange(1, len(curves[name]) + 1))
        _band(axes, used, *np.transpose(curves[name]), label=name, **style)
    axes.axhline(curves[rival][-1].value, color="grey", linestyle="--", linewidth=1)
    axes.set(xlabel="cost" if spent else "shots", yscale="log", title=title)
    axes.set_ylabel(f"expected loss in {target.replace('_', ' ')}")
    axes.legend()
    return figure


def estimates(
    model: Model, all_runs: Mapping[str, Runs], merits: Mapping[str, Mapping[str, Statistic]]
) -> Figure:
    """Each strategy's first few estimates, over the mean and spread of them all."""
    figure, (axes,) = _figure(width=8)
    labels = []
    for place, (name, style) in enumerate(_styles(all_runs).items()):
        runs, figures = all_runs[name], merits[name]
        values, errors = runs.value[:RUNS_DRAWN], runs.error[:RUNS_DRAWN]
        places = place + np.linspace(-0.36, 0.36, len(values))
        axes.errorbar(places, values, errors, linestyle="", markersize=4, linewidth=0.8, **style)
        mean, spread = figures["mean"].value, figures["spread"].value
        axes.bar(place, 2 * spread, 0.86, mean - spread, color=style["color"], alpha=0.15)
        undefined = figures["undefined"].value
        labels.append(f"{name}\n{undefined:.1%} undefined" if undefined else name)
    truths = runs.truth
    if np.ptp(truths) == 0:
        axes.axhline(truths[0], color="grey", linestyle="--", linewidth=1, label="truth")
        axes.legend()
    axes.use_sticky_edges = False
    axes.set_xticks(range(len(labels)), labels)
    axes.set_ylabel(_label(model))
    axes.set_title(f"The first {len(values)} runs, over the mean and spread of all {len(truths):,}")
    return figure


def convergence(model: Model, curves: "pd.DataFrame", baseline: str, final_nsr: float) -> Figure:
    """The NSR and the variance against shots, with a line where the baseline's NSR ends."""
    figure, (left, right) = _figure(panels=2, width=9)
    for name, style in _styles(curves.strategy.unique()).items():
        curve: pd.DataFrame = curves[curves.strategy == name]
        _band(left, curve.shot, 100 * curve.nsr, 100 * curve.nsr_error, label=name, **style)
        _band(right, curve.shot, curve.variance, curve.variance_error, **style)
    if final_nsr > 0:
        label = f"{baseline} at the end"
        left.axhline(100 * final_nsr, color="grey", linestyle="--", linewidth=1, label=label)
    left.set_ylabel("NSR (%)")
    right.set_ylabel(f"variance of {model.headline.replace('_', ' ')}")
    for axes in (left, right):
        axes.set_xlabel("shots")
        if (curves.variance > 0).any():
            axes.set_yscale("log")
    left.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    left.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    left.yaxis.set_minor_formatter(NullFormatter())
    left.legend(fontsize="small", loc="lower left", frameon=False)
    return figure


def _settings(
    model: Model,
    strategies: Mapping[str, Strategy],
    histories: Mapping[str, History],
    ranges: Mapping[str, Range],
) -> Figure:
    figure, row = _figure(len(ranges), width=4 + 4 * len(ranges))
    for axes, (control, allowed) in zip(row, ranges.items(), strict=True):
        for name, style in _styles(histories).items():
            settings = histories[name].controls[control]
            shots = 1 + np.arange(len(settings)) / strategies[name].shot_length(model)
            axes.plot(shots, settings, label=name, markersize=3, linewidth=0.8, **style)
        axes.set(xlabel="shot", ylabel=_label(model, control), yscale=_scale(allowed))
    figure.suptitle("The settings along one run")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", fontsize="small")
    return figure


def _gain(
    model: Model, strategy: Strategy, history: History, ranges: Mapping[str, Range]
) -> Figure:
    """The gain along each range, through the best setting, as the run's posterior narrows."""
    per_shot = strategy.shot_length(model)
    figure, row = _figure(len(ranges), width=2.4 + 4 * len(ranges))
    pinned = {
        name: value for name, value in strategy.pinned(model)[0].items() if name not in ranges
    }
    shots = np.unique(np.geomspace(1, len(history) // per_shot, 5).round().astype(int))
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(shots)))
    estimator = Estimator(model)
    for shot, colour in zip(shots, colours, strict=True):
        while len(estimator.history) < (shot - 1) * per_shot:
            outcome, controls = _exposure(history, len(estimator.history))
            estimator.update(outcome, **controls)
        best = _exposure(history, len(estimator.history))[1] | estimator.suggest(**pinned)
        peak = estimator.gain(**best) or 1.0
        for axes, (control, allowed) in zip(row, ranges.items(), strict=True):
            settings = allowed.at(np.linspace(0, 1, 201))
            gain = estimator.gain(**{**best, control: settings})
            axes.plot(settings, gain / peak, color=colour, label=f"shot {shot}: peak {peak:.2g}")
            axes.plot(best[control], 1, "o", color=colour)
    for axes, (control, allowed) in zip(row, ranges.items(), strict=True):
        axes.set(xlabel=_label(model, control), xscale=_scale(allowed), ylim=(0, 1.05))
    row[0].set_ylabel("gain ÷ its peak")
    figure.suptitle(f"The gain before some shots of one {strategy.name} run")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", fontsize="small")
    return figure


def _exposure(history: History, index: int) -> tuple[Any, dict[str, Any]]:
    """One past exposure, as `Estimator.update` takes it."""
    readings = {name: column[index] for name, column in history.readings.items()}
    controls = {name: column[index] for name, column in history.controls.items()}
    return readings, controls


def _scale(allowed: Range) -> str:
    return "log" if allowed.log else "linear"


def _figure(panels: int = 1, width: float = 6.4) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, 3.8), layout="constrained")
    row = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return figure, row


def _styles(names: Any) -> dict[str, dict[str, Any]]:
    styles = zip(names, cycle(COLOURS), cycle(MARKERS))
    return {name: {"color": colour, "marker": marker} for name, colour, marker in styles}


def _band(axes: Axes, shots: Any, values: Any, errors: Any, **style: Any) -> None:
    axes.plot(shots, values, markersize=3.5, linewidth=1, markevery=1 + len(shots) // 40, **style)
    axes.fill_between(
        shots, values - errors, values + errors, color=style["color"], alpha=0.2, lw=0
    )


def _label(model: Model, name: str | None = None) -> str:
    name = name or model.headline
    unit = getattr(model.controls[name], "unit", "") if name in model.controls else model.unit(name)
    return name.replace("_", " ") + (f" ({unit})" if unit else "")
