"""RTP over UDP in pcap and pcapng files, dissected by dpkt.

We step through the records ourselves: dpkt's readers take every interface for the first one, and
stop at damage without a word.
"""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from ipaddress import ip_address
from pathlib import Path
from typing import Any, NamedTuple

import dpkt
import numpy as np
from dpkt import pcap, pcapng

from testbed.channels.recordings.link_layers import LINK_LAYERS, Packets, tunnelled
from testbed.channels.recordings.recording import Arrivals, Flow, Recording, counted, ssrc_names
from testbed.channels.recordings.sequences import counts_up
from testbed.channels.recordings.streams import rtp_media, sampling_times
from testbed.core.errors import InputError

_LONGEST_PACKET, _LONGEST_BLOCK = 1 << 18, 1 << 24
"""libpcap's limits on a packet and on a block, in bytes."""
_EMPTY_BLOCK = 12
_LINK_TYPE = 0xFFFF
"""The bits of pcap's field that do not describe a checksum."""
_WIRELESS = {105, 127}
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_RTP_HEADER, _RTP_VERSION, _RTP_BITS = 12, 2, 16
_RTCP_TYPES = range(64, 96)
"""Where RTCP shares the port, its types read as these payload types (RFC 5761)."""
_TURN_CHANNELS, _TURN_HEADER = range(0x40, 0x80), 4
"""A relay puts a channel's number and a length before each packet (RFC 5766)."""


class _Record(NamedTuple):
    link_type: int
    seconds: float
    frame: bytes


class _Source(NamedTuple):
    ssrc: int
    sender: bytes
    sender_port: int
    receiver: bytes
    receiver_port: int


class _Packet(NamedTuple):
    number: int
    timestamp: int
    payload_type: int
    seconds: float


class _CutShortError(Exception):
    """The file ends inside a record, as when the capturing program is killed."""


def read_capture(data: bytes, path: Path) -> Recording:
    is_pcap = int.from_bytes(data[:4]) in pcap.MAGIC_TO_PKT_HDR
    sources: dict[_Source, list[_Packet]] = defaultdict(list)
    link_types: Counter[int] = Counter()
    remarks, fragments = [], 0
    try:
        for record in _pcap(data) if is_pcap else _pcapng(data):
            link_types[record.link_type] += 1
            for source, packet, fragmented in _rtp_in(record):
                sources[source].append(packet)
                fragments += fragmented
    except _CutShortError:
        remarks.append(f"It is cut short after {counted(link_types.total(), 'packet')}.")
    except (dpkt.Error, struct.error, ValueError) as error:
        cause = f": {error}" if type(error) is ValueError else ""
        raise InputError(
            f"The capture {path} is damaged after {counted(link_types.total(), 'packet')}{cause}."
        ) from None
    remarks += [
        f"Link type {kind} is not read, which leaves out {counted(count, 'packet')}."
        for kind, count in link_types.items()
        if kind not in LINK_LAYERS
    ]
    if fragments:
        remarks.append(f"{fragments:,} were fragmented, and count by their first fragment alone.")
    flows = [flow for item in sources.items() if len(item[1]) > 1 and (flow := _flow(*item))]
    if not flows:
        empty = f"The capture {path} has no stream of RTP over UDP"
        if _WIRELESS & link_types.keys():
            kind = min(_WIRELESS & link_types.keys())
            remarks.append(f"Link type {kind} is Wi-Fi, whose encrypted frames are not read.")
        raise InputError(
            " ".join([f"{empty} in {counted(link_types.total(), 'packet')}.", *remarks])
        )
    return Recording(f"a {'pcap' if is_pcap else 'pcapng'} capture of RTP", flows, tuple(remarks))


def _flow(source: _Source, packets: list[_Packet]) -> Flow | None:
    numbers, timestamps, payload_types, seconds = map(np.array, zip(*packets, strict=True))
    arrivals = Arrivals(numbers, _RTP_BITS, seconds)
    if not counts_up(arrivals):  # a quarter of all other datagrams begin as RTP does
        return None
    label = (
        f"SSRC 0x{source.ssrc:08X} from {ip_address(source.sender)} port {source.sender_port} "
        f"to {ip_address(source.receiver)} port {source.receiver_port}"
    )
    names = (*ssrc_names(source.ssrc), str(source.receiver_port))
    media = rtp_media(arrivals, timestamps, payload_types)
    arrivals = replace(arrivals, sampled=sampling_times(timestamps, seconds, media))
    return Flow(arrivals, label, names, media=media)


def _rtp_in(record: _Record) -> list[tuple[_Source, _Packet, bool]]:
    """Each RTP packet in a frame, with its source, and whether it is a first fragment."""
    try:
        return [*_rtp(LINK_LAYERS[record.link_type](record.frame), record.seconds)]
    except Exception:  # dpkt fails on malformed packets in many ways
        return []


