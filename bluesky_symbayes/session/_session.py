"""A RunEngine, a catalog, the devices and the plans, joined up."""

import atexit
import functools
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import bluesky.plan_stubs
import bluesky.plans
from bluesky import RunEngine

from .. import callbacks, plans, storage
from ..devices import AtomLoader, LaserVCO, PhotonCounter
from ..inference import Model
from ..lab import Lab, load_lab, simulated_lab
from ..sim import SimulatedIOC
from ._screen import open_screen

LAB_VARIABLE = "SYMBAYES_LAB"


@dataclass(repr=False)
class Session:
    """What `start_session` set up. `ioc` is None in a real lab, and `figure` with no screen."""

    RE: RunEngine
    db: Any
    counter: PhotonCounter
    vco: LaserVCO
    loader: AtomLoader
    model: Model
    measure_atom_number: Callable[..., Any]
    ioc: SimulatedIOC | None
    figure: Any
    _opened: ExitStack = field(default_factory=ExitStack)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def namespace(self) -> dict[str, Any]:
        """The names for a prompt or a startup file."""
        names = ("RE", "db", "counter", "vco", "loader", "model", "measure_atom_number")
        return {
            **{name: getattr(self, name) for name in names},
            **({"ioc": self.ioc} if self.ioc else {}),
            "adaptive_estimate": plans.adaptive_estimate,
            "bp": bluesky.plans,
            "bps": bluesky.plan_stubs,
            "session": self,
        }

    def close(self) -> None:
        """Abort a paused run, finish writing, and end the simulation. Python's exit does this."""
        atexit.unregister(self.close)
        with self._opened:
            if self.RE.state == "paused":
                self.RE.abort("the session ended")  # which releases the loader


def start_session(
    lab_file: str | Path | None = None,
    store: str | Path | None = None,
    *,
    figure: bool = True,
    **simulation: Any,
) -> Session:
    """Connect to a lab, or with no lab file start a simulation. It says which.

    A lab that cannot be reached is an error: there is no falling back to the simulation.

    Parameters
    ----------
    lab_file
        By default the file that the variable SYMBAYES_LAB names, if it is set.
    store
        The catalog, in place of the lab file's or the default one.
    figure
        Show the live figure, if there is a screen.
    simulation
        Options of `SimulatedIOC`.
    """
    if lab_file is None:
        lab_file = os.environ.get(LAB_VARIABLE)
    with ExitStack() as opened:
        ioc = None
        if lab_file is None:
            ioc = opened.enter_context(SimulatedIOC(**simulation))
            lab = simulated_lab(ioc)
            print(f"SIMULATION: no lab file, so {ioc.atom_number:g} simulated atoms stand in.")
        else:
            lab = _real_lab(lab_file, simulation)
        devices = lab.connect()
        opened.callback(devices.close)

        print("Opening the catalog...", flush=True)
        db = storage.open_catalog(lab.catalog if store is None else store)
        screen = figure and open_screen()
        RE = RunEngine({"simulated": True} if ioc else {})
        opened.callback(storage.attach(RE, db).close)
        RE.subscribe(callbacks.LiveEstimateTable())
        live_figure = callbacks.LiveFigure() if screen else None
        if live_figure is not None:
            RE.subscribe(live_figure)

        plan = _with_default_model(plans.measure_atom_number, lab.model)
        session = Session(RE, db, *devices, lab.model, plan, ioc, live_figure, opened.pop_all())
    atexit.register(session.close)
    print(f"Runs are stored in {storage.catalog_address(db)}, here called db. To measure:")
    print("    RE(measure_atom_number(counter, vco, loader, shots=30))", flush=True)
    return session


def _real_lab(lab_file: str | Path, simulation: Mapping[str, Any]) -> Lab:
    if not str(lab_file).strip():
        raise ValueError(f"the lab file's name is empty; to simulate, unset {LAB_VARIABLE}")
    if simulation:
        raise ValueError(f"{', '.join(simulation)}: only for the simulation, not with a lab file")
    lab = load_lab(lab_file)
    print(f"Connecting to the lab in {lab_file}...", flush=True)
    return lab


def _with_default_model(plan: Callable[..., Any], lab_model: Model) -> Callable[..., Any]:
    """The plan with the lab's model as its default, since a queue server cannot pass an object.

    A dict of arguments changes those, and keeps the rest of the lab's.
    """

    @functools.wraps(plan)
    def lab_plan(*devices: Any, model: Any = None, **keywords: Any) -> Any:
        if model is None and keywords.get("continues") is None:
            model = lab_model
        elif isinstance(model, Mapping) and "name" not in model:
            model = {**lab_model.arguments, **model}
        return (yield from plan(*devices, model=model, **keywords))

    return lab_plan
