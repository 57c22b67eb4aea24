"""Finds floods: hosts and prefixes that get far more unanswered packets than they normally do.

Each second, the heavy prefixes of the unanswered flows are held against their baselines. Only those
that stand out are then judged one by one, by the rules in `vectors`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from fpmon.detection.findings import Finding, Prefix, holds
from fpmon.detection.hosts import intake, vectors
from fpmon.detection.hosts.attack import PATIENCE, Attack
from fpmon.detection.hosts.baselines import Baselines
from fpmon.detection.hosts.carpets import SITE_LENGTH, find_carpets
from fpmon.detection.hosts.coverage import Coverage
from fpmon.detection.hosts.flows import LEAST_SAMPLES, Flows, within_any
from fpmon.detection.hosts.recent import RecentFlows
from fpmon.detection.hosts.records import (
    ANSWERED,
    COMPLETE,
    DATAGRAMS,
    FRAGMENTS,
    OTHER_ICMP,
    REFLECTED,
    RESETS,
    SYN_ACKS,
    VECTORS,
)
from fpmon.enrich import Networks
from fpmon.kernels.arrays import Hashes, Word
from fpmon.sketches.grouping import hash_columns
from fpmon.sketches.prefixes import Addresses, HeavyLevel, heavy_levels

LEVELS = {
    (32, 128): vectors.LEAST_OUTBOUND,
    (24, 64): 2500.0,
    (22, 56): 4000.0,
    (20, 48): 6000.0,
    (16, 32): 10000.0,
}
"""The prefix lengths of IPv4 and IPv6 that have baselines, and the least flood for each."""
TIMES_NORMAL = 4.0
MAX_ATTACKS = 512

_HOSTS, _SUBNETS = (32, 128), (24, 64)
_TIMES_ALL = 1.5
"""A flood adds packets. If they only lost their answers, the target or an exporter has failed."""
_LEAST_LEARNED = 20.0
_JUDGING_SECONDS = 5.0
_ATTACKS_A_SECOND = 12
_GROWTH = 1.5
"""A suspect that has grown by this factor is judged again at once."""
_MAX_JUDGED = 24
"""Suspects in one second. The others wait for the next."""
_JUDGED_ROWS = 12288
_COMPANIONS = (REFLECTED, FRAGMENTS, SYN_ACKS, RESETS, OTHER_ICMP)
"""What reflectors send beside their main answer. A little of these belongs to a flood."""
_COMPANION_SHARE = 0.01
_BY_CHANCE = 0.002
"""At most this share of a flood from random ports comes from those of reflectors."""
_LEAST_SPREAD = 4
"""With fewer targets, what is left in a carpet's prefix is a flood on each of them."""
_LEAST_MOVES = 6
_STANDS_OUT = 10.0
"""A host in a carpet is a victim of its own if it gets this many times the others' mean."""


class _Suspect(NamedTuple):
    prefix: Prefix
    vector: int


