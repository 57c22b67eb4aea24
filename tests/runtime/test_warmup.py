import json
import multiprocessing
import subprocess
import sys
import tomllib

import numpy as np
from numba.core.dispatcher import Dispatcher

from fpmon.config import starter, validate
from fpmon.monitors.methods import METHODS
from fpmon.runtime import warmup
from fpmon.runtime.assembly import assemble
from tests.support.needs import ROOT
from tests.support.pipelines import NOW, SOCKET, Rig, restarted, settings
from tests.support.scenes import FLOODS, PROBES, play

SIGNED = 'weight = "w"\nsigned = true'
MONITORS = {
    **{method: f'method = "{method}"' for method in METHODS},
    "weighted": 'weight = "w"\ngroup_by = "g"\nwhere_not = { g = 2 }',
    "filtered": "where = { g = 1 }",
    "weighted-for-ever": 'weight = "w"\nwindow = "all"',
    "range-dominance": 'weight = "w"\nmethod = "range-sample"',
    "signed": SIGNED,
    "signed-for-ever": f'{SIGNED}\nwindow = "all"',
    "ranges": "ranges = true",
}


def loaded_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("fpmon.")]
    return {
        f"{kernel.__module__}.{kernel.__name__}{signature}"
        for module in modules
        for kernel in vars(module).values()
        if isinstance(kernel, Dispatcher)
        for signature in kernel.signatures
    }


def live_through(text):
    """Quiet panes and crowded ones, with a restart after each."""
    rig, random = Rig(text), np.random.default_rng(0)
    for pane, count in enumerate([5, 6000, 6000, 0, 5, 0, 0, 5]):
        keys = random.zipf(1.1, count) % 2**32
        weights = random.choice([-2, 1, 0.5], count)
        events = [
            {"k": int(key) if key % 2 else f"{key}-{key + 9}", "w": weight, "g": int(key % 3)}
            for key, weight in zip(keys, weights, strict=True)
        ]
        rig.write(events, NOW + 5 * pane)
        rig.tick(NOW + 5 * pane + 5)
        rig = restarted(rig, text)


def kernels_left_cold(name):
    more = MONITORS[name] + '\nwindow = "10s"' * ("window" not in MONITORS[name])
    text = f'{SOCKET}format = "json"\n[monitors.m]\nkey = "k"\nstep = "5s"\nsize = 0.0625\n{more}'
    for step in warmup.steps(settings(text)):
        step()
    warm = loaded_kernels()
    assert warm
    live_through(text)
    return sorted(loaded_kernels() - warm)


def kernels_left_cold_by_attacks():
    for step in warmup.steps(settings(f"{SOCKET}[detection]\n[monitors.m]\nkey = 'k'")):
        step()
    warm = loaded_kernels()
    for scene in (FLOODS["ack_flood_on_a_busy_server"], PROBES["a_fast_sweep_from_outside"]):
        detector = play(scene)[1].detector
        detector.restore(detector.to_bytes())
    return sorted(loaded_kernels() - warm)


def kernels_loaded_by_building():
    limit = "[limits.busy]\nabove = '1 kpps'"
    assemble(validate(tomllib.loads(f"{starter()}\n{limit}")), seed=1)
    return loaded_kernels()


def test_no_method_needs_a_kernel_that_the_warm_up_has_not_loaded():
    command = [sys.executable, "-m", "tests.runtime.test_warmup"]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True)
    assert json.loads(done.stdout) == {name: [] for name in [*MONITORS, "detection"]}


def test_a_pipeline_is_built_without_a_kernel():
    """The daemon builds it before the warm-up, and compiling there would keep 55 MiB for good."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(kernels_loaded_by_building) == set()


if __name__ == "__main__":
    # A kernel stays loaded, so each monitor gets a process. They share what all of them need.
    warmup.scan(np.zeros(1, np.int64), 0, 0, 0, 0)
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        cold = {name: pool.apply(kernels_left_cold, [name]) for name in MONITORS}
        print(json.dumps(cold | {"detection": pool.apply(kernels_left_cold_by_attacks)}))
