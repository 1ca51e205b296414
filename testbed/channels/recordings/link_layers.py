"""From a captured frame to the IP packets in it.

dpkt follows VLAN tags, MPLS and PPPoE only after an Ethernet header, and only two tags deep.
The numbers of the link types are those of tcpdump.org's list.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

Packets: TypeAlias = Iterator[bytes]

_IP = 0x0800, 0x86DD
_VLAN_TAGS = 0x8100, 0x88A8, 0x9100, 0x9200, 0x9300
_MPLS = 0x8847, 0x8848
_PPPOE, _BACKBONE_BRIDGE = 0x8864, 0x88E7
_PPP_IP, _PPP_MPLS = (0x21, 0x57), 0x0281
_SNAP = b"\xaa\xaa\x03\0\0\0"
_LONGEST_802_3 = 1500
_NFLOG_PAYLOAD = 9
_VXLAN_PORTS, _GENEVE_PORT, _GTP_PORT = (4789, 8472), 6081, 2152


def _ip(packet: bytes) -> Packets:
    if packet and packet[0] >> 4 in (4, 6):
        yield packet


def _by_ethertype(frame: bytes, type_at: int, start: int) -> Packets:
    kind = int.from_bytes(frame[type_at : type_at + 2])
    while kind in _VLAN_TAGS:
        kind, start = int.from_bytes(frame[start + 2 : start + 4]), start + 4
    body = frame[start:]
    if kind in _IP:
        yield from _ip(body)
    elif kind in _MPLS:
        yield from _mpls(body)
    elif kind == _PPPOE:
        yield from _ppp(body[6:])
    elif kind == _BACKBONE_BRIDGE:
        yield from _ethernet(body[4:])
    elif kind <= _LONGEST_802_3:
        yield from _snap(body)


def _ethernet(frame: bytes) -> Packets:
    return _by_ethertype(frame, 12, 14)


def _snap(body: bytes) -> Packets:
    if body.startswith(_SNAP):
        yield from _by_ethertype(body, 6, 8)


def _mpls(body: bytes) -> Packets:
    """Yield an MPLS payload's IP packets. No field says if it is IP or Ethernet, so guess."""
    end = next((at + 2 for at in range(2, len(body), 4) if body[at] & 1), len(body))
    body = body[end:]
    inner = body[4:] if body[:2] == b"\0\0" else body
    is_ip = body[:1] == b"\x45" or b"\x60" <= body[:1] < b"\x70"
    return _ip(body) if is_ip else _ethernet(inner)


def _ppp(frame: bytes) -> Packets:
    frame = frame.removeprefix(b"\xff\x03")
    size = 1 if frame and frame[0] & 1 else 2  # the protocol's number may be compressed
    protocol = int.from_bytes(frame[:size])
    if protocol in _PPP_IP:
        yield from _ip(frame[size:])
    elif protocol == _PPP_MPLS:
        yield from _mpls(frame[size:])


def _hdlc(frame: bytes) -> Packets:
    is_ciscos = frame[:1] in (b"\x0f", b"\x8f")
    return _by_ethertype(frame, 2, 4) if is_ciscos else _ppp(frame)


def _wifi(frame: bytes) -> Packets:
    """The data frames of IEEE 802.11 that are not encrypted."""
    if len(frame) < 26 or frame[0] & 0x0F != 0x08 or frame[1] & 0x40:
        return
    start, aggregated = 30 if frame[1] & 3 == 3 else 24, False  # with a fourth address, or not
    if frame[0] & 0x80:  # QoS control, and perhaps HT control
        aggregated = frame[start : start + 1] >= b"\x80"
        start += 6 if frame[1] & 0x80 else 2
    if not aggregated:
        padded = not frame.startswith(_SNAP, start)  # some drivers align the body
        yield from _snap(frame[start + -start % 4 * padded :])
    while aggregated and start < len(frame):
        size = 14 + int.from_bytes(frame[start + 12 : start + 14])
        yield from _snap(frame[start + 14 : start + size])
        start += size + -size % 4


def _nflog(frame: bytes) -> Packets:
    """Find the packet among NFLOG's attributes, which are in the capturing machine's byte order."""
    at = 4
    while at + 4 <= len(frame):
        size, kind = frame[at : at + 2], frame[at + 2 : at + 4]
        if kind[0]:
            size, kind = size[::-1], kind[::-1]
        if int.from_bytes(kind) == _NFLOG_PAYLOAD:
            yield from _ip(frame[at + 4 :])
        at += max(4, int.from_bytes(size) + 3 & ~3)


def _wrapped(frame: bytes, length: slice, link_type: slice) -> Packets:
    """A header that states its own length, and the link type of what follows."""
    start, kind = (int.from_bytes(frame[field], "little") for field in (length, link_type))
    if start and kind in LINK_LAYERS:
        yield from LINK_LAYERS[kind](frame[start:])


LINK_LAYERS: dict[int, Callable[[bytes], Packets]] = {
    1: _ethernet,
    113: lambda frame: _by_ethertype(frame, 14, 16),  # Linux's cooked capture
    276: lambda frame: _by_ethertype(frame, 0, 20),  # its second version
    **dict.fromkeys((0, 108), lambda frame: _ip(frame[4:])),  # BSD's loopback
    **dict.fromkeys((12, 14, 101, 228, 229), _ip),
    **dict.fromkeys((9, 50, 104), _hdlc),
    51: lambda frame: _ppp(frame[6:]),  # PPPoE
    105: _wifi,
    127: lambda frame: _wifi(frame[int.from_bytes(frame[2:4], "little") :]),  # radiotap
    192: lambda frame: _wrapped(frame, slice(2, 4), slice(4, 8)),  # PPI
    **dict.fromkeys((149, 258), lambda frame: _wrapped(frame, slice(4), slice(8, 12))),  # PKTAP
    239: _nflog,
}


def tunnelled(port: int, datagram: bytes) -> Packets:
    """The packets in a UDP datagram to this port, if it is of VXLAN, Geneve or GTP-U."""
    if len(datagram) < 12:
        return
    if port in _VXLAN_PORTS:
        yield from _ethernet(datagram[8:])
    elif port == _GENEVE_PORT:
        yield from _ethernet(datagram[8 + 4 * (datagram[0] & 0x3F) :])
    elif port == _GTP_PORT and datagram[1] == 0xFF:
        start = 12 if datagram[0] & 7 else 8
        while datagram[0] & 4 and start < len(datagram) and datagram[start - 1]:  # extensions
            start += 4 * max(datagram[start], 1)
        yield from _ip(datagram[start:])
