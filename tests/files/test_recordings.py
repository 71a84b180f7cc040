"""Other programs' recordings decode, and ours say what the radio said."""

import argparse
import json
import tarfile
from pathlib import Path

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._cli import decode as command
from interference import Signal
from scipy import signal

FRAMES = 12
KINDS = ["f32_le", "f64_be", "i32_le", "i16_le", "i16_be", "u32_be", "u16_le", "u16_be", "i8", "u8"]


@pytest.fixture(scope="module")
def sent():
    sent = Signal(np.random.default_rng(3), 25, FRAMES, cfo=700)
    sent.samples /= 10
    return sent


def as_bytes(samples, datatype):
    kind, bits = datatype[1], int(datatype[2:4].strip("_"))
    parts = np.ascontiguousarray(samples).view(float)
    if kind != "f":
        parts = np.round((parts + (kind == "u")) * 2 ** (bits - 1))
    return parts.astype(f"{'>' if 'be' in datatype else '<'}{kind}{bits // 8}").tobytes()


def write(folder, data, datatype="cf32_le", captures=(), dataset="r.sigmf-data", **fields):
    (folder / dataset).write_bytes(data if isinstance(data, bytes) else as_bytes(data, datatype))
    fields = {"datatype": datatype, "sample_rate": 500e3, "dataset": dataset} | fields
    meta = {
        "global": {f"core:{name}": value for name, value in fields.items() if value is not None},
        "captures": [{f"core:{name}": value for name, value in each.items()} for each in captures],
    }
    (folder / "r.sigmf-meta").write_text(json.dumps(meta))
    return folder / "r.sigmf-meta"


@pytest.fixture
def decode(capsys, tmp_path, sent):
    """The figures, and the SNR of the symbols that were written."""

    def run(path, *flags):
        parser, out = argparse.ArgumentParser(), tmp_path / "out.c64"
        command.add_arguments(parser)
        arguments = [path, "--json", "--antennas", 4, "--out", out, *flags]
        assert command.prepare(parser.parse_args(list(map(str, arguments))))() == 0
        result = json.loads(capsys.readouterr().out)
        assert result["frames"] == FRAMES
        errors = np.fromfile(out, np.complex64) - sent.data.ravel()
        assert -10 * np.log10(np.mean(abs(errors) ** 2)) > 23
        return result

    return run


def at_rate(samples, rate):
    """By FFT, which the product does not use. 20,000 samples give a whole count at any 25 S/s."""
    return signal.resample(np.pad(samples, (0, 20_000 - len(samples))), round(rate / 25))


@pytest.mark.parametrize("kind", KINDS)
def test_every_complex_type_decodes_at_its_level(tmp_path, sent, decode, kind):
    result = decode(write(tmp_path, sent.samples, f"c{kind}"))
    assert result["snr_db"] == pytest.approx(24.5, abs=0.7)  # less the error of the measured gain
    power = np.mean(abs(sent.samples[sent.first : -500]) ** 2)
    assert result["level_dbfs"] == pytest.approx(10 * np.log10(power), abs=0.5)
    assert result["dc_dbfs"] is None


@pytest.mark.parametrize("rate", [340e3, 480e3, 500_125, 1e6, 1_024_000, 2.4e6, 7_680_025])
def test_any_rate_that_holds_the_signal_decodes(tmp_path, sent, decode, rate):
    result = decode(write(tmp_path, at_rate(sent.samples, rate), sample_rate=rate))
    assert result["carrier_offset_hz"] == pytest.approx(700, abs=30)


def test_a_long_recording_has_no_seams(tmp_path, sent, decode):
    samples = np.append(np.zeros(50_000), at_rate(sent.samples, 2.4e6))
    decode(write(tmp_path, samples, sample_rate=None), "--sample-rate", 2.4e6)


