"""Pytest fixtures that serve the simulated apparatus.

Pytest loads this in every project of an environment, so it imports nothing until a fixture is used.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from .lab import Devices
    from .sim import SimulatedIOC


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "symbayes_ioc(**options): options of the simulated IOC")


def pytest_collection_finish(session: pytest.Session) -> None:
    # An earlier test's first PV would fix the C library's list of addresses without our ports.
    if any("symbayes_ioc_factory" in getattr(item, "fixturenames", ()) for item in session.items):
        from .sim import use_loopback

        use_loopback()


@pytest.fixture
def symbayes_ioc_factory() -> Iterator[Callable[..., "SimulatedIOC"]]:
    """A function that starts a `SimulatedIOC` with the options given. All end with the test."""
    from .sim import SimulatedIOC

    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(SimulatedIOC(**options))


@pytest.fixture
def symbayes_ioc(
    request: pytest.FixtureRequest, symbayes_ioc_factory: Callable[..., "SimulatedIOC"]
) -> "SimulatedIOC":
    """A fresh IOC with seed 0. `@pytest.mark.symbayes_ioc(atoms=100)` gives it other options."""
    marker = request.node.get_closest_marker("symbayes_ioc")
    options: dict[str, Any] = {"seed": 0, **(marker.kwargs if marker else {})}
    return symbayes_ioc_factory(**options)


@pytest.fixture
def symbayes_devices(symbayes_ioc: "SimulatedIOC") -> Iterator["Devices"]:
    """The (counter, vco, loader) of `symbayes_ioc`, connected."""
    from .lab import simulated_lab

    devices = simulated_lab(symbayes_ioc).connect(timeout=60)
    yield devices
    devices.close()
