"""Takes a file from its bytes to a link."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from fpmon.cli.sender.links import Link, StreamLink
from fpmon.cli.sender.pacing import Retimer, Throttle
from fpmon.cli.sender.splitting import Events, split_exports, split_json, split_protobuf
from fpmon.cli.sender.stamps import JsonStamps, SyslogStamps
from fpmon.cli.sender.tables import split_table
from fpmon.config.monitors import DEFAULT_LATENESS
from fpmon.config.sources import DEFAULT_MAX_SKEW
from fpmon.config.values import format_duration
from fpmon.formats.base import Decoding, FormatError, Wanted
from fpmon.formats.detect import detect_format
from fpmon.kernels.arrays import Buffer

_BINARY_TIMES = "flow", "pcap"


@dataclass(frozen=True, slots=True)
class Replayer:
    link: Link
    format: str = "auto"
    throttle: Throttle | None = None
    time_field: str | None = None
    """The field whose times are moved to now, if any."""
    speed: float | None = None

    def replay(self, pieces: Iterator[Buffer]) -> list[str]:
        """Send one file, and return warnings. Raises `FormatError` and `LinkError`."""
        link, name = self.link, self.format
        decoding = Decoding(Wanted((), time=self.time_field))
        is_plain = not self.throttle and not self.time_field
        if name == "auto" and not (isinstance(link, StreamLink) and is_plain):
            name, pieces = _detected(pieces)
        if self.time_field and name in _BINARY_TIMES:
            decoding.warn("packets and flow exports keep their times; a daemon goes by arrival")
        if isinstance(link, StreamLink) and (is_plain or name in _BINARY_TIMES):
            if self.throttle:
                raise FormatError("--rate cannot pace a capture or an IPFIX file in a stream")
            for piece in pieces:
                link.write(piece)
        else:
            self._send_events(name, pieces, decoding)
        link.end_file()
        left_out = ", ".join(f"{count:,} {reason}" for reason, count in decoding.rejected.items())
        return [*decoding.warnings, *[f"left out: {left_out}"] * bool(left_out)]

    def _send_events(self, name: str, pieces: Iterable[Buffer], decoding: Decoding) -> None:
        link, retimer = self.link, Retimer(self.speed)
        sent, link.too_large = link.events, 0
        bursts = self._split(name, pieces, decoding)
        if self.time_field and name not in _BINARY_TIMES:
            bursts = itertools.chain.from_iterable(map(retimer.bursts, bursts))
        if self.throttle:
            bursts = itertools.chain.from_iterable(map(self.throttle.bursts, bursts))
        for burst in bursts:
            link.send(burst)
        if link.too_large:
            decoding.reject("too_large", b"", link.too_large)
        if name in _BINARY_TIMES and link.events == sent:
            raise FormatError("it holds no flow export; send packets to a tcp:// source of `pcap`")
        if retimer.untimed and not retimer.moved:
            decoding.warn(f"no event has a readable {self.time_field!r}; name it with --time")
        if retimer.skewed:
            decoding.warn(
                f"{retimer.skewed:,} times lie over {format_duration(DEFAULT_MAX_SKEW)} "
                "ahead, which a daemon rejects by default; --speed sends each when it is due"
            )
        if retimer.late:
            decoding.warn(
                f"{retimer.late:,} events went out over {format_duration(DEFAULT_LATENESS)} after "
                "their time, and may be late; sort the file, or raise the monitors' lateness"
            )

    def _split(self, name: str, pieces: Iterable[Buffer], decoding: Decoding) -> Iterator[Events]:
        if name in _BINARY_TIMES:
            return split_exports(pieces, decoding, sift=self.format != "flow")
        if name == "protobuf":
            return split_protobuf(pieces, decoding)
        if name == "csv":
            return split_table(pieces, decoding)
        stamps = SyslogStamps if name == "syslog" else JsonStamps
        return split_json(pieces, decoding, stamps(decoding.wanted))


def _detected(pieces: Iterator[Buffer]) -> tuple[str, Iterator[Buffer]]:
    head = b""
    for piece in pieces:
        head += piece
        if name := detect_format(head, final=False):
            return name, itertools.chain([head], pieces)
    return detect_format(head, final=True) or "json", iter([head])