class Floods:
    def __init__(self, secret: Word, coverage: Coverage) -> None:
        self._secret, self._coverage = secret, coverage
        self.unanswered = Baselines(vectors.LEAST / 10)
        self.received = Baselines(vectors.LEAST)
        """Packets a second, by prefix and vector."""
        self.attacks: dict[Prefix, Attack] = {}
        self.judged: dict[int, tuple[float, float]] = {}
        """When each suspect was last judged, and its rate then."""

    @property
    def targets(self) -> list[Prefix]:
        return list(self.attacks)

    def find(self, now: float, recent: RecentFlows, networks: Networks) -> list[Finding]:
        for target in [t for t, each in self.attacks.items() if abs(now - each.judged) > PATIENCE]:
            del self.attacks[target]
        if recent.unanswered_rate < vectors.LEAST_OUTBOUND:
            return []
        unanswered = recent.unanswered()
        suspects = self._due_suspects(now, unanswered)
        if not suspects:
            return []
        findings = []
        hosts = list(dict.fromkeys(each.prefix for each in suspects if _is_host(each.prefix)))
        for host in hosts:
            if host not in self.attacks:
                self._follow(now, host)
        known = [
            carpet
            for carpet in self._carpets()
            if any(_overlap(carpet, each.prefix) for each in suspects)
        ]
        for carpet in _new_carpets(suspects, unanswered) + known:
            attack = next((self.attacks[c] for c in self._carpets() if _overlap(c, carpet)), None)
            if attack is None or attack.judged != now:
                whole = attack.target if attack and holds(attack.target, carpet) else carpet
                findings.append(self._judge(now, whole, attack, recent.flows(), networks))
        going_on = [c for c in self._carpets() if now - self.attacks[c].judged <= 2 * self._period]
        flows_to = cache(unanswered.to)
        for host in hosts:
            around = [self.attacks[carpet] for carpet in going_on if holds(carpet, host)]
            if all(not c.is_moving and _stands_out(host, flows_to(c.target)) for c in around):
                attack = self.attacks.get(host)
                findings.append(self._judge(now, host, attack, recent.flows(), networks))
        return [replace(each, refresh=2.4 * self._period) for each in findings if each]

    def learn(self, flows: Flows, seconds: float | None) -> None:
        """Learn from what is no attack: gradually, or at once if `seconds` is None."""
        if self.attacks:
            flows = flows.where(~within_any(flows.targets, self.targets))
        for baselines, part in ((self.unanswered, flows.unanswered), (self.received, flows)):
            least = _LEAST_LEARNED if baselines is self.unanswered else 5 * _LEAST_LEARNED
            if part.rate < least:
                continue
            levels = list(self._levels(part, least))
            if levels:
                keys = np.concatenate([level.keys[level.groups.first_rows] for level in levels])
                rates = np.concatenate([level.sums for level in levels])
                baselines.learn(keys[rates >= least], rates[rates >= least], seconds)

    @cached_property
    def _vector_keys(self) -> Hashes:
        """Not made at the start, which comes before the kernels are compiled."""
        return hash_columns(self._secret, np.arange(VECTORS))

    def _levels(self, flows: Flows, least: float) -> Iterator[HeavyLevel]:
        starts = self._vector_keys.take(flows.rows["vector"])
        return heavy_levels(flows.targets, flows.rates, starts, list(LEVELS), least)

    def _due_suspects(self, now: float, flows: Flows) -> list[_Suspect]:
        """Return those that stand out and have not just been judged, the widest prefixes first."""
        period = self._period
        self.judged = {
            key: last for key, last in self.judged.items() if 0 <= now - last[0] < period
        }
        due: list[_Suspect] = []
        for lengths, rows, keys, groups, rates in self._levels(flows, vectors.LEAST_OUTBOUND):
            heavy = np.flatnonzero(rates >= LEVELS[lengths])
            heavy = heavy[np.argsort(-rates[heavy], kind="stable")]
            firsts = groups.first_rows[heavy]
            unusual = rates[heavy] >= TIMES_NORMAL * self.unanswered.get(keys[firsts])
            room = len(due) + _MAX_JUDGED
            for first, rate in zip(firsts[unusual], rates[heavy][unusual].tolist(), strict=True):
                key, row = int(keys[first]), rows[first]
                if len(due) < room and rate >= _GROWTH * self.judged.get(key, (0, 0))[1]:
                    self.judged[key] = now, rate
                    prefix = flows.targets.prefix(row, lengths)
                    due.append(_Suspect(prefix, int(flows.rows["vector"][row])))
        return due

    @property
    def _period(self) -> float:
        """How often a suspect is judged. With many attacks it is longer, to bound the work."""
        return max(_JUDGING_SECONDS, len(self.attacks) / _ATTACKS_A_SECOND)

    def _carpets(self) -> list[Prefix]:
        return [target for target in self.attacks if not _is_host(target)]

    def _follow(self, now: float, host: Prefix) -> None:
        """If a flood has left several of a new victim's neighbours in turn, watch their subnet."""
        subnet = host.supernet(new_prefix=_SUBNETS[host.version == 6])
        paused = now - 2 * self._period
        left = [a for a in self.attacks.values() if a.judged < paused and holds(subnet, a.target)]
        if len({each.found for each in left}) < _LEAST_MOVES:
            return
        if not any(_overlap(carpet, subnet) for carpet in self._carpets()):
            for each in left:
                del self.attacks[each.target]
            self.attacks[subnet] = Attack(subnet, now, paused - 1, is_moving=True)

    def _judge(
        self, now: float, target: Prefix, attack: Attack | None, flows: Flows, networks: Networks
    ) -> Finding | None:
        is_spread = not (_is_host(target) or (attack and attack.is_moving))
        received = flows.to(target).thinned(_JUDGED_ROWS)
        if is_spread and attack:  # hosts that were found to stand out in it are counted apart
            since = attack.judged - self._period
            apart = [t for t, each in self.attacks.items() if _is_host(t) and each.judged >= since]
            received = received.where(~within_any(received.targets, apart))
        keys = self._keys_of(target)
        normals = self.unanswered.get(keys)
        found = self._flooding(target, received, flows.sent_by(target), keys, attack)
        if not found or (attack is None and len(self.attacks) >= MAX_ATTACKS):
            return None
        if is_spread:
            stray = received.unanswered.of(*found)
            if stray.effective_count(stray.receivers) < _LEAST_SPREAD:
                return None
        attack = self.attacks.pop(attack.target) if attack else Attack(target, now, now)
        self.attacks[target], attack.target = attack, target
        # A fragment counts as answered if its sender ever was, which a reflector may well be.
        is_stray = ~received.marked(ANSWERED | COMPLETE) | received.are(FRAGMENTS)
        chosen = received.are(*found) & is_stray
        has_ports = not self._coverage.lacks(intake.NO_PORTS)
        return attack.update(now, received, chosen, normals, networks, has_ports=has_ports)

    def _flooding(
        self, target: Prefix, received: Flows, sent: Flows, keys: Hashes, attack: Attack | None
    ) -> list[int]:
        """Return the vectors that belong to a flood on the target."""
        unanswered, normals, usual = (
            received.unanswered,
            self.unanswered.get(keys),
            self.received.get(keys),
        )
        rates, totals = (
            np.bincount(f.rows["vector"], f.rates, VECTORS) for f in (unanswered, received)
        )
        ongoing = {rule.vector for rule in attack.rules} if attack else set()
        main: dict[int, float] = {}
        companions: dict[int, float] = {}
        for vector in np.flatnonzero((rates > 0) & (rates >= TIMES_NORMAL * normals)).tolist():
            if rates[vector] < _COMPANION_SHARE * vectors.LEAST:
                continue
            flows = unanswered.of(vector)
            excess = flows.rate - vectors.explained_rate(vector, flows, received, sent, usual)
            if vector in _COMPANIONS and len(flows.senders.first_rows) >= vectors.MANY_SENDERS:
                companions[vector] = excess
            if (
                excess < vectors.LEAST_OUTBOUND
                or flows.samples * excess / flows.rate < LEAST_SAMPLES
            ):
                continue
            if totals[vector] < _TIMES_ALL * usual[vector]:
                continue
            least = vectors.least_rate(
                vector, flows, received, sent, self._coverage.replies_to(flows), target
            )
            if target.num_addresses > 1:
                least = max(least, LEVELS[_level_around(target)] / 2)
            if excess >= least * (0.5 if vector in ongoing else 1):
                main[vector] = excess
        least = _COMPANION_SHARE * sum(main.values())
        if rates[REFLECTED] < _BY_CHANCE * main.get(DATAGRAMS, 0):
            main[REFLECTED] = rates[REFLECTED]
        return [
            *main,
            *(vector for vector, excess in companions.items() if main and excess >= least),
        ]

    def _keys_of(self, target: Prefix) -> Hashes:
        """Return the keys of the baselines of each vector, for the level that holds a prefix."""
        address = Addresses.of([target.network_address]).at(np.zeros(VECTORS, np.int64))
        return address.keys(self._vector_keys, _level_around(target))


