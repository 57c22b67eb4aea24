"""The tally and the detector: merging, storing, bounds, learning, and odd input."""

import itertools

import numpy as np
import pytest

from fpmon.detection import FIELDS, HostDetector, HostTally
from fpmon.detection.hosts import floods
from fpmon.detection.hosts.probes import LEARNING_SECONDS
from fpmon.enrich import Networks
from fpmon.events import INTEGER, IPV6, SECOND, Batch
from fpmon.incidents.tracker import Tracker
from fpmon.sketches import DamagedError, packing
from fpmon.sketches.packing import NewerVersionError
from tests.support.scenes import (
    BOT,
    FLOODS,
    LEARNED,
    ON_VICTIM,
    OUTSIDER,
    PROBES,
    SERVER,
    START,
    VICTIM,
    Stage,
    crowded_second,
    play,
)
from tests.support.traffic import (
    ACK,
    EPOCH,
    FIN,
    ICMP,
    SYN,
    TCP,
    Run,
    connections,
    prefix,
    reported,
)


def staged(*scenes):
    stage = Stage()
    for scene in scenes:
        scene(stage)
    return stage


def kinds(run):
    return sorted(incident.kind for incident in run.incidents)


def test_workers_that_each_see_one_direction_give_the_incidents_of_one_daemon():
    stage = staged(PROBES["udp_port_scan"], PROBES["tcp_sweep_from_the_first_second"])
    stage.attack(None, stage.flood(40, 4, 20_000, dst=SERVER, answered=0.2))  # beyond the capacity
    batch, cluster = reported(stage.rows()), Run()

    def merged(batch, rows):
        is_outbound = batch.columns.lows[FIELDS.index("(inside)"), rows] == 1
        parts = [cluster.tally(batch, rows[side]) for side in (is_outbound, ~is_outbound)]
        whole = HostTally.from_bytes(parts[0].to_bytes(), cluster.seed)
        whole.merge(HostTally.from_bytes(parts[1].to_bytes(), cluster.seed))
        return whole

    alone = Run().feed(batch).settle()
    assert "flood" in kinds(alone)
    assert cluster.feed(batch, merged).settle().transitions == alone.transitions


def test_a_restart_in_every_tenth_second_changes_nothing():
    batch = reported(staged(FLOODS["a_change_of_vector"], PROBES["fin_scan"]).rows())
    run = Run()
    for second, rows in run.panes(batch := run.networks.annotate(batch)):
        run.observe(second, run.tally(batch, rows))
        if second % 10 == 3:
            learned, incidents = run.detector.to_bytes(), run.tracker.to_bytes()
            run.detector, run.tracker = HostDetector(run.seed, run.networks), Tracker()
            run.detector.restore(learned)
            run.tracker.restore(incidents)
    steady = Run().feed(batch).settle()
    assert steady.incidents
    assert run.settle().incidents == steady.incidents


@pytest.mark.parametrize("flags", [SYN, ACK])
def test_a_spoofed_flood_on_a_crowded_network_hides_no_slow_sweep_and_fills_no_more_than_its_room(
    flags,
):
    stage, run = Stage(), Run()
    flood = stage.flood(0, 0.9, 20_000, proto=TCP, flags=flags, dst_port=stage.ports)
    sweep = stage.tries([0.1, 0.6], BOT, stage.outsiders(2), 23)
    batch = run.networks.annotate(
        reported(np.concatenate([flood, sweep, crowded_second(stage, 3000)]))
    )
    lows, rows = batch.columns.lows, np.arange(batch.count)
    is_outside = np.array([lows[FIELDS.index("(inside)")] & end == 0 for end in (1, 2)])
    for second in range(45):
        lows[:2] += is_outside
        batch.times[:] += SECOND
        tally = run.tally(batch, rows)
        assert tally.nbytes <= tally.max_nbytes < 2 << 20
        run.observe(EPOCH + 1 + second, tally)
    assert [i.source for i in run.pages if i.kind == "sweep"] == [prefix(BOT, 1, 4)]
    assert len(run.pages) == 2
    assert run.detector.nbytes < 20 << 20


