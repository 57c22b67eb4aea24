"""The fields that are worked out from each tool's own."""

import csv
import json
import lzma
from ipaddress import ip_address as ip

import pytest

from fpmon.events import SECOND, TCP_FLAGS
from tests.support.needs import corpus
from tests.support.tables import read_log

T = 1_700_000_000  # 2023-11-14 22:13:20
SIDES = "bytes", "packets", "tcp_flags", "reply_bytes", "reply_packets", "reply_flags"
ICMP = "dst_port", "icmp_type", "icmp_code"
ZEEK = {
    "ts": T, "id.orig_h": "192.0.2.1", "id.orig_p": 5000, "id.resp_p": 443, "proto": "tcp",
    "duration": 2.5, "conn_state": "SF", "history": "ShADadFf", "orig_pkts": 5,
    "orig_ip_bytes": 400, "resp_pkts": 4, "resp_ip_bytes": 900,
}  # fmt: skip
SURICATA = {
    "timestamp": "2023-11-14T22:14:20+0000", "flow_id": 1, "event_type": "flow",
    "src_ip": "192.0.2.1", "proto": "TCP", "tcp": {"tcp_flags_ts": "12", "tcp_flags_tc": "1b"},
    "flow": {
        "pkts_toserver": 5, "bytes_toserver": 400, "pkts_toclient": 4, "bytes_toclient": 900,
        "start": "2023-11-14T22:13:20+0000", "end": "2023-11-14T22:13:22.5+0000",
    },
}  # fmt: skip
ARGUS = "StartTime,Dur,Proto,SrcAddr,Sport,DstAddr,Dport,State,TotPkts,TotBytes,SrcBytes\n"


def as_json(*records):
    return "".join(f"{json.dumps(record)}\n" for record in records)


def as_zeek(*records):
    lines = [["#fields", *records[0]], *(map(str, record.values()) for record in records)]
    return "".join("\t".join(line).replace("None", "-") + "\n" for line in lines)


def argus(*rows):
    return ARGUS + "".join(f"2023/11/14 22:13:20.000000,2.5,{row}\n" for row in rows)


def flags(letters):
    return sum(TCP_FLAGS[letter] for letter in letters)


@pytest.fixture(params=[as_json, as_zeek])
def write(request):
    return request.param


def test_a_zeek_connection_has_both_sides_and_is_dated_by_its_end(write):
    log = read_log(write(ZEEK), *SIDES, "duration", "link_bytes", time="time")
    assert log.events == [(400, 5, flags("SAPF"), 900, 4, flags("SAPF"), 2.5, None)]
    assert log.times == [T * SECOND + 2_500_000_000]


def test_a_time_field_that_is_named_is_taken_as_it_is(write):
    assert read_log(write(ZEEK), time="ts").times == [T * SECOND]
    assert read_log(write(ZEEK), time="time", renames={"time": "ts"}).times == [T * SECOND]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"history": "Sr"}, (flags("S"), flags("R"))),
        ({"history": "^hR"}, (flags("R"), flags("SA"))),
        ({"history": None, "conn_state": "S0"}, (flags("S"), 0)),
        ({"history": None, "conn_state": "REJ"}, (flags("S"), flags("RA"))),
        ({"history": None, "conn_state": "OTH"}, (None, None)),
        ({"history": "Dd", "proto": "udp"}, (0, 0)),
    ],
)
def test_zeeks_flags_come_from_its_history_or_else_its_state(write, changes, expected):
    assert read_log(write(ZEEK | changes), "tcp_flags", "reply_flags").events == [expected]


def test_a_clue_does_not_linger_into_the_next_batch(write):
    data = write(ZEEK, ZEEK | {"history": None, "conn_state": "OTH", "duration": None})
    log = read_log(data, "tcp_flags", "duration", time="time", size=1)
    assert (log.events[1], log.times[1]) == ((None, 0), T * SECOND)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"id.orig_p": 8, "id.resp_p": 0}, (1, None, 8, 0)),
        ({"id.orig_p": 0, "id.resp_p": 8}, (1, None, 0, 0)),
        ({"id.orig_p": 3, "id.resp_p": 13}, (1, None, 3, 13)),
        ({"id.orig_p": 128, "id.resp_p": 129, "id.orig_h": "2001:db8::1"}, (58, None, 128, 0)),
        ({"proto": "unknown_transport", "ip_proto": 50, "id.resp_p": 0}, (50, None, None, None)),
    ],
)
def test_zeeks_ports_may_hold_icmps_type_and_code(write, changes, expected):
    data = write(ZEEK | {"proto": "icmp"} | changes)
    assert read_log(data, "proto", *ICMP).events == [expected]


def test_a_suricata_flow_has_both_sides_and_hexadecimal_flags():
    log = read_log(as_json(SURICATA), *SIDES, "duration", "link_bytes")
    assert log.events == [(400, 5, 0x12, 900, 4, 0x1B, 2.5, 14)]


