"""The feedback message and the figures, against PMT's own functions and the stored samples."""

import itertools

import numpy as np
import pmt
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._blocks.feedback.message import NO_BLOCK, Damaged
from gnuradio.pilotloop._blocks.monitor import block_figures
from gnuradio.pilotloop._blocks.runtime import messages, tags
from gnuradio.pilotloop._blocks.runtime.messages import Malformed
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._return_link.datagram import Report
from helpers import DATA
from links import feedback_of

BYTES, UNKNOWN = bytes.fromhex("38c70a"), (None, None, None)
BAND, USERS = {"pilots": 2, "subcarriers": 3}, {"pilots": 1, "users": 3, "receive_antennas": 2}


def pdu(vector=None, **meta):
    vector = pmt.init_c32vector(3, [1j, 2, -1]) if vector is None else vector
    if isinstance(vector, bytes):
        vector = pmt.init_u8vector(len(vector), list(vector))
    return pmt.cons(pmt.to_pmt({"epoch": 7, "block": 5} | meta), vector)


def plain(report):
    samples = report.samples
    return report._replace(samples=samples.tolist() if hasattr(samples, "tolist") else samples)


@pytest.mark.parametrize(
    ("name", "link", "expected"),
    [
        ("v1", {"pilots": 2}, {"samples": [1j, 2], "noise_variance": 0.5}),
        ("v1_figures", {"pilots": 2}, {"noise_variance": 0.25, "figures": (17.5, 5.75, -31.0)}),
        ("v2", BAND, {"samples": [1, 2j, 3, -4, 5j, 6 - 1j], "noise_variance": 0.25}),
        ("v3", {"feedback_bits": 24}, {"samples": BYTES}),
        ("v4", USERS, {"samples": [1j, -2], "user": 2}),
    ],
)
def test_each_released_version_is_read(name, link, expected):
    stored = pmt.deserialize_str((DATA / f"feedback_{name}.pmt").read_bytes())
    report = plain(feedback_of(**link).read(stored))
    assert (report.epoch, report.block) == (7, 1234)
    assert {field: getattr(report, field) for field in expected} == expected


@pytest.mark.parametrize("block", [5, 2**40])
def test_what_is_written_is_the_manuals_pdu_and_reads_back(block):
    messages, keys = (
        feedback_of(**USERS),
        ("noise_variance", "snr_db", "array_gain_db", "level_dbfs"),
    )
    always = {"version": 4, "epoch": 7, "block": block, "subcarriers": 1, "receive_antennas": 2}
    for values in itertools.product(*((None, each) for each in (0.25, 17.5, 0.0, -31.0))):
        report = Report(7, block, np.array([1j, -2]), values[0], values[1:], user=2)
        message = messages.write(report)
        known = {key: value for key, value in zip(keys, values, strict=True) if value is not None}
        assert pmt.is_dict(pmt.car(message))
        assert pmt.to_python(pmt.car(message)) == always | known | {"user": 2}
        assert list(pmt.c32vector_elements(pmt.cdr(message))) == [1j, -2]
        assert plain(messages.read(message)) == plain(report)


def test_bits_and_notices_read_back():
    messages = feedback_of(feedback_bits=24)
    for report in Report(7, 5, BYTES), Report(7, 5, None), Report(0, NO_BLOCK, None):
        assert messages.read(messages.write(report)) == report
    samples, noise = messages.observation(Report(7, 5, BYTES))
    expected = pl.FeedbackCodec().decode(BYTES)
    assert (samples.tolist(), noise) == (expected[0].tolist(), expected[1])


def test_missing_keys_have_their_defaults_and_unknown_ones_are_ignored():
    unknown = {"a": "text", "b": 1j, "c": (1, [2.0, None]), "d": {"block": 9}, "e": [], "f": None}
    unknown |= {kind: np.ones(3, kind) for kind in ("u1", "i2", "u4", "f4", "f8", "c8", "c16")}
    unknown = pdu(**unknown)
    odd_key = pmt.dict_add(pmt.car(unknown), pmt.make_c32vector(2, 1), pmt.PMT_T)
    pairs = (
        pmt.cons(pmt.intern(key), pmt.from_uint64(n)) for key, n in [("epoch", 7), ("block", 5)]
    )
    for message in (
        pdu(),
        pdu(pmt.init_c64vector(3, [1j, 2, -1])),
        pdu(version=1, user="Ann", bits=12, subcarriers=64),  # which that version does not know
        pmt.cons(odd_key, pmt.cdr(unknown)),
        pmt.cons(pmt.list2(*pairs), pmt.cdr(unknown)),  # as GNU Radio 3.8 sends a dictionary
    ):
        assert plain(feedback_of().read(message)) == (7, 5, [1j, 2, -1], None, UNKNOWN, 0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e9, "loud", 1j, True, None, [1.0, 2.0]])
