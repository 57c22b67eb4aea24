"""Says what a monitor's drift is: evidence of an incident, a return to normal, or news."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import TypeAdapter

from fpmon.detection.findings import Finding, Kind, Party, Prefix, Severity, holds
from fpmon.drift.assessment import Change
from fpmon.drift.assessment import Incident as Drifting
from fpmon.incidents import words
from fpmon.incidents.entry import FLOODS, Entry
from fpmon.incidents.incident import Drift

WAITS = {Severity.PAGE: 30.0, Severity.NOTICE: 120.0}
"""How long a drift waits for detection to explain it. Scans and outages take a minute or two."""
AFTERMATH = 600.0
"""For this long after an incident, the monitors' windows and baselines may still show it."""
MAX_REMEMBERED = 256

_TOGETHER = 150.0
"""Things that begin within this many seconds of each other are taken to have one cause."""
_PATIENCE = 120.0
_RETURN_MEMORY = 86400.0
_KEYS_KEPT = 5
_STANDS_OUT = 4.0
_WIDEST_KEY = {4: 16, 6: 32}
_NO_INCIDENT = ""


@dataclass(slots=True)
class _Watched:
    monitor: str
    group: str
    start: float
    noticed: float
    incident: str | None = None
    """The id of the incident that it belongs to. None while it waits."""
    is_over: bool = False


@dataclass(slots=True)
class _Past:
    """A key that a drift moved, and which way."""

    monitor: str
    key: str
    rose: bool
    time: float


class News(NamedTuple):
    """A monitor's latest drifts."""

    severity: Severity
    drifts: Sequence[Drifting]
    of_senders: bool
    """Whether its keys stand for senders."""


class Verdict(NamedTuple):
    evidence: Drift
    entry: Entry | None
    """None if it is to be an incident of its own."""
    finding: Finding


_Stored = tuple[list[_Watched], list[_Past]]


class Drifts:
    def __init__(self) -> None:
        self._latest: dict[str, News] = {}
        self._watched: dict[tuple[str, str, float], _Watched] = {}
        self._past: list[_Past] = []
        self._unsettled: set[str] = set()
        """The monitors that have news, or a drift that waits."""

    def __bool__(self) -> bool:
        return bool(self._unsettled)

    def note(self, monitor: str, news: News) -> None:
        """A drift that is over when it is first noted comes from stored state, and is no news."""
        before = self._latest[monitor].drifts if monitor in self._latest else ()
        noted = {(monitor, drift.group, drift.start) for drift in before}
        for drift in news.drifts:
            if drift.end is not None and (key := (monitor, drift.group, drift.start)) not in noted:
                self._watched.setdefault(key, _Watched(*key, drift.end, _NO_INCIDENT, True))
        if news.drifts or monitor in self._latest:
            self._latest[monitor] = news
            self._unsettled.add(monitor)

    def ongoing(self) -> set[str | None]:
        """Return the ids of the incidents that have a drift which is not over."""
        return {each.incident for each in self._watched.values() if not each.is_over}

    def keep(self, monitors: Collection[str]) -> None:
        self._latest = {name: last for name, last in self._latest.items() if name in monitors}
        self._watched = {key: each for key, each in self._watched.items() if key[0] in monitors}
        self._unsettled &= set(monitors)

    def sort(self, time: float, entries: Collection[Entry], *, waiting: bool) -> Iterator[Verdict]:
        """Go through the news. `entries` is a live view of the open and lately ended incidents."""
        monitors, self._unsettled = sorted(self._unsettled), set()
        for monitor in monitors:
            news = self._latest[monitor]
            listed = {(monitor, drift.group, drift.start): drift for drift in news.drifts}
            for key in [key for key in self._watched if key[0] == monitor and key not in listed]:
                del self._watched[key]
            for key, drift in listed.items():
                watched = self._watched.setdefault(key, _Watched(*key, time))
                if not watched.is_over:
                    wait = WAITS[news.severity] * waiting
                    yield from self._judge(time, watched, drift, news, wait, entries)

    def assign(self, evidence: Drift, incident: str | None) -> None:
        key = evidence.monitor, evidence.group, evidence.start
        self._watched[key].incident = incident or _NO_INCIDENT

    def to_record(self) -> object:
        return TypeAdapter(_Stored).dump_python((list(self._watched.values()), self._past))

    def restore(self, record: object) -> None:
        watched, self._past = TypeAdapter(_Stored).validate_python(record)
        self._watched = {(each.monitor, each.group, each.start): each for each in watched}

    def _judge(
        self,
        time: float,
        watched: _Watched,
        drift: Drifting,
        news: News,
        wait: float,
        entries: Collection[Entry],
    ) -> Iterator[Verdict]:
        entry, is_new = None, watched.incident is None
        if is_new:
            causes = (each for each in entries if _explains(each, drift))
            entry = min(causes, key=lambda each: _distance(each, drift), default=None)
            if entry is None and self._is_return(time, watched.monitor, drift):
                watched.incident, is_new = _NO_INCIDENT, False
            elif entry is None and time - watched.noticed < wait:
                self._unsettled.add(watched.monitor)
                return
            else:
                entry = entry or _drift_beside(entries, watched.monitor, drift, news.severity)
                self._remember(time, watched.monitor, drift)
        else:
            entry = next((each for each in entries if each.incident.id == watched.incident), None)
        watched.is_over = drift.end is not None
        if entry or is_new:
            keys = (tuple(c.key for c in side[:_KEYS_KEPT]) for side in (drift.gained, drift.lost))
            evidence = Drift(watched.monitor, drift.group, drift.start, dict(drift.scores), *keys)
            yield Verdict(evidence, entry, _finding(watched.monitor, news, drift))

    def _is_return(self, time: float, monitor: str, drift: Drifting) -> bool:
        """Say whether a drift only undoes an earlier one, whose level had become the normal."""
        change = words.leading_change(drift)
        for past in reversed(self._past):
            if change and (past.monitor, past.key) == (monitor, change.key):
                return time - past.time <= _RETURN_MEMORY and past.rose != _rose(change)
        return False

    def _remember(self, time: float, monitor: str, drift: Drifting) -> None:
        if change := words.leading_change(drift):
            self._past = [*self._past, _Past(monitor, change.key, _rose(change), time)][
                -MAX_REMEMBERED:
            ]


