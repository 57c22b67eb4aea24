"""A monitor's drifts as incidents, for where no detection makes incidents of them.

That is a configuration without `[detection]`, and the drifts in a state folder that is older than
its history.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace

from fpmon.detection.findings import Kind, Severity
from fpmon.drift import assessment
from fpmon.incidents.drifts import parties
from fpmon.incidents.incident import Drift, Incident
from fpmon.incidents.words import drift_summary
from fpmon.monitors.spec import Spec


class DriftLog:
    """Tells which of one monitor's drifts are new, have changed, or are gone."""

    def __init__(self, monitor: str) -> None:
        self._monitor = monitor
        self._known: dict[str, Incident] = {}
        self._time = 0.0

    def update(
        self, spec: Spec, severity: Severity, drifts: Iterable[assessment.Incident], time: float
    ) -> list[Incident]:
        incidents = (_as_incident(self._monitor, spec, severity, drift) for drift in drifts)
        current = {incident.id: incident for incident in incidents}
        changed = [new for new in current.values() if new != self._known.get(new.id)]
        gone = [old for old in self.close() if old.id not in current]
        self._known, self._time = current, time
        return changed + gone

    def close(self) -> list[Incident]:
        """Return the open ones, ended at the last reading."""
        still_open = [incident for incident in self._known.values() if incident.end is None]
        return [replace(each, end=max(self._time, each.start)) for each in still_open]


def _as_incident(
    monitor: str, spec: Spec, severity: Severity, drift: assessment.Incident
) -> Incident:
    name = json.dumps([monitor, drift.group, drift.start]).encode()
    source, target = parties(drift, of_senders=spec.key.is_of_senders)
    gained, lost = (tuple(change.key for change in side) for side in (drift.gained, drift.lost))
    return Incident(
        id=hashlib.sha256(name).hexdigest()[:12],
        kind=Kind.DRIFT,
        severity=severity,
        start=drift.start,
        detected=drift.start,
        end=drift.end,
        summary=drift_summary(monitor, drift),
        source=source,
        target=target,
        rule=monitor,
        drifts=(Drift(monitor, drift.group, drift.start, drift.scores, gained, lost),),
    )
