"""How catalog.zip was made: by this script, with commit 207377b on the path.

Beside the catalog, the archive holds every document as it was emitted, and what that release
gave for the pool of the absorption runs.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path


def take_runs():
    from bluesky import RunEngine
    from bluesky.plans import scan
    from ophyd.sim import SynAxis

    import bluesky_symbayes as sb
    from bluesky_symbayes import analysis, models, plans, storage
    from bluesky_symbayes.devices import soft_devices

    RE, db, documents = RunEngine(), storage.open_catalog("runs"), []
    RE.subscribe(lambda *document: documents.append(document))

    def measure(case, model, truth, shots, **more):
        devices = soft_devices(model, truth, seed=len(documents))
        RE(plans.adaptive_estimate(model, *devices, shots=shots, md={"case": case}, **more))

    def count_atoms(case, shots, **more):
        model = sb.Absorption(dark=1.0, atoms_per_depth_error=5.0)
        counter, knobs = soft_devices(model, cloud, seed=len(documents))
        devices = counter, knobs["detuning"], knobs["atoms"]
        RE(plans.measure_atom_number(*devices, model=model, shots=shots, md={"case": case}, **more))

    cloud, trap = {"optical_depth": 3.0, "photons": 15.0}, {"lifetime": 2.0, "survival": 0.9}
    two_readings = sb.Model(
        {"rate": sb.Scale(1, 100, unit="Hz")},
        {"gate": sb.Range(0.1, 1, "s")},
        {"clicks": sb.Poisson("rate * gate"), "volts": sb.Gaussian("rate / 10", sigma=0.5)},
    )
    curve = models.TrapLifetime(dark=1.0, atoms_per_depth_error=5.0)
    middle = {name: float(s.at(s.span / 2)) for name, s in curve.parameters.items()}
    with storage.attach(RE, db):
        count_atoms("absorption", 4)
        count_atoms("continued", 6, continues=db[-1])
        count_atoms("another", 4)
        pooled = analysis.pool(db)
        measure("two readings", two_readings, {"rate": 20.0}, 4)
        measure("curve", curve, middle, 6)
        measure("tracking", sb.Tracking(models.Lifetime(), {"lifetime": 0.02}), trap, 4)
        model = models.Lifetime()
        step = plans.estimate_per_step(model, *soft_devices(model, trap, seed=1), shots=3)
        RE(scan([], SynAxis(name="coil"), 0, 1, 2, per_step=step, md={"case": "scan"}))
    Path("decay.csv").write_text("wait,outcome\n0,44\n1,28\n4,9\n")
    found = analysis.analyze_file("decay.csv", models.Lifetime(trials=50))
    documents += storage.read_documents(db[found.store(db, {"case": "file"})])
    Path("decay.csv").unlink()
    Path("documents.json").write_text(json.dumps(documents, default=lambda a: a.tolist()))
    Path("pool.json").write_text(json.dumps({"value": pooled.value, "error": pooled.error}))


if __name__ == "__main__":
    if sys.argv[1:]:
        os.chdir(sys.argv[1])
        take_runs()
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, Path(__file__).resolve(), scratch], check=True)
        with closing(sqlite3.connect(f"{scratch}/runs/catalog.db", isolation_level=None)) as db:
            db.execute("UPDATE assets SET data_uri = replace(data_uri, ?, '/lab')", [scratch])
            db.execute("VACUUM")
        Path(scratch, "runs/addresses.txt").write_text("/lab/runs\n")
        shutil.make_archive(str(Path(__file__).with_name("catalog")), "zip", scratch)