def test_a_pane_of_three_flows_takes_little_memory():
    stage, run = Stage(), Run()
    batch = run.networks.annotate(reported(stage.flood(0, 1, 3)))
    assert run.tally(batch, np.arange(3)).nbytes < 3000


@pytest.mark.parametrize("rate", [2000, 40_000])
def test_a_flood_is_measured_from_its_first_seconds_on_whether_or_not_it_is_sampled(rate):
    stage = Stage()
    stage.attack(None, stage.flood(20, 4, rate, size=100))
    run = Run().feed(reported(stage.rows()))
    size = run.transitions[0].incident.size
    assert size.packets_per_second == pytest.approx(rate, rel=0.05)
    assert size.bits_per_second == pytest.approx(800 * rate, rel=0.05)
    assert size.peers == pytest.approx(rate * (run.incidents[0].detected - EPOCH - 20), rel=0.05)


def test_packets_that_are_alike_to_the_last_field_are_all_counted():
    stage = Stage()
    same = stage.flood(20, 3, 50_000, src=OUTSIDER, src_port=4444)
    same["start"] = np.floor(same["start"])
    stage.attack(None, same)
    (incident,) = Run().feed(reported(stage.rows())).incidents
    assert incident.peak.packets_per_second == pytest.approx(50_000, rel=0.05)


def test_a_flood_in_flows_of_a_minute_has_its_true_rate_and_times():
    stage = Stage()
    ends = {
        "src": stage.outsiders(500),
        "dst": VICTIM,
        "src_port": 123,
        "dst_port": stage.ports(500),
    }
    stage.attack(
        None,
        connections(
            stage.times(30, 5, 100), duration=180, proto=17, packets=3600, size=468, **ends
        ),
    )
    stage.harmless(stage.web([300], BOT, OUTSIDER))
    (incident,) = Run().feed(reported(stage.rows())).settle().incidents
    assert incident.peak.packets_per_second == pytest.approx(10_000, rel=0.05)
    assert (incident.start - EPOCH, incident.end - EPOCH) == pytest.approx((30, 215), abs=3)
    assert incident.detected - EPOCH <= 30 + 60 + 10


def test_a_crowd_of_short_flows_does_not_make_a_tunnel_look_unanswered():
    stage = Stage()
    there = stage.stream(20, 60, 30_000, BOT + np.arange(8), stage.outsiders(8), 51820)
    back = there.copy()
    for ours, theirs in itertools.permutations(("src", "dst")):
        back[ours], back[f"{ours}_port"] = there[theirs], there[f"{theirs}_port"]
    back["start"], back["duration"], back["packets"] = 15, 35, 1000  # exported 30 s earlier
    times = stage.times(50, 30, 4000)
    stage.harmless(there, back, stage.lookups(times, stage.outsiders(len(times)), SERVER, 1))
    assert Run().feed(reported(stage.rows())).settle().pages == []


def test_a_floods_own_strays_are_no_collateral():
    def scene(s):
        times = s.times(0, 60, 2)
        s.harmless(s.web(times, s.outsiders(len(times)), VICTIM))
        rows = s.flood(rate=40_000, packets=2000, src=OUTSIDER)
        rows["src_port"][::150] = 10001  # a reflector's port, by chance
        s.attack(None, rows)

    (incident,) = play(scene)[1].incidents
    assert incident.signature.collateral == 0


def test_a_ramp_is_not_learned_and_an_attack_of_hours_stays_open():
    stage, run = Stage(), Run()
    for second in range(0, 3 * 3600, 10):
        rate = min(second, 1500)
        if second < 1500 or second % 100 == 0:
            flows = stage.flood(second + 0.1, 0.3, (100 + 10 * rate) / 0.3, packets=10, duration=0)
            batch = run.networks.annotate(reported(flows))
            run._second = EPOCH + second - 1
            run.observe(EPOCH + second, run.tally(batch, np.arange(batch.count)))
    (incident,) = run.incidents
    assert incident.detected - EPOCH < 900
    assert incident.end is None
    assert incident.sizes[-1].time - EPOCH > 3 * 3600 - 200


