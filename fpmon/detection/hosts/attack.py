"""One flood while it lasts: what it has consisted of, its signature, and its description."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from fpmon.detection.findings import Finding, Kind, Severity, Signature, party_name
from fpmon.detection.hosts import summaries
from fpmon.detection.hosts.flows import WINDOW, Flows
from fpmon.detection.hosts.records import (
    ACK,
    ANSWERED,
    COMPLETE,
    DATAGRAMS,
    FRAGMENTS,
    ODD_TCP,
    OUTBOUND,
    REFLECTED,
    REFLECTOR_PORTS,
    RESETS,
    SEGMENTS,
    SYN,
    SYN_ACKS,
    SYNS,
)
from fpmon.detection.hosts.signatures import MAX_RULES, Rule
from fpmon.detection.hosts.vectors import LEAST, MANY_SENDERS
from fpmon.detection.stored import Amount, StoredPrefix
from fpmon.enrich import Networks
from fpmon.kernels.arrays import Floats
from fpmon.sketches.stratified import Mask

PATIENCE = 130.0
"""A pause of two minutes, and the seconds that it takes to find the next pulse."""

_GOAL = 0.99
_HARMLESS_SHARE = 0.01
_MINOR_SHARE = 0.01
"""A part of the flood that is smaller than this share of its peak changes no rule."""
_MAX_TITLES = 16
_AMPLIFIED_SIZE = 200
_MOST_BOTS, _LEAST_SAMPLES_A_BOT = 48, 5
_TITLES = {SYNS: "SYN", ODD_TCP: "TCP", SYN_ACKS: "SYN-ACK", RESETS: "RST", SEGMENTS: "ACK"}


@dataclass(slots=True)
class Attack:
    target: StoredPrefix
    found: float
    judged: float
    """When it was last found to be going on."""
    peak: Amount = 0.0
    source: StoredPrefix | None = None
    rules: list[Rule] = field(default_factory=list)
    kinds: dict[Kind, Amount] = field(default_factory=dict)
    """The packets so far, by the kind that they are typical of."""
    shares: tuple[Amount, Amount, Amount, Amount] = (0.0, 0.0, 0.0, 0.0)
    """The attack's packets so far and those that the rules select; then the same of the others."""
    is_moving: bool = False
    """Whether it goes through the hosts of its prefix in turn."""

    def update(
        self,
        now: float,
        received: Flows,
        chosen: Mask,
        normals: Floats,
        networks: Networks,
        *,
        has_ports: bool,
    ) -> Finding:
        """Take in all that the target gets, of which the `chosen` flows are the attack."""
        flows, others = received.where(chosen), received.where(_are_bystanders(received, chosen))
        seconds, self.judged = min(max(now - self.judged, 1.0), WINDOW), now
        # The first seconds give a poor sample. While all is still in the window, it can be redone.
        if now - self.found < WINDOW and self._selected(others) > _HARMLESS_SHARE * others.rate:
            self.rules, self.shares = [], (0.0, 0.0, 0.0, 0.0)
        self.peak = max(self.peak, flows.rate)
        titles: Counter[tuple[Kind, str]] = Counter()
        groups = flows.rows["vector"].astype(np.int64) << 8 | flows.rows["proto"]
        for each in flows.ranked(groups)[0][:_MAX_TITLES]:
            part = flows.where(groups == each)
            self._cover(part, others, normals[each >> 8], has_ports=has_ports)
            titles[_title(part, flows)] += part.rate  # type: ignore[assignment]
        for (kind, _), rate in titles.items():
            self.kinds[kind] = self.kinds.get(kind, 0.0) + rate * seconds
        covered, usual = self._selected(flows), normals[np.unique(flows.rows["vector"])].sum()
        rates = (max(flows.rate - usual, covered), covered, others.rate, self._selected(others))
        self.shares = tuple(np.add(self.shares, np.multiply(rates, seconds)).tolist())
        return self._finding(now, flows, titles, networks)

    def _cover(self, part: Flows, others: Flows, normal: float, *, has_ports: bool) -> None:
        """Widen the rules if they miss much of the flows of one vector and protocol."""
        missed = part.rate - self._selected(part)
        if self.rules and missed < max(min(_MINOR_SHARE * self.peak, LEAST), 2 * normal):
            return
        # What the target gets on any day is mixed in, and need not be covered.
        goal = _GOAL - min(normal / part.rate, 0.3)
        rule = Rule.fit(part, others, goal, has_ports=has_ports)
        for place, old in enumerate(self.rules):
            if (old.vector, old.proto) == (rule.vector, rule.proto):
                self.rules[place] = old.widened(rule)
                return
        if len(self.rules) < MAX_RULES:
            self.rules.append(rule)

    def _selected(self, flows: Flows) -> float:
        chosen = np.zeros(len(flows), np.bool_)
        for rule in self.rules:
            chosen |= rule.selects(flows)
        return float(flows.rates[chosen].sum())

    def _finding(
        self, now: float, flows: Flows, titles: Counter[tuple[Kind, str]], networks: Networks
    ) -> Finding:
        target, size = self.target, flows.size(flows.senders, now)
        kind = max(self.kinds, key=self.kinds.__getitem__)
        (sender,), (share,) = flows.ranked_hosts(senders=True, count=1)
        origin = summaries.counted(size.peers or 0, "sender")
        if flows.share(flows.rows["direction"] & OUTBOUND > 0) > 0.5:
            origin = f"{origin} inside"
            if share > 0.5 or _has_few_senders(flows):
                origin = f"{origin}, above all {party_name(sender)}"
                if networks.holds(sender) and (share > 0.5 or self.source is None):
                    self.source = sender
        if share > 0.9:
            origin = summaries.named(sender, networks.name_of(sender))
        source = self.source
        victim = summaries.named(target, networks.name_of(target))
        total, covered, others, harmed = self.shares
        signature = Signature(
            tuple(rule.match(target) for rule in self.rules),
            coverage=round(covered / total, 4) if total else None,
            collateral=round(harmed / others, 4) if others else None,
            link_bytes=flows.ranked(flows.rows["link_bytes"])[0][0],
        )
        return Finding(
            kind,
            Severity.PAGE,
            flows.start,
            flows.end,
            f"{_headline(titles)} against {victim}: {summaries.rates(size)} from {origin}",
            source=source,
            target=target,
            network=networks.name_of(target) or (networks.name_of(source) if source else None),
            size=size,
            signature=signature,
            makeup=summaries.makeup(flows),
            patience=PATIENCE,
        )


