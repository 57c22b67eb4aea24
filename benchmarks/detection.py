"""Detection's speed and memory, and every staged scene in every view.

    python -m benchmarks.detection [--seeds N]

The scenes are those of tests/support/scenes.py, of which the tests try a part.
"""

import argparse
import itertools
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks.harness import Contender
from fpmon.detection import FIELDS, MAX_BYTES, HostTally
from fpmon.detection.hosts.detector import MAX_OPEN_PANES
from fpmon.detection.hosts.rehearsal import rehearse
from fpmon.enrich import INSIDE
from fpmon.events import SECOND
from fpmon.incidents.tracker import MAX_APART, MAX_FOLDS
from fpmon.sketches import Summary
from tests.support.scenes import BOT, FLOODS, HARMLESS, PROBES, Stage, crowded_second, play
from tests.support.traffic import EPOCH, SYN, TCP, VIEWS, Run, reported

KNOWN_MISTAKES = {
    ("clients_that_retry_a_dead_server", "sampled"),
    ("logins_that_are_served", "packets"),
    ("streams_that_are_controlled_over_another_port", "sampled"),
}
"""They count as wrong, but do not fail the run. docs/detection.md lists them as limits."""


def intake(name: str, flows: np.ndarray, batches: int) -> harness.Comparison:
    """Fill panes from one batch, as a decoder refills it, whose outside addresses are ever new."""
    batch = Run().networks.annotate(reported(flows))
    rows, lows = np.arange(batch.count), batch.columns.lows
    steps = [
        (lows[FIELDS.index(INSIDE)] >> np.uint64(end) & np.uint64(1)) ^ np.uint64(1)
        for end in (0, 1)
    ]
    panes = max(1, 120 // batches)

    def fill(new: Callable[[], Any], add: Callable[[Any], None]) -> Callable[[], harness.Run]:
        def run() -> harness.Run:
            seconds = 0.0
            for place in range(panes * batches):
                lows[:2] += np.array(steps)
                started = time.process_time()
                if place % batches == 0:
                    pane = new()
                add(pane)
                seconds += time.process_time() - started
            return harness.Run(seconds, pane)

        return run

    def check_tally(tally: HostTally) -> None:
        assert tally.events == batches * batch.count

    def check_summary(summary: Summary) -> None:
        assert abs(summary.moment(1).value - batches * batch.count) < 1

    ours = Contender("fpmon", fill(lambda: HostTally(1), lambda t: t.add(batch, rows)), check_tally)
    peer = Contender(
        "Summary of the senders", fill(Summary, lambda s: s.update(lows[0])), check_summary
    )
    work = f"{name}, {batches * batch.count:,} a pane"
    return harness.compare(work, panes * batches * batch.count, ours, peer)


def speed() -> None:
    stage = Stage()
    spoofed = stage.flood(0, 1, 8000, proto=TCP, flags=SYN)
    kinds = {"Mixed flows": crowded_second(stage, 4100), "Spoofed SYNs": spoofed}
    harness.report(intake(name, flows, n) for name, flows in kinds.items() for n in (1, 3, 120))


def spoofed_flood_and_sweep(stage: Stage) -> np.ndarray:
    sweep = stage.tries([0.1, 0.6], BOT, stage.outsiders(2), 23)
    flood = stage.flood(0, 0.9, 28_000, proto=TCP, flags=SYN)
    return np.concatenate([crowded_second(stage, 20_000), flood, sweep])


def carpet(stage: Stage) -> np.ndarray:
    return stage.flood(0, 0.9, 20_000, dst=lambda count: stage.random.integers(65536, size=count))


def victims(stage: Stage) -> np.ndarray:
    hosts = 0x20000000 + (np.arange(600) << 16)
    return stage.flood(
        0, 0.9, 10**6, packets=50, duration=0, dst=lambda n: stage.random.choice(hosts, n)
    )


def memory(name: str, second_of: Callable[[Stage], np.ndarray], seconds: int, pages: int) -> bool:
    """Run with full samples, and count the open panes at their largest."""
    stage, peak, spent = Stage(), 0, 0.0
    tracemalloc.start()
    run = Run().feed(reported(stage.web([-20], BOT, BOT + 1)))
    for second in range(seconds):
        batch = run.networks.annotate(reported(second_of(stage)))
        batch.times[:] += second * SECOND
        tally = run.tally(batch, np.arange(batch.count))
        del batch
        tracemalloc.reset_peak()
        started = time.process_time()
        run.observe(EPOCH + second, tally)
        spent += time.process_time() - started
        open_panes = (MAX_OPEN_PANES - 1) * tally.max_nbytes
        peak = max(peak, tracemalloc.get_traced_memory()[1] + open_panes)
    tracemalloc.stop()
    figures = f"{peak / 2**20:.1f} | {1000 * spent / seconds:.0f} | {len(run.pages)} of {pages}"
    print(f"| {name} | {figures} |", flush=True)
    return peak <= MAX_BYTES and len(run.pages) == pages


def memories() -> bool:
    rehearse()
    print("\n| Traffic | Peak MiB | Slow half, ms a pane | Pages |\n|---|---|---|---|")
    met = [
        memory("10 M spoofed senders, a crowd and a sweep", spoofed_flood_and_sweep, 400, 2),
        memory("A carpet", carpet, 70, 1),
        memory("600 victims", victims, 30, MAX_APART + MAX_FOLDS + 1),
    ]
    return all(met)


def scenes(seeds: int) -> bool:
    """Sampled flows miss most scans, so there it is enough that nothing wrong is reported."""
    runs, wrong = 0, []
    every = (FLOODS | PROBES | HARMLESS).items()
    for (name, scene), view, family, seed in itertools.product(every, VIEWS, (4, 6), range(seeds)):
        stage, run = play(scene, view, family, seed=2 * seed + (family == 6))
        found, wanted = stage.found(run), stage.wanted(family)
        runs += 1
        if not (found <= wanted if view == "sampled" and name in PROBES else found == wanted):
            wrong.append((name, view))
            print(name, view, family, seed, [incident.summary for incident in run.incidents])
    print(f"Scenes: {runs - len(wrong)} of {runs} right")
    return set(wrong) <= KNOWN_MISTAKES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    seeds = parser.parse_args().seeds
    speed()
    sys.exit(not all([memories(), scenes(seeds)]))


if __name__ == "__main__":
    main()