def test_an_upload_is_one_notice_with_its_normal_and_a_host_that_always_uploads_is_none():
    stage = Stage()
    bulk = {"packets": 30_000, "size": 1500, "replies": 15_000, "reply_size": 52, "duration": 1}
    stage.harmless(stage.web(np.arange(LEARNED + 60), SERVER, OUTSIDER, **bulk))
    stage.harmless(stage.web(np.arange(LEARNED), BOT, OUTSIDER, packets=100, size=1250))
    stage.harmless(stage.web(np.arange(LEARNED, LEARNED + 60), BOT, VICTIM, **bulk))
    (incident,) = Run().feed(reported(stage.rows(), family=6)).settle().incidents
    assert (incident.kind, incident.severity) == ("surge", "notice")
    assert (incident.source, incident.target) == (prefix(BOT, 1, 6), prefix(VICTIM, 1, 6))
    assert incident.peak.bits_per_second == pytest.approx(360e6, rel=0.01)
    assert incident.normal.bits_per_second == pytest.approx(1e6, rel=0.1)


def test_replies_that_stop_being_exported_make_no_flood():
    stage = Stage()
    times = stage.times(0, 100, 1000)
    flows = stage.lookups(times, stage.outsiders(len(times)), SERVER, answered=1)
    flows["reply_packets"][times > 70] = 0
    stage.harmless(flows)
    assert Run().feed(reported(stage.rows())).incidents == []


def test_a_slow_ping_sweep_of_the_own_network_is_a_notice_and_a_fast_one_a_page():
    def scene(s):
        for host, rate in ((BOT, 0.4), (SERVER, 5)):
            times = s.times(LEARNED, 150, rate)
            s.harmless(s.tries(times, host, 9000 + np.arange(len(times)), 0, proto=ICMP))

    found = {incident.source: incident.severity for incident in play(scene)[1].incidents}
    assert found == {prefix(BOT, 1, 4): "notice", prefix(SERVER, 1, 4): "page"}


@pytest.mark.parametrize("view", ["flows", "log"])
def test_a_ping_sweep_is_found_without_icmp_types(view):
    stage, run = play(PROBES["ping_sweep"], view, without=["icmp_type"])
    assert stage.found(run) == stage.wanted(4)


@pytest.mark.parametrize("called", [BOT, VICTIM], ids=["from the host", "from a router"])
def test_icmp_errors_of_unknown_type_are_no_ping_sweep(called):
    def scene(s):
        times = s.times(LEARNED, 60, 5)
        peers = s.outsiders(len(times))
        s.harmless(s.tries(times, peers, called, 6881, proto=17, refused=0))
        s.harmless(s.tries(times + 0.01, BOT, peers, 0, proto=ICMP, refused=0))

    assert play(scene, without=["icmp_type"])[1].incidents == []


def test_a_victims_icmp_errors_of_unknown_type_are_no_ping_sweep():
    def scene(s):
        rows = s.flood(LEARNED, 30, 9000, packets=30)
        ends = {"src": VICTIM, "dst": rows["src"]}
        s.harmless(connections(rows["start"] + 0.01, proto=ICMP, packets=20, **ends))
        s.attack(ON_VICTIM, rows)

    stage, run = play(scene, without=["icmp_type"])
    assert stage.found(run) == stage.wanted(4)


@pytest.mark.parametrize("view", ["flows", "log"])
def test_a_ping_flood_of_unknown_type_is_found_although_every_sender_gets_some_replies(view):
    def scene(s):
        s.attack(ON_VICTIM, s.flood(proto=ICMP, rate=6000, packets=20, replies=2, size=1000))

    stage, run = play(scene, view, without=["icmp_type"])
    assert stage.found(run) == stage.wanted(4)


@pytest.mark.parametrize("view", ["flows", "sampled"])
def test_a_ping_flood_of_unknown_type_is_found_although_it_is_answered_in_full(view):
    def scene(s):
        s.attack(ON_VICTIM, s.flood(proto=ICMP, rate=6000, packets=20, replies=20))

    stage, run = play(scene, view, without=["icmp_type"])
    assert stage.found(run) == stage.wanted(4)


