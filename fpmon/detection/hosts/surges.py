"""Finds hosts that send or receive far more than they normally do, in what is no flood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpmon.detection.findings import Finding, Kind, Prefix, Severity, Size, party_name
from fpmon.detection.hosts import summaries
from fpmon.detection.hosts.baselines import Baselines
from fpmon.detection.hosts.coverage import Coverage, Replies
from fpmon.detection.hosts.flows import LEAST_SAMPLES, Flows, rounded, within_any
from fpmon.detection.hosts.records import INBOUND, OUTBOUND, TCP
from fpmon.enrich import Networks
from fpmon.kernels.arrays import Floats, Hashes, Word
from fpmon.sketches.grouping import group, hash_columns
from fpmon.sketches.prefixes import Addresses

LEAST_BITS = 50e6
LEAST_ONE_WAY_BITS = 20e6
"""For a stream that gets no answer, which may be a small flood."""
LEAST_PACKETS = 10_000.0
TIMES_NORMAL = 10.0
LEAST_SECONDS = 20.0
PERIOD = 10.0
"""How often to look."""
MAX_SURGES = 256

_PATIENCE = 130.0
_EASE = 0.4
"""A surge that has been reported goes on until it falls below this share of its thresholds."""
_MAX_JUDGED = 32
_MOST_STREAMS = 100
_MAIN_PEER = 0.8


@dataclass(slots=True)
class Surge:
    is_sending: bool
    start: float
    seen: float
    normal: Size
    """As it was at the start."""
    is_reported: bool = False


class _Hosts(NamedTuple):
    """What each of the operator's hosts sends, or what each receives."""

    addresses: Addresses
    keys: Hashes
    bits: Floats
    packets: Floats