def _rose(change: Change) -> bool:
    return change.after > change.before


def parties(drift: Drifting, *, of_senders: bool) -> tuple[Party | None, Party | None]:
    """Return the source and the target. One of them is the key that moved most, if any did."""
    if (change := words.leading_change(drift)) is None:
        return None, None
    party = change.prefixes[0] if len(change.prefixes) == 1 else change.key
    return (party, None) if of_senders else (None, party)


def _finding(monitor: str, news: News, drift: Drifting) -> Finding:
    source, target = parties(drift, of_senders=news.of_senders)
    last_seen = drift.start if drift.end is None else drift.end
    summary = words.drift_summary(monitor, drift)
    return Finding(
        Kind.DRIFT, news.severity, drift.start, last_seen, summary, source=source, target=target,
        rule=monitor, patience=_PATIENCE,
    )  # fmt: skip


def _explains(entry: Entry, drift: Drifting) -> bool:
    incident = entry.incident
    if incident.kind is Kind.DRIFT or incident.start > (drift.end or math.inf) + _TOGETHER:
        return False
    stopped = incident.end or incident.quiet_since or math.inf
    begins_with = abs(drift.start - incident.start) <= _TOGETHER and drift.start <= stopped
    follows = abs(drift.start - min(stopped, entry.last_seen)) <= _TOGETHER
    is_rise = (change := words.leading_change(drift)) is not None and _rose(change)
    if incident.kind is Kind.OUTAGE:
        return begins_with or not is_rise or (incident.end is not None and follows)
    if drift.start > stopped + (_TOGETHER if is_rise else AFTERMATH):
        return False
    if _names_party(entry, _leading_changes(drift)):
        return True
    # The keys of a crowd, such as a flood's senders, cannot be known, but its times can.
    is_major = incident.severity is Severity.PAGE or incident.kind in (*FLOODS, Kind.SURGE)
    ports = {share.name for share in (*incident.makeup.source_ports, *incident.makeup.target_ports)}
    is_related = is_major or (change is not None and change.key in ports)
    is_fall = follows and not is_rise and stopped < math.inf
    return is_related and (begins_with or is_fall) and not _has_own_cause(drift)


def _distance(entry: Entry, drift: Drifting) -> tuple[bool, float]:
    """Rank the incidents that could explain a drift: by their parties, and then by their starts."""
    return not _names_party(entry, _leading_changes(drift)), abs(drift.start - entry.incident.start)


def _leading_changes(drift: Drifting) -> list[Change]:
    return [*drift.gained[:3], *drift.lost[:3]]


def _names_party(entry: Entry, changes: Iterable[Change]) -> bool:
    return any(
        holds(party, key) or (holds(key, party) and _is_narrow(key))
        for change in changes
        for key in change.prefixes
        for party in (entry.incident.source, entry.incident.target)
    )


def _is_narrow(key: Prefix) -> bool:
    return key.prefixlen >= _WIDEST_KEY[key.version]


def _has_own_cause(drift: Drifting) -> bool:
    """Say whether one host rose far more than any other key."""
    if not drift.gained or not any(key.num_addresses == 1 for key in drift.gained[0].prefixes):
        return False
    rises = [change.after - change.before for change in drift.gained[:2]]
    return words.leading_change(drift) is drift.gained[0] and rises[0] >= _STANDS_OUT * sum(
        rises[1:]
    )


def _drift_beside(
    entries: Iterable[Entry], monitor: str, drift: Drifting, severity: Severity
) -> Entry | None:
    """Find an open drift incident with the same cause: begun together, or on the same key."""
    for entry in entries:
        incident = entry.incident
        if incident.kind is Kind.DRIFT and incident.end is None and incident.severity is severity:
            is_same = (incident.rule, incident.drifts[0].group if incident.drifts else "") == (
                monitor,
                drift.group,
            )
            if (
                is_same
                or abs(drift.start - incident.start) <= _TOGETHER
                or _names_party(entry, drift.gained[:1])
            ):
                return entry
    return None
