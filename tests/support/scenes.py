"""Attacks, and harmless traffic that looks like them. Each scene says what should be reported."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from fpmon.detection import FIELDS
from fpmon.events import INTEGER
from fpmon.monitors.filters import Condition, Filter
from tests.support.traffic import (
    ACK,
    ESP,
    FIN,
    GRE,
    ICMP,
    MULTICAST,
    NETWORKS,
    PING,
    PSH,
    RST,
    SYN,
    TCP,
    UDP,
    UNREACHABLE,
    URG,
    WHOLE,
    Run,
    connections,
    prefix,
    reported,
)

VICTIM, BOT, SERVER, OUTSIDER = 2570, 5140, 80, 0x2D0A0B0C
START, LEARNED = 30, 400
"""When a flood begins, and a time by which habits are known."""


class Expected(NamedTuple):
    kind: str
    source: int | None = None
    target: int | tuple[int, int] | None = None
    """A host, or the first of some and their number."""
    severity: str = "page"


class Stage:
    def __init__(self, seed=0):
        self.random = np.random.default_rng(seed)
        self.parts, self.attacks, self.expected = [], [], []

    def rows(self):
        """Everything, over a light background that lasts as long."""
        end = max((part["start"] + part["duration"]).max() for part in self.parts + self.attacks)
        times = self.times(0, end, 6)
        clients = self.random.integers(100, 140, len(times))
        browsing = self.web(times, clients, self.outsiders(len(times), 200))
        browsing[::4]["packets"], browsing[::4]["reply_packets"] = 30, 60
        browsing[::4]["reply_bytes"] = 80_000
        return np.concatenate([browsing, *self.parts, *self.attacks])

    def wanted(self, family):
        def party(host):
            return host and prefix(*(host if isinstance(host, tuple) else (host, 1)), family)

        return Counter(
            (e.kind, party(e.source), party(e.target), e.severity) for e in self.expected
        )

    def found(self, run):
        return Counter((i.kind, i.source, i.target, i.severity) for i in run.incidents)

    def covered(self, run, family):
        """The share of the attack's packets that the signatures match, by the monitors' filters."""
        flows = np.concatenate(self.attacks)
        flows["reply_packets"] = 0
        batch = reported(flows, "flows", family)
        packets, size = (batch.columns.lows[FIELDS.index(name)] for name in ("packets", "bytes"))
        batch = batch.with_fields(["packet_size"])
        batch.columns.kinds[-1], batch.columns.lows[-1] = INTEGER, size // packets
        is_matched = np.zeros(batch.count, bool)
        for match in (match for incident in run.incidents for match in incident.signature.matches):
            marks = np.zeros(batch.count, np.uint8)
            for field, values in match.items():
                Filter(Condition.parse(field, values)).mark(batch, 0, batch.count, marks)
            is_matched |= marks == 0
        return packets[is_matched].sum() / packets.sum()

    def harmless(self, *parts):
        self.parts += parts

    def attack(self, expected, *parts):
        self.attacks += parts
        self.expected += [expected] if expected else []

    def times(self, start, seconds, rate):
        return start + np.sort(self.random.uniform(0, seconds, int(seconds * rate)))

    def outsiders(self, count, distinct=None):
        hosts = self.random.integers(0x0B000000, 0x5F000000, distinct or count)
        return self.random.choice(hosts, count) if distinct else hosts

    def ports(self, count):
        return self.random.integers(32768, 61000, count)

    def chance(self, count, share):
        return self.random.random(count) < share

    def web(self, times, src, dst, port=443, **more):
        shape = {"packets": 6, "size": 150, "replies": 6, "reply_size": 700, "duration": 0.5} | more
        ends = {"src": src, "dst": dst, "src_port": self.ports(len(times)), "dst_port": port}
        return connections(times, proto=TCP, flags=WHOLE, reply_flags=WHOLE, **ends, **shape)

    def lookups(self, times, src, dst, answered=0.95, port=53):
        ends = {"src": src, "dst": dst, "src_port": self.ports(len(times)), "dst_port": port}
        replies = self.chance(len(times), answered)
        return connections(times, proto=UDP, size=70, replies=replies, reply_size=160, **ends)

    def stream(self, start, seconds, rate, src, dst, port, size=1200, back=0.0, proto=UDP):
        packets = seconds * rate
        ends = {"src": src, "dst": dst, "src_port": self.ports(np.size(src)), "dst_port": port}
        shape = {"packets": packets, "size": size, "replies": int(back * packets)}
        return connections([start] * np.size(src), duration=seconds, proto=proto, **ends, **shape)

    def flood(self, start=START, seconds=15, rate=3000, *, packets=1, answered=0, **columns):
        """By default UDP, from spoofed senders and any port, to port 80 of the victim."""
        times = self.times(start, seconds, rate / packets)
        count = len(times)
        plain = {"src": self.outsiders(count), "dst": VICTIM, "proto": UDP, "size": 90}
        plain |= {"src_port": self.ports(count), "dst_port": 80}
        plain |= {"replies": self.chance(count, answered), "duration": 0.5 * (packets > 1)}
        given = {name: how(count) if callable(how) else how for name, how in columns.items()}
        return connections(times, packets=packets, **(plain | given))

    def reflection(self, start=START, seconds=15, rate=5000, port=123, **columns):
        shape = {"src": lambda n: self.outsiders(n, 800), "dst_port": self.ports, "size": 468}
        return self.flood(start, seconds, rate, packets=10, src_port=port, **(shape | columns))

    def tries(self, times, src, dst, port, *, refused=0.1, flags=SYN, proto=TCP):
        ends = {"src": src, "dst": dst, "src_port": self.ports(len(times)), "dst_port": port}
        back = {"replies": self.chance(len(times), refused), "reply_flags": RST | ACK}
        flags = flags * (proto == TCP)
        return connections(times, proto=proto, flags=flags, icmp_type=PING, **ends, **back)


def crowded_second(s, count):
    """Connections of all sorts within one second, among so many hosts that every sample fills."""
    parts = []
    for make in (s.web, s.lookups):
        for is_outbound, port in itertools.product((True, False), (443, 22, 5060)):
            times = s.times(0, 0.4, count / 12 / 0.4)
            ends = s.random.integers(10_000, 60_000, len(times)), s.outsiders(len(times))
            parts.append(make(times, *(ends if is_outbound else ends[::-1]), port=port))
    return np.concatenate(parts)


def play(scene, view="flows", family=4, *, seed=0, inside=NETWORKS, **limits):
    """Return the stage, and detection's run until every incident has ended."""
    stage = Stage(seed)
    scene(stage)
    return stage, Run(inside).feed(reported(stage.rows(), view, family, **limits)).settle()