@pytest.mark.parametrize(
    ("datatype", "rate", "centre", "flags"),
    [
        ("rf32_le", 2e6, 410e3, []),
        ("ri16_be", 750e3, 187.5e3, []),
        ("ru8", 1.2e6, 300e3, ["--offset-hz", 300e3]),
        ("ci16_le", 2.048e6, -600e3, ["--offset-hz", -600e3]),
    ],
)
def test_a_signal_off_centre_decodes(tmp_path, sent, decode, datatype, rate, centre, flags):
    samples = at_rate(signal.convolve(sent.samples, signal.firwin(101, 0.72), "same"), rate)
    samples *= np.exp(2j * np.pi * centre / rate * np.arange(len(samples)))
    samples = samples.real if datatype[0] == "r" else samples
    decode(write(tmp_path, samples, datatype, sample_rate=rate), *flags)


@pytest.mark.parametrize("offset", [0, 10**6])
def test_headers_and_a_trailer_are_left_out(tmp_path, sent, decode, offset):
    pieces = [as_bytes(each, "ci16_le") for each in np.split(sent.samples, [1234, 3000])]
    data = b"RIFF" * 11 + pieces[0] + b"odd" + pieces[1] + pieces[2] + b"\x7f" * 9
    captures = [
        {"sample_start": offset + start, "header_bytes": size}
        for start, size in [(0, 44), (1234, 3), (3000, 0), (10**5, 8)]
    ]
    decode(write(tmp_path, data, "ci16_le", captures, "r.wav", trailing_bytes=9, offset=offset))


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_the_channel_with_frames_is_found_in_an_archive(tmp_path, sent, decode, mode):
    samples = np.outer(sent.samples, [0, 0, 1])
    with tarfile.open(tmp_path / "r.sigmf", mode) as archive:
        archive.add(write(tmp_path, samples, "cu8", num_channels=3), "r/r.sigmf-meta")
        archive.add(tmp_path / "r.sigmf-data", "r/r.sigmf-data")
    assert decode(tmp_path / "r.sigmf")["channel"] == 2
    with pytest.raises(RuntimeError, match="no frame"):
        decode(tmp_path / "r.sigmf", "--channel", 1)


def test_swapped_i_and_q_are_named_and_can_be_undone(tmp_path, sent, decode, caplog):
    path = write(tmp_path, 1j * sent.samples.conj())
    with pytest.raises(RuntimeError, match="no frame"):
        decode(path)
    assert "I and Q swapped" in caplog.text
    decode(path, "--swap-iq")


def test_a_fast_recording_may_have_its_carrier_far_off(tmp_path, sent, decode):
    samples = at_rate(sent.samples, 2.4e6)
    samples *= np.exp(2j * np.pi * 110e3 / 2.4e6 * np.arange(len(samples)))
    result = decode(write(tmp_path, samples, sample_rate=2.4e6))
    assert result["carrier_offset_hz"] == pytest.approx(110_700, abs=30)


def test_a_recording_that_was_cut_off_in_a_sample_decodes(tmp_path, sent, decode, caplog):
    decode(write(tmp_path, as_bytes(sent.samples, "cf32_le")[:-3]))
    assert "part of a sample" in caplog.text


@pytest.mark.parametrize(
    ("fields", "flags", "cause"),
    [
        (
            {"sample_rate": 300e3},
            [],
            "sample rate 300000 cannot hold the signal, which needs 337500",
        ),
        ({"datatype": "rf32_le"}, [], r"cannot hold real samples \(rf32_le\)"),
        ({"datatype": "rf32_le", "sample_rate": 1e6}, ["--offset-hz", 0], "mirror image"),
        ({"datatype": "ci12_le"}, [], "core:datatype 'ci12_le'"),
        ({"sample_rate": "fast"}, [], "core:sample_rate"),
        ({"sample_rate": 1e12}, [], "too far"),
        ({"trailing_bytes": 10**6}, [], "no samples"),
        ({"captures": [{"header_bytes": -4}]}, [], "core:header_bytes"),
        ({"captures": [{"sample_start": 9}, {"sample_start": 2}]}, [], "order"),
        ({}, ["--channel", 1], "--channel"),
        ({}, ["--offset-hz", 1e6], "--offset-hz"),
    ],
)
def test_what_cannot_hold_a_frame_is_refused_by_name(tmp_path, decode, fields, flags, cause):
    with pytest.raises(ValueError, match=cause):
        decode(write(tmp_path, bytes(8000), **fields), *flags)


