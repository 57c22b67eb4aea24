"""Whatever befalls a daemon, an attack is one incident, and harmless traffic is none."""

import functools

import pytest

from fpmon.detection.findings import Kind
from fpmon.events import SECOND
from fpmon.incidents.incident import Incident, Phase, Transition
from fpmon.runtime.detection import DETECTION
from fpmon.sources.base import End, Stream
from fpmon.storage.archive import Reader
from fpmon.storage.store import CHECKPOINT
from tests.support.clusters import Instance
from tests.support.pipelines import KAFKA, NOW, SOCKET, lines

STEADY = 310
"""By then a silent exporter would be an outage."""


def _flows(prefix, **fields):
    common = {"exporter": "10.0.0.1", "dst_port": 80, "bytes": 60 * fields["packets"]}
    return lines(common | fields | {"src_addr": f"{prefix}.{host}"} for host in range(50))


NOISE = _flows("198.51.100", dst_addr="10.0.0.9", proto=6, src_port=999, tcp_flags=2, packets=6)
"""One second of unanswered SYNs. A minute of them at once would look like a flood."""
ATTACK = _flows("203.0.113", dst_addr="10.0.0.80", proto=17, src_port=19, packets=40)
"""It is so faint that it takes some seconds to find."""


class Daemon:
    """Each call of `play` goes on from the last, by a wall clock that a test may move."""

    def __init__(self, sources=SOCKET, saved=None, now=NOW):
        self.text, self.now, self.results = sources + "[detection]\n", now, []
        self.start(saved)

    def start(self, saved):
        self.rig = Instance(self.text, saved)
        self.rig.results = self.results
        if KAFKA in self.text:
            positions = self.rig.pipeline.positions("bus")
            self.rig.offsets = {at.number: each.offset for at, each in positions.items()}
            self.rig.assign(1, self.now)

    def play(self, seconds, traffic=NOISE):
        for _ in range(seconds):
            self.rig.write(traffic, self.now + 0.5)
            self.now += 1
            self.fetch([self.now])
            self.rig.tick(self.now)

    def fetch(self, times):
        if KAFKA in self.text:
            self.rig.fetch(0, [(time, {"bytes": 1}) for time in times], self.now)
            self.rig.caught_up(self.now, self.now)

    def stop_for(self, seconds):
        saved, self.now = self.rig.save(), self.now + seconds
        self.start(saved)
        self.fetch(range(self.now - seconds + 1, self.now + 1))

    def pause_for(self, seconds, traffic=NOISE):
        self.rig.pipeline.pause(self.now * SECOND, (self.now + seconds) * SECOND)
        self.now += seconds
        self.rig.write(traffic * seconds, self.now)
        self.fetch(range(self.now - seconds + 1, self.now + 1))

    def set_back(self, seconds):
        self.now -= seconds
        self.rig.tick(self.now)

    def reload(self):
        self.rig.configure(self.text + '[networks]\ninside = ["10.0.0.0/16"]')

    @property
    def told(self):
        transitions = [each for each in self.results if isinstance(each, Transition)]
        return [(t.incident.kind, t.phase) for t in transitions if t.phase is not Phase.CHANGE]


@functools.cache
def _steady_state(sources):
    daemon = Daemon(sources)
    daemon.play(STEADY)
    assert not daemon.told
    return daemon.rig.save()


def steady(sources=SOCKET):
    daemon = Daemon(sources, _steady_state(sources), NOW + STEADY)
    daemon.play(5)
    return daemon


MISHAPS = {
    "a short stop": lambda daemon: daemon.stop_for(5),
    "a long stop": lambda daemon: daemon.stop_for(200),
    "a pause": lambda daemon: daemon.pause_for(100),
    "a reload": Daemon.reload,
    "a clock set back a little": lambda daemon: daemon.set_back(100),
    "a clock set back far": lambda daemon: daemon.set_back(3600),
}


@pytest.mark.parametrize("sources", [SOCKET, SOCKET + KAFKA], ids=["socket", "with kafka"])
@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_mishap_is_no_flood_and_no_outage(mishap, sources):
    daemon = steady(sources)
    MISHAPS[mishap](daemon)
    daemon.play(120 if "little" in mishap else 20)
    assert daemon.told == []


@pytest.mark.parametrize("mishap", MISHAPS)
def test_an_attack_that_outlasts_a_mishap_is_one_incident(mishap):
    daemon = steady()
    daemon.play(15, NOISE + ATTACK)
    MISHAPS[mishap](daemon)
    daemon.play(120 if "little" in mishap else 20, NOISE + ATTACK)
    assert daemon.told == [(Kind.AMPLIFICATION, Phase.START)]
    daemon.play(150)
    assert daemon.told[1:] == [(Kind.AMPLIFICATION, Phase.END)]