def test_suricata_is_dated_by_the_later_of_its_stamp_and_the_flows_end():
    from_a_capture = SURICATA | {"timestamp": "2023-11-14T22:13:00+0000"}
    times = read_log(as_json(SURICATA, from_a_capture), time="time").times
    assert times == [(T + 60) * SECOND, T * SECOND + 2_500_000_000]


def test_suricatas_other_lines_count_only_for_whoever_asks_for_its_own_fields():
    data = as_json(SURICATA, {"flow_id": 1, "event_type": "dns", "src_ip": "192.0.2.9"})
    log = read_log(data, "src_addr")
    assert log.events == [(ip("192.0.2.1"),), (None,)]
    assert "no flows" in log.warnings
    assert read_log(data, "src_addr", "event_type").events[1] == (ip("192.0.2.9"), b"dns")


@pytest.mark.parametrize("kind", ["alert", "dns", "http", "tls", "fileinfo"])
def test_suricatas_other_lines_are_known_without_a_flow_id(kind):
    flow = {name: value for name, value in SURICATA.items() if name != "flow_id"}
    flow["dest_ip"] = "192.0.2.2"
    log = read_log(as_json(flow, flow | {"event_type": kind}), "src_addr", "bytes")
    assert log.events == [(ip("192.0.2.1"), 400), (None, None)]


def test_another_tools_event_type_leaves_nothing_out():
    line = {"event_type": "allowed", "src_ip": "192.0.2.1", "dest_ip": "192.0.2.2"}
    assert read_log(as_json(line), "src_addr").events == [(ip("192.0.2.1"),)]


@pytest.mark.parametrize("field", ["tcp_flags", "reply_flags"])
@pytest.mark.parametrize("name", ["tcp_flags", "tcp_flags_ts", "tcp_flags_tc"])
def test_suricatas_flags_stay_hexadecimal_when_they_are_chosen_by_name(field, name):
    tcp = {"tcp_flags_ts": "ff", "tcp_flags_tc": "ff"}
    data = as_json(*(SURICATA | {"tcp": tcp | {name: each}} for each in ("12", "02", "1b")))
    log = read_log(data, field, renames={field: f"tcp.{name}"})
    assert log.events == [(0x12,), (0x02,), (0x1B,)]


def test_nfdumps_older_columns_may_hold_icmp_as_type_dot_code():
    rows = "".join(f"192.0.2.1,0,{port},ICMP,84\n" for port in ("3.13", "3.10", "781"))
    log = read_log(f"sa,sp,dp,pr,ibyt\n{rows}", *ICMP)
    assert log.events == [(None, 3, 13), (None, 3, 10), (None, 3, 13)]


def test_a_binetflow_has_both_sides():
    data = argus(
        "tcp,192.0.2.1,5000,192.0.2.2,443,S_RA,2,122,62",
        "udp,192.0.2.1,5000,192.0.2.2,53,INT,3,300,300",
        "tcp,192.0.2.1,5000,192.0.2.2,443,_SA,2,120,0",
    )
    log = read_log(data, *SIDES, "duration", "link_bytes", time="time")
    assert log.events == [
        (62, 1, flags("S"), 60, 1, flags("RA"), 2.5, 14),
        (300, 3, 0, 0, 0, 0, 2.5, 14),
        (0, 0, 0, 120, 2, flags("SA"), 2.5, 14),
    ]
    assert (set(log.times), log.warnings) == ({T * SECOND + 2_500_000_000}, "")


def test_argus_names_protocols_and_icmp_types_in_its_own_way():
    data = argus(
        "icmp,192.0.2.1,0x0d03,192.0.2.2,0x5e00,URFIL,1,70,70",
        "rtp,192.0.2.1,5000,192.0.2.2,5004,INT,1,70,70",
    )
    expected = [(1, None, 3, 13), (17, 5004, None, None)]
    assert read_log(data, "proto", *ICMP).events == expected


def test_a_real_binetflow_keeps_its_totals_when_its_packets_are_shared_out():
    data = lzma.decompress(corpus("traffic/torrent.binetflow.xz").read_bytes()).decode()
    log = read_log(data, "bytes", "reply_bytes", "packets", "reply_packets")
    totals = [(int(r["TotBytes"]), int(r["TotPkts"])) for r in csv.DictReader(data.splitlines())]
    assert [(a + b, c + d) for a, b, c, d in log.events] == totals
    assert all((a > 0, b > 0) == (c > 0, d > 0) for a, b, c, d in log.events)
    assert "estimated" in log.warnings


