"""Looks at a few of a source's packets, to tell the operator of a setting that would suit them."""

from fpmon.formats.base import Decoding
from fpmon.formats.capture.links import find_ip
from fpmon.formats.capture.packets import UDP, UDP_BYTES, read_packet
from fpmon.formats.capture.reader import Frames
from fpmon.formats.capture.tunnels import NO_TUNNEL, inside_tunnel
from fpmon.kernels import kernel
from fpmon.kernels.arrays import Bytes, Records
from fpmon.kernels.machine import load_big16, load_big32

SURVEYED = 64
"""Packets of each batch that are looked at, and enough to tell what most packets are."""


class Survey:
    """One for each source: `decoding.shared(Survey)`."""

    def __init__(self, decoding: Decoding) -> None:
        self._decoding = decoding
        self._packets = self._tunnelled = 0

    def look_at(self, frames: Frames) -> bool:
        """Count some of the frames, and return whether most of those carry flow exports."""
        stride = max(-(-len(frames.table) // SURVEYED), 1)
        packets, exports, tunnelled = _count_contents(*frames, stride)
        self.add(packets, tunnelled)
        return 2 * exports > packets

    def add(self, packets: int, tunnelled: int) -> None:
        self._packets += packets
        self._tunnelled += tunnelled
        if self._packets >= SURVEYED:
            self.conclude()

    def conclude(self) -> None:
        if 2 * self._tunnelled > self._packets and not self._decoding.wanted.inner:
            self._decoding.warn(
                "most packets are in tunnels, and count by the tunnels' ends; "
                "`inner = true` or --inner counts the packets inside"
            )


class SampleSurvey(Survey):
    """Counts the packets that routers have sampled, apart from the datagrams that carry them."""


@kernel
def _count_contents(data: Bytes, frames: Records, stride: int) -> tuple[int, int, int]:
    """Of every `stride`th frame, count the IP packets, the flow exports and the tunnelled ones."""
    packets = exports = tunnelled = 0
    for number in range(0, len(frames), stride):
        frame = frames[number]
        start = find_ip(data, frame.start, frame.end, frame.link)
        packet = read_packet(data, start if start >= 0 else frame.end, frame.end)
        if packet.width:
            packets += 1
            tunnelled += inside_tunnel(data, start, frame.end) != NO_TUNNEL
        at = packet.payload + UDP_BYTES
        if packet.proto == UDP and at + 4 <= frame.end:
            exports += load_big16(data, at) in (5, 9, 10) or load_big32(data, at) == 5
    return packets, exports, tunnelled
