"""Finds sweeps, port scans, brute force and spam: clients with far more contacts than usual.

For the first minutes there are no habits to compare with, so only what no ordinary host does pages.
What the hosts did meanwhile is then adopted as their habits.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fpmon.detection.findings import Finding, Party
from fpmon.detection.hosts import intake
from fpmon.detection.hosts.contacts import EVERY_WAY, RecentContacts
from fpmon.detection.hosts.coverage import Coverage
from fpmon.detection.hosts.probe import FRESH_SECONDS, Probe
from fpmon.detection.hosts.questions import EASE, LEAST_SWEPT, Habits, Question
from fpmon.detection.hosts.records import ANSWERED, INTERNAL, OUTBOUND, TCP
from fpmon.detection.stored import StoredPrefix
from fpmon.enrich import DIRECTIONS, Networks
from fpmon.kernels.arrays import Records, Word
from fpmon.sketches.stratified import Mask

LEARNING_SECONDS = 360.0
"""Long enough to see a poll of every five minutes come round again."""
MAX_PROBES = 2048

_STANDING_SECONDS = 120.0
"""Mail or logins that begin later than this after the first event are no habit from before."""
_POLLING_SECONDS = 80.0
"""Until then, a health check of inside hosts that fails has not yet been seen to repeat."""
_CLEAR_FACTOR = 10
_REPORTING_SECONDS = 30.0
_MAX_JUDGED = 128
"""For each question at one time. The others wait for the next."""
_MAX_TARGETS = 4
"""For one client. Its further port scans or brute force go unlisted."""


@dataclass(slots=True)
class Report:
    client: StoredPrefix
    time: float
    patience: float


class Probes:
    def __init__(self, secret: Word, coverage: Coverage) -> None:
        self._coverage = coverage
        self.contacts = RecentContacts(secret)
        self.habits = Habits(secret)
        self.reports: dict[int, Report] = {}
        """The groups that have been reported, until they have paused for too long."""

    def find(
        self,
        now: float,
        age: float,
        seconds: float | None,
        networks: Networks,
        *,
        inside_only: bool,
    ) -> list[Finding]:
        """Ask every question, and learn from `seconds` of traffic; if None, adopt it as habit.

        `age` is the time for which traffic has been observed.
        """
        self._expire(now)
        rows = everyone = self.contacts.rows
        if is_learning := seconds != 0:
            asked = np.full(len(rows), EVERY_WAY, np.uint8)
        else:
            since = now - FRESH_SECONDS
            rows, asked = self.contacts.busy(EASE * LEAST_SWEPT, since, inside_only=inside_only)
        if not len(rows):
            return []
        if is_learning or age < LEARNING_SECONDS:
            self.habits.note_receivers(everyone)
        has_successes = bool(
            ((everyone["proto"] == TCP) & (everyone["marks"] & ANSWERED > 0)).any()
        )
        findings, is_early = [], age < LEARNING_SECONDS or seconds is None
        for question in self.habits.questions(
            rows, asked, self._are_known(rows), now, has_successes=has_successes
        ):
            is_habit = np.ones(len(question.least), np.bool_)
            for index, probe in self._attacks(question, now, now - age if is_early else None):
                is_habit[index], key = False, int(question.counts.keys[index])
                if probe and (key in self.reports or len(self.reports) < MAX_PROBES):
                    findings.append(finding := probe.finding(everyone, networks))
                    self.reports[key] = Report(probe.source, now, finding.patience)
            if seconds is None and not question.is_about_failures:
                is_habit &= _are_standing(question, now - age)
            if is_learning:
                self.habits.learn(question, is_habit, seconds)
        return _fewest(findings)

    def _expire(self, now: float) -> None:
        """Forget an attack that is over, or the client's next stray failures would revive it."""
        over = [key for key, each in self.reports.items() if abs(now - each.time) > each.patience]
        if over:
            clients = {self.reports.pop(key).client for key in over}
            clients -= {report.client for report in self.reports.values()}
            self.contacts.forget(list(clients))

    def _are_known(self, rows: Records) -> Mask:
        """Where replies go unreported, only TCP's flags tell whether a contact has failed."""
        is_two_way = np.ones(len(DIRECTIONS), np.bool_)
        is_two_way[self._coverage.one_way_directions()] = False
        has_flags = not self._coverage.lacks(intake.NO_FLAGS)
        known: Mask = is_two_way.take(rows["direction"]) | ((rows["proto"] == TCP) & has_flags)
        return known

    def _attacks(
        self, question: Question, now: float, began: float | None
    ) -> Iterator[tuple[int, Probe | None]]:
        """Yield the groups that are attacks, each with its `Probe` if there is news to report.

        `began` is the time of the first event for as long as there are no habits.
        """
        kind, counts, _ = question
        found = self.habits.standing_out(question, self.reports)
        if not len(found):
            return
        is_inside = counts.firsts["direction"][found] & OUTBOUND > 0
        if began is not None:
            is_kept = ~is_inside | _are_clear(question, began, now)[found]
            found, is_inside = found[is_kept], is_inside[is_kept]
        latest = np.zeros(len(counts.keys), np.uint32)
        np.maximum.at(latest, counts.groups.of_row, np.ascontiguousarray(counts.rows["seen"]))
        judged = 0
        for index in found[np.lexsort((-counts.failed[found], ~is_inside))].tolist():
            report = self.reports.get(int(counts.keys[index]))
            is_due = report is None or (
                abs(now - report.time) >= _REPORTING_SECONDS and latest[index] > report.time
            )
            if (
                judged >= _MAX_JUDGED
                or not is_due
                or latest[index] < now - FRESH_SECONDS - _REPORTING_SECONDS
            ):
                yield index, None
                continue
            judged += 1
            probe = Probe(kind, counts.rows.compress(counts.groups.of_row == index), now)
            if not probe.is_harmless(self.contacts.rows):
                yield index, probe if report or probe.is_going_on() else None


def _are_standing(question: Question, began: float) -> Mask:
    counts = question.counts
    return counts.groups.sums(counts.rows["first"] <= began + _STANDING_SECONDS) > 0


def _are_clear(question: Question, began: float, now: float) -> Mask:
    """Say which groups are attacks, whatever the hosts' habits may turn out to be."""
    _, counts, least = question
    is_marked = (counts.firsts["proto"] == TCP) | (counts.failed >= _CLEAR_FACTOR * least)
    if now - began < _POLLING_SECONDS:
        is_marked &= counts.firsts["direction"] != INTERNAL
    is_clear: Mask = question.are_probing() & is_marked
    return is_clear if question.is_about_failures else is_clear | ~_are_standing(question, began)


def _fewest(findings: Sequence[Finding]) -> list[Finding]:
    """Keep one sweep or spam for each client, or else a few of its port scans and brute force."""
    listed: Counter[Party | None] = Counter()
    kept = []
    for finding in findings:
        if listed[finding.source] < _MAX_TARGETS:
            listed[finding.source] += _MAX_TARGETS if finding.target is None else 1
            kept.append(finding)
    return kept
