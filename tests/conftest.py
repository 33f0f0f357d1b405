"""Keep every test on loopback and out of the user's home."""

import atexit
import os
import shutil
import tempfile

import pytest

_home = tempfile.mkdtemp(prefix="symbayes-tests-")
atexit.register(shutil.rmtree, _home, ignore_errors=True)

# Set at import: Channel Access libraries and Tiled read these once.
os.environ.update(
    EPICS_CA_AUTO_ADDR_LIST="NO",
    EPICS_CA_ADDR_LIST="127.0.0.1",
    EPICS_CAS_INTF_ADDR_LIST="127.0.0.1",
    EPICS_CAS_AUTO_BEACON_ADDR_LIST="NO",
    EPICS_CAS_BEACON_ADDR_LIST="127.0.0.1",
    TILED_PROFILES=f"{_home}/profiles",
    TILED_CACHE_DIR=f"{_home}/tiled-cache",
    XDG_DATA_HOME=f"{_home}/data",
    XDG_CONFIG_HOME=f"{_home}/config",
    XDG_STATE_HOME=f"{_home}/state",
    IPYTHONDIR=f"{_home}/ipython",
    MPLBACKEND="Agg",
    OPENBLAS_NUM_THREADS="1",
)


@pytest.fixture(scope="session")
def require():
    """Skip a test whose server or program is missing; in CI, fail it."""

    def check(found, reason):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        return found

    return check