FLOODS, PROBES, HARMLESS = {}, {}, {}


def _among(scenes):
    def register(scene):
        scenes[scene.__name__] = scene
        return scene

    return register


flood, probe, harmless = _among(FLOODS), _among(PROBES), _among(HARMLESS)
ON_VICTIM = Expected("flood", target=VICTIM)
AMPLIFIED = Expected("amplification", target=VICTIM)


@flood
def syn_flood_that_is_answered_in_full(s):
    rows = s.flood(proto=TCP, flags=SYN, size=44, answered=1, reply_flags=SYN | ACK)
    s.attack(Expected("syn-flood", target=VICTIM), rows)


@flood
def syn_flood_from_one_sender_whose_victim_resets(s):
    rows = s.flood(src=OUTSIDER, proto=TCP, flags=SYN, answered=1, reply_flags=RST | ACK)
    s.attack(Expected("syn-flood", target=VICTIM), rows)


@flood
def ack_flood_whose_victim_resets(s):
    s.attack(ON_VICTIM, s.flood(proto=TCP, flags=ACK, size=40, answered=0.9, reply_flags=RST))


@flood
def reset_flood(s):
    s.attack(ON_VICTIM, s.flood(proto=TCP, flags=RST, size=40))


@flood
def xmas_flood(s):
    s.attack(ON_VICTIM, s.flood(proto=TCP, flags=FIN | PSH | URG, size=40))


@flood
def flood_with_every_flag(s):
    s.attack(ON_VICTIM, s.flood(proto=TCP, flags=WHOLE | RST | URG, size=40, packets=5))


@flood
def syn_flood_with_a_payload(s):
    rows = s.flood(proto=TCP, flags=SYN, size=936, packets=10)
    s.attack(Expected("syn-flood", target=VICTIM), rows)


@flood
def gre_flood(s):
    s.attack(ON_VICTIM, s.flood(proto=GRE, size=570, packets=5))


@flood
def ping_flood_that_is_answered(s):
    s.attack(ON_VICTIM, s.flood(proto=ICMP, icmp_type=PING, answered=1, size=1000))