def radio_tags(position, seconds, fraction, rate=500e3, frequency=915e6):
    time = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    values = {"time": time, "rate": pmt.from_double(rate), "freq": pmt.from_double(frequency)}
    return [
        gr.python_to_tag([position, pmt.intern(f"rx_{name}"), value, pmt.PMT_F])
        for name, value in values.items()
    ]


def record(samples, tags, stem):
    receiver = pl.receiver(pl.link_config(waveform=True, antennas=4), str(stem))
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(samples, False, 1, tags), receiver, blocks.null_sink(8))
    graph.msg_connect(receiver, "feedback", blocks.message_debug(), "store")
    pl.run(graph, timeout=30)
    sigmf.fromfile(f"{stem}.sigmf-meta").validate()
    return receiver.status(), json.loads(Path(f"{stem}.sigmf-meta").read_text())


def test_a_radio_without_a_clock_shows_its_overflows_by_repeating_its_tags(tmp_path):
    tunings = {0: 915e6, 1000: 915e6, 2000: 916e6, 3000: 916e6}
    tags = [
        tag for at, hertz in tunings.items() for tag in radio_tags(at, 0, 0, frequency=hertz)[1:]
    ]
    assert record(np.zeros(4000), tags, tmp_path / "r")[0]["overflows"] == 2


def test_only_lost_samples_are_an_overflow_and_the_recording_says_how_many(tmp_path):
    second = 1_700_000_000
    tags = [
        *radio_tags(0, second, 0.999),
        *radio_tags(1000, second + 1, 0.001, frequency=916e6),  # a retune
        *radio_tags(2000, second + 1, 0.004, frequency=916e6),  # 500 samples are lost
        *radio_tags(3000, second + 1, 0.006, frequency=916e6),  # tuned to the same frequency
        *radio_tags(20_000, second + 1, 0.040, 1e6, 916e6),  # a change of rate
        *radio_tags(21_000, second + 1, 0.041007, 1e6, 916e6),  # 7 are lost
    ]
    status, meta = record(np.zeros(22_000), tags, tmp_path / "r")
    assert status["overflows"] == 2
    names = "core:sample_start", "core:global_index", "core:frequency", "pilotloop:sample_rate"
    assert [tuple(map(each.get, names)) for each in meta["captures"]] == [
        (0, 0, 915e6, None),
        (1000, 1000, 916e6, None),
        (2000, 2500, 916e6, None),
        (3000, 3500, 916e6, None),
        (20_000, 20_500, 916e6, 1e6),
        (21_000, 21_507, 916e6, 1e6),
    ]
    assert meta["captures"][0]["core:datetime"] == "2023-11-14T22:13:20.999000000Z"


def test_a_recording_has_the_radios_rate_even_across_a_change(tmp_path, sent, decode, caplog):
    guard = sent.first + 6 * 500  # between two frames
    before, after = at_rate(sent.samples[:guard], 1e6)[: 2 * guard], sent.samples[guard:]
    tags = radio_tags(0, 2, 0.0, 1e6) + radio_tags(len(before), 2, 0.5)
    _, meta = record(np.append(before, after), tags, tmp_path / "r")
    assert meta["global"]["core:sample_rate"] == 1e6
    assert "core:datetime" not in meta["captures"][0]
    assert "1000000" in caplog.text
    decode(tmp_path / "r.sigmf-meta")