def test_a_bad_figure_costs_only_itself(bad):
    assert feedback_of().read(pdu(snr_db=12, array_gain_db=bad)).figures == (12, None, None)


@pytest.mark.parametrize(
    ("link", "message", "error", "cause"),
    [
        ({}, pdu(version=99), Malformed, "version 99"),
        ({}, pdu(block=None), Malformed, "block is missing"),
        ({}, pdu(user=1), Malformed, "from user 1"),
        ({}, pdu(subcarriers=3), Damaged, "subcarriers is 3, and the link has 1"),
        ({}, pdu(subcarriers="3"), Damaged, "subcarriers is not a number"),
        ({}, pdu(BYTES, bits=24), Damaged, "24 bits, and the link's feedback_bits is not set"),
        ({}, pdu(BYTES), Damaged, "not a c32vector"),
        ({}, pdu(lost=np.ones(2, "c8")), Damaged, "lost is not true"),
        (BAND, pdu(version=1), Damaged, "subcarriers is 1, and the link has 3"),
        (BAND, pdu(subcarriers=3), Damaged, "3 samples, .* 2 pilots on 3 subcarriers"),
        (USERS, pdu(version=1), Damaged, "receive antennas is 1"),
        ({"feedback_bits": 23}, pdu(BYTES, bits=24), Damaged, "24 bits, .* feedback_bits is 23"),
        ({"feedback_bits": 24}, pdu(), Damaged, "no count of bits"),
        ({"feedback_bits": 24}, pdu(b"ab", bits=24), Damaged, "not a u8vector of 3 bytes"),
    ],
    ids=itertools.count(),
)
def test_feedback_for_another_link_is_refused_by_name(link, message, error, cause):
    with pytest.raises(error, match=cause):
        feedback_of(**link).read(message)


def test_the_parser_takes_any_bytes(rng):
    serial = pmt.serialize_str(pdu(lost=False, more=(1.5, {"a": "b"}, np.ones(2, "f4"))))
    read = _native.FeedbackFormat(1, 3, 1, 1, None, None, 0).read
    for size in range(len(serial)):
        with pytest.raises(ValueError, match="not a PDU"):
            read(serial[:size])
    refused = 0
    for _ in range(3000):
        changed = bytearray(serial)
        changed[rng.integers(len(serial))] = rng.choice([rng.integers(14), 255])
        try:
            read(bytes(changed))
        except ValueError:
            refused += 1
    assert 300 < refused < 2700


def test_the_block_tag_is_the_manuals_tuple():
    epoch, block, rms, gains = pmt.to_python(tags.block_value(2, 9, np.array([1, 7j])))
    assert (epoch, block, rms, gains.tolist()) == (2, 9, 5, [1, 7j])
    assert pmt.to_python(tags.block_value(2, 9, 3j)) == (2, 9, 3j)


@pytest.mark.parametrize("value", [5, (1, 2), (1, "two", 1j), (1, 2, "loud"), (1, 2, 1j, 1j)])
def test_a_block_tag_of_another_kind_is_refused_by_name(value):
    with pytest.raises(ValueError, match="pilotloop_block tag"):
        _native.parse_block_tag(0, pmt.serialize_str(pmt.to_pmt(value)))


def test_a_private_message_outlives_its_body_and_its_bytes_outlive_it():
    body = bytearray(range(256)) * 1000
    message = pmt.deserialize_str(pmt.serialize_str(messages.wrap("frame", body)))
    expected, found = bytes(body), messages.unwrap("frame", message)
    with pytest.raises(Malformed, match="not a truth message"):
        messages.unwrap("truth", message)
    with pytest.raises(Malformed, match="empty"):
        messages.unwrap("frame", messages.wrap("frame", b""))
    body.clear()
    del message
    assert found.tobytes() == expected


def test_figures_keep_their_kinds_and_a_late_block_number():
    frame = resolved(pl.link_config(users=2)).frame
    figures = dict.fromkeys(block_figures.names(frame), 1) | {
        "block": 2**40,
        "ber": None,
        "rate": 0.5,
    }
    message = block_figures.encode(3, figures)
    assert pmt.to_python(message) == pytest.approx(
        {"epoch": 3, **figures, "ber": np.nan}, nan_ok=True
    )
    assert block_figures.decode(message, frame) == {"epoch": 3, **figures}
