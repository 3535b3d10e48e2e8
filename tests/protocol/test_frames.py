"""Frames and messages, at both ends of the link."""

import random
import sys
import zlib

import pytest
from construct import Enum, FormatField
from hypothesis import given
from hypothesis import strategies as st

from arraycal_controller import _fields as board_fields
from arraycal_controller import _frames as board_frames
from arraycal_controller import _wire as wire
from arraycal_controller.hold import _layout as hold_layout
from arraycal_controller.selftest import _layout as selftest_layout
from arraycal_protocol import (
    Damaged,
    Frame,
    FrameDecoder,
    Message,
    ProtocolError,
    decode,
    encode,
    encode_frame,
    table_check,
)
from arraycal_protocol._messages import DEFINITIONS
from support.fuzz import board_decodes, body, fuzz_decoders, random_message

LAYOUTS = vars(wire) | vars(selftest_layout) | vars(hold_layout)


BYTE = st.integers(0, 255)
FRAMES = st.builds(Frame, BYTE, BYTE, st.integers(0, 65535), BYTE, st.binary(max_size=241))


def test_the_crc_has_the_catalogued_check_value():
    assert board_frames.crc32(b"123456789", 9) == (0xCBF43926).to_bytes(4, "little")
    assert board_frames.table_check(b"123456789", 9) == table_check(b"123456789") == 0x0BF43926


@given(st.binary(max_size=300))
def test_the_controllers_crc_is_zlibs(data):
    assert int.from_bytes(board_frames.crc32(data, len(data)), "little") == zlib.crc32(data)


@given(FRAMES, st.binary(max_size=300))
def test_a_frame_is_found_whole_bytewise_and_among_other_bytes(frame, noise):
    data, bytewise = encode_frame(frame), FrameDecoder()
    assert FrameDecoder().feed(data) == [frame]
    assert [found for byte in data for found in bytewise.feed(bytes([byte]))] == [frame]
    assert frame in FrameDecoder().feed(noise + data + noise)
    assert body(frame) in board_decodes(board_frames.Decoder(), noise + data + noise)


@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
def test_both_ends_encode_every_length_alike_and_off_a_usb_packet_boundary(fill):
    for length in range(242):
        frame, out = Frame(1, 2, 0x0403, 5, fill * length), bytearray(254)
        sealed = bytearray(body(frame))[: 5 + length] + bytes(4)
        board_frames.add_crc(sealed, 5 + length)
        size = board_frames.stuff(sealed, len(sealed), out)
        assert out[:size] == encode_frame(frame)
        assert size % 64


def test_every_flipped_bit_and_dropped_byte_is_detected():
    data = encode_frame(Frame(5, 1, 2, 0, b"\0\0\3abc"))[1:-1]
    for at in range(len(data)):
        for put in (b"", *(bytes([data[at] ^ 1 << bit]) for bit in range(8))):
            damaged = data[:at] + put + data[at + 1 :] + b"\0"
            assert all(isinstance(found, Damaged) for found in FrameDecoder().feed(damaged))
            assert not any(board_decodes(board_frames.Decoder(), damaged))


def test_a_stream_with_no_zero_takes_no_memory():
    host, board = FrameDecoder(), board_frames.Decoder()
    for _ in range(20):
        assert host.feed(b"\1" * 1000) == board_decodes(board, b"\1" * 1000) == []
    assert sum(map(sys.getsizeof, [*vars(host).values(), *vars(board).values()])) < 1000
    assert host.feed(b"\0")[0].reason == "too long"


def test_both_decoders_agree_on_random_and_mutated_input():
    found = fuzz_decoders(3000, seed=1)
    assert set(found) == {"frame", "too long", "too short", "not COBS", "wrong CRC"}


def as_board_values(message, layout):
    values = []
    for part in layout.subcons:
        data = part.build(message.fields[part.name])
        is_bytes = not isinstance(part.subcon.subcon, FormatField | Enum)
        values += [data[0], data[1:]] if is_bytes else [int.from_bytes(data, "little")]
    return values


@pytest.mark.parametrize("definition", DEFINITIONS, ids=lambda each: each.name)
def test_both_ends_agree_on_generated_messages(definition):
    chance = random.Random(definition.code)
    _, request_format, reply_format = LAYOUTS[definition.name.upper()]
    for _ in range(20):
        request, reply = (random_message(chance, definition, side) for side in (False, True))
        assert [decode(encode(each, 1, 2)) for each in (request, reply)] == [request, reply]

        data = bytearray(body(encode(request, 1, 2)))
        values = board_fields.blank(request_format, bytearray(wire.MAX_DATA))
        board_fields.unpack(request_format, data, len(data), values)
        trimmed = [v if isinstance(v, int) else v[: values[n - 1]] for n, v in enumerate(values)]
        assert trimmed == as_board_values(request, definition.request)

        out = bytearray(wire.MAX_FRAME)
        size = board_fields.pack(reply_format, as_board_values(reply, definition.reply), out)
        assert out[wire.HEADER_SIZE : size] == encode(reply, 1, 2).payload


def test_a_later_versions_fields_and_names_are_tolerated():
    assert decode(Frame(0x8B, 1, 1, 0, b"\x63more")).fields == {"state": 0x63}


def test_the_peers_errors_are_apart_from_the_callers():
    for frame in (Frame(0x7F, 1, 1, 0), Frame(0x01, 0, 1, 0, b"\1")):
        with pytest.raises(ProtocolError):
            decode(frame)
    for message in (Message("nonsense"), Message("hello"), Message("hello", {"nonce": -1})):
        with pytest.raises(ValueError, match="cannot encode"):
            encode(message, 0, 0)
    with pytest.raises(ValueError, match="longer than 250"):
        encode_frame(Frame(1, 0, 0, 0, bytes(242)))
