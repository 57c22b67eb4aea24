import ipaddress
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpmon.monitors.keys import Key
from tests.support.monitors import figures


def top(values, key="k"):
    field = Key.parse(key).fields[0]
    return dict(figures([{field: value} for value in values], key)[0].ranking.top(1000))


def test_each_kind_of_value_is_named_as_people_write_it():
    values = [443, -7, 0.25, "192.0.2.1", "2001:db8::1", "naïve", b"\xff"]
    names = ["443", "-7", "0.25", "192.0.2.1", "2001:db8::1", "naïve", "\\xff"]
    assert top(values) == dict.fromkeys(names, 1)


def test_values_of_different_kinds_with_the_same_bits_are_different_keys():
    assert len(top([1, -1, "0.0.0.1", "::1", b"\x01", 5e-324])) == 6


def test_protocols_are_shown_by_name():
    assert top([6, 6, 253], "proto") == {"tcp": 2, "253": 1}


@given(st.lists(st.ip_addresses(), min_size=1), st.integers(0, 32), st.integers(0, 128))
def test_a_prefix_key_groups_addresses_as_ipaddress_does(addresses, ipv4, ipv6):
    expected = Counter(
        str(ipaddress.ip_network((address, ipv4 if address.version == 4 else ipv6), strict=False))
        for address in addresses
    )
    assert top(map(str, addresses), f"k/{ipv4}/{ipv6}") == expected


def test_a_prefix_cuts_ipv6_to_48_bits_and_leaves_other_values_whole():
    assert top(["2001:db8:1:2::1", "a.example"], "k/24") == {"2001:db8:1::/48": 1, "a.example": 1}


def test_the_parts_of_a_composite_key_do_not_run_together():
    pairs = [("ab", "c"), ("a", "bc"), (1, 2), (2, 1), (1, 2)]
    window, _ = figures([{"a": a, "b": b} for a, b in pairs], ["a", "b"])
    assert dict(window.ranking.top(9)) == {"ab, c": 1, "a, bc": 1, "1, 2": 2, "2, 1": 1}


def test_long_texts_are_told_apart_beyond_what_their_names_show():
    window, _ = figures([{"k": "x" * 5000 + tail} for tail in "aab"])
    assert window.ranking.top(9) == [("x" * 255 + "…", 2), ("x" * 255 + "…", 1)]


@pytest.mark.parametrize("key", ["", [], "k/33", "k/24/129", ["k"] * 9])
def test_an_impossible_key_is_refused(key):
    with pytest.raises(ValueError, match=r"key|bits|empty"):
        Key.parse(key)


@pytest.mark.parametrize(
    ("key", "expected"),
    [("src_addr/24", True), ("id.orig_h", True), ("id.resp_h", False), ("customer", False)],
)
def test_a_key_is_of_senders_under_any_tools_name_for_them(key, expected):
    assert Key.parse(key).is_of_senders is expected
