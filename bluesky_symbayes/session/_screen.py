"""Find out whether a live figure can be seen, and make its window respond at the prompt."""

import sys


def open_screen() -> bool:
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
