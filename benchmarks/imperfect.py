"""What happens when the experiment is imperfect. Every figure is simulated.

shapes    how often a wrong shape is flagged: with audits, without, and in an even scan
sound     how often a sound run is flagged, and what the audits cost it
causes    with each fault put in on its own, how often a flagged run names that fault
together  a wrong shape and bad shots at once, with bad shots allowed for
bad-shots, drift    as `benchmarks.bad_shots` and `benchmarks.drift` give them
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import bad_shots, drift
from benchmarks._faults import FAULTS, SOUND, WRONG_SHAPES, even_scan, measure

ALLOWED = (0.001, 0.3)


def causes_of(campaign):
    return [finding.cause or finding.kind for finding in campaign.findings()]


def shape_run(name, seed):
    """Whether each design is flagged, and how many error bars off a run with no audits is."""
    experiment = WRONG_SHAPES[name]
    designs = {}, {"audit": 0}, {"strategy": even_scan(experiment)}
    audited, plain, even = (measure(experiment, seed, **design) for design in designs)
    off = abs(plain.estimate().value - experiment.truth) / plain.estimate().error
    found = causes_of(audited)
    return bool(found), found[:1] == ["shape"], bool(plain.findings()), bool(even.findings()), off


def sound_run(name, seed):
    """Whether it is flagged at its end, and at any look; its variance over that with no audits."""
    ever = []

    def look(campaign):
        ever.extend(campaign.estimate_data()["findings"].splitlines())

    audited, plain = measure(SOUND[name], seed, look), measure(SOUND[name], seed, audit=0)
    share = audited.result()["audits"] / SOUND[name].shots
    return (
        bool(audited.findings()),
        bool(ever),
        audited.estimator.loss / plain.estimator.loss,
        share,
    )


def cause_run(fault, name, seed):
    return (causes_of(measure(FAULTS[fault][name], seed)) or ["nothing"])[0]


def together_run(name, seed):
    """With 5% of bad shots: whether there is a finding, a wrong shape, and a suspect."""
    experiment = (WRONG_SHAPES | SOUND)[name]
    model = experiment.model.replace(bad_shots=ALLOWED)
    campaign = measure(replace(experiment, model=model, bad_share=0.05), seed)
    found = causes_of(campaign)
    return bool(found), "shape" in found, bool(campaign.result()["suspects"])


def mean_and_error(values):
    return f"{np.mean(values):.3f} ± {np.std(values) / np.sqrt(len(values) - 1):.3f}"


def table(title, columns, rows):
    """Print the mean of each column, for each case and over them all."""
    print(f"\n{title:28}" + "".join(f"{column:>16}" for column in columns), flush=True)
    everything = []
    for name, runs in rows:
        everything += (runs := list(runs))
        print(f"{name:28}" + "".join(f"{x:16.3f}" for x in np.mean(runs, axis=0)), flush=True)
    print(f"{'all':28}" + "".join(f"{mean_and_error(x):>16}" for x in np.transpose(everything)))


def main():
    parts = "shapes", "sound", "causes", "together", "bad-shots", "drift"
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=parts, metavar="PART")
    parser.add_argument(
        "--repeats", type=int, default=20, help="of each case; sound ones get thrice"
    )
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    seeds = range(1000, 1000 + arguments.repeats)  # none of these was seen while tuning
    with ProcessPoolExecutor(arguments.workers) as pool:

        def rows(run, names, seeds=seeds):
            return ((name, pool.map(partial(run, name), seeds)) for name in names)

        if "shapes" in arguments.parts:
            columns = "flagged", "as shape", "no audits", "even scan", "error bars off"
            table("wrong shapes", columns, rows(shape_run, WRONG_SHAPES))
        if "sound" in arguments.parts:
            columns = "flagged", "at any look", "variance", "audits' share"
            table("sound", columns, rows(sound_run, SOUND, range(1000, 1000 + 3 * len(seeds))))
        if "causes" in arguments.parts:
            print("\nthe first finding of each run, by the fault that was put in")
            for fault in list(FAULTS)[1:]:
                runs = rows(partial(cause_run, fault), FAULTS[fault])
                found = Counter(cause for _, causes in runs for cause in causes)
                named = found[fault] / (found.total() - found["nothing"])
                print(f"{fault:12}{named:6.1%} of flagged runs name it: {dict(found)}", flush=True)
        if "together" in arguments.parts:
            columns = "flagged", "as shape", "has suspects"
            table("wrong shapes and bad shots", columns, rows(together_run, WRONG_SHAPES))
            table("bad shots alone", columns, rows(together_run, SOUND))
    for name, part in {"bad-shots": bad_shots, "drift": drift}.items():
        if name in arguments.parts:
            part.main([])


if __name__ == "__main__":
    main()
