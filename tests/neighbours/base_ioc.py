"""An IOC on EPICS Base, with names, units and habits unlike those of our simulation."""

import sys
import threading

from softioc import asyncio_dispatcher, builder, softioc

from bluesky_symbayes.sim import Apparatus

apparatus = Apparatus(seed=0)
builder.SetDeviceName(sys.argv[1])
counts = builder.longIn("PMT:N", initial_value=0)
readback = builder.aIn("AOM:U_MON", initial_value=2.0, EGU="V")
ready = builder.boolIn("MOT:READY", initial_value=False, ZNAM="no", ONAM="yes")
builder.boolIn("AOM:FAULT", initial_value=False, ZNAM="locked", ONAM="lost")
builder.stringIn("LABEL", initial_value="caesium")


def load(atoms):
    apparatus.load() if atoms else apparatus.release()
    ready.set(atoms)


def count(_):
    counts.set(apparatus.count(detuning=20 - 10 * readback.get()))


builder.aOut("AOM:U", initial_value=2.0, DRVL=0.5, DRVH=3.5, on_update=readback.set)
builder.boolOut("MOT:ON", initial_value=False, on_update=load, always_update=True)
builder.boolOut("PMT:GO", initial_value=False, on_update=count, always_update=True)
builder.LoadDatabase()
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
threading.Event().wait()