@pytest.mark.parametrize("view", ["flows", "log"])
@pytest.mark.parametrize(("replies", "found"), [(10, ["flood"]), (60, [])])
def test_queries_are_a_flood_if_each_sender_gets_only_a_few_answers(view, replies, found):
    def scene(s):
        s.harmless(s.flood(rate=6000, dst_port=53, packets=100, replies=replies))

    assert kinds(play(scene, view)[1]) == found


@pytest.mark.parametrize("view", ["flows", "log"])
def test_voice_with_few_reports_back_is_no_flood(view):
    def scene(s):
        s.harmless(s.stream(START, 20, 50, s.outsiders(600), SERVER, 10_000, size=120, back=0.02))

    assert play(scene, view)[1].pages == []


def test_the_replies_to_a_fast_ping_sweep_of_unknown_type_are_no_flood():
    def scene(s):
        times = s.times(LEARNED, 10, 6000)
        rows = s.tries(times, BOT, s.outsiders(len(times)), 0, proto=ICMP, refused=0.5)
        s.harmless(rows)

    incidents = play(scene, without=["icmp_type"])[1].incidents
    assert prefix(BOT, 1, 4) not in [incident.target for incident in incidents]


def test_answered_polls_that_sampling_parts_from_their_answers_are_no_sweep():
    def scene(s):
        times = s.times(LEARNED, 100, 300)
        s.harmless(s.lookups(times, SERVER, s.random.integers(9000, 13_000, len(times)), 0.8, 161))

    assert play(scene, "sampled")[1].incidents == []


def test_a_carpet_over_two_subnets_of_an_ipv6_site_is_one_incident():
    stage = Stage()
    stage.attack(None, stage.reflection(rate=8000, dst=lambda n: stage.random.choice([1, 700], n)))
    batch = reported(stage.rows(), family=6)
    is_attack = batch.columns.lows[FIELDS.index("src_port")] == 123
    hosts = stage.random.integers(1 << 63, size=is_attack.sum())
    batch.columns.lows[FIELDS.index("dst_addr")][is_attack] = hosts
    (incident,) = Run().feed(batch).settle().incidents
    assert incident.target == prefix(1, 700, 6)


def test_a_flood_that_moves_through_a_subnet_stops_paging_for_each_host():
    def scene(s):
        for turn, host in enumerate(8192 + s.random.permutation(256)[:24]):
            s.attack(None, s.reflection(START + 5 * turn, 5, dst=host))

    incidents = play(scene)[1].incidents
    assert len(incidents) <= 10
    (whole,) = [incident for incident in incidents if incident.target == prefix(8192, 256, 4)]
    assert whole.end - EPOCH == pytest.approx(START + 5 * 24, abs=2)


@pytest.mark.parametrize("flags", [SYN, SYN | FIN], ids=["first packets only", "without ACK"])
def test_logs_that_never_show_an_ack_make_no_sweep_of_browsing(flags):
    stage = Stage()
    times = stage.times(0, 420, 2)
    shape = {"packets": 1} if flags == SYN else {"packets": 20, "size": 80}
    ends = {"src": BOT, "dst": stage.outsiders(len(times)), "src_port": 50_000, "dst_port": 443}
    assert (
        Run().feed(reported(connections(times, proto=TCP, flags=flags, **ends, **shape))).incidents
        == []
    )


def test_learning_counts_only_observed_time_from_the_first_event():
    run = Run()
    tally = run.tally(run.networks.annotate(reported(Stage().flood(0, 1, 3))), np.arange(3))
    run.detector.observe(1000 * SECOND, None)
    assert run.detector.learning_seconds == LEARNING_SECONDS
    run.detector.observe(2000 * SECOND, tally)
    run.detector.observe(2099 * SECOND, None)
    run.detector.observe(9000 * SECOND, None, observed=False)
    assert run.detector.learning_seconds == LEARNING_SECONDS - 100