def _has_few_senders(flows: Flows) -> bool:
    """Otherwise the addresses may be forged, and the busiest of them an innocent host's."""
    most = min(_MOST_BOTS, flows.samples / _LEAST_SAMPLES_A_BOT)
    return flows.effective_count(flows.senders) <= most


def _are_bystanders(received: Flows, chosen: Mask) -> Mask:
    """Say which flows are surely no part of the attack: answered, or from none of its senders."""
    senders = received.senders
    is_hostile = senders.sums(chosen)[senders.of_row] > 0
    return ~chosen & (received.marked(ANSWERED | COMPLETE) | ~is_hostile)


def _title(part: Flows, whole: Flows) -> tuple[Kind, str]:
    """Name the flows of one vector and protocol."""
    vector, proto = int(part.rows["vector"][0]), int(part.rows["proto"][0])
    if vector == FRAGMENTS and len(reflected := whole.of(REFLECTED)):
        return _title(reflected, whole)  # large answers come in fragments
    if vector in (REFLECTED, DATAGRAMS, SYN_ACKS) and len(part.senders.first_rows) >= MANY_SENDERS:
        ports, shares = part.ranked(part.rows["src_port"])
        if vector == SYN_ACKS:
            return Kind.AMPLIFICATION, _TITLES[vector]
        if vector == REFLECTED:
            main = [port for port, share in zip(ports[:3], shares, strict=False) if share > 0.2]
            return Kind.AMPLIFICATION, "/".join(
                REFLECTOR_PORTS.get(p, "UDP") for p in main
            ) or "UDP"
        if shares[:3].sum() > 0.8 and part.packet_size >= _AMPLIFIED_SIZE:
            return Kind.AMPLIFICATION, f"UDP port {ports[0]}"
    if vector == FRAGMENTS:
        return Kind.FLOOD, "Fragment"
    if vector == SEGMENTS and part.share(part.rows["flags"] & (SYN | ACK) == SYN) > 0.5:
        vector = SYNS  # with a payload, which made each flow look like a connection
    has_flags = part.share(part.rows["flags"] > 0) > 0.5
    title = _TITLES.get(vector) if has_flags else None
    return Kind.SYN_FLOOD if vector == SYNS else Kind.FLOOD, title or summaries.protocol_title(
        proto
    )


def _headline(titles: Counter[tuple[Kind, str]]) -> str:
    main = [title for title, rate in titles.most_common(3) if rate >= 0.2 * max(titles.values())]
    reflected = [name for kind, name in main if kind is Kind.AMPLIFICATION]
    direct = [name for kind, name in main if kind is not Kind.AMPLIFICATION]
    parts = (reflected, "amplification"), (direct, "flood")
    return " and ".join(f"{summaries.listed(names)} {noun}" for names, noun in parts if names)