@pytest.mark.parametrize(
    "data",
    [
        "ts,te,td,sa,ipkt\n2023-11-14 22:13:11,2023-11-14 22:13:20,9.000,192.0.2.1,2\n",
        f"firstSeen,lastSeen,srcAddr\n{T - 9}000,{T}000,192.0.2.1\n",
        "firstSeen,duration,srcAddr\n2023-11-14 22:13:11.000,9.000,192.0.2.1\n",
        '{"first": "2023-11-14T22:13:11", "last": "2023-11-14T22:13:20", "in_packets": 2}',
        f"srcaddr start end\n192.0.2.1 {T - 9} {T}\n",
        f'{{"timestamp_start": "{T - 9}.000000", "timestamp_end": "{T}.000000"}}',
        f'{{"time_flow_start_ns": {(T - 9) * SECOND}, "time_flow_end_ns": {T * SECOND}}}',
        "sIP|sTime|duration|eTime|\n192.0.2.1|2023/11/14T22:13:11|9.000|2023/11/14T22:13:20|\n",
        f"time,duration,src_addr\n{T},9.0,192.0.2.1\n",
    ],
)
def test_a_flow_has_its_duration_and_is_dated_by_its_end(data):
    log = read_log(data, "duration", time="time")
    assert (log.events, log.times) == ([(9,)], [T * SECOND])


@pytest.mark.parametrize("unset", ["1970-01-01 00:00:00.000000", "1970-01-01 01:00:00", "0.000000"])
def test_a_time_in_1970_yields_to_any_other(unset):
    records = [
        {"timestamp_start": T, "timestamp_end": unset},
        {"timestamp_start": unset, "timestamp_end": T},
        {"timestamp_start": unset, "timestamp_end": unset, "stamp_updated": T},
    ]
    log = read_log(as_json(*records), "duration", time="time")
    assert (log.events, log.times) == ([(None,)] * 3, [T * SECOND] * 3)


def test_another_logs_duration_does_not_move_its_time():
    assert read_log(as_json({"ts": T, "duration": 250}), time="time").times == [T * SECOND]


@pytest.mark.parametrize("field", ["time", "Time"])
def test_a_date_and_a_time_may_have_a_column_each(field):
    log = read_log("Date,Time,n\n14 Nov 2023,10:13:20 PM,1\n", "n", time=field)
    assert (log.times, log.warnings) == ([T * SECOND], "")


def test_nfdump_has_a_reply_only_where_it_counts_one():
    data = "sa,pr,ibyt,opkt,obyt\n192.0.2.1,TCP,100,0,0\n192.0.2.1,IPIP,100,3,900\n"
    expected = [(6, None, None), (4, 900, 3)]
    assert read_log(data, "proto", "reply_bytes", "reply_packets").events == expected


def test_nfdump_writes_icmps_type_and_code_with_a_dot():
    data = "firstSeen,proto,dstPort\n" + "".join(
        f"{T},{cells}\n" for cells in ["1,3.1", "1,3.10", "1,8.0", "1,2048", "6,80"]
    )
    expected = [(None, 3, 1), (None, 3, 10), (None, 8, 0), (None, 8, 0), (80, None, None)]
    assert read_log(data, *ICMP).events == expected


def test_icmp_has_a_type_and_a_code_and_no_port():
    records = [
        {"proto": "ICMP", "icmp_type": 3, "icmp_code": 1},
        {"proto": "ICMP", "icmp_type": 0, "icmp_code": 0, "dst_port": 2048},
        {"proto": "TCP", "icmp_type": 0, "icmp_code": 0, "dst_port": 443},
    ]
    expected = [(None, 3, 1), (None, 8, 0), (443, None, None)]
    assert read_log(as_json(*records), *ICMP).events == expected
    assert read_log(as_json(*records), "dst_port").events == [(None,), (None,), (443,)]


def test_replies_are_scaled_like_the_other_counts():
    data = "bytes,reply_bytes,reply_packets,sampling_rate\n41,61,1,100\n"
    log = read_log(data, "bytes", "reply_bytes", "reply_packets", "sampling_rate")
    assert (log.events, log.warnings) == ([(4100, 6100, 100, 100)], "")


def test_bytes_that_are_the_frame_times_the_rate_are_not_scaled_again():
    data = "frame_length,sampling_rate,bytes,packets\n70,64,4480,1\n70,64,70,1\n"
    assert read_log(data, "bytes", "packets").events == [(4480, 64)] * 2


def test_counts_that_seem_scaled_already_are_warned_of():
    data = "sampling_rate,packets,bytes\n100,200,15100\n100,100,6100\n"
    assert "scaled already" in read_log(data, "bytes").warnings
    assert not read_log(data + "100,1,1500\n", "bytes").warnings


def test_a_long_connection_keeps_its_share_of_max_flow_duration(write):
    data = write(ZEEK | {"duration": 40}, ZEEK)
    log = read_log(data, "bytes", "reply_bytes", max_flow_duration=10 * SECOND)
    assert log.events == [(100, 225), (400, 900)]


@pytest.mark.parametrize(("action", "packets"), [("deny", 1), ("start", 0)])
def test_an_attempt_that_fortigate_denied_is_a_packet_though_it_counts_none(action, packets):
    line = f'logid="13" type="traffic" action="{action}" sentbyte=0 sentpkt=0 rcvdpkt=0\n'
    assert read_log(line, "packets", "reply_packets").events == [(packets, 0)]
