"""The `flow` format: each flow record, and each packet that sFlow sampled, is an event."""

from collections.abc import Iterator, Sequence

import numpy as np

from fpmon.events import Batch, Messages
from fpmon.formats.base import Decoder, Decoding
from fpmon.formats.capture.survey import SampleSurvey, Survey
from fpmon.formats.flow.exporters import Exporters
from fpmon.formats.flow.streams import ExportStream
from fpmon.formats.flow.waiting import MAX_WAITING_SETS, Orphan, Waiting
from fpmon.formats.flow.work import HEADER_BYTES, IPFIX, NO_TEMPLATE, REASONS, UNSUPPORTED
from fpmon.kernels.arrays import Buffer, Record, Records

_NOTES = "sequence_gaps", "evictions"
_WARNINGS = {
    "evictions": (
        "there are more flow exporters or templates than fit, so the least used were "
        "forgotten; list the real exporters in `allow`, or share them among sources"
    ),
    "forgotten_flows": (
        "more flows with running totals are open than fit, so some may count twice; "
        "have their exporters send deltas, or share the exporters among sources"
    ),
}
_SAMPLING_WARNINGS = {
    "unknown_rates": (
        "some flows named a sampler whose rate had not been announced, and were counted unscaled; "
        "have exporters send their sampler table every minute, or set the sampling rate"
    ),
    "late_rates": (
        "some flows came before their exporter announced its sampling rate, and were counted "
        "unscaled; to scale those too, set the sampling rate"
    ),
}


class FlowDecoder(Decoder):
    def __init__(self, decoding: Decoding) -> None:
        super().__init__(decoding)
        self._exporters = decoding.shared(Exporters)
        self._stream = ExportStream(decoding, next(self._exporters.streams))
        self._waiting = Waiting(decoding)
        self._survey = decoding.shared(SampleSurvey)

    @property
    def held(self) -> int:
        return self._stream.held + self._waiting.held

    def feed(self, data: Buffer, now: int) -> Iterator[Batch]:
        for messages in self._stream.feed(data):
            if self.decoding.wanted.time is None:
                messages.times[:] = now
            yield from self._receive(messages, now)

    def feed_messages(self, messages: Messages) -> Iterator[Batch]:
        if len(messages.ends):
            yield from self._receive(messages, int(messages.times[-1]))

    def finish(self, now: int) -> Iterator[Batch]:
        self._stream.finish()
        self._waiting.finish()
        self._survey.conclude()
        self.decoding.shared(Survey).conclude()
        yield from ()

    def expire(self, now: int) -> None:
        self._waiting.expire(now)
        self._exporters.health.publish(now)

    def learned(self) -> bytes:
        return self._exporters.to_bytes()

    def relearn(self, learned: bytes) -> None:
        self._exporters.restore(learned)

    def successor(self, decoding: Decoding) -> Decoder | None:
        self._waiting.finish()
        heir = FlowDecoder(decoding)
        if not heir._stream.take_over(self._stream):
            return None
        heir.relearn(self.learned())
        return heir

    def _receive(self, messages: Messages, now: int) -> Iterator[Batch]:
        tally = self._exporters.output.tally
        tally["new_templates"] = 0
        yield from self._decode(messages, now)
        if tally["new_templates"]:
            self._exporters.show_elements()
        if tally["new_templates"] and self._waiting.held:
            orphans, since = self._waiting.take_all(now)
            yield from self._decode(orphans, now, since)

    def _decode(self, messages: Messages, now: int, since: Sequence[int] = ()) -> Iterator[Batch]:
        """`since` is for messages that have been waiting."""
        output = self._exporters.output
        for tally in self._exporters.decode(messages, now, is_repeat=bool(since)):
            self._note(tally)
            if tally["refusals"]:
                self._refuse(output.refusals[: tally["refusals"]], messages, now, since)
            yield from self._exporters.deliver(messages)

    def _note(self, tally: Record) -> None:
        """Move what the kernel has counted to `decoding`."""
        for name in _NOTES:
            if tally[name]:
                self.decoding.notes[name] += int(tally[name])
        is_rate_set = self.decoding.wanted.sampling_rate is not None
        for name, warning in (_WARNINGS if is_rate_set else _WARNINGS | _SAMPLING_WARNINGS).items():
            if tally[name]:
                self.decoding.warn(warning)
        if tally["sections"]:
            self._survey.add(int(tally["sections"]), int(tally["tunnelled"]))
        for name in (*_NOTES, *_WARNINGS, *_SAMPLING_WARNINGS, "sections", "tunnelled"):
            tally[name] = 0

    def _refuse(
        self, refusals: Records, messages: Messages, now: int, since: Sequence[int]
    ) -> None:
        data = memoryview(messages.data)
        orphans = np.flatnonzero(refusals["reason"] == NO_TEMPLATE)[-MAX_WAITING_SETS:]
        for _, number, export, start, end in refusals[orphans].tolist():
            sender = [0, 0, 0] if messages.senders is None else messages.senders[number].tolist()
            port = 0 if messages.ports is None else int(messages.ports[number])
            alone = _alone(data[export:], data[start:end])
            self._waiting.add(Orphan(alone, sender, port, since[number] if since else now))
        rejections = np.delete(refusals, orphans)
        for reason in np.unique(rejections["reason"]):
            alike = rejections[rejections["reason"] == reason]
            sample = data[alike[-1]["start"] : alike[-1]["end"]]
            self.decoding.reject(REASONS[reason], sample, len(alike))
            if reason == UNSUPPORTED:
                self.decoding.warn(
                    "some exports are of an old version; "
                    "set their exporter to NetFlow v5 or v9, IPFIX, or sFlow v5"
                )


def _alone(export: memoryview, data_set: memoryview) -> bytes:
    """Return an export with the same header, and this one set."""
    protocol = int.from_bytes(export[:2])
    alone = bytearray(export[: HEADER_BYTES[protocol]]) + data_set
    if protocol == IPFIX:
        alone[2:4] = len(alone).to_bytes(2)
    return bytes(alone)
