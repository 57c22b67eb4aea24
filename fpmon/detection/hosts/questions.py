"""The ways in which contacts are grouped, and the groups that stand out from their habits.

| Kind | A group is | It counts |
|---|---|---|
| spam | a client's mail deliveries | servers |
| sweep | a client and a port, or a client's low TCP ports | failed contacts |
| sweep of logins | an inside client and a shell's port | connections to the outside |
| brute force | a client, a server and a login port | connections |
| port scan | a client and a server | failed ports |
"""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from fpmon.detection.findings import Kind
from fpmon.detection.hosts.baselines import Baselines
from fpmon.detection.hosts.contacts import (
    BY_CLIENT,
    BY_PORT,
    BY_SERVER,
    LONG_WINDOW,
    WINDOW,
    Counts,
)
from fpmon.detection.hosts.records import (
    ACCOUNT_PORTS,
    ANSWERED,
    INBOUND,
    INTERNAL,
    LOGIN,
    LOW_PORTS,
    OUTBOUND,
    SAMPLED,
    SHELL_PORTS,
    SMTP,
    TCP,
    sources,
    targets,
)
from fpmon.kernels.arrays import Bytes, Floats, Hashes, Integers, Records, Word
from fpmon.sketches.grouping import hash_columns
from fpmon.sketches.stratified import Mask

LEAST_SWEPT, LEAST_PORTS, LEAST_BLOCK, LEAST_LOGINS, LEAST_MAIL_SERVERS = 40, 60, 150, 50, 40
"""Contacts within the window."""
LEAST_SLOW = 100
"""Failed contacts within the long window."""
LEAST_LOGIN_HOSTS = 100
"""For a sweep of logins."""
TIMES_HABIT = 4.0
FAILED_SHARE, INTERNAL_FAILED_SHARE = 0.7, 0.5
"""The operator's own subnets are more densely used than the Internet, so more of them answers."""
SAMPLED_FAILED_SHARE = 0.8
"""Sampling parts a UDP or ICMP question from its answer, so half of the contacts seem to fail."""
EASE = 0.5
"""A group that has been reported goes on until it falls below this share of its thresholds."""
PURE_SHARE = 0.9
"""No working program fails this often on hosts that it has not tried before."""

_COMMON_PORTS = (53, 80, 123, 443)
"""Every host tries these on many others, and all its tries fail when the uplink does."""
_COMMON_FACTOR, _ACCOUNT_FACTOR, _RECEIVER_FACTOR = 2.5, 4.0, 3.0
_SERVER_HABIT = 5.0
"""A host that habitually delivers to this many mail servers is one itself."""
_ACCEPTS_MAIL = 0.25
"""A baseline of 1 takes a day to fade to this."""
_MORE_THAN_BEFORE = 1.5
_LEAST_LEARNED = 3


class Question(NamedTuple):
    kind: Kind
    counts: Counts
    least: Floats
    """For each group."""

    @property
    def is_about_failures(self) -> bool:
        return self.kind in (Kind.SWEEP, Kind.PORT_SCAN)

    def are_probing(self) -> Mask:
        """Say which groups only ever fail, on ever new hosts or ports."""
        _, _, _, failed, answered, _, repeated = self.counts
        is_probing: Mask = (failed >= PURE_SHARE * (failed + answered)) & (repeated < failed / 2)
        return is_probing


