import gzip
import io
import random
import struct
import tarfile
import zipfile

import pytest

from fpmon.formats.base import Decoding, FormatError, Wanted
from fpmon.formats.detect import SNIFF_BYTES, Detector, detect_format
from fpmon.sources.files import read_pieces
from tests.support.needs import corpus, corpus_entries
from tests.support.recording import Recorder, messages_of, stream
from tests.support.tables import read_log

IPFIX = struct.pack("!HHIII HH HHHH", 10, 28, 0, 0, 0, 2, 12, 256, 1, 8, 4)
SAMPLES = [
    ("json", b'{"a": 1}\n'),
    ("json", b'\n\n[\n  {\n    "a": 1\n  }\n]\n'),
    ("json", b'the end of a cut line": 1}\n{"a": 1}\n'),
    ("json", '{"a": 1}\r{"a": 2}\r'.encode("utf-16")),
    ("json", b'\xef\xbb\xbf{"a": 1}'),
    ("csv", b"a,b\n1,2\n"),
    ("csv", b'[Report]\na,b\n"{""x"": 1}",2\n'),
    ("csv", "\nsrc_addr\tbytes\n192.0.2.1\t2\n".encode("utf-16-be")),
    ("csv", "site;n\nZürich;2\n".encode("cp1252")),
    ("flow", IPFIX),
    ("pcap", struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)),
    ("pcap", struct.pack(">IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1)),
    ("pcap", struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)),
    ("protobuf", b"\x04\x08\x03\x48\x01"),
]


class Built(dict):
    """The decoders that a detector has asked for."""

    def __missing__(self, name):
        recorder = self[name] = Recorder()
        return lambda decoding: recorder


def detector():
    built = Built()
    return Detector(Decoding(Wanted(("a",))), built), built


def zipped():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "a,b\n1,2\n")
    return file.getvalue()


@pytest.mark.parametrize("size", [1, None])
@pytest.mark.parametrize(("name", "data"), SAMPLES)
def test_only_the_right_decoder_is_built_and_it_gets_every_byte(name, data, size):
    decoder, built = detector()
    list(stream(decoder, data, size))
    assert list(built) == [name]
    assert b"".join(built[name].pieces) == data
    assert built[name].finished


@pytest.mark.parametrize("entry", corpus_entries("logs/*", "captures/*"))
def test_real_files_are_recognised(entry):
    head = bytes(next(read_pieces(str(corpus(entry["path"])))))
    expected = "pcap" if ".pcap" in entry["path"] else "json" if ".json" in entry["path"] else "csv"
    assert detect_format(head, final=True) == expected


@pytest.mark.parametrize("data", [b'{"a":1}\n', b"src_addr,bytes\n192.0.2.1,1\n"])
def test_a_live_streams_first_event_is_not_kept_waiting(data):
    assert detect_format(data, final=False)


def test_a_log_may_end_in_zeros_where_room_was_made_for_more():
    log = read_log(b"#Fields: src-ip size tcpsyn\r\n192.0.2.1 52 1\r\n" + bytes(4000), "bytes")
    assert (log.events, log.rejected) == ([(52,)], {})


def test_an_endless_first_line_is_not_held_for_ever():
    assert detect_format(b"a" * SNIFF_BYTES, final=False) == "csv"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped(), "ZIP archive"),
        (tarfile.TarInfo("a.csv").tobuf(), "tar archive"),
        (gzip.compress(b"a,b\n", mtime=0), "compressed"),
        (b"\x0c\xa5\x02\x00", "nfcapd"),
        (struct.pack("!HH20x", 5, 1), "NetFlow"),
        (b"<!DOCTYPE html>\n<title>404</title>", "web page"),
        (random.Random(1).randbytes(4000), "neither JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(data, cause):
    with pytest.raises(FormatError, match=cause):
        list(stream(detector()[0], data))


def test_the_first_message_that_is_recognised_decides():
    decoder, built = detector()
    list(decoder.feed_messages(messages_of([b"", zipped(), b"\0\x09rest", b"{}"])))
    assert built["flow"].messages == [b"\0\x09rest", b"{}"]
    assert decoder.decoding.rejected == {"malformed": 1}