class Surges:
    def __init__(self, secret: Word, coverage: Coverage) -> None:
        self._secret, self._coverage = secret, coverage
        self.bits = Baselines(LEAST_BITS / 2)
        self.packets = Baselines(LEAST_PACKETS / 2)
        self.surges: dict[str, Surge] = {}
        """By host."""

    @cached_property
    def _side_keys(self) -> Hashes:
        return hash_columns(self._secret, np.array([INBOUND, OUTBOUND]))

    def normal(self, host: Prefix, *, sending: bool = False) -> Size:
        if host.num_addresses > 1:
            return Size()
        key = Addresses.of([host.network_address]).keys(self._side_keys[int(sending)])
        return Size(*(rounded(each.get(key)[0]) or None for each in (self.bits, self.packets)))

    def find(
        self, now: float, flows: Flows, flooded: Sequence[Prefix], networks: Networks
    ) -> list[Finding]:
        self.surges = {
            name: surge
            for name, surge in self.surges.items()
            if abs(now - surge.seen) <= (_PATIENCE if surge.is_reported else 1.5 * PERIOD)
        }
        flows = _without(flows, flooded)
        findings = []
        hosts: list[Prefix] = []
        for host, sending in self._suspects(flows):
            own, surge = (
                flows.sent_by(host) if sending else flows.to(host),
                self.surges.get(str(host)),
            )
            # A host's other direction, and its peer's, are part of the same transfer.
            peers = own.targets if sending else own.sources
            if host in hosts or own.share(within_any(peers, hosts)) > 0.5:
                continue
            if (surge and surge.is_sending != sending) or not self._is_large(host, own, sending):
                continue
            if surge is None and len(self.surges) >= MAX_SURGES:
                continue
            hosts.append(host)
            surge = surge or Surge(sending, own.start, now, self.normal(host, sending=sending))
            self.surges[str(host)], surge.seen = surge, now
            if (end := own.end) - surge.start >= LEAST_SECONDS:
                surge.is_reported = True
                findings.append(self._finding(host, surge, end, own, networks))
        return findings

    def learn(self, flows: Flows, flooded: Sequence[Prefix], seconds: float | None) -> None:
        """Learn from what is no attack: gradually, or at once if `seconds` is None."""
        flows = _without(flows, flooded)
        sent, received = self._hosts(flows, sending=True), self._hosts(flows, sending=False)
        keys = np.concatenate([sent.keys, received.keys])
        self.bits.learn(keys, np.concatenate([sent.bits, received.bits]), seconds)
        self.packets.learn(keys, np.concatenate([sent.packets, received.packets]), seconds)

    def _hosts(self, flows: Flows, *, sending: bool) -> _Hosts:
        """In transit traffic, every host may be the operator's."""
        rows = np.flatnonzero(flows.rows["direction"] != (INBOUND if sending else OUTBOUND))
        addresses = (flows.sources if sending else flows.targets).at(rows)
        keys = addresses.keys(self._side_keys[int(sending)])
        groups = group(keys)
        sums = groups.sums(flows.bit_rates[rows]), groups.sums(flows.rates[rows])
        return _Hosts(addresses.at(groups.first_rows), keys[groups.first_rows], *sums)

    def _suspects(self, flows: Flows) -> Iterator[tuple[Prefix, bool]]:
        """Yield hosts and whether they send: the open surges, and then the largest."""
        found = []
        for sending in (True, False):
            addresses, keys, bits, packets = self._hosts(flows, sending=sending)
            heavy = np.flatnonzero(
                (bits >= _EASE * LEAST_BITS) | (packets >= _EASE * LEAST_PACKETS)
            )
            unusual = bits[heavy] >= _EASE * TIMES_NORMAL * self.bits.get(keys[heavy])
            unusual |= packets[heavy] >= _EASE * TIMES_NORMAL * self.packets.get(keys[heavy])
            heavy = heavy[unusual]
            for index in heavy[np.argsort(-bits[heavy])][:_MAX_JUDGED]:
                host = addresses.prefix(index)
                # Both ends of a transfer have the same bits, and its sender is to be named.
                rank = str(host) not in self.surges, -bits[index] * (2 if sending else 1)
                found.append((rank, host, sending))
        for _, host, sending in sorted(found, key=lambda each: each[0]):
            yield host, sending

    def _is_large(self, host: Prefix, flows: Flows, sending: bool) -> bool:
        surge, normal = self.surges.get(str(host)), self.normal(host, sending=sending)
        least_bits = LEAST_ONE_WAY_BITS if self._is_one_way(flows) else LEAST_BITS
        least_bits = max(least_bits, TIMES_NORMAL * (normal.bits_per_second or 0))
        least_packets = max(LEAST_PACKETS, TIMES_NORMAL * (normal.packets_per_second or 0))
        excess = max(float(flows.bit_rates.sum()) / least_bits, flows.rate / least_packets)
        least = _EASE if surge and surge.is_reported else 1
        return excess >= least and flows.samples >= LEAST_SAMPLES

    def _is_one_way(self, flows: Flows) -> bool:
        stream = flows.where(flows.rows["proto"] != TCP).unanswered
        if stream.rate < 0.9 * flows.rate or stream.conversations > _MOST_STREAMS:
            return False
        return self._coverage.replies_to(stream) is not Replies.UNSEEN

    def _finding(
        self, host: Prefix, surge: Surge, end: float, flows: Flows, networks: Networks
    ) -> Finding:
        sending, network = surge.is_sending, networks.name_of(host)
        size = flows.size(flows.receivers if sending else flows.senders)
        normal = surge.normal
        (peer,), (share,) = flows.ranked_hosts(senders=not sending, count=1)
        has_peer = share > _MAIN_PEER
        peers = party_name(peer) if has_peer else summaries.counted(size.peers or 0, "host")
        action = (
            f"sends {summaries.rates(size)} to" if sending else f"gets {summaries.rates(size)} from"
        )
        usual = summaries.scaled(normal.bits_per_second, "bit/s") if normal.bits_per_second else ""
        summary = (
            f"{summaries.named(host, network)} {action} {peers}"
            f"{', with no answer' if self._is_one_way(flows) else ''}; "
            f"{f'{usual} is normal' if usual else 'it is normally quiet'}"
        )
        return Finding(
            Kind.SURGE,
            Severity.NOTICE,
            surge.start,
            end,
            summary,
            source=host if sending else None,
            target=(peer if has_peer else None) if sending else host,
            network=network,
            size=size,
            normal=normal,
            makeup=summaries.makeup(flows),
            patience=_PATIENCE,
            refresh=2.5 * PERIOD,
        )


def _without(flows: Flows, flooded: Sequence[Prefix]) -> Flows:
    """Leave out floods, and what their targets send back."""
    if not flooded:
        return flows
    return flows.where(~(within_any(flows.targets, flooded) | within_any(flows.sources, flooded)))
