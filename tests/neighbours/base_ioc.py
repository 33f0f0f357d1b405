"""An IOC on EPICS Base, with names, units and habits unlike those of our simulation."""

import asyncio
import sys
import threading

from softioc import alarm, asyncio_dispatcher, builder, softioc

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

# Awkward records. The laser takes a while, and each count is its setting in volts, times 100.
laser = {"volts": 0.0}
scanned = builder.longIn("ODD:N", initial_value=0, SCAN=".1 second")
passive = builder.longIn("ODD:N_PASSIVE", initial_value=0)
states = builder.mbbIn("ODD:LOCK", "Locked", "Searching", "Unlocked", initial_value=0)
word = builder.stringIn("ODD:TRAP", initial_value="Empty")
alarms = []  # the record to mark INVALID in each coming exposure


async def slew(volts):
    await asyncio.sleep(0.1)
    laser["volts"] = volts


async def expose(_):
    counted, marked = round(100 * laser["volts"]), alarms.pop(0) if alarms else None
    await asyncio.sleep(0.15)
    scanned.set(counted)
    for record, value in ((passive, counted), (states, 0), (word, word.get())):
        record.set(value, severity=alarm.INVALID_ALARM if record is marked else alarm.NO_ALARM)
    if marked is states:
        asyncio.get_running_loop().call_later(0.1, states.set, 0)


builder.aOut("ODD:U", initial_value=0.0, on_update=slew, blocking=True)
builder.longOut("ODD:HOLD_MS", initial_value=0, DRVL=0, DRVH=5000)
builder.boolOut("ODD:OFF", initial_value=1, DISP=1)  # the IOC refuses every put to these two
builder.aOut("ODD:U_OFF", initial_value=1.0, DISP=1)
for name, action in {
    "GO": expose,
    "LOAD": lambda atoms: word.set("Loaded" if atoms else "Empty"),
    "ALARMS": lambda _: alarms.extend([passive, states, word]),
}.items():
    builder.boolOut(
        f"ODD:{name}", initial_value=0, on_update=action, always_update=True, blocking=True
    )
builder.LoadDatabase()
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
threading.Event().wait()
