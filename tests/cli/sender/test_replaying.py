"""What is sent, seen through a link that keeps its messages."""

import contextlib
import importlib
import json
import random
from types import SimpleNamespace

import pytest

from fpmon.cli.sender import pacing
from fpmon.cli.sender.links import DatagramLink
from fpmon.cli.sender.pacing import Throttle
from fpmon.cli.sender.replaying import Replayer
from fpmon.events import SECOND
from fpmon.formats.base import Decoding, FormatError, Wanted
from fpmon.formats.registry import DECODERS
from fpmon.sources.files import read_pieces
from tests.support.cells import rows
from tests.support.exports import Template, netflow5, record5
from tests.support.frames import pieces, udp_capture
from tests.support.fuzz import mutate
from tests.support.goflow import FRAMINGS, flow_message
from tests.support.needs import corpus, corpus_entries
from tests.support.recording import messages_of, stream

NOW = 1_800_000_000
ROUNDS = 200
WANTED = Wanted(("src_addr", "host", "bytes"), time="time")


class Clock:
    """Time that passes only in `sleep`."""

    def __init__(self):
        self.seconds = 0

    def monotonic(self):
        return self.seconds

    def time_ns(self):
        return NOW * SECOND + round(self.seconds * SECOND)

    def sleep(self, seconds):
        self.seconds += seconds


class Kept(DatagramLink):
    def __init__(self, *, paced=False):
        super().__init__(None, paced=paced)
        self.messages, self.times = [], []

    def _connect(self):
        return SimpleNamespace(send=self._keep)

    def _keep(self, datagram):
        self.messages.append(datagram)
        self.times.append(pacing.time.monotonic())


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(pacing, "time", Clock())


def replay(data, size=None, *, paced=False, **options):
    data = data.encode() if isinstance(data, str) else data
    link = Kept(paced=paced)
    link.warnings = " ".join(Replayer(link, **options).replay(iter(pieces(data, size))))
    return link


def read_whole(data, wanted=WANTED):
    return rows(stream(DECODERS["auto"](Decoding(wanted)), data))


def received(messages, wanted=WANTED):
    decoder = DECODERS["auto"](decoding := Decoding(wanted))
    events = rows(decoder.feed_messages(messages_of(messages)))
    assert not decoding.rejected
    return events


@pytest.mark.parametrize("entry", corpus_entries("logs/*"))
def test_datagrams_give_a_real_logs_events_with_their_times_shifted_alike(entry):
    data = b"".join(map(bytes, read_pieces(str(corpus(entry["path"])))))
    if "nasa" in entry["path"]:
        data = data[: data.index(b"\n", 100_000)]
    before, after = read_whole(data), received(replay(data, 70_001, time_field="time").messages)
    shifts = {new.pop("@") - old.pop("@") for old, new in zip(before, after, strict=True)}
    assert after == before
    assert len(shifts - {0}) == 1


@pytest.mark.parametrize("size", [1, None])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("layout", [{}, {"indent": 2}])
def test_an_array_becomes_lines(layout, encoding, size):
    events = [{"a": '}"{\\', "b": {"c": [{}]}}, {"a": "é\n"}]
    (message,) = replay(json.dumps(events, **layout).encode(encoding)).messages
    assert [*map(json.loads, message.splitlines())] == events
    assert b"".join(replay(json.dumps(events, **layout).encode(encoding), size).messages) == message


def test_lines_are_packed_whole_and_broken_ones_are_passed_on():
    lines = [b'{"n": %d, "pad": "%s"}\n' % (n, b"x" * n) for n in range(0, 1600, 7)]
    lines[0] = b'{"cut": 1,\n'
    link = replay(b"".join(lines), 999)
    assert b"".join(link.messages) == b"".join(lines)
    assert all(m.endswith(b"\n") and (len(m) <= 1400 or m in lines) for m in link.messages)
    assert len(link.messages) < len(lines)


