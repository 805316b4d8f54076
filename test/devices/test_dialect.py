"""Our quick reading of MAVLink, held to pymavlink's."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rins_ros.devices.mavlink.dialect import Codec, id_of, mavlink
from rins_ros.devices.mavlink.session import _READ

KINDS = [mavlink.mavlink_map[id_of(name)] for name in sorted(_READ) if id_of(name) in mavlink.mavlink_map]


def frame_of(kind, rng, way="plain"):
    """Its last fields are zero, which MAVLink 2 leaves out."""
    mav, values = mavlink.MAVLink(io.BytesIO(), 7, 1), []
    lengths = dict(zip(kind.ordered_fieldnames, kind.lengths, strict=True))
    for name, type_ in zip(kind.fieldnames, kind.fieldtypes, strict=True):
        numbers = (rng.integers(1, 100, lengths[name]) * (name != kind.ordered_fieldnames[-1])).tolist()
        values.append(b"text" if type_ == "char" else numbers if len(numbers) > 1 else numbers[0])
    if way == "signed":
        mav.signing.secret_key, mav.signing.sign_outgoing = bytes(32), True
    return kind(*values).pack(mav, force_mavlink1=way == "old" and kind.id < 256)


def fields_of(message):
    names = mavlink.mavlink_map[id_of(message.get_type())].fieldnames
    values = [np.asarray(getattr(message, name)).tolist() for name in names]
    return message.get_type(), message.get_srcSystem(), message.get_srcComponent(), values


def by_pymavlink(data):
    mav = mavlink.MAVLink(None)
    mav.robust_parsing = True
    return [fields_of(m) for m in mav.parse_buffer(data) or () if m.get_type() in _READ]


@pytest.mark.parametrize("way", ["plain", "signed", "old"])
def test_every_message_that_is_read(way):
    data = b"".join(frame_of(kind, np.random.default_rng(0), way) for kind in KINDS)
    ours = [fields_of(message) for message in Codec(1, 1, _READ).parse(data)]
    assert len(ours) == len(KINDS) > 15 and ours == by_pymavlink(data)


@given(st.integers(0, 1000), st.integers(1, 90))
def test_a_damaged_stream_in_any_pieces(seed, piece):
    rng = np.random.default_rng(seed)
    data = np.frombuffer(b"".join(frame_of(KINDS[i], rng) for i in rng.integers(len(KINDS), size=30)), np.uint8).copy()
    data[rng.integers(len(data), size=4)] = rng.choice([0, 0xFD, 0xFE, 0x55], 4)
    data, codec = data.tobytes(), Codec(1, 1, _READ)
    ours = [fields_of(message) for at in range(0, len(data), piece) for message in codec.parse(data[at : at + piece])]
    assert ours == by_pymavlink(data) and ours
