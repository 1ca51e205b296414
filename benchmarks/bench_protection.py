"""Viterbi beside libfec and VOLK, Reed–Solomon beside libfec and zfec.

Each peer's output is checked, so that a ratio never rests on a call that did less work.
"""

import ctypes
import ctypes.util
import importlib.util
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Row, race
from testbed.core.arrays import certain
from testbed.protection.fec.convolutional import Convolutional
from testbed.protection.fec.reed_solomon import ReedSolomon
from testbed.protection.fec.viterbi import viterbi

Job = Callable[[], object]

_BITS = 2048
_MOTHER = Convolutional((0o133, 0o171), (0xFF, 0xFF))


def run() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    for packets in (256, 1):
        yield from _viterbi(rng, packets)
    for words in (512, 1):
        yield _errors(rng, words)
    yield _erasures(rng)


def _row(job: str, ours: Job, peer: str, theirs: Job | None, amount: float, unit: str) -> Row:
    seconds = race(ours, theirs) if theirs else [*race(ours), None]
    return Row(job, seconds[0], peer, seconds[1], f"{amount / seconds[0] / 1e6:.0f} {unit}")


def _library(name: str) -> ctypes.CDLL | None:
    path = ctypes.util.find_library(name)
    return ctypes.CDLL(path) if path else None


def _pointers(rows: np.ndarray) -> list[ctypes.c_void_p]:
    return [row.ctypes.data_as(ctypes.c_void_p) for row in rows]


def _viterbi(rng: np.random.Generator, packets: int) -> Iterator[Row]:
    messages = rng.integers(0, 2, (packets, _BITS), np.uint8)
    clean = certain(_MOTHER.encode(messages)) / 127
    soft = np.clip(40 * (clean + rng.normal(0, 0.5, clean.shape)), -127, 127).astype(np.int8)
    symbols = (128 - soft.astype(int)).astype(np.uint8)

    def ours() -> np.ndarray:
        return viterbi(_MOTHER, soft, _BITS)

    assert np.mean(ours() != messages) < 1e-4
    job = f"Viterbi, K = 7, rate 1/2, {packets} × {_BITS} bits"
    yield _row(job, ours, "libfec", _libfec_viterbi(symbols, messages), messages.size, "Mbit/s")
    peer = "VOLK (forward pass only)"
    yield _row(job, ours, peer, _volk_viterbi(symbols, messages), messages.size, "Mbit/s")


def _libfec_viterbi(symbols: np.ndarray, messages: np.ndarray) -> Job | None:
    if not (fec := _library("fec")):
        return None
    fec.create_viterbi27.restype = ctypes.c_void_p
    decoder = ctypes.c_void_p(fec.create_viterbi27(_BITS))
    decoded = np.empty((len(messages), _BITS // 8), np.uint8)
    packets = list(zip(_pointers(symbols), _pointers(decoded), strict=True))

    def decode() -> None:
        for received, message in packets:
            fec.init_viterbi27(decoder, 0)
            fec.update_viterbi27_blk(decoder, received, _BITS + 6)
            fec.chainback_viterbi27(decoder, message, _BITS, 0)

    decode()
    assert np.mean(np.unpackbits(decoded, axis=1) != messages) < 1e-4
    return decode


def _volk_viterbi(symbols: np.ndarray, messages: np.ndarray) -> Job | None:
    if not (volk := _library("volk")):
        return None
    kernel = ctypes.CFUNCTYPE(None).in_dll(volk, "volk_8u_x4_conv_k7_r2_8u")
    call = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_uint] * 2, ctypes.c_void_p)
    room = np.zeros(256 + 8 * (_BITS + 6), np.uint8)
    room = room[-room.ctypes.data % 64 :]
    new, old, branches, choices = room[:64], room[64:128], room[128:192], room[192:]
    taps = np.array([[0x6D], [0x4F]])  # the same generators, written from the other end
    branches[:] = 255 * (np.bitwise_count(2 * np.arange(32) & taps) & 1).ravel()
    at_new, at_old, at_branches, at_choices = (a.ctypes.data for a in (new, old, branches, choices))
    packets, start = _pointers(symbols), np.array([0] + [63] * 63, np.uint8)

    def forward() -> None:
        step = ctypes.cast(kernel, call)  # VOLK picks its fastest kernel at the first call
        for received in packets:
            old[:] = start
            choices.fill(0)
            step(at_new, at_old, received, at_choices, _BITS, 6, at_branches)

    forward()
    decisions, state, traced = np.unpackbits(choices, bitorder="little"), 0, []
    for step in range(_BITS + 5, 5, -1):
        traced.append(int(decisions[64 * step + state]))
        state = state >> 1 | traced[-1] << 5
    assert np.mean(traced[::-1] != messages[-1]) < 1e-2
    return forward


def _errors(rng: np.random.Generator, count: int) -> Row:
    code = ReedSolomon(255, 223)
    sent = code.encode(rng.integers(0, 256, (count, 223), np.uint8))
    received = sent.copy()
    for word in received:
        word[rng.choice(255, 16, replace=False)] ^= rng.integers(1, 256, 16, np.uint8)
    words = received.copy()

    def ours() -> None:
        words[:] = received
        code.correct(words)

    jobs: list[Job] = [ours]
    if fec := _library("fec"):
        fec.init_rs_char.restype = ctypes.c_void_p
        decoder, rows = ctypes.c_void_p(fec.init_rs_char(8, 0x11D, 0, 1, 32, 0)), _pointers(words)

        def theirs() -> None:
            words[:] = received
            for row in rows:
                fec.decode_rs_char(decoder, row, None, 0)

        jobs.append(theirs)
    for job in jobs:
        job()
        assert np.array_equal(words, sent)
    name = f"RS(255, 223), 16 errors a word, {count} at a time"
    return _row(name, ours, "libfec", jobs[1] if fec else None, count * 223, "MB/s")


def _erasures(rng: np.random.Generator) -> Row:
    code = ReedSolomon(64, 48)
    source = rng.integers(0, 256, (48, 1024), np.uint8)
    lost = np.isin(np.arange(64), rng.choice(48, 16, replace=False))
    packets = code.encode_across(source)
    packets[lost] = 0
    code.restore_across(packets, lost)
    assert np.array_equal(packets[:48], source)
    theirs = None
    if importlib.util.find_spec("zfec"):
        import zfec

        blocks = zfec.Encoder(48, 64).encode([row.tobytes() for row in source])
        decoder, numbers = zfec.Decoder(48, 64), np.flatnonzero(~lost).tolist()

        def theirs() -> list[bytes]:
            return decoder.decode([blocks[number] for number in numbers], list(numbers))

        assert b"".join(theirs()) == source.tobytes()
    name = "RS erasures, 16 of 64 packets of 1 kB"
    return _row(
        name, lambda: code.restore_across(packets, lost), "zfec", theirs, source.size, "MB/s"
    )