def test_a_line_too_long_for_a_datagram_is_left_out_and_reported():
    link = replay(b'{"a": 1}\n{"a": "%s"}\n{"a": 2}' % (b"x" * 70_000))
    assert b"".join(link.messages) == b'{"a": 1}\n{"a": 2}\n'
    assert link.warnings == "left out: 1 too_large"


@pytest.mark.parametrize(
    "headers",
    [
        ["Report of 2024\n\nhost,note,bytes\n", "bytes,note,host\n"],
        [
            "#unset_field\t?\n#fields\thost\tnote\tbytes\n",
            "#close\t1\n#fields\tbytes\tnote\thost\n",
        ],
    ],
)
def test_every_datagram_of_a_table_can_be_read_alone(headers):
    row = '{}\t"\t{}\n' if "\t" in headers[0] else '{},"a\nb",{}\n'
    table = headers[0] + "".join(row.format(f"h{n}", n) for n in range(300))
    table += headers[1] + "".join(row.format(n, f"h{n}") for n in range(300, 600))
    messages = replay(table, 1000).messages
    events = [event for message in messages for event in received([message])]
    assert [(e["host"], e["bytes"]) for e in events] == [(b"h%d" % n, n) for n in range(600)]


def test_a_table_without_a_header_is_sent_as_it_is():
    assert replay("1,2\n3,4\n").messages == [b"1,2\n3,4\n"]


@pytest.mark.parametrize("frame", FRAMINGS.values(), ids=FRAMINGS)
def test_protobuf_messages_keep_their_durations_in_either_version(frame):
    def flows(start):
        seconds = {"time_received": start, "time_flow_start": start - 9, "time_flow_end": start - 2}
        finer = {f"{name}_ns": (time + 1) * SECOND + 5 for name, time in seconds.items()}
        return flow_message(bytes=1, **seconds), flow_message(ip_flags=2, as_path=b"ab", **finer)

    link = replay(b"".join(map(frame, flows(1000))), time_field="time")
    assert b"".join(link.messages) == b"".join(map(FRAMINGS["prefixed"], flows(NOW)))


def test_a_captures_exports_are_sent_each_alone():
    exports = [netflow5([record5()]), Template(9, [(1, 4)]).export([1])]
    capture = udp_capture([exports[0], b"a DNS query", exports[1]])
    link = replay(capture, 50)
    assert (link.messages, link.warnings) == (exports, "left out: 1 not_an_export")
    assert len(replay(capture, format="flow").messages) == 3


def test_an_ipfix_files_messages_are_sent_each_alone():
    exports = [Template(10, [(1, 4)]).export([size]) for size in (1, 2)]
    assert replay(b"".join(exports)).messages == exports


def test_several_exporters_and_none_are_pointed_out():
    captures = [udp_capture([netflow5([])], source) for source in ("192.0.2.1", "192.0.2.2")]
    assert "exporters for one" in replay(b"".join(captures)).warnings
    with pytest.raises(FormatError, match="no flow export"):
        replay(udp_capture([b"a DNS query"]))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1000000000", "1800000000"),
        ('"1000000000.25"', '"1800000000.25"'),
        ("1e9", "1800000000"),
        ("1000000000000", "1800000000000"),
        ("1000000000000001", "1800000000000001"),
        ("1000000000000000001", "1800000000000000001"),
        ('"2001-01-01T12:00:00.5+0800"', '"2027-01-15T16:00:00.500000+08:00"'),
        ('"2001-01-01 12:00:00"', '"2027-01-15 08:00:00"'),
    ],
)
def test_a_time_keeps_its_unit_and_zone_and_nothing_else_changes(old, new):
    line = '{"n": %s, "x": 1.50, "flow": {"start" : %s}}\n'
    link = replay(line % (old, old), time_field="flow.start")
    assert link.messages == [(line % (old, new)).encode()]


def test_only_the_times_cell_changes():
    link = replay('a;Time;b\n1001;"100";100\nx;31.01.1970 0:01:40;\n', time_field="time")
    assert link.messages == [b'a;Time;b\n1001;"1800000000";100\nx;2027-02-14 08:00:00;\n']
    assert "1 times lie over 5m ahead" in link.warnings


