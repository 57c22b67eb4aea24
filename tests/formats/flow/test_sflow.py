from ipaddress import ip_address
from itertools import permutations

import pytest

from tests.support import frames as f
from tests.support.exports import NOW, Collector, flow_sample, item, sampled_header, sflow, words

HEADER = sampled_header(f.ethernet(f.vlan(f.ipv4(f.tcp())), 0x8100))


def ip_data(source, destination):
    source, destination = ip_address(source), ip_address(destination)
    body = words(900, 6) + source.packed + destination.packed + words(1234, 80, 2, 0)
    return item(3 if source.version == 4 else 4, body)


def gateway(*segments):
    path = b"".join(words(2, len(hops), *hops) for hops in segments)
    return item(1003, words(1, 0, 64496, 64500, 64499, len(segments)) + path + words(0, 100))


@pytest.mark.parametrize("expanded", [False, True])
def test_a_sample_gives_its_fields(expanded):
    sample = flow_sample(gateway([1, 2], [3, 64501]), HEADER, rate=512, expanded=expanded)
    assert Collector().receive(sflow(sample)) == [
        {
            "@": NOW,
            "time": 1_800_000_000,
            "src_addr": ip_address("192.0.2.1"),
            "dst_addr": ip_address("198.51.100.2"),
            "src_port": 40000,
            "dst_port": 443,
            "proto": 6,
            "bytes": 1518 * 512,
            "packets": 512,
            "tcp_flags": 0x12,
            "exporter": ip_address("203.0.113.9"),
            "in_if": 3,
            "out_if": 4,
            "src_as": 64500,
            "dst_as": 64501,
            "duration": 0,
            "sampling_rate": 512,
            "link_bytes": 1518 - 40,
            **dict.fromkeys(
                ["icmp_type", "icmp_code", "reply_bytes", "reply_packets", "reply_flags"]
            ),
        }
    ]


@pytest.mark.parametrize(
    ("agent", "exporter"), [("2001:db8::9", "2001:db8::9"), ("0.0.0.0", "192.0.2.200")]
)
def test_the_exporter_is_the_agent_or_else_the_sender(agent, exporter):
    datagram = sflow(flow_sample(HEADER), agent=agent)
    assert Collector().values("exporter", datagram) == [ip_address(exporter)]


@pytest.mark.parametrize("addresses", [("10.0.0.1", "10.0.0.2"), ("2001:db8::a", "2001:db8::b")])
def test_ip_data_stands_in_for_a_header(addresses):
    (event,) = Collector().receive(sflow(flow_sample(ip_data(*addresses))))
    assert (event["src_addr"], event["dst_addr"]) == tuple(map(ip_address, addresses))
    assert (event["dst_port"], event["tcp_flags"], event["bytes"]) == (80, 2, 900)


@pytest.mark.parametrize("order", [1, -1])
def test_a_header_wins_over_ip_data(order):
    records = [HEADER, ip_data("10.0.0.1", "10.0.0.2")][::order]
    (event,) = Collector().receive(sflow(flow_sample(*records)))
    assert (event["src_addr"], event["bytes"]) == (ip_address("192.0.2.1"), 1518)


@pytest.mark.parametrize("count", [2, 3])
def test_the_frames_length_wins_in_any_order_of_records(count):
    ethernet = item(2, words(918) + bytes(16) + words(0x0800))
    for records in permutations([ethernet, ip_data("10.0.0.1", "10.0.0.2"), HEADER][:count]):
        found = Collector().values("bytes", sflow(flow_sample(*records)))
        assert found == [1518 if HEADER in records else 918]


def test_of_two_headers_the_first_gives_both_addresses_and_length():
    inner = sampled_header(f.ipv4(f.udp(b"")), length=100, protocol=11)
    (event,) = Collector().receive(sflow(flow_sample(HEADER, inner)))
    assert (event["proto"], event["bytes"]) == (6, 1518)


def test_a_frame_that_is_not_ip_has_bytes_but_no_addresses():
    arp = sampled_header(f.ethernet(bytes(28), 0x0806), length=64)
    _, event = Collector().receive(sflow(flow_sample(HEADER), flow_sample(arp)))
    assert (event["bytes"], event["src_addr"], event["proto"]) == (64, None, None)


@pytest.mark.parametrize("expanded", [False, True])
@pytest.mark.parametrize("output", [0x3FFFFFFF, 0x40000001, 0x80000007])
def test_a_packet_for_the_device_dropped_or_flooded_has_no_output_interface(output, expanded):
    sample = flow_sample(HEADER, interfaces=(3, output), expanded=expanded)
    assert Collector().values("out_if", sflow(sample)) == [None]


def test_an_expanded_sample_names_the_device_by_the_largest_index():
    sample = item(3, words(1, 0, 7, 1, 0, 0, 0, 0xFFFFFFFF, 0, 0x40000001, 1) + HEADER)
    (event,) = Collector().receive(sflow(sample))
    assert (event["in_if"], event["out_if"]) == (None, 0x40000001)


@pytest.mark.parametrize(
    ("protocol", "link_header"),
    [(7, b"\0\x21"), (10, b""), (11, b""), (13, f.mpls(b"")), (14, b"\xff\x03\0\x21")],
)
def test_a_header_is_read_by_its_protocol(protocol, link_header):
    header = sampled_header(link_header + f.ipv4(f.tcp()), protocol=protocol)
    assert Collector().values("dst_port", sflow(flow_sample(header))) == [443]


def test_an_empty_path_ends_in_the_routers_own_as():
    assert Collector().values("dst_as", sflow(flow_sample(HEADER, gateway()))) == [64496]


def test_other_samples_and_records_are_passed_over():
    collector, vendors = Collector(), item(4413 << 12 | 1, bytes(40))
    datagram = sflow(item(2, bytes(24)), vendors, flow_sample(vendors, HEADER))
    assert (collector.values("bytes", datagram), collector.rejected) == ([1518], {})


def test_a_malformed_sample_costs_only_itself():
    collector, lying = Collector(), item(1, words(1, 7, 1, 0, 0, 3, 4, 2) + HEADER)
    assert collector.values("bytes", sflow(lying, flow_sample(HEADER))) == [1518]
    assert collector.rejected == {"malformed": 1}


def test_gaps_are_counted_for_each_agent():
    collector = Collector()
    numbers = [("10.0.0.1", 1), ("10.0.0.2", 70), ("10.0.0.1", 2), ("10.0.0.2", 72)]
    collector.receive(*(sflow(agent=agent, sequence=number) for agent, number in numbers))
    assert collector.notes == {"sequence_gaps": 1}


@pytest.mark.parametrize("count", [1, 100, 1024])
@pytest.mark.parametrize("is_tunnelled", [True, False])
def test_a_capture_of_samples_says_whether_most_are_tunnelled(count, is_tunnelled):
    packet = f.ipv4(f.tcp())
    frame = f.ethernet(f.tunnels(packet)["VXLAN"] if is_tunnelled else packet)
    datagrams = [sflow(flow_sample(sampled_header(frame)), sequence=n) for n in range(count)]
    collector = Collector()
    collector.read([f.udp_capture(datagrams)])
    assert ("--inner" in collector.warned) == is_tunnelled
