"""Finds the smallest prefixes over which a flood is spread."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fpmon.detection.findings import Prefix
from fpmon.detection.hosts.flows import Flows
from fpmon.kernels.arrays import Floats, Integers
from fpmon.sketches.prefixes import Addresses, prefix_of

_LEAST_HOSTS = 8
"""Fewer victims are told apart, even if they are neighbours."""
_MOST_SCATTERED = 64
"""As many victims in one prefix are a carpet, even if most of its addresses are spared."""
SITE_LENGTH = 48
"""Of an IPv6 site, whose subnets may lie far apart in it."""


class _Hosts(NamedTuple):
    """In the order of their addresses, with running sums that start at 0."""

    addresses: Addresses
    rates: Floats
    victim_rates: Floats
    victims: Integers


def find_carpets(flows: Flows, least: float, victim_rate: float) -> list[Prefix]:
    """Return the prefixes that get `least` packets a second, spread over much of their range.

    A host that gets `victim_rate` is a victim of its own, unless many around it get as much.
    """
    rates = flows.receivers.sums(flows.rates)
    addresses = flows.targets.at(flows.receivers.first_rows)
    order = np.lexsort((addresses.lows, addresses.highs))
    if np.count_nonzero(rates >= victim_rate) < _LEAST_HOSTS:
        order = order[rates[order] < victim_rate]
    rates = rates[order]
    is_victim = rates >= victim_rate
    sums = (np.append(0, np.cumsum(each)) for each in (rates, rates * is_victim, is_victim))
    return list(_search(_Hosts(addresses.at(order), *sums), 0, len(order), least))


def _search(hosts: _Hosts, first: int, end: int, least: float) -> Iterator[Prefix]:
    rate, number = hosts.rates[end] - hosts.rates[first], hosts.addresses.number
    if end - first < _LEAST_HOSTS or rate < least:
        return
    free_bits = (number(first) ^ number(end - 1)).bit_length()
    base, eighth = number(first) >> free_bits << free_bits, 1 << free_bits >> 3
    edges = [bisect_left(range(end), base + n * eighth, first, key=number) for n in range(9)]
    shares = np.diff(hosts.rates[edges]) / rate
    is_even = (shares >= 0.05).sum() >= 4 and shares.max() <= 0.45 and 0.1 < shares[:4].sum() < 0.9

    victims = hosts.victims[end] - hosts.victims[first]
    is_thin = hosts.victim_rates[end] - hosts.victim_rates[first] < rate / 2
    whole = prefix_of(base, 128 - free_bits)
    if is_even and (is_thin or victims >= min(_MOST_SCATTERED, max(2 * eighth, _LEAST_HOSTS))):
        yield whole
        return
    low, high = (
        list(_search(hosts, *half, least)) for half in ((first, edges[4]), (edges[4], end))
    )
    yield from [whole] if low and high and _are_one(low + high, whole) else low + high


def _are_one(carpets: list[Prefix], whole: Prefix) -> bool:
    """Carpets are one if they fill much of a prefix, or are subnets of one IPv6 site."""
    if whole.version == 6 and whole.prefixlen >= SITE_LENGTH:
        return True
    return sum(carpet.num_addresses for carpet in carpets) > whole.num_addresses / 2
