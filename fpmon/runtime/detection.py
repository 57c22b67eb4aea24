"""The slow half of detection: closed panes and the monitors' drift in, and incidents out."""

from collections.abc import Iterable

from fpmon.config import Config, SocketConfig
from fpmon.detection import STEP
from fpmon.detection.detectors import TRAFFIC, Detectors, tally_kinds, uncounted
from fpmon.detection.findings import Kind
from fpmon.detection.panes import DetectionBuilder, TallyKind
from fpmon.detection.traffic import Traffic
from fpmon.events import SECOND
from fpmon.incidents.incident import Transition
from fpmon.incidents.tracker import OFF, Tracker
from fpmon.monitors.builder import PaneBuilder
from fpmon.monitors.keys import Key
from fpmon.monitors.pane import Pane
from fpmon.monitors.spec import Spec
from fpmon.monitors.window import PaneQueue
from fpmon.runtime.overload import ReadingBudget
from fpmon.runtime.results import Results, Scored
from fpmon.runtime.runner import Observer, Runner
from fpmon.status import DetectionStatus
from fpmon.storage.archive import Document, Reader, Writer
from fpmon.storage.panes import DetectionFormat

DETECTION = "(detection)"
"""Its name among the monitors, none of which can have it."""
LATENESS = 2 * SECOND
"""For Kafka and files, so that the two directions of a conversation mostly share a pane."""

_OBSERVED = 0.99


def detection_spec(config: Config, seed: int) -> Spec:
    """Time detection's panes. A socket's events count as they come, whatever their own times."""
    sources = config.sources.values()
    skews = [s.max_skew for s in sources if s.has_event_time and not isinstance(s, SocketConfig)]
    latenesses = [config.spec(name, seed).lateness for name in config.monitors]
    lateness = min([LATENESS, *latenesses]) if skews else 0
    return Spec(Key(()), None, STEP, STEP, lateness, lead=max(skews, default=0), seed=seed)


def detection_identity(config: Config) -> Document:
    return {"step": STEP, "[detection] table": config.detection is not None}


def kinds_of(config: Config, seed: int) -> dict[str, TallyKind]:
    hosts = config.detection is not None
    return tally_kinds(seed, config.network_table(), config.limit_rules(), hosts=hosts)


class _Seconds(PaneQueue):
    def _next_in_gap(self, step: int, gap_end: int, empty_steps: int) -> int:
        """Incidents end, and outages begin, within a gap. So look at it in doubling strides."""
        return min(step + (1 << empty_steps >> 1), gap_end)


