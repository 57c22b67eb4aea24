"""Turns findings into incidents: opens them, keeps them up to date, and ends them.

A finding joins the open incident that has the same subject. An incident ends when it has had no
finding for its patience, and its `end` is then the time of its last traffic.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from ipaddress import ip_network

from fpmon.detection.findings import Finding, Kind, Party, Prefix, Severity, holds, party_name
from fpmon.drift.assessment import Incident as Drifting
from fpmon.incidents import words
from fpmon.incidents.drifts import AFTERMATH, Drifts, News
from fpmon.incidents.entry import FLOODS, PROBES, Entry, Subject, magnitude, subject_of
from fpmon.incidents.incident import Incident, Phase, Transition
from fpmon.sketches.packing import DamagedError, NewerVersionError

MAX_APART = 100
"""Open incidents of one severity and family of kinds. Any more are folded by prefix."""
MAX_FOLDS = 32
"""Beyond these, what is left of each severity and family goes into one."""
MAX_MEMBERS = 1000
"""The parties of a fold that are counted."""
MAX_ENDED = 100
MAX_DOWNTIME = 3600.0
"""An incident waits this long for time that is not observed, such as a restart."""
OFF = "off"
VERSION = 1

_REVIEW_SECONDS = 3.0
"""How often to look for incidents that have ended, while there are no findings."""
_FOLD_LENGTHS = {4: 16, 6: 32}

Silencer = Callable[[Incident, float], str | None]


class Tracker:
    def __init__(
        self, severities: Mapping[Kind, str] | None = None, silencer: Silencer | None = None
    ) -> None:
        self._entries: dict[str, Entry] = {}
        """By id: those that are open, and those that ended so lately that drift may follow."""
        self._by_subject: dict[Subject, list[Entry]] = {}
        self._drifts = Drifts()
        self._time: float | None = None
        self._is_restored = False
        self.opened: Counter[tuple[str, str]] = Counter()
        """By kind and severity."""
        self.open: tuple[Incident, ...] = ()
        """Pages first, then the oldest."""
        self.changed: tuple[Incident, ...] = ()
        """Those that the last `update` or `finish` changed in any way."""
        self.configure(severities, silencer)

    def configure(
        self,
        severities: Mapping[Kind, str] | None,
        silencer: Silencer | None,
        monitors: Collection[str] | None = None,
    ) -> None:
        """Take new settings. `monitors` names those whose drift is still watched."""
        self._severities, self._silencer = dict(severities or {}), silencer
        self._reviewed = -math.inf
        if monitors is not None:
            self._drifts.keep(monitors)

    def note_drift(
        self, monitor: str, severity: str, drifts: Sequence[Drifting], *, of_senders: bool = False
    ) -> None:
        """Take the `incidents` of a monitor's latest assessment, for the next `update`."""
        self._drifts.note(monitor, News(Severity(severity), drifts, of_senders))

    def update(
        self, time: float, detected: float, findings: Sequence[Finding], *, observed: bool = True
    ) -> list[Transition]:
        """Take the findings of the pane that ended at `time`, and was judged at `detected`."""
        elapsed = 0.0 if self._time is None else time - self._time
        if not observed or self._is_restored or elapsed < 0:  # none of these is a silence
            for entry in self._entries.values():
                if time - entry.last_seen <= MAX_DOWNTIME:
                    entry.reported += elapsed
        self._time, self._is_restored, self.changed = time, False, ()
        if not (
            findings
            or self._drifts
            or (self._entries and abs(time - self._reviewed) >= _REVIEW_SECONDS)
        ):
            return []
        self._reviewed = time
        before = self._incidents()
        for finding in findings:
            self._take(time, detected, finding)
        self._take_drifts(time, detected, waiting=True)
        self._expire(time, is_last=False)
        return self._publish(time, before)

    def finish(self, time: float) -> list[Transition]:
        """End the incidents whose traffic had stopped when the input ended."""
        before = self._incidents()
        self._take_drifts(time, time, waiting=False)
        self._expire(time, is_last=True)
        return self._publish(time, before)

    def to_bytes(self) -> bytes:
        entries = [entry.to_record() for entry in self._entries.values()]
        state = {"time": self._time, "entries": entries, "drifts": self._drifts.to_record()}
        return json.dumps({"version": VERSION} | state, separators=(",", ":")).encode()

    def restore(self, data: bytes) -> None:
        """Raises `DamagedError`, and is then as it was."""
        drifts = Drifts()
        try:
            state = json.loads(data)
            if state["version"] > VERSION:
                raise NewerVersionError(f"the incidents' format {state['version']} is a later one")
            entries = [Entry.from_record(record) for record in state["entries"]]
            time = None if state["time"] is None else float(state["time"])
            drifts.restore(state["drifts"])
        except DamagedError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise DamagedError("the stored incidents are damaged") from error
        self._entries = {entry.incident.id: entry for entry in entries}
        self._time, self._drifts, self._is_restored = time, drifts, True
        self._index()

    def _incidents(self) -> dict[str, Incident]:
        return {name: entry.incident for name, entry in self._entries.items()}

    def _open_entries(self) -> list[Entry]:
        return [entry for entry in self._entries.values() if entry.incident.end is None]

    def _take(self, time: float, detected: float, finding: Finding) -> Entry | None:
        severity = self._severities.get(finding.kind, finding.severity)
        if severity == OFF:
            return None
        finding = replace(finding, severity=Severity(severity))
        if entry := self._entry_for(finding):
            entry.take(time, finding)
            return entry
        family, alike = subject_of(finding)[0], self._open_entries()
        alike = [each for each in alike if _group_of(each.incident) == (family, finding.severity)]
        member = str(_main_party(finding))
        fold = next((each for each in alike if member in each.members), None)
        if fold or sum(not each.members for each in alike) >= MAX_APART:
            return self._fold(time, detected, finding, fold, alike)
        return self._open(time, detected, finding)

    def _open(
        self, time: float, detected: float, finding: Finding, *, listed: bool = True
    ) -> Entry:
        entry = Entry.open(time, detected, finding)
        while entry.incident.id in self._entries:
            entry.incident = replace(
                entry.incident, id=f"{(int(entry.incident.id, 16) + 1) % 2**32:08x}"
            )
        self._entries[entry.incident.id] = entry
        if listed:
            self._by_subject.setdefault(subject_of(finding), []).append(entry)
        return entry

    def _entry_for(self, finding: Finding) -> Entry | None:
        for entry in self._by_subject.get(subject_of(finding), ()):
            targets = entry.incident.target, finding.target
            if finding.kind not in PROBES or None in targets or targets[0] == targets[1]:
                return entry
        if finding.kind in FLOODS:
            return next(filter(lambda e: _grows_into(e, finding), self._open_entries()), None)
        return None

    def _fold(
        self, time: float, detected: float, finding: Finding, fold: Entry | None, alike: list[Entry]
    ) -> Entry:
        party = _main_party(finding)
        folds = {_main_party(each.incident): each for each in alike if each.members}
        place = _main_party(fold.incident) if fold else _fold_prefix(party)
        if place not in folds and sum(bool(e.members) for e in self._open_entries()) >= MAX_FOLDS:
            place = None
        fold = folds.get(place)
        members = fold.members if fold else []
        if str(party) not in members and len(members) < MAX_MEMBERS:
            members = [*members, str(party)]
        is_source = party is finding.source
        whole = Finding(
            fold.incident.kind if fold else finding.kind,
            finding.severity,
            finding.start,
            finding.last_seen,
            words.fold_summary(len(members), place, finding),
            source=(fold.incident.source if fold else place if is_source else None),
            target=(fold.incident.target if fold else None if is_source else place),
            patience=max(finding.patience, fold.patience if fold else 0.0),
        )
        fold = fold or self._open(time, detected, whole, listed=False)
        fold.take(time, whole)
        fold.members = members
        return fold

    def _take_drifts(self, time: float, detected: float, *, waiting: bool) -> None:
        verdicts = self._drifts.sort(time, self._entries.values(), waiting=waiting)
        for evidence, entry, finding in verdicts:
            entry = entry or self._take(time, detected, finding)
            self._drifts.assign(evidence, entry.incident.id if entry else None)
            if entry:
                entry.add_evidence(evidence)
            if entry and entry.incident.kind is Kind.DRIFT and entry.incident.end is None:
                entry.last_seen, entry.reported = max(entry.last_seen, finding.last_seen), time

    def _expire(self, time: float, *, is_last: bool) -> None:
        drifting = self._drifts.ongoing()
        for entry in self._open_entries():
            incident = entry.incident
            is_drift = incident.kind is Kind.DRIFT
            if is_drift and incident.id in drifting:
                entry.reported = time
                if incident.quiet_since is not None:
                    entry.incident = replace(incident, quiet_since=None)
            silence = abs(time - entry.reported)
            has_stopped = incident.id not in drifting if is_drift else silence > entry.refresh
            if has_stopped:
                entry.pause(time)
            is_off = self._severities.get(incident.kind) == OFF
            if is_off or (has_stopped and (is_last or silence > entry.patience)):
                entry.incident = replace(
                    entry.incident, end=max(entry.last_seen, incident.start), quiet_since=None
                )
                entry.reported = time

    def _publish(self, time: float, before: Mapping[str, Incident]) -> list[Transition]:
        transitions: list[Transition] = []
        changed = []
        for name, entry in self._entries.items():
            old = before.get(name)
            if self._silencer and (old is None or entry.incident.end is None):
                # By its traffic's time, so that it is not sent after a silence in which it stopped.
                is_drift = entry.incident.kind is Kind.DRIFT
                silence = self._silencer(
                    entry.incident, entry.reported if is_drift else entry.last_seen
                )
                if silence != entry.incident.silenced_by:
                    entry.incident = replace(entry.incident, silenced_by=silence)
            if entry.incident is not old and entry.incident != old:
                transitions += self._transitions(entry, old)
                changed.append(entry.incident)
        ended = [name for name, entry in self._entries.items() if entry.incident.end is not None]
        for place, name in enumerate(reversed(ended)):
            if place >= MAX_ENDED or abs(time - self._entries[name].reported) > AFTERMATH:
                del self._entries[name]
        self.changed = tuple(changed)
        if changed:
            self._index()
        return transitions

    def _transitions(self, entry: Entry, old: Incident | None) -> Iterable[Transition]:
        if old and old.end is not None:
            return []
        if old and (old.severity, entry.incident.severity) == (Severity.NOTICE, Severity.PAGE):
            entry.relabel()
        new = entry.incident
        phases = []
        if old is None or (old.silenced_by and not new.silenced_by):
            phases.append(Phase.START)
        elif new.end is None and (entry.differs_from(old) or old.silenced_by != new.silenced_by):
            phases.append(Phase.CHANGE)
        if old is None or (old.severity, new.severity) == (Severity.NOTICE, Severity.PAGE):
            self.opened[new.kind.value, new.severity.value] += 1
        if phases:
            entry.told_size = max(entry.told_size, magnitude(new.size))
        return [Transition(phase, new) for phase in (*phases, *[Phase.END] * (new.end is not None))]

    def _index(self) -> None:
        entries, self._by_subject = self._open_entries(), {}
        for entry in entries:
            if not entry.members:
                self._by_subject.setdefault(subject_of(entry.incident), []).append(entry)
        incidents = (entry.incident for entry in entries)
        self.open = tuple(sorted(incidents, key=lambda each: each.severity is not Severity.PAGE))


def _group_of(incident: Incident) -> tuple[Kind, Severity]:
    return subject_of(incident)[0], incident.severity


def _main_party(about: Finding | Incident) -> Party | None:
    _, _, source, target = subject_of(about)
    return source or target


def _fold_prefix(party: Party | None) -> Prefix | None:
    if not isinstance(party, Prefix):
        return None
    length = min(_FOLD_LENGTHS[party.version], party.prefixlen)
    return ip_network((party.network_address, length), strict=False)


def _grows_into(entry: Entry, flood: Finding) -> bool:
    """Say whether a flood is what an open incident has turned out to be."""
    incident = entry.incident
    if entry.members:
        return False
    if incident.kind in FLOODS:
        return holds(flood.target, incident.target)
    is_precursor = (
        incident.kind in (Kind.SURGE, Kind.PORT_SCAN) and incident.start >= flood.start - 60
    )
    senders = {share.name for share in flood.makeup.senders}
    is_same_sender = incident.source is None or party_name(incident.source) in senders
    return is_precursor and incident.target == flood.target and is_same_sender