def _is_host(prefix: Prefix) -> bool:
    return prefix.prefixlen == prefix.max_prefixlen


def _overlap(one: Prefix, other: Prefix) -> bool:
    return holds(one, other) or holds(other, one)


def _stands_out(host: Prefix, carpet: Flows) -> bool:
    rate, others = carpet.to(host).rate, len(carpet.receivers.first_rows) - 1
    return rate >= _STANDS_OUT * max((carpet.rate - rate) / max(others, 1), vectors.LEAST)


def _new_carpets(suspects: list[_Suspect], unanswered: Flows) -> list[Prefix]:
    """Search each suspect prefix that lies in no wider one, in the vectors that stood out in it."""
    regions: dict[Prefix, list[int]] = {}
    for prefix, vector in suspects:
        if prefix.num_addresses > 1:
            site = prefix.supernet(max(prefix.prefixlen - SITE_LENGTH, 0))
            widest = next((region for region in regions if holds(region, site)), site)
            regions.setdefault(widest, []).append(vector)
    least = min(rate for lengths, rate in LEVELS.items() if lengths != _HOSTS) / 2
    return [
        carpet
        for region, found in regions.items()
        for carpet in find_carpets(unanswered.to(region).of(*found), least, vectors.LEAST)
    ]


def _level_around(target: Prefix) -> tuple[int, int]:
    family = target.version == 6
    return next((pair for pair in LEVELS if pair[family] <= target.prefixlen), min(LEVELS))