@flood
def syn_flood_that_takes_its_server_down(s):
    _server_that_goes_down(s, START)
    rows = s.flood(proto=TCP, flags=SYN, size=44, dst_port=443)
    s.attack(Expected("syn-flood", target=VICTIM), rows)


@flood
def fragment_flood(s):
    s.attack(ON_VICTIM, s.flood(src_port=0, dst_port=0, size=1480, packets=5))


@flood
def dns_query_flood_that_overwhelms_its_server(s):
    times = s.times(0, 60, 100)
    s.harmless(s.lookups(times, s.outsiders(len(times), 500), VICTIM))
    s.attack(ON_VICTIM, s.flood(rate=6000, dst_port=53, size=75, answered=0.15))


@flood
def udp_flood_on_all_ports_that_draws_icmp_errors(s):
    rows = s.flood(dst_port=lambda n: s.random.integers(1, 65536, n), packets=2)
    back = rows[::3]
    ends = {"src": VICTIM, "dst": back["src"]}
    s.harmless(connections(back["start"], proto=ICMP, icmp_type=UNREACHABLE, **ends))
    s.attack(ON_VICTIM, rows)


@flood
def udp_flood_in_one_conversation(s):
    s.attack(ON_VICTIM, s.flood(rate=25_000, seconds=10, src=OUTSIDER, src_port=4444, packets=1000))


@flood
def udp_flood_from_three_senders(s):
    s.attack(
        ON_VICTIM, s.flood(rate=12_000, seconds=10, src=lambda n: s.outsiders(n, 3), packets=20)
    )


@flood
def amplification_by_an_unlisted_service(s):
    s.attack(AMPLIFIED, s.reflection(port=27015, size=900))


@flood
def amplification_against_a_busy_resolver(s):
    times = s.times(0, 50, 400)
    s.harmless(s.lookups(times, VICTIM, s.outsiders(len(times), 3000)))
    s.attack(AMPLIFIED, s.reflection(port=53, size=1400, rate=8000))


@flood
def outbound_flood(s):
    rows = s.flood(src=BOT, dst=OUTSIDER, packets=20, dst_port=s.ports, rate=10_000, seconds=12)
    s.attack(Expected("flood", BOT, OUTSIDER), rows)


@flood
def outbound_flood_with_spoofed_sources(s):
    s.attack(Expected("syn-flood", target=OUTSIDER), s.flood(dst=OUTSIDER, proto=TCP, flags=SYN))


@flood
def outbound_flood_that_forges_its_neighbours_addresses(s):
    rows = s.flood(src=lambda n: 5120 + s.random.integers(256, size=n), dst=OUTSIDER)
    s.attack(Expected("flood", target=OUTSIDER), rows)


def _carpet(hosts, rate):
    def scene(s):
        rows = s.reflection(
            rate=rate, seconds=12, dst=lambda n: 8192 + s.random.integers(hosts, size=n)
        )
        s.attack(Expected("amplification", target=(8192, hosts)), rows)

    FLOODS[f"carpet_of_{hosts}_hosts"] = scene


_carpet(16, 20_000)
_carpet(256, 8000)
_carpet(4096, 15_000)


@flood
def ack_flood_in_a_few_conversations_that_are_reset(s):
    bots = {"src": lambda n: s.outsiders(n, 30), "src_port": 4444}
    rows = s.flood(rate=12_000, proto=TCP, flags=ACK, size=40, packets=20, **bots)
    rows["reply_packets"], rows["reply_bytes"], rows["reply_flags"] = 10, 400, RST
    s.attack(ON_VICTIM, rows)


@flood
def two_neighbours_at_once(s):
    s.attack(AMPLIFIED, s.reflection())
    s.attack(Expected("amplification", target=VICTIM + 1), s.reflection(dst=VICTIM + 1))


@flood
def pulses(s):
    s.attack(AMPLIFIED, *(s.reflection(START + 124 * n, 4) for n in range(3)))


@flood
def a_change_of_vector(s):
    syns = s.flood(START + 20, 10, 2000, proto=TCP, flags=SYN)
    s.attack(AMPLIFIED, s.reflection(), syns, s.reflection(START + 35, 10, port=1900, size=330))


@flood
def a_flood_from_the_first_second(s):
    s.attack(ON_VICTIM, s.flood(start=0, rate=4000, packets=4))


