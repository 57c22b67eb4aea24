"""How long the shipped settings take to start, to close a pane, and to answer a scrape under load.

Run it with `python -m benchmarks.latency`. These are wall times, and need a quiet machine.
`--kernels warm` leaves out the compiling of the first start.
"""

import itertools
import os
import tempfile
import threading
import time
import tomllib
from collections.abc import Sequence

import numpy as np

from benchmarks.harness import options_of
from benchmarks.load import Shipped, flows
from fpmon.config import starter, validate
from fpmon.events import SECOND
from fpmon.runtime.assembly import assemble
from fpmon.sources.base import Piece, Stream
from tests.support.servers import fetch

WARM_START, PROMPT = 5.0, 0.02
PANE_EVENTS = 200_000


def starts(cold: bool) -> tuple[float, list[float], int]:
    """Return the seconds until ready at the first start and at five more, and the first's peak."""
    seconds, peaks = [], []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(6):
            daemon, start = Shipped(folder), time.monotonic()
            daemon.start(
                env=os.environ | ({"NUMBA_CACHE_DIR": f"{folder}/kernels"} if cold else {})
            )
            seconds.append(time.monotonic() - start)
            peaks.append(daemon.peak_memory)
            daemon.stop()
    return seconds[0], seconds[1:], peaks[0]


def closings() -> list[float]:
    """Time the weighted monitor's reading and its drift scores, over twelve full panes."""
    settings = tomllib.loads(starter())
    settings["monitors"] = {"talkers": settings["monitors"]["talkers"]}
    del settings["detection"]  # it would judge five panes of its own in each step
    pipeline, stream, seconds = assemble(validate(settings), seed=1), Stream(print), []
    for pane in range(60):
        for lines in flows(PANE_EVENTS, pane * PANE_EVENTS):
            list(pipeline.handle("events", Piece(stream, lines), pane * 5 * SECOND))
        start = time.perf_counter()
        list(pipeline.tick((pane + 1) * 5 * SECOND))
        seconds.append(time.perf_counter() - start)
    events = pipeline.monitors["talkers"].reading.groups[""].events
    if events != 12 * PANE_EVENTS:
        raise SystemExit(f"the window holds {events} events, not {12 * PANE_EVENTS}")
    return seconds[24:]


def scrapes(duration: int) -> list[float]:
    """Time scrapes while a sender writes as fast as the daemon reads."""
    chunks, end, seconds = list(flows(2_000_000)), None, []

    def send() -> None:
        with daemon.connect() as connection:
            for lines in itertools.takewhile(
                lambda _: time.monotonic() < end, itertools.cycle(chunks)
            ):
                connection.sendall(lines)

    with tempfile.TemporaryDirectory() as folder:
        daemon = Shipped(folder).start()
        try:
            end = time.monotonic() + duration
            (sender := threading.Thread(target=send)).start()
            while sender.is_alive():
                start = time.perf_counter()
                fetch(f"{daemon.url}/metrics")
                seconds.append(time.perf_counter() - start)
                time.sleep(0.05)
        finally:
            daemon.kill()
    return seconds


def row(work: str, seconds: Sequence[float], target: float) -> bool:
    figures = np.percentile(seconds, [50, 99, 100])
    cells = [f"{s:.1f} s" if target >= 1 else f"{s * 1000:.1f} ms" for s in (*figures, target)]
    print(f"| {work} | {len(seconds)} |", " | ".join(cells), "|", flush=True)
    return figures[1] <= target


def main(seconds: int = 30, kernels: str = "cold") -> None:
    first, warm, peak = starts(cold=kernels == "cold")
    print(f"The first start, with {kernels} kernels, takes {first:.0f} s and {peak >> 20} MiB.\n")
    print(
        "| Work | Runs | Median | 99th percentile | Slowest | Target |", "|---" * 6 + "|", sep="\n"
    )
    met = [
        row("Start, with kernels cached", warm, WARM_START),
        row("Close a pane", closings(), PROMPT),
        row("Answer a scrape at full load", scrapes(seconds), PROMPT),
    ]
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main(**options_of(main, __doc__))