class Habits:
    """Each group's usual counts."""

    def __init__(self, secret: Word) -> None:
        self._secret = secret
        self.failed, self.answered = Baselines(4.0), Baselines(4.0)

    def questions(
        self, rows: Records, asked: Bytes, is_known: Mask, now: float, *, has_successes: bool
    ) -> Iterator[Question]:
        """Group contacts in the ways that are `asked` of each.

        `is_known` says for which of them the input tells of success.
        """
        is_login, is_tcp = rows["marks"] & LOGIN > 0, rows["proto"] == TCP
        service = rows["port"].astype(np.uint64) << np.uint64(8) | rows["proto"]
        protocols, is_try = service & np.uint64(0xFF), ~is_login & is_known
        clients = sources(rows).keys(self._secret)
        pairs = targets(rows).keys(clients)
        by_port, by_server, by_client = (asked & way > 0 for way in (BY_PORT, BY_SERVER, BY_CLIENT))

        def count(number: int, chosen: Mask, starts: Hashes, parts: Hashes) -> Counts:
            keys = hash_columns(starts[chosen], parts[chosen] | np.uint64(number << 32))
            return Counts.of(rows.compress(chosen), keys, now)

        is_mail = ~is_login & is_tcp & (rows["port"] == SMTP) & (rows["direction"] & OUTBOUND > 0)
        if (is_mail := is_mail & by_port).any():
            counts = count(0, is_mail, clients, service)
            yield Question(Kind.SPAM, counts, self._least_spam(counts))
        if (is_try & by_port).any():
            counts = count(1, is_try & by_port, clients, service)
            # A firewall may log only the first packet of each connection, which then seems to fail.
            factor = _COMMON_FACTOR if has_successes else 10 * _COMMON_FACTOR
            is_common = _is_among(counts.firsts["port"], _COMMON_PORTS)
            yield Question(Kind.SWEEP, counts, LEAST_SWEPT * np.where(is_common, factor, 1))
        is_low = is_try & by_client & is_tcp & (rows["port"] < LOW_PORTS)
        if (is_low := is_low & ~_is_among(rows["port"], _COMMON_PORTS)).any():
            counts = count(2, is_low, clients, protocols)
            yield Question(Kind.SWEEP, counts, np.full(len(counts.keys), float(LEAST_BLOCK)))
        is_guess = is_login & by_port & (rows["marks"] & ANSWERED == 0)
        is_shell = is_guess & _is_among(rows["port"], tuple(SHELL_PORTS))
        if (is_shell := is_shell & (rows["direction"] == OUTBOUND)).any():
            counts = count(5, is_shell, clients, service)
            least = np.full(len(counts.keys), float(LEAST_LOGIN_HOSTS))
            yield Question(Kind.BRUTE_FORCE, counts, least)
        if is_guess.any():
            counts = count(3, is_guess, pairs, service)
            is_own = counts.firsts["direction"] != INBOUND
            is_program = is_own & _is_among(counts.firsts["port"], tuple(ACCOUNT_PORTS))
            factors = np.where(is_program, _ACCOUNT_FACTOR, 1)
            yield Question(Kind.BRUTE_FORCE, counts, LEAST_LOGINS * factors)
        if (is_try & by_server).any():
            counts = count(4, is_try & by_server, pairs, protocols)
            yield Question(Kind.PORT_SCAN, counts, np.full(len(counts.keys), float(LEAST_PORTS)))

    def standing_out(self, question: Question, reported: Container[int]) -> Integers:
        _, counts, least = question
        found = np.flatnonzero(counts.failed_long + counts.answered >= EASE * least)
        if not len(found):
            return found
        keys, failed, least = counts.keys[found], counts.failed[found], least[found]
        usual_failed, usual_answered = self.failed.get(keys), self.answered.get(keys)
        total, usual = failed + counts.answered[found], usual_failed + usual_answered
        ease = np.array([EASE if key in reported else 1 for key in keys.tolist()])
        if not question.is_about_failures:
            return found.compress(total >= ease * np.maximum(least, TIMES_HABIT * usual))
        is_fast = failed >= ease * np.maximum(least, TIMES_HABIT * usual_failed)
        is_fast &= failed >= ease * _least_failed_shares(counts.firsts.take(found)) * total
        # A monitor whose targets go down fails as often, but tries no more hosts than before.
        is_fast &= total >= ease * _MORE_THAN_BEFORE * usual
        habit = LONG_WINDOW / WINDOW * (TIMES_HABIT * usual_failed + usual_answered)
        least_slow = np.maximum(LEAST_SLOW * np.maximum(least / LEAST_PORTS, 1), habit)
        is_slow = (counts.failed_long[found] >= ease * least_slow) & (failed > PURE_SHARE * total)
        return found.compress(is_fast | is_slow)

    def learn(self, question: Question, chosen: Mask, seconds: float | None) -> None:
        counts, least = question.counts, _LEAST_LEARNED
        # A scan that is too slow to have been reported yet must not become a habit.
        chosen = chosen & (counts.failed + counts.answered >= least) & ~question.are_probing()
        self.failed.learn(counts.keys[chosen], counts.failed[chosen], seconds)
        self.answered.learn(counts.keys[chosen], counts.answered[chosen], seconds)
        if question.is_about_failures:
            # One good round shows how many inside hosts a monitor polls, however seldom.
            chosen &= counts.firsts["direction"] == INTERNAL
            chosen &= counts.answered >= np.maximum(2 * counts.failed, EASE * LEAST_SWEPT)
            self.answered.learn(counts.keys[chosen], counts.answered[chosen], None)

    def note_receivers(self, rows: Records) -> None:
        """Remember the inside hosts that accept mail."""
        accepted = (rows["port"] == SMTP) & (rows["proto"] == TCP) & (rows["marks"] & ANSWERED > 0)
        rows = rows.compress(accepted & (rows["direction"] & INBOUND > 0))
        hosts = np.unique(targets(rows).keys(self._secret))
        self.answered.learn(hosts, np.ones(len(hosts)), None)

    def _least_spam(self, counts: Counts) -> Floats:
        accepts = self.answered.get(sources(counts.firsts).keys(self._secret)) > _ACCEPTS_MAIL
        is_sampled = counts.firsts["marks"] & SAMPLED > 0
        is_server = self.answered.get(counts.keys) >= np.where(is_sampled, 1, _SERVER_HABIT)
        least = LEAST_MAIL_SERVERS * np.where(accepts, _RECEIVER_FACTOR, 1)
        return np.where(is_server, np.inf, least)


def _least_failed_shares(rows: Records) -> Floats:
    is_parted = (rows["marks"] & SAMPLED > 0) & (rows["proto"] != TCP)
    shares = np.where(rows["direction"] == INTERNAL, INTERNAL_FAILED_SHARE, FAILED_SHARE)
    return np.where(is_parted, SAMPLED_FAILED_SHARE, shares)


def _is_among(ports: Records, listed: tuple[int, ...]) -> Mask:
    table = np.zeros(max(listed) + 2, np.bool_)
    table[list(listed)] = True
    return table.take(ports, mode="clip")