def _rtp(packets: Packets, seconds: float) -> Iterator[tuple[_Source, _Packet, bool]]:
    for packet in packets:
        network = layer = dpkt.ip6.IP6(packet) if packet[0] >> 4 == 6 else dpkt.ip.IP(packet)
        # ICMP quotes the packet that it complains of, which did not arrive twice.
        while isinstance(layer, dpkt.Packet) and not isinstance(
            layer, dpkt.udp.UDP | dpkt.icmp.ICMP | dpkt.icmp6.ICMP6
        ):
            network, layer = layer, layer.data
        if not isinstance(layer, dpkt.udp.UDP) or len(data := layer.data) < _RTP_HEADER:
            continue
        if isinstance(network, dpkt.ip.IP):
            fragmented = bool(network.mf)
        else:
            fragment = network.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT)
            if (fragmented := fragment is not None) and fragment.frag_off:
                continue
        if data[0] >> 6 != _RTP_VERSION:
            yield from _rtp(tunnelled(layer.dport, data), seconds)
        start = _TURN_HEADER * (data[0] in _TURN_CHANNELS)
        rtp = dpkt.rtp.RTP(data[start : start + _RTP_HEADER])
        if rtp.version == _RTP_VERSION and rtp.pt not in _RTCP_TYPES:
            source = _Source(rtp.ssrc, network.src, layer.sport, network.dst, layer.dport)
            yield source, _Packet(rtp.seq, rtp.ts, rtp.pt, seconds), fragmented


def _take(data: bytes, start: int, size: int) -> bytes:
    if start + size > len(data):
        raise _CutShortError
    return data[start : start + size]


def _pcap(data: bytes) -> Iterator[_Record]:
    record_header = pcap.MAGIC_TO_PKT_HDR[int.from_bytes(data[:4])]
    at, size = pcap.FileHdr.__hdr_len__, record_header.__hdr_len__
    little = record_header.__hdr_fmt__[0] == "<"
    header = (pcap.LEFileHdr if little else pcap.FileHdr)(_take(data, 0, at))
    tick = 1e-9 if header.magic == pcap.TCPDUMP_MAGIC_NANO else 1e-6
    while at < len(data):
        record = record_header(_take(data, at, size))
        if record.caplen > _LONGEST_PACKET:
            raise ValueError(f"the next claims {record.caplen:,} bytes")
        frame = _take(data, at + size, record.caplen)
        yield _Record(header.linktype & _LINK_TYPE, record.tv_sec + record.tv_usec * tick, frame)
        at += size + record.caplen


def _pcapng(data: bytes) -> Iterator[_Record]:
    at, order = 0, ""
    interfaces: list[tuple[int, float]] = []
    while at < len(data):
        head = _take(data, at, _EMPTY_BLOCK)
        if int.from_bytes(head[:4]) == pcapng.PCAPNG_BT_SHB:
            order, interfaces = _BYTE_ORDERS.get(head[8:], ""), []
        if not order:
            raise ValueError("a section states no byte order")
        kind, size = struct.unpack_from(f"{order}II", head)
        if not _EMPTY_BLOCK <= size <= _LONGEST_BLOCK:
            raise ValueError(f"the next block claims {size:,} bytes")
        block = _take(data, at, size)
        if block[-4:] != head[4:8]:
            raise ValueError("the next block's two lengths differ")
        at += size
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(block, order))
        elif packet := _packet(kind, block, order):
            interface, ticks, frame = packet
            if interface >= len(interfaces):
                raise ValueError(f"the next is from interface {interface}, which is not described")
            link_type, tick = interfaces[interface]
            yield _Record(link_type, ticks * tick, frame)


def _parsed(name: str, block: bytes, order: str) -> Any:
    return getattr(pcapng, name + "LE" * (order == "<"))(block)


def _interface(block: bytes, order: str) -> tuple[int, float]:
    """Return an interface's link type, and the seconds in one tick of its clock."""
    described, tick = _parsed("InterfaceDescriptionBlock", block, order), 1e-6
    for option in described.opts:
        if option.code == pcapng.PCAPNG_OPT_IF_TSRESOL and option.data:
            binary, exponent = divmod(option.data[0], 128)
            tick = (2.0 if binary else 10.0) ** -exponent
    return described.linktype, tick


def _packet(kind: int, block: bytes, order: str) -> tuple[int, int, bytes] | None:
    """The interface, the time in its ticks, and the frame, if the block holds one."""
    if kind == pcapng.PCAPNG_BT_SPB:
        return 0, 0, block[_EMPTY_BLOCK:-4]
    names = {pcapng.PCAPNG_BT_EPB: "EnhancedPacketBlock", pcapng.PCAPNG_BT_PB: "PacketBlock"}
    if kind not in names:
        return None
    packet = _parsed(names[kind], block, order)
    return packet.iface_id, packet.ts_high << 32 | packet.ts_low, packet.pkt_data