class DetectionRunner(Runner):
    def __init__(self, config: Config, seed: int) -> None:
        super().__init__(DETECTION, detection_spec(config, seed))
        self._config = config
        self._kinds = kinds_of(config, seed)
        self.format = DetectionFormat(detection_identity(config), self._kinds)
        self._ended_sources: set[str] = set()
        self._limits = config.limit_rules()
        self._lateness = self.spec.lateness
        self._former_sources: frozenset[str] = frozenset()
        self.forget_incidents()
        self.start_again()

    def new_builder(self, *, reopens: bool) -> DetectionBuilder:
        return DetectionBuilder(self.spec, self.outcomes, self._kinds)

    def note(self, scored: Scored) -> None:
        """Take a monitor's drift, as evidence or as an incident of its own."""
        if scored.assessment:
            monitor, drifts = self._config.monitors[scored.monitor], scored.assessment.incidents
            of_senders = monitor.key.is_of_senders
            self.tracker.note_drift(scored.monitor, monitor.severity, drifts, of_senders=of_senders)

    def note_end_of(self, source: str) -> None:
        """A file that has ended is no outage."""
        self._ended_sources.add(source)
        self._expect_sources()

    def note_members(self, lateness: int, former_sources: frozenset[str]) -> None:
        """Take what a merger learns from its members. A name that was given up is no outage."""
        self._lateness = lateness
        if former_sources != self._former_sources:
            self._former_sources = former_sources
            self._expect_sources()

    def uncounted_limits(self, pane: Pane) -> list[str]:
        return uncounted(self._limits, pane.tallies)

    def read_before(self, stop: int, observer: Observer, budget: ReadingBudget | None) -> Results:
        for last in self.window.steps_before(stop):
            end = (last + 1) * STEP
            coverage = observer.observe(self._judged_until or end - STEP, end)
            yield from self._judge(last, observed=coverage.best >= _OBSERVED)

    def finish(self, panes: Iterable[Pane]) -> Results:
        """Judge the last panes of an input, and end what had stopped."""
        for pane in panes:
            self.window.add(pane)
        for last in self.window.steps_before(max(self.window.panes, default=0) + 1):
            yield from self._judge(last, observed=True)
        yield from self._told(self.tracker.finish((self._judged_until or 0) / SECOND))

    def end_incidents(self) -> Results:
        """End all that are open, as nothing will follow them any further."""
        self.tracker.configure(dict.fromkeys(Kind, OFF), None)
        yield from self._told(self.tracker.finish((self._judged_until or 0) / SECOND))

    def forget_incidents(self) -> None:
        self.tracker = Tracker()
        self._configure_tracker()

    def start_again(self, *, failed: bool = False) -> None:
        """The incidents stay. The detectors begin anew, as their state may be what failed."""
        config = self._config
        self.window = _Seconds(self.spec)
        self._judged_until: int | None = None
        self._detectors = Detectors(
            self.spec.seed,
            config.network_table(),
            config.limit_rules(),
            hosts=bool(config.detection),
        )
        self._expect_sources()

    def take_over(self, old: Runner) -> None:
        assert isinstance(old, DetectionRunner)
        self.window, self._judged_until, self.outcomes = old.window, old._judged_until, old.outcomes
        self.tracker, now, before = old.tracker, self._config.sources, old._config.sources
        self._ended_sources = {name for name in old._ended_sources if now.get(name) == before[name]}
        self._detectors.take_over(old._detectors)
        self._configure_tracker()
        self._expect_sources()

    def save(self, writer: Writer, builder: PaneBuilder | None) -> Document:
        def packed(panes: Iterable[Pane]) -> list[tuple[int, Document]]:
            return [(pane.index, self.format.pack(pane, writer.put)) for pane in panes]

        return {
            "first_open": self.window.first_open,
            "panes": packed(self.window.panes.values()),
            "open": packed(builder.panes.values()) if builder else [],
            "detectors": {name: writer.put(s) for name, s in self._detectors.stored().items()},
            "incidents": writer.put(self.tracker.to_bytes()),
        }

    def load(self, saved: Document, reader: Reader, builder: PaneBuilder | None) -> None:
        def unpacked(name: str) -> dict[int, Pane]:
            return {int(i): self.format.unpack(int(i), pane, reader.get) for i, pane in saved[name]}

        if saved["first_open"] is not None:
            self.window.first_open = int(saved["first_open"])
            self._judged_until = self.window.first_open * STEP
        self.window.panes = unpacked("panes")
        if builder:
            builder.first_open, builder.panes = self.window.first_open, unpacked("open")
        self._detectors.restore({name: reader.get(at) for name, at in saved["detectors"].items()})
        self.tracker.restore(reader.get(saved["incidents"]))
        self._configure_tracker()

    def status(self) -> DetectionStatus:
        hosts = self._detectors.hosts
        return DetectionStatus(
            time=self._judged_until and self._judged_until / SECOND,
            learning_seconds=hosts.learning_seconds if hosts else 0.0,
            warnings=self._detectors.warnings,
            nbytes=self._detectors.nbytes,
            hosts=hosts is not None,
        )

    def _judge(self, last: int, *, observed: bool) -> Results:
        end, pane = (last + 1) * STEP, self.window.panes.get(last)
        tallies = pane.tallies if pane else {}
        start, self._judged_until = self._judged_until or end - STEP, end
        if observed:
            yield Traffic.of(tallies.get(TRAFFIC), end, (end - start) / SECOND)
        findings = self._detectors.observe(end, tallies, observed=observed)
        detected = (end + self._lateness) / SECOND
        yield from self._told(
            self.tracker.update(end / SECOND, detected, findings, observed=observed)
        )

    def _told(self, transitions: list[Transition]) -> Results:
        yield from self.tracker.changed
        yield from transitions

    def _configure_tracker(self) -> None:
        config = self._config
        severities = config.detection.severity if config.detection else None
        watched = [name for name, monitor in config.monitors.items() if monitor.drift]
        self.tracker.configure(severities, config.silencer(), watched)

    def _expect_sources(self) -> None:
        """A merger hears of sources that only other instances have."""
        config = self._config
        sources = None if config.cluster else config.sources.keys() - self._ended_sources
        retired = config.detection.retired if config.detection else ()
        self._detectors.outages.expect(sources, [*retired, *self._former_sources])