FILTERLOG = "5,,,1,em0,match,block,in,4,0x0,,64,1,0,none,17,udp,80,192.0.2.1,192.0.2.2,1,53,60"
TIMED_LINES = {
    "iptables": "Mar  2 10:0{0}:05 fw kernel: IN=eth0 SRC=192.0.2.1 LEN=60 TTL=64",
    "filterlog": "<134>1 2026-03-02T10:0{0}:05+01:00 fw filterlog 77 - - " + FILTERLOG,
    "JSON": '<13>Mar 12 09:00:00 fw a: {{"src_addr": "192.0.2.1", "ts": "2026-03-02 10:0{0}:05"}}',
    "pairs": 'logid=13 srcip=192.0.2.1 date=2026-03-02 time=09:00:00 eventtime="1772445{0}00"',
    "date and time": "<13>Mar  2 09:00:00 fw date=2026-03-02 time=10:0{0}:05 srcip=192.0.2.1",
    "two columns": "date,time,src_addr\n2026-03-02,10:0{0}:05,192.0.2.1",
}


@pytest.mark.parametrize("name", TIMED_LINES)
def test_a_firewalls_log_starts_now_and_keeps_its_distances(name):
    data = "".join(TIMED_LINES[name].format(minute) + "\n" for minute in (0, 1, 3)).encode()
    link = replay(data, time_field="time")
    before, after = read_whole(data), received(link.messages)
    old, new = ([event.pop("@") for event in events] for events in (before, after))
    assert new == [NOW * SECOND + time - old[0] for time in old]
    assert (after, link.warnings) == (before, "")


def test_syslog_without_a_year_may_run_into_the_next():
    lines = "Dec 31 23:59:59 fw a=1 b=2\nJan  1 00:00:01 fw a=1 b=2\n"
    (message,) = replay(lines, time_field="time").messages
    assert message == b"2027-01-15T08:00:00 fw a=1 b=2\n2027-01-15T08:00:02 fw a=1 b=2\n"


def test_the_earliest_event_happens_now_and_one_without_a_time_is_kept():
    link = replay('{"ts": 130}\n{"ts": 100}\n{"ts": 0}\n{}\n', time_field="time")
    assert link.messages == [b'{"ts": 1800000030}\n{"ts": 1800000000}\n{"ts": 0}\n{}\n']
    assert "name it with --time" in replay('{"when": 1}\n', time_field="time").warnings


def test_events_that_are_sent_long_after_their_time_are_pointed_out():
    link = replay('{"ts": 100}\n' * 4, 12, time_field="time", throttle=Throttle(0.1))
    assert "1 events went out over 10s after" in link.warnings


def test_at_a_speed_each_event_goes_when_it_is_due():
    link = replay('{"ts": 100}\n{"ts": 160}\n{"ts": 3700}\n', time_field="time", speed=60)
    assert [json.loads(message)["ts"] - NOW for message in link.messages] == [0, 1, 60]
    assert link.times == pytest.approx([0, 1, 60])


def test_a_rate_spreads_the_events_out():
    link = replay('{"a": 1}\n' * 5, throttle=Throttle(2))
    assert link.times == pytest.approx([0, 0.5, 1, 1.5, 2])


def test_datagrams_are_paced_by_default():
    times = replay(udp_capture([netflow5([])] * 4000), paced=True).times
    assert times[-1] == pytest.approx(2, abs=0.01)
    assert max(map(times.count, set(times))) < 20


@pytest.mark.parametrize("name", ["csv", "json", "syslog", "protobuf"])
def test_a_damaged_file_is_sent_or_refused_but_never_crashes(name):
    seeds, chance, sent = (
        importlib.import_module(f"tests.support.seeds.{name}"),
        random.Random(1),
        0,
    )
    for _ in range(ROUNDS):
        data = mutate(chance, chance.choice(seeds.STREAMS), seeds.TOKENS)[:20_000]
        with contextlib.suppress(FormatError):
            link = replay(data, chance.choice((50, None)), format=name, time_field="time")
            sent += link.events
    assert sent > ROUNDS
