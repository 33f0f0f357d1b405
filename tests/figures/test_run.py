"""The figure of a run: what it shows, and that it works with a window, a notebook or neither."""

import copy
import json
import shutil
import sys
import threading
from importlib.util import find_spec

import numpy as np
import pytest

from bluesky_symbayes import Absorption, Model, Poisson, Scale, analysis, models
from bluesky_symbayes.callbacks import LiveFigure, draw_run
from bluesky_symbayes.devices import soft_devices
from bluesky_symbayes.plans import adaptive_estimate, measure_atom_number
from tests.figures.reading import covered, curve, panels, points, words
from tests.plans.bench import MODEL, Bench, run
from tests.processes import ROOT, output_of, own_home

pytestmark = pytest.mark.slow

IN_A_WINDOW = """
from bluesky.utils import RunEngineInterrupted
from bluesky_symbayes.session import start_session
from PySide6.QtWidgets import QApplication

with start_session(seed=0, load_time=0.1) as session:
    frames, RE = [], session.RE
    figure = session.figure._screen.figure

    def on_frame(event):
        frames.append(figure.get_suptitle())
        if len(set(frames)) == 2 and RE.state == "running":
            RE.request_pause(defer=True)

    figure.canvas.mpl_connect("draw_event", on_frame)
    try:
        RE(session.measure_atom_number(session.counter, session.vco, session.loader, shots=999))
    except RunEngineInterrupted:
        during = len(set(frames))
        RE.stop()
    session.figure.wait()
    (window,) = [widget for widget in QApplication.topLevelWidgets() if widget.isVisible()]
    print("WINDOW", window.windowTitle(), during > 1, frames[-1].split("=")[0])
"""
IN_A_NOTEBOOK = """
from bluesky_symbayes.callbacks import LiveFigure
from tests.plans.bench import MODEL, Bench, run
from bluesky_symbayes.plans import measure_atom_number
%matplotlib inline
run(measure_atom_number(*Bench(), model=MODEL, shots=3), LiveFigure());
"""


@pytest.fixture(scope="module")
def measured():
    """A bench, and a run on it whose probe is brighter than the model allows."""
    bench = Bench(photons=90)
    return bench, *run(measure_atom_number(*bench, model=MODEL, shots=8))


def mean_of(posterior):
    values, density = posterior.lines[0].get_data()
    return np.trapezoid(values * density, values)


def test_it_shows_the_fit_the_posterior_the_estimate_the_gain_the_outcomes_and_findings(measured):
    bench, estimate, record = measured
    figure = draw_run(record)
    found = panels(figure)
    assert found["Posterior"].get_xlabel() == "atom number"
    assert mean_of(found["Posterior"]) == pytest.approx(estimate.value, rel=0.01)
    trace = record.column("atom_number", "estimate")[1::2]
    assert list(found["Estimate"].lines[0].get_ydata()) == trace
    with_atoms, _, chosen = found["Gain"].lines
    assert found["Gain"].get_xlabel() == "detuning (MHz)"
    assert chosen.get_xdata()[0] == bench.log[-1]["laser"]
    assert chosen.get_ydata()[0] == pytest.approx(with_atoms.get_ydata().max(), rel=0.005)
    assert list(found["Raw outcomes"].lines[0].get_ydata()) == record.column("pmt")[::2]
    references = curve(found["Data and fit"], "fit atoms: no")[1]
    assert references == pytest.approx(record.result["photons"] + 1, rel=0.01)
    assert points(found["Data and fit"], 1)[1].min() > 60
    assert "range" in figure.get_supxlabel() and not covered(figure)


def test_under_another_model_every_number_is_that_models(measured):
    _, stored, record = measured
    model = Absorption(photons=(5, 200), atoms_per_depth=200)
    estimate, figure = (
        analysis.replay(record, model).estimate("atom_number"),
        draw_run(record, model),
    )
    found = panels(figure)
    assert str(estimate).replace("_", " ") == figure.get_suptitle().strip()
    assert f"the run stored {stored}".replace("_", " ") in words(figure)
    assert found["Estimate"].lines[0].get_ydata()[-1] == pytest.approx(estimate.value)
    assert mean_of(found["Posterior"]) == pytest.approx(estimate.value, rel=0.01)
    assert "range" not in figure.get_supxlabel()