@flood
def syn_flood_on_a_busy_server(s):
    times = s.times(0, 50, 300)
    s.harmless(s.web(times, s.outsiders(len(times), 5000), VICTIM))
    rows = s.flood(
        rate=5000, proto=TCP, flags=SYN, size=44, dst_port=443, answered=0.5, reply_flags=18
    )
    s.attack(Expected("syn-flood", target=VICTIM), rows)


@flood
def ack_flood_on_a_busy_server(s):
    times = s.times(0, 50, 200)
    s.harmless(s.web(times, s.outsiders(len(times), 5000), VICTIM))
    s.attack(ON_VICTIM, s.flood(rate=9000, proto=TCP, flags=ACK, size=40, dst_port=443, packets=3))


def _sweep(name, port, *, start=LEARNED, seconds=120, rate=2, internal=False, **more):
    def scene(s):
        times = s.times(start, seconds, rate)
        hosts = 20_000 + np.arange(len(times)) if internal else s.outsiders(len(times))
        s.attack(Expected("sweep", BOT), s.tries(times, BOT, hosts, port, **more))

    PROBES[name] = scene


_sweep("tcp_sweep_from_the_first_second", 23, start=0)
_sweep("internal_sweep_that_is_mostly_refused", 445, start=START, internal=True, refused=0.8)
_sweep("udp_sweep", 53413, proto=UDP)
_sweep("ping_sweep", 0, proto=ICMP)
_sweep("ping_sweep_of_well_used_subnets", 0, proto=ICMP, internal=True, refused=0.4)
_sweep("slow_sweep", 22, start=START, seconds=1500, rate=0.1)


def _port_scan(name, ports=1000, rate=20, start=START, **more):
    def scene(s):
        times = s.times(start, ports / rate, rate)
        tried = 1 + s.random.permutation(1024)[: len(times)]
        s.attack(Expected("port-scan", BOT, VICTIM), s.tries(times, BOT, VICTIM, tried, **more))

    PROBES[name] = scene


_port_scan("fin_scan", flags=FIN, refused=0.95)
_port_scan("null_scan", flags=0, refused=0.95)
_port_scan("xmas_scan", flags=FIN | PSH | URG, refused=0.95)
_port_scan("udp_port_scan", proto=UDP, refused=0.01)
_port_scan("slow_port_scan", ports=140, rate=0.1)


@probe
def a_sweep_after_which_the_hosts_own_failures_go_on(s):
    s.harmless(s.tries(s.times(0, 900, 0.04), BOT, s.outsiders(36), 113))
    s.attack(Expected("sweep", BOT), s.tries(s.times(START, 100, 5), BOT, s.outsiders(500), 23))


@probe
def a_worm_that_sweeps_two_ports(s):
    ports = np.where(s.chance(500, 0.15), 2323, 23)
    s.attack(Expected("sweep", BOT), s.tries(s.times(START, 100, 5), BOT, s.outsiders(500), ports))


@probe
def a_sweep_by_a_peer_to_peer_client(s):
    peer_to_peer(s)
    times = s.times(LEARNED + 30, 80, 2)
    s.attack(Expected("sweep", BOT), s.tries(times, BOT, s.outsiders(len(times)), 5555))


@probe
def a_fast_port_scan_from_outside(s):
    times = s.times(START, 20, 3000)
    rows = s.tries(times, OUTSIDER, VICTIM, 1 + np.arange(len(times)), refused=1)
    s.attack(Expected("port-scan", OUTSIDER, VICTIM, "notice"), rows)


@probe
def a_fast_sweep_from_outside(s):
    times = s.times(START, 6, 10_000)
    rows = s.tries(times, OUTSIDER, s.random.permutation(len(times)), 22)
    s.attack(Expected("sweep", OUTSIDER, severity="notice"), rows)


@probe
def a_scan_of_a_few_ports_on_a_few_hosts(s):
    hosts, ports = np.divmod(np.arange(25 * 20), 20)
    s.attack(
        Expected("sweep", BOT), s.tries(s.times(START, 50, 10), BOT, 9000 + hosts, 7 * ports + 1)
    )


@probe
def brute_force_on_a_database_from_outside(s):
    rows = s.web(s.times(START, 100, 1), OUTSIDER, VICTIM, 3306, reply_size=100)
    s.attack(Expected("brute-force", OUTSIDER, VICTIM, "notice"), rows)


