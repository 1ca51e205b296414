"""The sender's end: a prepared link as NAME.header and NAME.bits."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

import numpy as np

from testbed.core.arrays import Bits, Ints
from testbed.core.errors import InputError
from testbed.core.stages import Reception
from testbed.core.text.files import atomic_path, refuse_overwrite
from testbed.core.text.notebook import facts_html
from testbed.link.files.header_file import HeaderFile, room_for_stages
from testbed.link.files.received_bits import hard_reliability
from testbed.link.files.stage_names import name_stages
from testbed.link.prepared import PreparedLink

_SUFFIXES = (".header", ".bits")


def file_names(name: str | Path) -> list[Path]:
    """NAME.header and NAME.bits. NAME may be given with either suffix."""
    path = Path(name)
    if path.name in ("", "..") or str(name).endswith(("/", "\\")):
        raise InputError(f"'{name}' is a folder. Give the files a name, such as {path / 'sent'}.")
    stem = path.stem if path.suffix in _SUFFIXES else path.name
    return [path.with_name(stem + suffix) for suffix in _SUFFIXES]


class Encoded:
    """The header and the bits that a link sends, as `Link.encode` returns them.

    Attributes:
        header: The header's bytes, which must reach the receiver intact.
        notes: Notes on anything that was ignored, converted or assumed.
    """

    def __init__(self, prepared: PreparedLink) -> None:
        stages = prepared.stages
        self._prepared, self._groups = prepared, prepared.transmission.groups
        reception, form = prepared.transmission.recovery, prepared.media.format
        if prepared.stream.layout == "symbols":
            raise InputError(
                f"The codec '{stages.codec.name}' sends real values, and has no bits to write."
            )
        if prepared.transmission.ideal:
            raise InputError(
                f"The protection '{stages.protection.name}' is a bound, and has no bits to write. "
                "Use a real code, such as ldpc."
            )
        if not isinstance(reception, Reception):
            raise InputError(
                f"The protection '{stages.protection.name}' has no receiver that works from "
                "files: that needs open(allocation), and a Reception as its recovery."
            )
        specs, remarks = name_stages(stages, room_for_stages(prepared.display))
        header = HeaderFile(
            form.width,
            form.height,
            len(prepared.media),
            hard_reliability(prepared.channel_met),
            specs,
            prepared.stream.header,
            reception.allocation,
            prepared.display,
        )
        header.check_rate(sum(reception.sizes))
        self.header = header.to_bytes()
        self.notes = [*prepared.notes, *remarks]

    @property
    def bits(self) -> Bits:
        """The bits that cross the channel, as an array of 0s and 1s."""
        return np.concatenate([packets.bits for packets in self._groups])

    @cached_property
    def bounds(self) -> Ints:
        """The packets' bounds: packet i is `bits[bounds[i] : bounds[i + 1]]`."""
        lengths = np.concatenate([np.diff(packets.bounds) for packets in self._groups])
        return np.append(0, np.cumsum(lengths))

    def to_dict(self) -> dict[str, object]:
        """Return the sizes, with the keys of `testbed encode --json`."""
        prepared = self._prepared
        return {
            "bits": prepared.bits,
            "bpp": prepared.bpp,
            "header_bits": prepared.header_bits,
            "channel_bits": int(self.bounds[-1]),
            "packets": len(self.bounds) - 1,
            "delay_frames": prepared.delay_frames,
            "notes": self.notes,
        }

    def _paths(self, name: str | Path) -> list[Path]:
        """Return the paths that `save` writes for this name."""
        pair, stages = file_names(name), self._prepared.stages
        suffix, is_mpeg4 = Path(name).suffix.lower(), stages.codec.receiver_name == "mpeg4"
        if is_mpeg4 and suffix in (".mp4", ".3gp", ".avi", ".mkv", ".mov"):
            raise InputError(
                f"An MPEG-4 stream is written bare, not inside {suffix}. Give a name that ends in "
                f".m4v; `ffmpeg -i NAME.m4v -c copy NAME{suffix}` then wraps it."
            )
        if suffix != ".m4v" or not is_mpeg4:
            return pair
        if stages.protection.name != "none":
            raise InputError(
                f"An ordinary .m4v file has no room for the protection '{stages.protection}'. "
                "Leave that out, or give a name without .m4v to write NAME.header and NAME.bits."
            )
        return [Path(name)]

    def save(self, name: str | Path, packets: str | Path | None = None) -> list[Path]:
        """Write NAME.header, NAME.bits and, if it is named, a CSV file of the packets' bounds.

        For MPEG-4, a name that ends in .m4v makes one ordinary file instead of the first two.
        Returns the files written.
        """
        paths = self._paths(name) + [Path(packets or "")] * (packets is not None)
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError(f"The list of packets needs another name than {packets}.")
        contents: list[Iterable[bytes]] = [[self.header], self._packed(), self._packet_rows()]
        if len(self._paths(name)) == 1:
            from testbed.codecs.mpeg4.stream import file_of

            contents[:2] = [file_of(self._prepared.stream)]
        with ExitStack() as unfinished:  # none is put in place until all are written
            for path, pieces in zip(paths, contents, strict=False):
                refuse_overwrite(path, self._prepared.media.paths)
                with unfinished.enter_context(atomic_path(path)).open("wb") as file:
                    file.writelines(pieces)
        return paths

    def _repr_html_(self) -> str:
        return facts_html(self.to_dict(), f"{self._prepared.media.name}, as it is sent")

    def _packed(self) -> Iterator[bytes]:
        left = np.zeros(0, np.uint8)
        for packets in self._groups:
            bits = np.append(left, packets.bits)
            whole, left = np.split(bits, [len(bits) - len(bits) % 8])
            yield np.packbits(whole).tobytes()
        yield np.packbits(left).tobytes()

    def _packet_rows(self) -> Iterator[bytes]:
        yield b"packet,first_bit,bits\n"
        rows = zip(self.bounds.tolist(), np.diff(self.bounds).tolist(), strict=False)
        yield from (b"%d,%d,%d\n" % (number, *row) for number, row in enumerate(rows))
