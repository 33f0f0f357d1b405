"""Suspects, audits and a wrong shape on a figure, and in the tables beside it."""

import copy

import numpy as np
import pytest

from bluesky_symbayes import (
    Campaign,
    Curve,
    Estimator,
    Gaussian,
    Location,
    Model,
    Poisson,
    Range,
    analysis,
)
from bluesky_symbayes._documents import AUDIT
from bluesky_symbayes.callbacks import LiveEstimateTable, draw_fit, draw_run
from bluesky_symbayes.inference import Finding
from tests.figures.reading import covered, curve, panels, points, scanned, words

LINE = Model({"slope": Location(-5, 5)}, {"x": Range(0, 4)}, Gaussian("slope * x", sigma=0.1))
X = np.repeat([0.0, 1, 2, 3, 4], 4)
Y = X + np.tile([-0.1, 0.1, 0.05, -0.05], 5)


def marked(axes, label):
    lines = [line for line in axes.lines if line.get_label() == label]
    return [(x, y, line.get_marker()) for line in lines for x, y in line.get_xydata().tolist()]


@pytest.fixture(scope="module")
def documents():
    """Exposure 2 is not valid, 10 is wild and 14 is off. Exposures 5 and 18 are audits."""
    rows = [{"x": x, "outcome": y} for x, y in zip(X, Y, strict=True)]
    rows[1] |= {"valid": False, "outcome": 500.0}
    rows[9]["outcome"], rows[13]["outcome"] = 900.0, 1.5
    with Campaign(LINE.replace(bad_shots=0.05)) as campaign:
        campaign.ingest(rows)
    pairs = copy.deepcopy(campaign.documents())
    for name, event in pairs:
        if name == "event" and "outcome" in event["data"]:
            event["data"][AUDIT] = event["seq_num"] in (5, 18)
    return pairs


def test_a_wild_suspect_moves_no_axis_and_no_point(documents):
    figure = draw_run(documents)
    found = panels(figure)
    main, raw, residuals = found["Data and fit"], found["Raw outcomes"], found["residual (σ)"]
    assert points(main)[1][2:4] == pytest.approx([2 - 0.1 / 3, 3 - 0.1 / 3])
    assert max(main.get_ylim()[1], raw.get_ylim()[1], residuals.get_ylim()[1]) < 5
    assert marked(main, "suspect") == [(3, 1.5, "X"), (2, main.get_ylim()[1], "^")]
    assert marked(raw, "suspect") == [(14, 1.5, "X"), (10, raw.get_ylim()[1], "^")]
    assert [(x, sign) for x, _, sign in marked(residuals, "suspect")] == [(2, "^"), (3, "v")]
    assert curve(residuals, "audit")[0].tolist() == [1, 4]
    assert curve(raw, "audit")[0].tolist() == [5, 18]
    assert not covered(figure)


def test_a_run_that_is_still_going_shows_its_suspects_under_their_numbers(documents):
    main = panels(draw_run(documents[:-3], against="exposure"))["Data and fit"]
    assert [x for x, *_ in marked(main, "suspect")] == [14, 10]


def test_the_tables_mark_audits_and_name_suspects(documents):
    table, lines = analysis.exposures(documents), []
    assert table.index[table["audit"]].tolist() == [5, 18]
    assert table.index[table["suspect"]].tolist() == [10, 14]
    live = LiveEstimateTable(lines.append)
    for pair in documents:
        live(*pair)
    assert [line.split()[0] for line in lines if line.endswith("  audit")] == ["4", "17"]
    assert "10, 14" in "".join(lines[-2:])

    with Campaign(continues=documents) as later:
        later.ingest([{"x": 1.0, "outcome": 1.0}])
    start, *rest = copy.deepcopy(later.documents())
    start[1]["symbayes"]["earlier_audits"] = [4, 17]
    table = analysis.exposures([start, *rest])
    assert table.index[table["audit"]].tolist() == [4, 17]
    with Campaign(LINE) as sound:
        sound.ingest([{"x": 1.0, "outcome": 1.0}])
    assert {"audit", "suspect"}.isdisjoint(analysis.exposures(sound))


def test_a_departure_is_drawn_on_the_scale_of_the_binned_residuals():
    estimator = Estimator(LINE)
    estimator.update_many(Y, x=X)
    shape = Finding("shape", "Bent.", "", (1, 2, 20), {"outcome": 2 - X})
    residuals = panels(draw_fit(estimator, findings=[shape]))["residual (σ)"]
    x, departure = curve(residuals, "departure")
    assert departure == pytest.approx(np.sqrt(4) * (2 - x))  # four exposures to a point
    shades = [patch for patch in residuals.patches if patch.get_label() == "wrong shape"]
    assert [patch.get_center()[0] for patch in shades] == pytest.approx([0, 4])


def test_a_departure_of_the_counts_is_drawn_in_a_curves_own_quantity():
    """More counts mean less depth, so the departure changes its sign."""
    base = Model({"depth": Location(0, 5)}, outcome=Poisson("400 * exp(-depth)"))
    model = Curve(
        base, depth="0.5 + slope * x", parameters={"slope": Location(0, 1)}, controls=LINE.controls
    )
    shape = Finding("shape", "", departure={"outcome": 2 - X})
    figure = draw_fit(scanned(model, {"slope": 0.5}, x=X), findings=[shape])
    x, departure = curve(panels(figure)["residual (σ)"], "departure")
    assert departure == pytest.approx(-np.sqrt(4) * (2 - x))


def test_long_findings_are_written_whole():
    estimator = Estimator(LINE)
    estimator.update_many(Y, x=X)
    text = "The data lie above the curve here. " * 17 + "Leave them out with --exclude 1-4"
    figure = draw_fit(estimator, findings=[Finding(kind, text) for kind in "abcd"])
    figure.draw_without_rendering()
    assert words(figure).count(text) == 4
    (box,) = [text.get_window_extent() for text in figure.texts if "exclude" in text.get_text()]
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1 and box.y0 >= 0
    assert panels(figure)["Data and fit"].bbox.height > 2 * figure.dpi