@probe
def brute_force_on_vnc_from_inside(s):
    s.attack(Expected("brute-force", BOT, VICTIM), s.web(s.times(150, 100, 1), BOT, VICTIM, 5900))


@probe
def one_password_tried_on_many_hosts(s):
    times = s.times(150, 100, 2)
    s.attack(Expected("sweep", BOT), s.web(times, BOT, s.outsiders(len(times)), 22))


@probe
def spam_beside_a_real_mail_server(s):
    mail_server(s)
    times = s.times(200, 100, 1)
    s.attack(Expected("spam", BOT), s.web(times, BOT, s.outsiders(len(times)), 25))


@harmless
def mail_server(s):
    times = np.concatenate([s.times(0, 500, 0.5), s.times(420, 60, 10)])  # and then a newsletter
    s.harmless(s.web(times, SERVER, s.outsiders(len(times)), 25))
    s.harmless(s.tries(times[::5], SERVER, s.outsiders(len(times[::5])), 25))


@harmless
def resolver(s):
    times = s.times(0, 450, 40)
    s.harmless(s.lookups(times, SERVER, s.outsiders(len(times), 4000), answered=0.85))
    s.harmless(s.lookups(times, s.random.integers(300, 305, len(times)), SERVER))


@harmless
def nat_gateway_whose_uplink_fails(s):
    times = s.times(0, 480, 15)
    hosts, is_up = s.outsiders(len(times), 3000), times < 420
    s.harmless(s.web(times[is_up], SERVER, hosts[is_up]))
    s.harmless(s.tries(times[~is_up], SERVER, hosts[~is_up], 443, refused=0))


@harmless
def monitoring_host_whose_targets_go_down(s):
    for minute in range(14):
        times, alive = 60 * minute + np.arange(300) / 100, 0.95 * (minute < 8)
        s.harmless(s.tries(times, SERVER, 9000 + np.arange(300), 0, proto=ICMP, refused=alive))
        s.harmless(s.lookups(times, SERVER, 9000 + np.arange(300), alive, port=161))
        s.harmless(s.web(times[:15], SERVER, VICTIM, 22))


@harmless
def monitoring_host_that_pings_a_mostly_empty_subnet(s):
    for start in range(0, 700, 120):
        times = start + np.arange(250) / 100
        s.harmless(s.tries(times, SERVER, 9000 + np.arange(250), 0, proto=ICMP, refused=0.05))


@harmless
def new_monitoring_host_whose_pings_are_answered(s):
    times = s.times(LEARNED, 60, 5)
    s.harmless(s.tries(times, SERVER, 9000 + np.arange(len(times)), 0, proto=ICMP, refused=0.9))


def _server_that_goes_down(s, when):
    times = s.times(0, when, 150)
    s.harmless(s.web(times, s.outsiders(len(times), 5000), VICTIM))


@harmless
def clients_that_retry_a_dead_server(s):
    _server_that_goes_down(s, START)
    retries = {"proto": TCP, "flags": SYN, "dst_port": 443, "packets": 5, "duration": 15}
    s.harmless(s.flood(START, 40, 1000, **retries))


@harmless
def clients_that_retry_a_dead_resolver(s):
    for start, seconds, rate, answered in ((0, START, 300, 1), (START, 20, 1000, 0)):
        times = s.times(start, seconds, rate)
        s.harmless(s.lookups(times, s.random.integers(300, 340, len(times)), VICTIM, answered))


@harmless
def a_proxy_that_retries_a_backend_which_refuses(s):
    s.harmless(s.web(s.times(0, START, 200), SERVER, VICTIM, 8080))
    s.harmless(s.tries(s.times(START, 12, 1500), SERVER, VICTIM, 8080, refused=1))


@harmless
def health_checks_that_fail_from_the_start(s):
    for start in range(0, 420, 30):
        s.harmless(s.tries(start + np.arange(80) / 100, SERVER, 9000 + np.arange(80), 8080))


@harmless
def rare_polls_whose_targets_go_down(s):
    for start, alive in ((LEARNED, 1), (LEARNED + 600, 0)):
        s.harmless(s.lookups(start + np.arange(80) / 10, SERVER, 9000 + np.arange(80), alive, 161))
    s.harmless(s.web([LEARNED + 660], BOT, OUTSIDER))


@harmless
def new_checks_of_the_own_mail_servers(s):
    s.harmless(s.web(s.times(150, 30, 2), SERVER, 9000 + np.arange(60), 25))


