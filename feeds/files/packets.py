"""The UDP datagrams in a packet capture: pcap in either byte order and resolution, or pcapng."""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from feeds.files.streams import ByteReader, Damaged

MAX_PACKET_BYTES = 1 << 20

_PCAP_ORDERS = {
    b"\xd4\xc3\xb2\xa1": "<",  # Microseconds
    b"\x4d\x3c\xb2\xa1": "<",  # Nanoseconds
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xa1\xb2\x3c\x4d": ">",
}
_SECTION = b"\n\r\r\n"
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6
# Link type -> where its EtherType is, and where its header ends: Ethernet, then Linux's "any" device.
_TYPED_LINKS = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
# Link type -> the bytes before the IP header: loopback, then raw IP.
_PLAIN_LINKS = {0: 4, 108: 4, 101: 0, 228: 0, 229: 0}
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_UDP = 17
_UDP_HEADER_BYTES = 8


class Datagram(NamedTuple):
    address: bytes  # The group and port that it was sent to.
    payload: bytes


def is_capture(head: bytes) -> bool:
    return head[:4] in _PCAP_ORDERS or (head[:4] == _SECTION and head[8:12] in (b"\x1a+<M", b"M<+\x1a"))


def _checked_length(length: int, at_least: int = 0) -> int:
    if not at_least <= length <= MAX_PACKET_BYTES:
        raise Damaged(f"the capture is damaged (a record claims {length:,} bytes)")
    return length


def _pcap_frames(reader: ByteReader, order: str) -> Iterator[tuple[int, bytes]]:
    (link,) = struct.unpack(f"{order}16xI", reader.take(20))
    record = struct.Struct(f"{order}8xI4x")  # The capture's times are not used: OPRA has its own.
    while reader.more():
        (length,) = record.unpack(reader.take(record.size))
        yield link & 0xFFFF, reader.take(_checked_length(length))


def _pcapng_frames(reader: ByteReader) -> Iterator[tuple[int, bytes]]:
    order, head = "<", _SECTION + reader.take(8)
    links: dict[int, int] = {}
    while head:
        if head.startswith(_SECTION):
            order, links = ">" if head[8] == 0x1A else "<", {}
        kind, length = struct.unpack_from(f"{order}II", head)
        body = head[8:] + reader.take(_checked_length(length, len(head)) - len(head))
        if kind == _INTERFACE and len(links) < 1024:
            links[len(links)] = struct.unpack_from(f"{order}H", body)[0]
        elif kind == _ENHANCED_PACKET and len(body) >= 20:
            interface, captured = struct.unpack_from(f"{order}I8xI", body)
            yield links.get(interface, -1), body[20 : 20 + captured]
        elif kind == _SIMPLE_PACKET:
            yield links.get(0, -1), body[4:-4]
        head = reader.take(12) if reader.more() else b""


def _ip_packet(link: int, frame: bytes) -> bytes:
    if link in _PLAIN_LINKS:
        return frame[_PLAIN_LINKS[link] :]
    if link not in _TYPED_LINKS:
        return b""
    at, end = _TYPED_LINKS[link]
    while frame[at : at + 2] in _VLAN_TAGS:
        at, end = end + 2, end + 4
    return frame[end:] if frame[at : at + 2] in _IP_TYPES else b""


def _datagram(packet: bytes) -> Datagram | None:
    if len(packet) < 20:
        return None
    version = packet[0] >> 4
    if version == 4 and packet[9] == _UDP and not int.from_bytes(packet[6:8]) & 0x1FFF:  # No later fragment.
        group, udp = packet[16:20], packet[(packet[0] & 0x0F) * 4 :]
    elif version == 6 and packet[6] == _UDP:
        group, udp = packet[24:40], packet[40:]
    else:
        return None
    return Datagram(group + udp[2:4], udp[_UDP_HEADER_BYTES : int.from_bytes(udp[4:6])])


def datagrams(chunks: Iterable[bytes]) -> Iterator[Datagram | None]:
    """One for each packet, and None if it is not UDP. Raises Damaged after the last whole packet."""
    reader = ByteReader(chunks)
    magic = reader.take(4)
    frames = _pcapng_frames(reader) if magic == _SECTION else _pcap_frames(reader, _PCAP_ORDERS[magic])
    for link, frame in frames:
        yield _datagram(_ip_packet(link, frame))
