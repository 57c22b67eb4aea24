"""Delivers each transition to the hooks that want it, at least once. It lives on the event loop."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from fpmon.config.hooks import HookConfig
from fpmon.hooks import stored
from fpmon.hooks.delivery import DeliveryError, deliver
from fpmon.hooks.message import Message
from fpmon.hooks.outbox import Outbox
from fpmon.hooks.status import HookStatus
from fpmon.incidents.incident import Incident, Transition

log = logging.getLogger(__name__)

STOP_SECONDS = 2.0
"""How long a stop waits for deliveries. What is left goes out after the next start."""
DISK_SECONDS = 1.0
"""How long a message waits to be on disk before it is sent all the same."""
FAILURE_PAUSE_SECONDS = 0.5
"""A failed attempt keeps its turn for this long, so a long queue cannot fail in a tight loop."""


@dataclass(slots=True)
class _Hook:
    settings: HookConfig
    outbox: Outbox = field(default_factory=Outbox)
    status: HookStatus = field(default_factory=HookStatus)
    sending: int = 0


class Dispatcher:
    """Without a `directory`, what is undelivered at a stop is lost."""

    def __init__(
        self, hooks: Mapping[str, HookConfig], directory: Path | None = None, page_url: str = ""
    ) -> None:
        self._hooks = {name: _Hook(settings) for name, settings in hooks.items()}
        self._directory = directory
        self._page_url = page_url
        self._wake = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._saving = asyncio.Lock()
        self._changes = self._saved_changes = 0

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Raises `OSError` if the stored queue cannot be read."""
        await self._restore()
        scheduler = asyncio.create_task(self._schedule())
        try:
            yield
        finally:
            scheduler.cancel()
            await self._finish()

    def configure(self, hooks: Mapping[str, HookConfig], page_url: str = "") -> None:
        """A hook keeps its queue for as long as it keeps its name."""
        for name in self._hooks.keys() - hooks.keys():
            _warn_of_removal(name, self._hooks.pop(name).outbox.queued)
            self._changes += 1
        for name, settings in hooks.items():
            self._hooks.setdefault(name, _Hook(settings)).settings = settings
        self._page_url = page_url
        self._wake.set()

    def submit(self, transitions: Iterable[Transition]) -> None:
        for phase, incident in transitions:
            message = Message(phase, replace(incident, sizes=()), time.time())
            for name, hook in self._hooks.items():
                queued, dropped = hook.outbox.queued, hook.outbox.dropped
                hook.outbox.add(message, wanted=hook.settings.wants(incident))
                if hook.outbox.queued != queued:
                    self._note_change()
                if hook.outbox.dropped != dropped:
                    log.error("hook %s: no room for the %s of %s", name, phase, incident.id)

    def reconcile(self, open_incidents: Iterable[Incident]) -> None:
        """Call it now and then with all that are open. It makes up for a lost start or end."""
        open_now = {incident.id: incident for incident in open_incidents}
        for hook in self._hooks.values():
            wanted = filter(hook.settings.wants, open_now.values())
            if hook.outbox.reconcile(open_now, wanted, time.monotonic(), time.time()):
                self._note_change()

    async def flush(self) -> None:
        """Make all that was submitted durable. Raises `OSError`."""
        if self._directory is None:
            return
        if await asyncio.to_thread(stored.is_missing, self._directory):
            self._changes += any(any(hook.outbox.contents()) for hook in self._hooks.values())
        if self._saved_changes < self._changes:
            # Shielded, since a write on its thread cannot be stopped and must keep the lock.
            failure = await asyncio.shield(self._save(self._directory, self._changes))
            if failure:
                raise failure

    def status(self) -> dict[str, HookStatus]:
        return {
            name: replace(
                hook.status,
                receiver="command" if hook.settings.command else "webhook",
                queued=hook.outbox.queued,
                waiting_since=hook.outbox.oldest,
                dropped=hook.outbox.dropped,
            )
            for name, hook in self._hooks.items()
        }

    def _note_change(self) -> None:
        self._changes += 1
        self._wake.set()

    async def _restore(self) -> None:
        found = await asyncio.to_thread(stored.load, self._directory) if self._directory else {}
        for name, contents in found.items():
            if name in self._hooks:
                self._hooks[name].outbox = Outbox(contents)
            else:
                _warn_of_removal(name, len(contents.waiting))
                self._changes += 1

    async def _save(self, directory: Path, changes: int) -> OSError | None:
        async with self._saving:
            if self._saved_changes < changes:
                latest = self._changes
                contents = {name: hook.outbox.contents() for name, hook in self._hooks.items()}
                try:
                    await asyncio.to_thread(stored.save, directory, contents)
                except OSError as error:
                    log.error("cannot save the hooks' queue in %s: %s", directory, error.strerror)
                    return error
                self._saved_changes = latest
        return None

    async def _flush_briefly(self) -> None:
        with contextlib.suppress(OSError):  # a timeout is one too
            await asyncio.wait_for(self.flush(), DISK_SECONDS)

    async def _schedule(self) -> None:
        while True:
            self._wake.clear()
            pause = self._start_due() - time.monotonic()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause if math.isfinite(pause) else None):
                    await self._wake.wait()

    def _start_due(self) -> float:
        """Start what can be sent now, and return when there will be more, unless woken before."""
        later = math.inf
        for name, hook in self._hooks.items():
            free = max(hook.settings.concurrency - hook.sending, 0)
            for message in hook.outbox.take(free, time.monotonic()):
                hook.sending += 1
                task = asyncio.create_task(self._send(name, hook, message))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)
            if hook.sending < hook.settings.concurrency:
                later = min(later, hook.outbox.next_due())
        return later

    async def _send(self, name: str, hook: _Hook, message: Message) -> None:
        try:
            # Were a start sent first, a kill could leave no trace that its end is owed.
            await self._flush_briefly()
            await deliver(hook.settings, message.body(self._page_url))
        except Exception as error:  # whatever it is, the message must get its next attempt
            self._note_failure(name, hook, message, error)
            await asyncio.sleep(FAILURE_PAUSE_SECONDS)
        else:
            hook.outbox.delivered(message)
            hook.status = hook.status.after_delivery(time.time())
            self._note_change()
            await self._flush_briefly()
        finally:
            hook.sending -= 1
            self._wake.set()

    def _note_failure(self, name: str, hook: _Hook, message: Message, error: Exception) -> None:
        is_ours = not isinstance(error, DeliveryError)
        cause = f"met an internal error ({type(error).__name__})" if is_ours else str(error)
        hook.status = hook.status.after_failure(time.time(), cause)
        gave_up = hook.outbox.failed(message, time.monotonic(), time.time())
        self._changes += gave_up
        outcome = "is given up" if gave_up else "will be sent again"
        log.warning(
            "hook %s %s; the %s of %s %s", name, cause, message.phase, message.incident.id, outcome
        )

    async def _finish(self) -> None:
        deadline = time.monotonic() + STOP_SECONDS
        self._start_due()
        while self._tasks and (left := deadline - time.monotonic()) > 0:
            await asyncio.wait(self._tasks, timeout=left, return_when=asyncio.FIRST_COMPLETED)
            self._start_due()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        with contextlib.suppress(OSError):  # it is in the log
            await self.flush()


def _warn_of_removal(name: str, queued: int) -> None:
    if queued:
        log.warning("hook %s is no longer set up; its %d waiting messages are lost", name, queued)