def test_a_stored_result_that_the_exposures_do_not_give_is_doubted(measured):
    record = copy.deepcopy(measured[2])
    wrong = record.result | {"atom_number": 2 * record.result["atom_number"]}
    record.events("summary")[0]["data"]["result"] = json.dumps(wrong)
    assert "numerical: The stored result is not what" in draw_run(record).get_supxlabel()


@pytest.mark.parametrize("strategy", ["adaptive", "resonant"])
def test_a_continued_run_shows_the_earlier_exposures(measured, strategy):
    first = measured[2]
    _, second = run(measure_atom_number(*Bench(1), shots=10, continues=first, strategy=strategy))
    found = panels(draw_run(second))
    counts = (first.column("pmt") + second.column("pmt"))[::2]
    assert list(found["Raw outcomes"].lines[0].get_ydata()) == counts
    shots, trace = found["Estimate"].lines[0].get_data()
    assert list(shots) == [*range(1, 11)]
    earlier = analysis.replay(first, strategy=strategy).estimate("atom_number").value
    assert trace[7] == pytest.approx(earlier, nan_ok=True)


def test_a_run_that_has_just_begun_shows_no_prior(measured):
    figure = draw_run(measured[2][:1])
    assert "no estimate yet" in figure.get_suptitle() and "Posterior" not in panels(figure)


def test_it_is_saved_with_no_screen(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    model, figure = models.Ramsey(), LiveFigure()
    run(adaptive_estimate(model, *soft_devices(model, {"phase": 3.1}, seed=0), shots=4), figure)
    assert figure.wait().parent == tmp_path and "failed" not in caplog.text


@pytest.mark.parametrize("name", sorted(models.BUILT_IN.keys() - {"Absorption"}))
def test_each_built_in_model_is_drawn(name):
    model = models.BUILT_IN[name]()
    truth = {key: symmetry.quantile(0.6) for key, symmetry in model.parameters.items()}
    _, record = run(adaptive_estimate(model, *soft_devices(model, truth, seed=0), shots=2))
    found = panels(draw_run(record))
    assert found["Posterior"].lines and len(points(found["Data and fit"])[0])


def test_a_model_that_cannot_be_written_out_is_drawn_live_and_asked_for_later():
    model = Model({"rate": Scale(1, 9)}, {}, Poisson(lambda rate: np.asarray(rate).astype(float)))
    _, record = run(adaptive_estimate(model, *soft_devices(model, {"rate": 3}, seed=0), shots=2))
    assert "Data and fit" in panels(draw_run(record))
    later = draw_run(json.loads(json.dumps(record)))
    assert "model=" in words(later) and "Raw outcomes" in panels(later)


def test_a_figure_that_is_stuck_or_fails_leaves_the_run_alone(tmp_path, caplog):
    released = threading.Event()

    def mean(rate):
        if threading.current_thread().name.startswith("symbayes-figure"):
            assert released.wait(60)
        return np.asarray(rate).astype(float)  # not to be written out, so the figure calls it

    model = Model({"rate": Scale(1, 9)}, {}, Poisson(mean))
    (tmp_path / "run.png").mkdir()
    figure = LiveFigure(tmp_path / "run.png")
    _, record = run(adaptive_estimate(model, *soft_devices(model, {"rate": 3})), figure)
    assert record.stop["exit_status"] == "success" and "failed" not in caplog.text
    released.set()
    assert figure.wait() is None and "does not affect the run" in caplog.text


@pytest.mark.server
def test_a_session_opens_a_window_that_follows_the_run(require, tmp_path):
    require(shutil.which("xvfb-run") and find_spec("PySide6"), "Xvfb and PySide6 are needed")
    (tmp_path / "window.py").write_text(IN_A_WINDOW)
    command = [
        "xvfb-run",
        "-a",
        "env",
        "-u",
        "MPLBACKEND",
        sys.executable,
        "-m",
        "IPython",
        "window.py",
    ]
    assert "WINDOW symbayes True atom number" in output_of(
        *command, env=own_home(tmp_path), cwd=tmp_path
    )


@pytest.mark.server
def test_a_notebook_keeps_the_last_picture(require):
    require(find_spec("nbclient") and find_spec("ipykernel"), "nbclient and ipykernel are needed")
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(IN_A_NOTEBOOK)])
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": str(ROOT)}}).execute()
    (picture,) = [out for out in notebook.cells[0].outputs if out.output_type == "display_data"]
    assert len(picture.data["image/png"]) > 20_000