def test_a_silenced_attack_is_recorded_and_not_learned_as_normal():
    daemon = steady()
    daemon.rig.configure(daemon.text + '[silences.test]\nhost = "10.0.0.80"')
    daemon.play(900, NOISE + ATTACK)
    daemon.play(150)
    daemon.rig.configure(daemon.text)
    daemon.play(15, NOISE + ATTACK)
    latest = {each.id: each for each in daemon.results if isinstance(each, Incident)}
    silenced, again = latest.values()
    assert (silenced.silenced_by, again.silenced_by) == ("test", None)
    assert silenced.end - silenced.start == pytest.approx(900, abs=2)
    assert (again.kind, again.normal) == (Kind.AMPLIFICATION, silenced.normal)
    assert again.detected - again.start <= silenced.detected - silenced.start


@pytest.mark.parametrize("is_first", [True, False])
def test_what_queued_up_during_the_start_is_no_flood(is_first):
    daemon = Daemon() if is_first else Daemon(SOCKET, _steady_state(SOCKET), NOW + STEADY + 60)
    daemon.rig.write(NOISE * 60, daemon.now + 0.3)
    daemon.play(20)
    assert daemon.told == []


@pytest.mark.parametrize(
    "instead", ['[monitors.m]\nkey = "k"', '[limits.l]\nabove = "1 Gbit/s"'], ids=["all", "hosts"]
)
def test_switching_detection_off_ends_its_incidents_and_switching_it_on_revives_none(instead):
    daemon = steady()
    daemon.play(15, NOISE + ATTACK)
    set_aside, before = Reader(CHECKPOINT, daemon.rig.save()), daemon.rig.pipeline.snapshot({})
    daemon.rig.configure(SOCKET + instead)
    daemon.play(1)
    assert daemon.told == [(Kind.AMPLIFICATION, Phase.START), (Kind.AMPLIFICATION, Phase.END)]
    assert [each for each in daemon.results if isinstance(each, Incident)][-1].end

    daemon.rig.configure(daemon.text)
    assert daemon.rig.pipeline.revive(set_aside) == [DETECTION]
    after = daemon.rig.pipeline.snapshot({})
    assert after.detection.learning_seconds == before.detection.learning_seconds
    assert after.incidents == ()


def test_a_socket_that_takes_the_name_of_a_file_can_have_an_outage():
    daemon = Daemon('[sources.tcp]\nfile = "-"\n')
    daemon.rig.handle("tcp", End(Stream(print)), NOW)
    daemon.rig.configure(SOCKET + "[detection]")
    daemon.play(STEADY)
    daemon.play(60, b"")
    assert daemon.told == [(Kind.OUTAGE, Phase.START)]


@pytest.mark.parametrize("mishap", ["a long stop", "a pause"])
def test_a_quiet_topic_does_not_delay_a_sockets_incidents_by_the_downtime(mishap):
    daemon = steady(SOCKET + KAFKA)
    daemon.fetch = lambda _: daemon.rig.caught_up(daemon.now, daemon.now)
    MISHAPS[mishap](daemon)
    daemon.play(10, NOISE + ATTACK)
    assert daemon.told == [(Kind.AMPLIFICATION, Phase.START)]


def test_a_topic_that_lags_and_comes_in_bursts_is_waited_for():
    daemon = Daemon(SOCKET + KAFKA)

    def fetch(times):
        if daemon.now % 10 == 1:
            daemon.rig.fetch(0, [(daemon.now - 30, {"bytes": 1})], daemon.now)
        daemon.rig.caught_up(daemon.now, daemon.now)

    daemon.fetch = fetch
    daemon.play(60, b"{}\n")
    late = daemon.rig.outcomes(DETECTION).get("late", 0)
    daemon.play(60, b"{}\n")
    assert daemon.rig.outcomes(DETECTION).get("late", 0) == late


@pytest.mark.parametrize(
    ("key", "parties"),
    [("src_addr", ("10.0.0.7/32", "None")), ("dst_addr", ("None", "10.0.0.8/32"))],
)
def test_a_drift_names_a_sender_as_its_source_and_a_receiver_as_its_target(key, parties):
    def pairs(hosts):
        return lines({"src_addr": f"10.0.0.{n}", "dst_addr": f"10.0.0.{n + 1}"} for n in hosts)

    daemon = Daemon(f'{SOCKET}[monitors.m]\nkey = "{key}"\nwindow = "5s"\nstep = "1s"\n')
    daemon.play(120, pairs(range(100)))
    daemon.play(40, pairs([*range(100), *[7] * 500]))
    (drift,) = [each.incident for each in daemon.results if isinstance(each, Transition)]
    assert (drift.kind, str(drift.source), str(drift.target)) == (Kind.DRIFT, *parties)
