"""The outboxes on disk: one JSON file, which is replaced whole, so a kill leaves it whole."""

import json
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from fpmon.hooks.message import Message
from fpmon.hooks.outbox import Contents

log = logging.getLogger(__name__)

FILE_NAME = "hooks.json"
VERSION = 1


def load(directory: Path) -> dict[str, Contents]:
    """A file that cannot be understood is set aside: it must not keep the daemon from starting."""
    path = directory / FILE_NAME
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] != VERSION:
            raise ValueError(f"it has format {stored['version']}, and {VERSION} is known")
        return {
            name: Contents(
                tuple(map(Message.restored, outbox["waiting"])),
                tuple(map(Message.restored, outbox["open"])),
                tuple(map(str, outbox["remembered"])),
            )
            for name, outbox in stored["hooks"].items()
        }
    except FileNotFoundError:
        pass
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        aside = path.replace(path.with_suffix(".damaged"))
        log.error("the hooks' queue cannot be used (%s), and is set aside as %s", error, aside)
    return {}


def is_missing(directory: Path) -> bool:
    return not (directory / FILE_NAME).exists()


def save(directory: Path, outboxes: Mapping[str, Contents]) -> None:
    hooks = ", ".join(
        f'{json.dumps(name)}: {{"waiting": {_listed(waiting)}, "open": {_listed(still_open)}, '
        f'"remembered": {json.dumps(remembered)}}}'
        for name, (waiting, still_open, remembered) in outboxes.items()
    )
    draft = (directory / FILE_NAME).with_suffix(".draft")
    directory.mkdir(0o700, parents=True, exist_ok=True)
    with open(draft, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(f'{{"version": {VERSION}, "hooks": {{{hooks}}}}}\n')
        file.flush()
        os.fsync(file.fileno())
    draft.replace(directory / FILE_NAME)
    folder = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _listed(messages: Iterable[Message]) -> str:
    return f"[{', '.join(message.stored for message in messages)}]"
