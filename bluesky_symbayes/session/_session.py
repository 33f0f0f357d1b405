"""A RunEngine, a catalog, the devices and the plans, joined up."""

import atexit
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import bluesky.plan_stubs
import bluesky.plans
from bluesky import RunEngine
from bluesky.utils import MsgGenerator

from .. import callbacks, plans, storage
from ..devices import AtomLoader, LaserVCO, PhotonCounter, PVControl, function_devices
from ..inference import Model
from ..lab import Devices, Lab, simulated_lab
from ..lab._conventions import LabConventions
from ..lab._lab import find_lab
from ..sim import SimulatedIOC


@dataclass(repr=False)
class Session:
    """What `start_session` set up.

    Attributes
    ----------
    RE
        The RunEngine, which stores each run and prints its table.
    db
        The catalog.
    counter, vco, loader
        The devices for absorption. Each is None in a lab that has none.
    model
        The lab file's model.
    measure_atom_number
        The plan of that name. Unless it is given another model, it takes the devices' own.
    ioc
        The simulated IOC; None in a real lab.
    figure
        The live figure; None with no screen.
    devices
        Every device of the lab, with `detectors` and `controls` for `adaptive_estimate`.
    """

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
    devices: Devices = field(default_factory=lambda: Devices(None, None, None))
    _spare_devices: dict[str, Any] = field(default_factory=dict)  # those that the model lacks

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def measure(self, **options: Any) -> MsgGenerator[Any]:
        """The plan that measures the lab's model with the lab's devices, whichever those are.

        Parameters
        ----------
        options
            Those of `measure_atom_number` or `adaptive_estimate`, such as `shots` or `seconds`.
            `continues` may also be a scan id, a uid or -1, which a queue server can send.

        Returns
        -------
        Estimate
            The result, as the plan's return value.
        """
        if isinstance(earlier := options.get("continues"), int | str):
            try:
                options["continues"] = self.db[earlier]
            except (KeyError, IndexError):
                raise ValueError(f"continues: the catalog has no run {earlier!r}") from None
        return (yield from LabConventions.of(self.devices).plan(self.devices, **options))

    def namespace(self) -> dict[str, Any]:
        """The names for a prompt or a startup file. A device yields its name to one of ours."""

        def measure(**options: Any) -> MsgGenerator[Any]:  # a queue server lists no methods
            return (yield from self.measure(**options))

        measure.__doc__ = Session.measure.__doc__
        return {
            **self._spare_devices,
            **self.devices.named,
            **{name: getattr(self, name) for name in ("RE", "db", "model")},
            **{name: getattr(plans, name) for name in plans.__all__},
            **({"ioc": self.ioc} if self.ioc else {}),
            "detectors": self.devices.detectors,
            "controls": self.devices.controls,
            "measure": measure,
            "function_devices": function_devices,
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

    Returns
    -------
    Session
        With `RE`, `db` and the devices. Its `namespace()` holds the names for a prompt.
    """
    session, store = connect(find_lab(lab_file, simulation), store, figure, simulation)
    try:
        print("Opening the catalog...", flush=True)
        store_runs(session, store)
    except BaseException:
        session.close()
        raise
    print_hint(session, storage.catalog_address(session.db))
    return session


def connect(
    lab: Lab | None,
    store: str | Path | None,
    figure: bool,
    simulation: Mapping[str, Any],
) -> tuple[Session, str | Path | None]:
    """A session that has no catalog yet, and the catalog that it should have."""
    with ExitStack() as opened:
        ioc = None
        if lab is None:
            ioc = opened.enter_context(SimulatedIOC(**simulation))
            lab = simulated_lab(ioc)
            print(f"SIMULATION: no lab file, so {ioc.atom_number:g} simulated atoms stand in.")
        spare = {"hold": _hold_time(ioc, opened)} if ioc else {}  # it connects with the others
        devices = lab.connect()
        opened.callback(devices.close)

        screen = figure and _open_screen()
        RE = RunEngine({"simulated": True} if ioc else {})
        RE.subscribe(callbacks.LiveEstimateTable())
        live_figure = callbacks.LiveFigure() if screen else None
        if live_figure is not None:
            RE.subscribe(live_figure)
        plan = plans.measure_atom_number
        session = Session(
            RE, None, *devices, lab.model, plan, ioc, live_figure, opened.pop_all(), devices, spare
        )
    atexit.register(session.close)
    return session, lab.catalog if store is None else store


def store_runs(session: Session, store: str | Path | None) -> None:
    """Open the catalog, and have the session's RunEngine write to it."""
    db = storage.open_catalog(store)
    session._opened.callback(storage.attach(session.RE, db).close)
    session.db = db


def print_hint(session: Session, address: str) -> None:
    plan = LabConventions.of(session.devices).plan_as_typed(
        session.model, session.devices, "shots=30"
    )
    print(f"Runs are stored in {address}, here called db. To measure:")
    print(f"    RE({plan})", flush=True)


def _open_screen() -> bool:
    """Say whether there is a window system or a notebook. Call it before making the RunEngine."""
    queue_server = sys.modules.get("bluesky_queueserver")
    if queue_server is not None and queue_server.is_re_worker_active():
        return False

    import matplotlib
    from IPython import get_ipython
    from matplotlib.backends import backend_registry

    shell = get_ipython()
    backend = matplotlib.get_backend()  # falls back to Agg with no display or no GUI toolkit
    if "inline" in backend or "ipympl" in backend or backend == "widget":
        return True
    _, toolkit = backend_registry.resolve_backend(backend)
    if toolkit is not None and shell is not None:
        shell.enable_matplotlib(backend)
    return toolkit is not None


def _hold_time(ioc: SimulatedIOC, opened: ExitStack) -> PVControl:
    """The simulated sequencer's hold time, for trying a curve at the prompt."""
    hold = PVControl(ioc.prefix, name="hold", setpoint_pv="LOADER:HOLD_TIME", unit="s")
    opened.callback(hold.destroy)
    return hold
