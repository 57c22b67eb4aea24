from dataclasses import replace
from ipaddress import ip_address, ip_network

import pytest

from fpmon.detection.findings import Finding, Kind, Severity, Signature, Size
from fpmon.drift.assessment import Change
from fpmon.drift.assessment import Incident as Drifting
from fpmon.incidents.entry import MAX_SAMPLES
from fpmon.incidents.tracker import MAX_APART, MAX_FOLDS, Tracker
from fpmon.sketches import DamagedError

VICTIM, BOT = ip_network("192.0.2.80"), ip_network("10.0.0.5")


def flood(time, target=VICTIM, rate=1000, **more):
    plain = Finding(Kind.FLOOD, Severity.PAGE, time - 1, time, f"{rate} pps", target=target)
    return replace(plain, **{"size": Size(packets_per_second=rate), "refresh": 10} | more)


def probe(time, kind=Kind.SWEEP, target=None, **more):
    return flood(time, target, kind=kind, **{"source": BOT} | more)


def drifting(start, end=None, *, gained=(), lost=()):
    rises = [Change((key,), 0, 1000 - place) for place, key in enumerate(gained)]
    falls = [Change((key,), 1000, 0) for key in lost]
    return Drifting("", start, end, {"f0": 2.0}, rises, falls)


class Told:
    """A tracker, and all that it has said."""

    def __init__(self, *settings):
        self.tracker, self.phases, self.last = Tracker(*settings), [], {}

    def at(self, time, *findings, **options):
        return self._note(self.tracker.update(time, time + 2, findings, **options))

    def finish(self, time):
        return self._note(self.tracker.finish(time))

    def drift(self, time, *drifts, monitor="talkers", severity="notice"):
        self.tracker.note_drift(monitor, severity, drifts)
        return self.at(time)

    def restart(self):
        stored, self.tracker = self.tracker.to_bytes(), Tracker()
        self.tracker.restore(stored)
        return self

    def _note(self, transitions):
        self.phases += [transition.phase for transition in transitions]
        self.last |= {incident.id: incident for incident in self.tracker.changed}
        return self

    @property
    def only(self):
        (incident,) = self.last.values()
        return incident


def test_an_incident_has_its_traffics_times_its_peak_and_the_words_of_its_height():
    told = Told().at(100, flood(100)).at(105, flood(104, rate=2000)).at(110, flood(106, rate=500))
    (paused,) = told.at(230).tracker.open
    assert (paused.size.packets_per_second, paused.quiet_since) == (0, 106)
    incident = told.at(235).only
    assert (incident.start, incident.detected, incident.end) == (99, 102, 106)
    assert (incident.peak.packets_per_second, incident.summary) == (2000, "2000 pps")
    assert (told.phases, told.tracker.open) == (["start", "end"], ())


def test_hooks_hear_of_growth_and_of_a_new_kind_or_signature_and_the_labels_stay():
    told = Told().at(100, flood(100)).at(101, flood(101, rate=2900))
    assert told.phases == ["start"]
    told.at(102, flood(102, rate=3000)).at(103, flood(103, kind=Kind.SYN_FLOOD))
    told.at(104, flood(104, kind=Kind.SYN_FLOOD, signature=Signature(({"proto": "tcp"},))))
    assert told.phases == ["start", "change", "change", "change"]
    assert (told.only.kind, told.only.labels) == (
        "syn-flood",
        {"kind": "flood", "target": "192.0.2.80"},
    )
    assert told.tracker.opened == {("flood", "page"): 1}


def test_a_carpet_takes_over_the_incident_of_a_host_in_it():
    carpet = ip_network("192.0.2.0/24")
    told = Told().at(100, flood(100)).at(101, flood(101, carpet)).at(102, flood(102, carpet))
    assert (told.only.target, told.only.labels["target"]) == (carpet, "192.0.2.80")


def test_a_surge_that_turns_out_to_be_a_flood_pages_under_new_labels():
    told = Told().at(100, flood(100, kind=Kind.SURGE, severity=Severity.NOTICE)).at(110, flood(110))
    assert (told.only.severity, told.only.labels["kind"]) == ("page", "flood")
    assert told.phases == ["start", "change"]


