"""A lab file to start from."""

import re
import warnings
from pathlib import Path

from .. import models
from .._text import decode, read_toml
from ._conventions import LabConventions

_HEAD = """\
# One lab: the PVs of each reading and control, the model, and where runs are kept.
# Put your own PVs in place of those below, and then test the file with `symbayes check`.

prefix = "LAB:"  # goes before every PV name below; leave it out to give names in full
"""
_READING = """\
[readings.{name}]
value_pv = "{pv}"
{mark}trigger_pv = "{pv}:TRIGGER"  # writing 1 starts an exposure; leave it out if another does
"""
_SET = """\
[controls.{name}]
setpoint_pv = "{pv}"
# readback_pv = "{pv}_RBV"  # a move ends when this agrees
# settle_time = 0.0  # seconds to wait after a move
"""
_MEASURED = """\
[controls.{name}]
value_pv = "{pv}"  # read with each exposure, and never set
"""
_UNIT = 'unit = "{unit}"  # of the PV; it is converted to that of the model\n'
_CATALOG = """\
[catalog]  # one of these; with none, the default catalog in your data folder
# folder = "runs"                   # relative to this file
# url = "https://tiled.example.org" # its key goes in TILED_API_KEY, never in this file
# profile = "my-lab"                # a Tiled profile
"""


def example_lab_file(model: str | Path | None = None) -> str:
    """The text of a commented lab file.

    Parameters
    ----------
    model
        A model file. The lab file then holds that model, and a table for each of its readings and
        controls. By default it describes the simulated absorption measurement.

    Returns
    -------
    TOML, to save and edit.
    """
    if model is None:
        return "\n".join([LabConventions.of_experiments()[0].example(), _CATALOG])
    with warnings.catch_warnings(action="ignore"):  # `check` gives the model's advice
        built = models.load_model(model)
    if others := read_toml(model).keys() - {"model"}:
        raise ValueError(f"{model} has more than a model: it also has {', '.join(sorted(others))}")

    tables, served = LabConventions.of(built).example_devices(built)
    parts = [_HEAD, *tables]
    for name in built.readings:
        if name not in served:
            mark = "" if name == built.readings[0] else "# "
            parts.append(_READING.format(name=_key(name), pv=_pv(name), mark=mark))
    for name, control in built.controls.items():
        if name not in served:
            template = (_SET if name in built.settable else _MEASURED) + _UNIT * bool(control.unit)
            parts.append(template.format(name=_key(name), pv=_pv(name), unit=control.unit))
    own = decode(Path(model).expanduser().read_bytes())
    # Before any table, or a model written as `model.target = …` would fall into the last one.
    place = len(parts) if re.search(r"^\s*\[model\b", own, re.M) else 1
    parts.insert(place, own.strip() + "\n")
    return "\n".join([*parts, _CATALOG])


def _key(name: str) -> str:
    return name if name.isascii() else f'"{name}"'


def _pv(name: str) -> str:
    return name.upper().encode("punycode").decode().rstrip("-")  # a PV's name is ASCII
