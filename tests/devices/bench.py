"""Shorthand for working the devices by hand."""

from bluesky_symbayes.devices import Calibration

SIMULATED = Calibration(slope=4, offset=-20)


def value(device, key=None):
    return device.read()[key or device.hints["fields"][0]]["value"]


def expose(counter):
    counter.trigger().wait()
    return value(counter)
