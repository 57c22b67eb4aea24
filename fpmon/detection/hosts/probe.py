"""One client's suspect contacts: a harmless explanation for them, or their description."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fpmon.detection.findings import (
    Finding,
    Kind,
    Makeup,
    Prefix,
    Severity,
    Share,
    Signature,
    Size,
    party_name,
)
from fpmon.detection.hosts import summaries
from fpmon.detection.hosts.contacts import WINDOW, has_failed
from fpmon.detection.hosts.flows import count_hosts, rounded
from fpmon.detection.hosts.questions import LEAST_LOGIN_HOSTS
from fpmon.detection.hosts.records import (
    ANSWERED,
    FTP,
    INTERNAL,
    LOGIN,
    LOGIN_PORTS,
    LOW_PORTS,
    OUTBOUND,
    SAMPLED,
    TCP,
    TRIED,
    UDP,
    UNTYPED,
    scales,
    sources,
    targets,
)
from fpmon.detection.hosts.signatures import as_match, protocol_value
from fpmon.enrich import Networks
from fpmon.kernels.arrays import Records
from fpmon.sketches.grouping import Groups, are_among, group

PATIENCE, MAX_PATIENCE = 150.0, 900.0
"""A slow scan may pause for ten times its usual gap, up to the larger of these."""
FRESH_SECONDS = 100.0
"""An attack that has paused for longer is not reported for the first time."""

_LEAST_ROWS = 12
"""Fewer rows in the sample say too little, however many they stand for."""
_LEAST_FRESH = 3
_LEAST_BLOCK_HOSTS = 8
_ONE_PORT_SHARE, _FURTHER_PORT_SHARE = 0.8, 0.08
_TRACEROUTE_PORTS = range(33434, 33690)
_LEAST_LOW_PORTS = 10
_HOLE_PUNCHING_PORTS = 1200
"""NAT traversal may try this many random high UDP ports of its peer."""
_PEER_TO_PEER_PORTS = 15
_LEAST_VAIN, _LEAST_PEER_SHARE = 80, 0.02
"""Of this many peers on one port, at least this share answers."""
_MOST_INVENTORY_RATE = 0.8
_MAX_LISTED_PORTS = 8
_HASH_START = np.uint64(0)


class Probe:
    def __init__(self, kind: Kind, rows: Records, now: float) -> None:
        self._kind, self._now = kind, now
        self.rows = rows
        if kind in (Kind.SWEEP, Kind.PORT_SCAN):
            self.rows = rows.compress(has_failed(rows, now))
        self.proto = int(rows["proto"][0])
        self.source = sources(rows).prefix(0)
        self.is_inside = bool(rows["direction"][0] & OUTBOUND)

    def is_harmless(self, everyone: Records) -> bool:
        """Look for an ordinary cause, in these contacts and in all the others."""
        ports = self.rows["port"]
        if len(self.rows) < _LEAST_ROWS:
            return True
        is_traceroute = (ports >= _TRACEROUTE_PORTS.start) & (ports < _TRACEROUTE_PORTS.stop)
        is_traceroute &= self.proto == UDP
        if self._kind is Kind.PORT_SCAN and self.proto == UDP:
            most = _HOLE_PUNCHING_PORTS if self.is_inside else _HOLE_PUNCHING_PORTS / 6
            is_few = scales(self.rows)[~is_traceroute].sum() < most
            return bool(is_few and np.count_nonzero(ports < LOW_PORTS) < _LEAST_LOW_PORTS)
        if self._is_login_sweep:
            return count_hosts(self._hosts, scales(self.rows)) < LEAST_LOGIN_HOSTS
        if self._kind is Kind.BRUTE_FORCE:
            return bool(ports[0] == FTP and self._has_transfers(everyone))
        if self._kind is Kind.SPAM:  # a monitor may check the network's own mail servers
            return bool(np.count_nonzero(self.rows["direction"] == OUTBOUND) < _LEAST_ROWS)
        if self._kind is not Kind.SWEEP:
            return False
        if len(self._hosts.first_rows) < _LEAST_BLOCK_HOSTS or is_traceroute.all():
            return True
        if _ONE_PORT_SHARE < self._ports[1][0] < 1:
            return True  # it is a sweep of that port, and the rest is the client's own traffic
        if (self.rows["marks"] & UNTYPED).any() and self._is_replying(everyone):
            return True
        return bool(ports[0] >= LOW_PORTS and self._is_peer_to_peer(everyone))

    def is_going_on(self) -> bool:
        return bool(np.count_nonzero(self.rows["seen"] > self._now - FRESH_SECONDS) >= _LEAST_FRESH)

    def finding(self, everyone: Records, networks: Networks) -> Finding:
        source = self.source
        kind = Kind.SWEEP if self._is_login_sweep else self._kind
        is_pair = kind in (Kind.PORT_SCAN, Kind.BRUTE_FORCE)
        target = targets(self.rows).prefix(0) if is_pair else None
        start, end, patience = self._span()
        recent = self.rows.compress(self.rows["last"] >= max(start, end - WINDOW))
        seconds = max(end + 1 - max(start, end - WINDOW), 1.0)
        size = Size(
            flows_per_second=rounded(scales(recent).sum() / seconds),
            peers=1.0 if is_pair else float(round(count_hosts(self._hosts, scales(self.rows)))),
        )
        network = networks.name_of(source if self.is_inside else targets(self.rows).prefix(0))
        # Inventory tools ping their way slowly through the network's own addresses.
        is_internal = (self.rows["direction"] == INTERNAL).all()
        is_slow = (size.flows_per_second or 0) < _MOST_INVENTORY_RATE
        is_inventory = self.proto not in (TCP, UDP) and is_internal and is_slow
        return Finding(
            kind,
            Severity.PAGE if self.is_inside and not is_inventory else Severity.NOTICE,
            start,
            end,
            self._summary(source, target, size, networks),
            source=source,
            target=target,
            network=network if is_pair or self.is_inside else None,
            size=size,
            signature=self._signature(target, everyone),
            makeup=self._makeup(source),
            patience=patience,
        )

    @property
    def _is_login_sweep(self) -> bool:
        return self._kind is Kind.BRUTE_FORCE and len(self._hosts.first_rows) > 1

    @cached_property
    def _hosts(self) -> Groups:
        return group(targets(self.rows).keys(_HASH_START))

    @cached_property
    def _ports(self) -> tuple[list[int], np.ndarray]:
        ports, counts = np.unique(self.rows["port"], return_counts=True)
        order = np.argsort(-counts, kind="stable")
        return ports[order].tolist(), counts[order] / len(self.rows)

    def _has_transfers(self, everyone: Records) -> bool:
        """An FTP login that works is followed by a data connection, in either direction."""
        client, server = self.source, targets(self.rows).prefix(0)
        is_pair = sources(everyone).within(client) & targets(everyone).within(server)
        is_pair |= sources(everyone).within(server) & targets(everyone).within(client)
        is_data = is_pair & (everyone["port"] >= LOW_PORTS) & (everyone["marks"] & ANSWERED > 0)
        return bool(scales(everyone.compress(is_data)).sum() >= scales(self.rows).sum() / 4)

    def _is_replying(self, everyone: Records) -> bool:
        """ICMP of unknown type is error messages if it goes to hosts that had sent something.

        A router sends them on behalf of others, so it does not matter to whom. Sampling hides it.
        """
        if (self.rows["marks"] & SAMPLED).any():
            return True
        # Each of these messages has itself been noted as the answer to a contact that never was.
        calls = everyone.compress(
            (everyone["proto"] != self.proto) | (everyone["marks"] & TRIED > 0)
        )
        keys = sources(calls).keys(_HASH_START)
        callers = group(keys).first_rows
        is_told = are_among(keys[callers], targets(self.rows).keys(_HASH_START))
        return bool(scales(calls)[callers][is_told].sum() > len(self.rows) / 4)

    def _is_peer_to_peer(self, everyone: Records) -> bool:
        """Peers listen on all sorts of ports, of which one may be common, and many answer."""
        own = everyone.compress(sources(everyone).within(self.source))
        is_same = own["port"] == self.rows["port"][0]
        others = own.compress((own["port"] >= LOW_PORTS) & ~is_same)
        answered = others.compress(others["marks"] & (ANSWERED | LOGIN) == ANSWERED)
        if self._fails_alone(own.compress(is_same), answered):
            return False
        failed = others.compress(has_failed(others, self._now))
        ports = (len(np.unique(each["port"])) for each in (answered, failed))
        return min(ports) >= _PEER_TO_PEER_PORTS and len(others) > len(self.rows)

    def _fails_alone(self, on_port: Records, answered: Records) -> bool:
        """Peers may be infected too: then nobody answers on one TCP port, while the others work."""
        if self.proto != TCP or len(self.rows) < _LEAST_VAIN:
            return False
        found = scales(on_port) @ (on_port["marks"] & ANSWERED > 0)
        early, late = np.quantile(self.rows["first"], [0.25, 0.75])
        meanwhile = np.count_nonzero((answered["first"] >= early) & (answered["first"] <= late))
        is_vain = found < _LEAST_PEER_SHARE * scales(self.rows).sum()
        return bool(is_vain and meanwhile >= _LEAST_FRESH)

    def _span(self) -> tuple[float, float, float]:
        """Return the start and end of the latest run of contacts, and the pause that ends it."""
        times = np.sort(np.concatenate([self.rows["first"], self.rows["last"]])).astype(np.float64)
        gaps = np.diff(times)
        usual = float(np.median(np.diff(np.sort(self.rows["last"]))))
        patience = min(max(PATIENCE, 10 * usual), MAX_PATIENCE)
        # A stray contact, well after the others, is the client's ordinary traffic.
        is_close = times[4:] - times[:-4] <= max(20 * usual, 30)
        last = int(np.flatnonzero(is_close)[-1]) + 4 if is_close.any() else len(times) - 1
        breaks = np.flatnonzero(gaps[:last] > patience)
        return float(times[breaks[-1] + 1 if len(breaks) else 0]), float(times[last]), patience

    def _summary(
        self, source: Prefix, target: Prefix | None, size: Size, networks: Networks
    ) -> str:
        client = summaries.named(source, networks.name_of(source))
        server = summaries.named(target, networks.name_of(target)) if target else ""
        least = "at least " if (self.rows["marks"] & SAMPLED).any() else ""
        rate = size.flows_per_second or 0.0
        pace = (
            f"{summaries.about(rate)} a second"
            if rate >= 1
            else f"{summaries.about(60 * rate)} a minute"
        )
        protocol, (ports, _) = summaries.protocol_title(self.proto), self._ports
        count, hosts = scales(self.rows).sum(), size.peers or 0.0
        if self._kind is Kind.SPAM:
            servers = summaries.counted(hosts, "mail server")
            return f"{client} is no mail server, but tries to deliver to {least}{servers}, {pace}"
        if self._kind is Kind.BRUTE_FORCE:
            service = LOGIN_PORTS.get(ports[0], protocol)
            tries = summaries.counted(count, "short connection")
            if self._is_login_sweep:
                servers = summaries.counted(hosts, "host")
                return f"Sweep of {service} logins by {client}: {least}{tries} to {servers}, {pace}"
            return f"{service} brute force by {client} against {server}: {least}{tries}, {pace}"
        if self._kind is Kind.PORT_SCAN:
            tries = summaries.counted(count, "port")
            return f"{protocol} port scan by {client} of {server}: {least}{tries}, {pace}"
        swept = (
            f"{protocol} port {ports[0]}" if len(ports) == 1 else f"{len(ports)} {protocol} ports"
        )
        what = f"Sweep of {swept}" if self.proto in (TCP, UDP) else "Ping sweep"
        return (
            f"{what} by {client}: {least}{summaries.counted(hosts, 'host')} tried in vain, {pace}"
        )

    def _signature(self, target: Prefix | None, everyone: Records) -> Signature:
        source, ports = self.source, set(self._ports[0])
        if self._kind is Kind.SWEEP:  # a worm may sweep several ports, each a group of its own
            own = everyone.compress(
                sources(everyone).within(source) & (everyone["proto"] == self.proto)
            )
            tried, counts = np.unique(own["port"][has_failed(own, self._now)], return_counts=True)
            least = max(_LEAST_ROWS, _FURTHER_PORT_SHARE * counts.max())
            ports |= set(tried[counts >= least].tolist())
        is_listed = self.proto in (TCP, UDP) and len(ports) <= _MAX_LISTED_PORTS
        conditions: dict[str, list[int | str]] = {
            "src_addr": [party_name(source)],
            "dst_addr": [party_name(target)] if target else [],
            "proto": [protocol_value(self.proto)],
            "dst_port": [*sorted(ports)] if is_listed else [],
        }
        return Signature((as_match(conditions),), coverage=1.0)

    def _makeup(self, source: Prefix) -> Makeup:
        has_ports = self.proto in (TCP, UDP)
        return Makeup(
            senders=(Share(party_name(source), 1.0),),
            targets=tuple(self._target_shares()),
            target_ports=summaries.shares(*self._ports) if has_ports else (),
            protocols=(Share(summaries.protocol_name(self.proto), 1.0),),
        )

    def _target_shares(self) -> Iterator[Share]:
        """A sweep's targets are listed by their prefixes."""
        lengths = (32, 128) if len(self._hosts.first_rows) == 1 else (24, 64)
        addresses = targets(self.rows)
        blocks = group(addresses.keys(_HASH_START, lengths))
        shares, firsts = blocks.sums() / len(self.rows), addresses.at(blocks.first_rows)
        keys = firsts.keys(_HASH_START, lengths)
        order = np.lexsort((keys, -shares))[: summaries.SHARES_KEPT]
        names = (party_name(firsts.prefix(block, lengths)) for block in order)
        yield from summaries.shares(names, shares[order])