def test_a_sweep_stands_for_its_sources_port_scans_but_two_scanned_hosts_are_two():
    scans = [probe(100, Kind.PORT_SCAN, target) for target in (VICTIM, ip_network("192.0.2.81"))]
    assert len(Told().at(100, *scans).last) == 2
    assert Told().at(100, probe(100)).at(110, *scans).only.kind == "sweep"


def test_findings_of_two_rules_are_never_one_incident():
    limits = [flood(100, kind=Kind.LIMIT, rule=rule) for rule in ("uplink", "packets")]
    assert len(Told().at(100, flood(100), *limits).last) == 3


def test_ids_come_from_the_traffic_alone():
    other = flood(100, ip_network("2001:db8::1"))
    assert set(Told().at(100, flood(100)).last) < set(Told().at(100, other, flood(100)).last)
    assert len(Told().at(100, flood(100)).at(300).at(400, flood(400)).last) == 2


def test_severities_are_the_operators_and_off_ends_what_is_open():
    told = Told({Kind.FLOOD: "notice", Kind.SPAM: "off"})
    told.at(100, flood(100), probe(100, Kind.SPAM), probe(100, source=VICTIM))
    assert [(i.kind, i.severity) for i in told.tracker.open] == [
        ("sweep", "page"),
        ("flood", "notice"),
    ]
    told.tracker.configure({Kind.FLOOD: "off"}, None)
    assert [incident.kind for incident in told.at(101, flood(101)).tracker.open] == ["sweep"]


def test_an_attack_across_a_restart_or_unobserved_time_alerts_once():
    told = Told().at(100, flood(100)).restart().at(700).at(702, flood(702))
    told.at(1500, observed=False).at(1503, flood(1503))
    assert (told.phases, told.only.end) == (["start"], None)
    assert told.restart().at(90_000).only.end == 1503


def test_at_the_end_of_the_input_only_what_had_stopped_gets_an_end():
    told = Told().at(100, flood(100)).at(118, probe(118)).finish(120)
    assert {i.kind: i.end for i in told.last.values()} == {"flood": 100, "sweep": None}


def test_a_silenced_incident_starts_for_the_hooks_only_if_its_traffic_outlasts_the_silence():
    def backup(_, time):
        return "backup" if time < 110 else None

    told = Told({}, backup).at(100, flood(100)).at(115).at(300)
    assert (told.phases, told.only.silenced_by) == (["start", "end"], "backup")
    told = Told({}, backup).at(100, flood(100)).at(115, flood(115))
    assert (told.phases, told.only.silenced_by) == (["start", "start"], None)


