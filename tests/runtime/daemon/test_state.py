"""The state folder outlasts typos and accidents."""

import asyncio
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from fpmon.cli.check import check
from fpmon.runtime.daemon import Daemon
from fpmon.sources.base import StartError
from fpmon.storage.store import MAX_SET_ASIDE, SET_ASIDE_DAYS, StateError, Store
from tests.support.pipelines import settings
from tests.support.senders import Inlet, keyed
from tests.support.servers import Fpmon, eventually

MONITOR = '[monitors.m]\nkey = "k"\nwindow = "all"\nstep = "100ms"\n'
TYPOS = {
    "key": (MONITOR.replace('"k"', '"kk"'), "monitors.m starts afresh, as it has another key;"),
    "name": (MONITOR.replace(".m]", ".n]"), "monitors.m is no longer in the settings;"),
}


class Site:
    def __init__(self, folder):
        self.inlet, self.state = Inlet(), folder / "state"

    def text(self, monitors=MONITOR):
        state = f'[state]\ndirectory = "{self.state}"\ninterval = "200ms"\n'
        return f'[http]\nlisten = "127.0.0.1:0"\n{state}{self.inlet.settings}{monitors}'

    def daemon(self, monitors=MONITOR):
        return Daemon(settings(self.text(monitors)))

    async def count(self, daemon, events, total):
        """Send events, and return the reading that holds `total`."""

        def read():
            reading = daemon.board.snapshot.monitors["m"].reading
            return reading and reading.groups[""].events == total and reading

        await asyncio.to_thread(self.inlet.send, keyed(events))
        return await asyncio.to_thread(eventually, read)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.mark.parametrize("typo", TYPOS)
async def test_what_a_typo_resets_comes_back_when_it_is_mended(
    site, typo, tmp_path, caplog, capsys
):
    mistyped, warning = TYPOS[typo]
    async with (daemon := site.daemon()).running():
        await site.count(daemon, 10, 10)
    (tmp_path / "config.toml").write_text(site.text(mistyped))
    check(config=tmp_path / "config.toml")
    assert warning in capsys.readouterr().out
    for _ in range(3):  # more starts than checkpoints are kept
        async with site.daemon(mistyped).running():
            pass
    assert caplog.text.count(warning) == 1
    async with (daemon := site.daemon()).running():
        await site.count(daemon, 5, 15)


async def test_a_reload_says_what_it_resets_and_the_next_brings_it_back(site, caplog):
    caplog.set_level(logging.INFO)
    mistyped, warning = TYPOS["key"]
    async with (daemon := site.daemon()).running():
        await site.count(daemon, 10, 10)
        await daemon.reload(settings(site.text(mistyped)))
        assert warning in caplog.text
        await site.count(daemon, 7, 0)
        await asyncio.sleep(0.3)
        await daemon.reload(settings(site.text()))
        assert "m: what it had learned under these settings is back" in caplog.text
        assert (await site.count(daemon, 5, 15)).coverage < 1


async def test_what_is_set_aside_goes_after_the_stated_time(site):
    async with (daemon := site.daemon()).running():
        await site.count(daemon, 10, 10)
        await daemon.reload(settings(site.text(TYPOS["key"][0])))
    (aside,) = site.state.glob("set-aside-*")
    assert aside.stat().st_mode & 0o077 == 0
    os.utime(aside, (0, time.time() - SET_ASIDE_DAYS * 86_400 - 1))
    async with (daemon := site.daemon()).running():
        await site.count(daemon, 5, 5)
    assert not aside.exists()


@pytest.mark.parametrize("is_moved", [False, True])
async def test_a_folder_that_is_deleted_is_made_and_locked_again(site, is_moved):
    async with (daemon := site.daemon()).running():
        await site.count(daemon, 10, 10)
        if is_moved:
            site.state.rename(site.state.with_name("moved"))
        else:
            shutil.rmtree(site.state, ignore_errors=True)
        await asyncio.to_thread(eventually, lambda: list(site.state.glob("checkpoint-*")))
        with pytest.raises(StateError, match="in use"), Store(site.state).locked():
            pass
    async with (daemon := site.daemon()).running():
        await site.count(daemon, 5, 15)


async def test_a_folder_that_cannot_be_written_is_refused_at_the_start(site):
    (site.state / "draft").mkdir(parents=True)  # permissions would not stop root
    with pytest.raises(StartError, match="cannot write to"):
        async with site.daemon().running():
            pass


def test_sighup_during_the_start_is_survived_and_a_failed_last_checkpoint_exits_with_1(tmp_path):
    def blocks_sighup():
        status = Path(f"/proc/{daemon.process.pid}/status").read_text()
        masks = [int(line.split()[1], 16) for line in status.splitlines() if "SigBlk" in line]
        return masks[0] >> signal.SIGHUP - 1 & 1

    daemon = Fpmon(tmp_path, f'[state]\ndirectory = "state"\n{Inlet().settings}{MONITOR}')
    command = [sys.executable, "-m", "fpmon", "run"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        daemon.process = process
        try:
            eventually(blocks_sighup)
            process.send_signal(signal.SIGHUP)
            assert any("reloaded" in line for line in process.stderr)
            (tmp_path / "state" / "draft").mkdir()
        finally:
            process.terminate()
        assert "the last checkpoint failed" in process.stderr.read()
    assert process.returncode == 1


def test_starts_that_keep_failing_do_not_push_out_what_was_set_aside(tmp_path):
    store = Store(tmp_path)
    for seed, starts in [(1, 1), (2, MAX_SET_ASIDE)]:
        store.draft(lambda _, seed=seed: {"seed": seed})
        store.commit()
        for _ in range(starts):
            store.set_aside()
    assert [each.document["seed"] for each in store.those_set_aside()] == [2, 1]
