"""Run the pages' Python, and then the examples, in one process: loading the stack takes longest.

It takes their paths, and writes what each did to manual.json in the working folder.
"""

import io
import json
import re
import runpy
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path

from bluesky_symbayes.session import start_session

# These pages must work in a plain Python. The others are typed at the prompt of a session.
WITHOUT_A_SESSION = (
    "campaign.md",
    "imperfect.md",
    "first-number.md",
    "other-libraries.md",
    "probe.md",
    "your-model.md",
)


def follow_page(page, prompt):
    names = {} if page.name in WITHOUT_A_SESSION else dict(prompt)
    text = page.read_text("utf-8")
    blocks = list(re.finditer(r"```python\n(.*?)```", text, re.S))
    for block in blocks:
        lines_above = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback finds it
        exec(compile(lines_above + block[1], page, "exec"), names)
    return {"blocks": len(blocks)}


def run_example(script):
    estimate = runpy.run_path(str(script), run_name="__main__")["estimate"]
    return {"value": estimate.value, "error": estimate.error}


def record(action, *arguments):
    with redirect_stdout(io.StringIO()) as printed:
        try:
            found = action(*arguments)
        except Exception:
            found = {"failure": traceback.format_exc()}
    return found | {"printed": printed.getvalue()}


def main(paths):
    with start_session(seed=0, figure=False) as session:
        session.RE(session.measure(shots=2))
        prompt = session.namespace()
        done = {p.name: record(follow_page, p, prompt) for p in paths if p.suffix == ".md"}
        runs = len(session.db)
        done |= {p.name: record(run_example, p) for p in paths if p.suffix == ".py"}
        done["runs_added_by_examples"] = len(session.db) - runs
    Path("manual.json").write_text(json.dumps(done))


if __name__ == "__main__":
    main([Path(word) for word in sys.argv[1:]])