def test_beyond_the_cap_incidents_are_folded_by_prefix_and_leave_other_kinds_their_room():
    hosts = [ip_network(0x0B000000 + (n // 20 << 16) + n) for n in range(2000)]
    told = Told()
    for time in (100, 105):
        told.at(time, *(flood(time, host) for host in hosts), probe(time))
    *floods, sweep = told.tracker.open
    assert (len(floods), sweep.source) == (MAX_APART + MAX_FOLDS + 1, BOT)
    assert floods[MAX_APART].target == ip_network("11.5.0.0/16")
    assert floods[MAX_APART].summary.startswith("20 more in 11.5.0.0/16")
    assert told.phases == ["start"] * len(told.tracker.open)
    assert told.restart().at(106).at(300).tracker.open == ()


def test_a_long_incident_keeps_few_sizes_and_its_peak_among_them():
    told = Told()
    for time in range(0, 5000, 5):
        told.at(time, flood(time, rate=2500 if time == 1235 else 1000))
    sizes = told.only.sizes
    assert len(sizes) <= MAX_SAMPLES
    assert max(sizes, key=lambda sample: sample.size.packets_per_second).time == 1235
    assert (sizes[0].time, sizes[-1].time) == (0, 4995)


@pytest.mark.parametrize("data", [b"", b"[]", b'{"version": 1}', b'{"version": 2}'])
def test_damaged_bytes_are_refused_and_lose_nothing(data):
    tracker = Told().at(100, flood(100)).tracker
    with pytest.raises(DamagedError):
        tracker.restore(data)
    assert len(tracker.open) == 1


@pytest.mark.parametrize(
    "keys",
    [
        [VICTIM[0]],
        [ip_network("192.0.2.0/24")],
        [ip_address("198.51.100.1"), ip_address("198.51.100.2")],
        [123],
    ],
    ids=["its victim", "its prefix", "its many senders", "its port"],
)
def test_drift_with_a_flood_is_its_evidence_even_if_the_drift_came_first(keys):
    told = Told().drift(100, drifting(95, gained=keys)).at(110, flood(110)).at(300).at(301)
    assert [(drift.monitor, drift.start) for drift in told.only.drifts] == [("talkers", 95)]
    assert told.phases == ["start", "end"]


def test_drift_on_another_host_during_a_flood_is_an_incident_of_its_own():
    told = Told().at(100, flood(100)).drift(105, drifting(100, gained=[BOT[0]]), severity="page")
    drift = told.at(140).tracker.open[1]
    assert (drift.kind, drift.target, drift.rule, drift.start) == ("drift", BOT, "talkers", 100)
    assert drift.summary == "Monitor talkers is unusual: 10.0.0.5 rose to 1k"


def test_drift_goes_to_the_attack_that_began_with_it_and_not_to_one_that_has_stopped():
    told = Told().at(100, flood(100)).at(130).drift(145, drifting(140, gained=[445]))
    told.at(160, probe(160, start=141))
    assert {i.kind: len(i.drifts) for i in told.last.values()} == {"flood": 0, "sweep": 1}


def test_the_drift_that_an_outage_causes_is_its_evidence():
    outage = flood(200, None, kind=Kind.OUTAGE, source="edge", start=100)
    told = Told().drift(130, drifting(110, lost=[BOT[0]])).at(200, outage).at(260)
    assert (told.only.kind, len(told.only.drifts)) == ("outage", 1)


def test_monitors_that_drift_together_are_one_incident_that_ends_with_the_last():
    told = Told().drift(100, drifting(90)).drift(110, drifting(100), monitor="ports").at(240)
    told.restart().drift(300, drifting(90, 250)).at(1000)
    assert (told.only.end, len(told.only.drifts)) == (None, 2)
    assert told.only.summary == "Monitor ports is unusual: more distinct keys than normal"
    told.drift(1005, drifting(100, 950), monitor="ports").at(1200)
    assert (told.phases, told.only.end) == (["start", "end"], 950)


def test_the_return_to_normal_is_no_incident():
    rise = drifting(100, 7000, gained=[BOT[0]])
    told = Told().drift(110, drifting(100, gained=[BOT[0]]))
    told.drift(7005, rise).at(7200).at(7400).restart()
    told.drift(20_000, rise, drifting(19_990, lost=[BOT[0]])).at(20_500)
    assert told.phases == ["start", "end"]
    told = Told().at(100, flood(100)).at(300).drift(305, drifting(200, lost=[VICTIM[0]])).at(600)
    assert (told.only.kind, told.phases) == ("flood", ["start", "end"])


def test_a_drift_that_ended_before_detection_was_switched_on_is_no_news():
    assert Told().drift(200, drifting(90, 150), severity="page").at(400).at(600).phases == []


def test_a_drift_is_not_raised_again_when_its_monitors_state_comes_back():
    told = Told().drift(100, drifting(90)).drift(240, drifting(90, 230)).at(400)
    told.drift(410).drift(420, drifting(90, 230)).at(600).at(800)
    assert told.phases == ["start", "end"]


def test_a_drift_that_comes_and_goes_between_two_looks_is_raised():
    told = Told()
    told.tracker.note_drift("talkers", "notice", [drifting(90)])
    assert told.drift(100, drifting(90, 95)).at(240).at(400).phases == ["start", "end"]


def test_a_removed_monitors_drift_ends():
    told = Told().drift(100, drifting(90)).at(300)
    told.tracker.configure({}, None, monitors=[])
    assert told.at(500).phases == ["start", "end"]