def test_new_networks_name_an_attack_that_is_going_on():
    stage, run = Stage(), Run()
    stage.attack(None, stage.reflection(30, 20))
    for second, rows in run.panes(batch := run.networks.annotate(reported(stage.rows()))):
        if second == EPOCH + 40:
            run.detector.networks = Networks(named={prefix(VICTIM, 1, 4): "shop"})
        run.observe(second, run.tally(batch, rows))
    (incident,) = run.incidents
    assert (incident.network, "network" in incident.labels) == ("shop", False)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (["src_addr"], "no src_addr"),
        (["proto"], "no proto"),
        (["src_port", "dst_port"], "no ports"),
        (["packets"], "no packet counts"),
        (["bytes"], "no byte counts"),
    ],
)
def test_what_the_input_lacks_is_warned_of(fields, words):
    stage = Stage()
    stage.harmless(stage.web([20], BOT, OUTSIDER))
    run = Run().feed(reported(stage.rows(), without=fields))
    assert any(words in warning for warning in run.detector.warnings)
    assert run.incidents == []
    assert Run().feed(reported(stage.rows())).detector.warnings == ()


def test_attacks_beyond_the_limit_are_warned_of(monkeypatch):
    monkeypatch.setattr(floods, "MAX_ATTACKS", 1)
    stage = Stage()
    stage.attack(ON_VICTIM, stage.flood(proto=17, rate=6000, packets=20, size=1000))
    (warning,) = Run().feed(reported(stage.rows())).detector.warnings
    assert "floods are under way" in warning


def test_a_flood_without_packet_counts_states_no_packet_rate_or_size():
    (incident,) = play(FLOODS["reset_flood"], without=["packets"])[1].incidents
    assert incident.peak.packets_per_second is None
    assert "packet_size" not in incident.signature.matches[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_cells_of_any_kind_and_size_at_any_time_are_survived(seed):
    random, run = np.random.default_rng(seed), Run()
    batch = Batch.empty(FIELDS, rows=2000, text=0)
    batch.count, (cell_kinds, highs, lows, times, _) = 2000, batch.columns
    values = np.array(
        [0, 1, 2, 6, 17, 25, 53, 255, 65535, 10**6, 10**15, 2**63, 2**64 - 1], np.uint64
    )
    for second in (0, 1, 2, 500, 499, 2**33, 2**33 + 10, -5):
        cell_kinds[:] = random.choice([0, *[INTEGER] * 8, 2, 3, 4], cell_kinds.shape)
        cell_kinds[:2], highs[:] = IPV6, random.random(highs.shape) < 0.05
        lows[:] = random.choice(values, lows.shape)
        times[:] = random.choice([-(2**63), 0, second * SECOND, 2**63 - 1], len(times))
        tally = HostTally.from_bytes(run.tally(batch, np.arange(2000)).to_bytes(), run.seed)
        assert tally.events == 2000
        findings = run.detector.observe(second * SECOND, tally)
        run.tracker.update(second, second, findings)
    run.detector.restore(run.detector.to_bytes())
    run.tracker.restore(run.tracker.to_bytes())


def altered(data):
    header, arrays = packing.unpack(data)
    yield data[:-1]
    yield packing.pack(header | {"type": "Summary"}, arrays)
    for name in arrays:
        yield packing.pack(
            header, {other: array for other, array in arrays.items() if other != name}
        )
    for name in ("flow_rows", "contact_rows"):
        yield packing.pack(header, arrays | {name: np.full_like(arrays[name], 2**64 - 1)})
        yield packing.pack(header, arrays | {name: arrays[name][:-1]})


def test_damaged_and_later_bytes_are_refused():
    run = Run()
    batch = run.networks.annotate(reported(Stage().flood(0, 1, 9000)))
    run.observe(EPOCH, tally := run.tally(batch, np.arange(batch.count)))
    for stored, restore in [
        (tally.to_bytes(), lambda data: HostTally.from_bytes(data, run.seed)),
        (run.detector.to_bytes(), run.detector.restore),
    ]:
        for data in altered(stored):
            with pytest.raises(DamagedError):
                restore(data)
        header, arrays = packing.unpack(stored)
        with pytest.raises(NewerVersionError):
            restore(packing.pack(header | {"version": header["version"] + 1}, arrays))