@harmless
def streams_that_are_controlled_over_another_port(s):
    cameras = s.outsiders(30)
    s.harmless(s.web([START - 1] * 30, VICTIM, cameras, 554))  # RTSP
    s.harmless(s.stream(START, 15, 200, cameras, VICTIM, 5004))
    s.harmless(s.web([START - 1], BOT, OUTSIDER, 5201))  # iperf
    s.harmless(s.stream(START, 10, 12_000, BOT, OUTSIDER, 5201))


@harmless
def logins_that_are_served(s):
    fetch = {"packets": 25, "replies": 45, "reply_size": 1300}
    s.harmless(s.web(s.times(150, 100, 1), BOT, OUTSIDER, 22, **fetch))
    s.harmless(s.web(s.times(150, 100, 3), SERVER, VICTIM, 3306, **fetch))


@harmless
def a_command_run_on_many_hosts(s):
    times = s.times(150, 60, 4)
    s.harmless(s.web(times, BOT, 9000 + np.arange(len(times)), 22))
    s.harmless(s.web(times, SERVER, s.outsiders(len(times), 30), 22))


@harmless
def peer_to_peer(s):
    times = s.times(LEARNED, 120, 15)
    count = len(times)
    ports = np.where(s.chance(count, 0.2), 6881, s.random.integers(1025, 65535, count))
    s.harmless(s.lookups(times, BOT, s.outsiders(count), np.where(ports == 6881, 0.2, 0.4), ports))
    s.harmless(s.tries(times, BOT, s.outsiders(count), ports))
    s.harmless(s.web(times[::4], BOT, s.outsiders(len(times[::4])), ports[::4]))


@harmless
def traceroute_and_hole_punching(s):
    s.harmless(
        s.tries(s.times(LEARNED, 9, 10), BOT, OUTSIDER, 33434 + np.arange(90), proto=UDP, refused=0)
    )
    s.harmless(
        s.tries(s.times(LEARNED, 6, 100), SERVER, OUTSIDER, s.ports(600), proto=UDP, refused=0)
    )
    s.harmless(s.web([LEARNED + 60], BOT, OUTSIDER))


@harmless
def ftp_mirror(s):
    times = s.times(LEARNED, 80, 5)
    s.harmless(s.web(times, BOT, SERVER, 21), s.web(times, BOT, SERVER, 20_000 + np.arange(400)))


@harmless
def flash_crowd(s):
    times = s.times(START, 15, 1500)
    s.harmless(s.web(times, s.outsiders(len(times)), SERVER, packets=5, replies=5))


@harmless
def quic_downloads(s):
    times = s.times(START, 15, 20)
    ends = {"src": SERVER, "dst": s.outsiders(300, 40), "src_port": s.ports(300), "dst_port": 443}
    shape = {"packets": 25, "replies": 500, "reply_size": 1350, "duration": 3}
    s.harmless(connections(times, proto=UDP, **ends, **shape))


@harmless
def vpn_tunnels(s):
    s.harmless(s.stream(START, 15, 9000, OUTSIDER, SERVER, 51820, back=0.1))
    s.harmless(s.stream(START, 15, 9000, OUTSIDER + 1, VICTIM, 0, back=0.1, proto=ESP))


@harmless
def one_way_streams(s):
    s.harmless(s.stream(START, 20, 15, 300 + np.arange(200), SERVER, 514, size=200))  # syslog
    s.harmless(s.stream(START, 20, 100, s.outsiders(20), SERVER + 1, 2055))  # flow exports
    s.harmless(s.stream(START, 20, 2500, OUTSIDER, VICTIM, 5004))  # RTP
    s.harmless(s.stream(START, 10, 9000, BOT, MULTICAST, 1234))
    s.harmless(s.stream(START, 10, 12_000, OUTSIDER + 1, SERVER + 2, 0, proto=GRE))  # scrubbed


@harmless
def telemetry_that_was_always_there(s):
    s.harmless(s.stream(0, 150, 10, s.outsiders(100), SERVER, 7777, size=200))


@harmless
def backscatter_of_a_flood_too_small_to_report(s):
    s.harmless(
        s.flood(LEARNED, 60, 100, src_port=1234, proto=TCP, flags=SYN, answered=1, reply_flags=18)
    )
    s.harmless(
        s.flood(LEARNED, 60, 100, src_port=1234, proto=TCP, flags=ACK, answered=1, reply_flags=RST)
    )
