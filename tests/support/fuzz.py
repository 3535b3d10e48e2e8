"""Random messages, and random damage to them, for both ends of the link."""

import contextlib
import random
import struct
import zlib
from collections import Counter

from cobs import cobs
from construct import Enum, FormatField, GreedyRange, StringEncoded

from arraycal_controller import _frames as board_frames
from arraycal_controller import _wire as wire
from arraycal_protocol import (
    MAX_DATA,
    Frame,
    FrameDecoder,
    Message,
    ProtocolError,
    decode,
    encode,
    table_check,
)
from arraycal_protocol._messages import DEFINITIONS
from support.bench import Bench

_ELEMENTS = 4
_RUNS = ("start", "play", "activate", "store")


def random_message(chance, definition, is_reply):
    layout = definition.reply if is_reply else definition.request
    fields = {part.name: _value(chance, part) for part in layout.subcons}
    return Message(definition.name, fields, is_reply)


def _value(chance, part):
    if isinstance(part, Enum):
        return chance.choice(sorted(part.encmapping))
    if isinstance(part, FormatField):
        bits = min(8 * part.length, 30) - part.fmtstr[1].islower()
        return chance.choice((0, 1, 2, 4, (1 << bits) - 1, chance.getrandbits(bits)))
    if isinstance(part, StringEncoded):
        return "".join(chance.choices("aµ 1.", k=chance.randrange(30)))
    if isinstance(part, GreedyRange):
        return [_value(chance, part.subcon) for _ in range(chance.randrange(12))]
    if hasattr(part, "subcon"):
        return _value(chance, part.subcon)
    size = chance.choice((0, 1, 2, _ELEMENTS, chance.randrange(MAX_DATA - 30)))
    return chance.choice((bytes(size), b"\1" * size, chance.randbytes(size)))


def _mutated(chance, data):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        cut = chance.choice((0, 1, 1, 1, chance.randrange(len(data) + 1)))
        data[at : at + cut] = chance.choice((b"", b"\0", b"\xff", chance.randbytes(1), data[at:]))
    return bytes(data)


def _opening(chance, nonce):
    plan = {"kind": chance.choice(("sweep", "coded")), "count": 500, "points": 4, "seed": nonce}
    plan |= {"block_log2": 1, "check": table_check(bytes(_ELEMENTS)), "steps": b"\1"}
    timing = {"first": 0, "settle_us": 200, "average": 2, "silence_ms": chance.choice((2, 999))}
    hold = Message("hold", {"silence_ms": 999, "offset": 0, "data": b"\3"})
    return (
        Message("hello", {"nonce": nonce}),
        Message("abort"),
        Message("stage", {"offset": 0, "data": bytes(2 * _ELEMENTS)}),
        hold if chance.random() < 0.25 else Message("start", plan | timing),
    )


def inputs(count, seed, session=lambda: 1):
    """Noise, damaged frames, damaged messages under a right CRC, and sound requests.

    `session` gives the controller's present session, without which no request reaches a handler.
    """
    chance = random.Random(seed)
    bodies = []
    for definition in DEFINITIONS:
        for _ in range(200 if definition.name in _RUNS else 40):
            message = random_message(chance, definition, chance.random() < 0.2)
            if "check" in message.fields:  # or no run would ever start
                size = _ELEMENTS * (1 if "kind" in message.fields else 2)
                message.fields["check"] = table_check(bytes(size))
            frame = encode(message, 0, 0)
            bodies.append((frame.code, frame.payload))
    for number in range(count):
        code, payload = chance.choice(bodies)
        kind = chance.randrange(4)
        if number % 200 < 4:  # a host that speaks sense, so that the rest reaches the handlers
            frame = encode(_opening(chance, number)[number % 200], 0, 0)
            code, payload, kind = frame.code, frame.payload, 3
        elif code == wire.HELLO[0]:
            kind %= 2
        if kind == 0:
            yield chance.randbytes(chance.choice((3, 12, 40, 40, 40, 600)))
            continue
        head = struct.pack("<BBHB", code, session(), number % 65536, 0)
        body = head + (_mutated(chance, payload) if kind == 2 else payload)
        data = b"\0" + cobs.encode(body + struct.pack("<L", zlib.crc32(body))) + b"\0"
        yield _mutated(chance, data) if kind == 1 else data


def board_decodes(decoder, data):
    """Each piece that the controller's decoder finds: its body, or None if it is damaged."""
    sizes = filter(None, map(decoder.feed, data))
    return [None if n == board_frames.DAMAGED else bytes(decoder.body[:n]) for n in sizes]


def body(frame):
    head = struct.pack("<BBHB", frame.code, frame.session, frame.sequence, frame.attempt)
    return head + frame.payload


def fuzz_decoders(count, seed, now_and_then=lambda: None):
    """Check that both decoders find the same frames in one stream. Returns what they found."""
    host, board, found = FrameDecoder(), board_frames.Decoder(), Counter()
    for number, data in enumerate(inputs(count, seed)):
        if number % 10_000 == 0:
            now_and_then()
        pieces = host.feed(data)
        bodies = [body(piece) if isinstance(piece, Frame) else None for piece in pieces]
        assert board_decodes(board, data) == bodies, data.hex()
        for piece in pieces:
            found[getattr(piece, "reason", "frame")] += 1
            if isinstance(piece, Frame):
                with contextlib.suppress(ProtocolError):
                    decode(piece)
    return found


def fuzz_controller(count, seed):
    """Check that the main loop outlives the inputs, and leaves a whole beam. Returns its runs."""
    bench, states = Bench(elements=_ELEMENTS, bits=2), Counter()
    for data in inputs(count, seed, lambda: bench.controller.link.session):
        bench.send(data)
        bench.pause(0.0005)
        bench.receive(0)
        states[bench.controller.run.state] += 1
    with bench.connect() as device:
        device.abort()
        assert device.status().counters["exceptions"] == 0
        assert device.read_states().tolist() == bench.world.states.tolist()
    return states
