"""Streams from sinks that the tests set up on loopback, and from GNU Radio where it is installed."""

import contextlib
import itertools
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from rbdsp._samples.types import as_complex
from rbdsp.recording import RecordingWarning
from rbdsp.stream import Counts, Listener
from tests.recordings import PAIR, SMALL, encode, noise, tagged
from tests.streams import (
    FRAMES,
    PATIENCE_S,
    STREAM,
    assembler,
    collect,
    feed,
    flowgraph,
    sink,
    wait_until,
    zmq,
)


@given(
    cuts=st.sets(st.integers(1, 639), max_size=12),
    lost=st.sets(st.integers(1, 12), max_size=3),
    start=st.integers(0, 50),
    period=st.integers(40, 90),
)
def test_any_cutting_and_loss_gives_exactly_the_unbroken_frames(cuts, lost, start, period):
    values, edges = STREAM.ravel(), [0, *sorted(cuts), 640]
    target = assembler(vector_length=1, cp="included", start=start, period=period)
    arrived, messages = np.zeros(640, bool), []
    for index, (first, stop) in enumerate(itertools.pairwise(edges)):
        if index not in lost:
            arrived[first:stop] = True
            messages.append(tagged(first, values[first:stop]))
    try:
        frames = feed(target, messages)
    except ValueError as error:  # equal losses after every message look like smaller items
        assume("vector_length" not in str(error))
        raise
    firsts = dict(enumerate(range(start, 320 - 39, period)))
    assert list(frames) == [number for number, first in firsts.items() if arrived[2 * first :][:80].all()]
    for number, frame in frames.items():
        np.testing.assert_array_equal(frame[0], STREAM[firsts[number] + 8 :][:32].T)
    assert target.status.counts.frames == len(frames)
    assert target.status.counts.lost_frames >= max(frames, default=-1) + 1 - len(frames)


def test_joining_late_a_gap_a_nan_and_a_restart_are_counted():
    stream = STREAM.copy()
    stream[290] = np.nan
    target = assembler()
    frames = feed(target, [tagged(10, stream[10:50]), tagged(50, stream[50:100]), tagged(170, stream[170:])])
    assert list(frames) == [1, 2, 6, 7, 8]
    np.testing.assert_array_equal(feed(target, [tagged(0, stream[:32])])[0], FRAMES[0])
    assert target.status.counts == Counts(frames=6, lost_frames=3, invalid_frames=1, gaps=1, restarts=1)


def test_a_damaged_message_costs_only_its_own_frames():
    target = assembler()
    broken = tagged(64, STREAM[64:96], n_tags=2**40)
    assert list(feed(target, [tagged(0, STREAM[:64]), broken, tagged(96, STREAM[96:128])])) == [0, 1, 3]
    assert (target.status.counts.bad_messages, target.status.counts.lost_frames) == (1, 1)


@given(
    st.lists(st.tuples(st.booleans(), st.integers(0, 2**64 - 1), st.integers(0, 3), st.binary(max_size=80)))
)
def test_arbitrary_messages_give_frames_or_a_value_error(parts):
    messages = [
        (tagged(offset, STREAM[:0], n_tags) if head else b"") + rest for head, offset, n_tags, rest in parts
    ]
    with contextlib.suppress(ValueError):
        for frame in feed(assembler(), [message + encode(STREAM[:40]) for message in messages]).values():
            assert frame.shape == (1, 2, 32)
            assert np.isfinite(frame).all()


@pytest.mark.parametrize(
    ("options", "messages", "message"),
    [
        ({"tags": True}, [encode(STREAM)], "Pass Tags off"),
        ({"tags": False}, [tagged(0, STREAM)], "Pass Tags on"),
        ({}, [b"12345"], "no whole number of cf32_le"),
        ({}, [encode(noise(4096), "ci16_le")], "the stream does not look like cf32_le"),
        ({}, [tagged(2 * n, STREAM[n : n + 8]) for n in range(0, 40, 8)], "items of 1 .*vector_length"),
        ({}, [tagged(n, STREAM[32 * n :][:32]) for n in range(2)], "items of 64 .*vector_length"),
    ],
)
def test_a_stream_that_is_not_as_declared_is_refused(options, messages, message):
    with pytest.raises(ValueError, match=message):
        feed(assembler(**options), messages)


def test_pub_with_a_key():
    with sink(zmq.XPUB) as (socket, address), Listener(address, PAIR, key="radar") as listener:
        assert socket.recv() == b"\x01radar"
        socket.send_multipart([b"other", tagged(0, -STREAM)])
        socket.send_multipart([b"radar", tagged(64, STREAM[64:])])
        numbers, frames = collect(listener, 8)
    assert numbers.tolist() == list(range(2, 10))
    np.testing.assert_array_equal(frames, FRAMES[2:])


def test_pub_without_tags_warns_that_losses_are_invisible():
    with sink(zmq.XPUB) as (socket, address), Listener(address, PAIR) as listener:
        socket.recv()
        socket.send(encode(STREAM))
        with pytest.warns(RecordingWarning, match="Pass Tags"):
            np.testing.assert_array_equal(collect(listener, 10)[1], FRAMES)


def test_rep_sink_is_asked_for_samples():
    with sink(zmq.REP) as (socket, address), Listener(address, PAIR, socket="req") as listener:
        for part in (STREAM[:100], STREAM[100:]):
            assert struct.unpack("=I", socket.recv())[0] > 0
            socket.send(encode(part))
        np.testing.assert_array_equal(collect(listener, 10)[1], FRAMES)


def test_a_full_queue_drops_the_oldest_and_counts_them():
    with (
        sink(zmq.PUSH) as (socket, address),
        Listener(address, PAIR, socket="pull", queue_frames=3) as listener,
    ):
        for first in range(0, 320, 50):
            socket.send(encode(STREAM[first : first + 50]))
        wait_until(lambda: listener.counts.frames == 10)
        listener.close()
        numbers, samples = collect(listener, 3)
        assert list(listener) == []
    assert (numbers.tolist(), listener.counts.dropped_frames) == ([7, 8, 9], 7)
    np.testing.assert_array_equal(samples, FRAMES[7:])


def test_a_sender_without_offsets_that_comes_back_starts_a_new_frame(tmp_path_factory):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/s"
    with Listener(address, PAIR, socket="pull") as listener:
        with sink(zmq.PUSH, address) as (socket, _):
            socket.send(encode(STREAM[:50]))
            collect(listener, 1)
        wait_until(lambda: listener.counts.restarts == 1)
        with sink(zmq.PUSH, address) as (socket, _):
            socket.send(encode(STREAM))
            with pytest.warns(RecordingWarning, match="right only if the sender began again"):
                np.testing.assert_array_equal(collect(listener, 10)[1], FRAMES)


def test_an_error_in_the_stream_reaches_the_reader():
    with sink(zmq.PUSH) as (socket, address), Listener(address, PAIR, socket="pull") as listener:
        assert listener.receive(0) is None
        socket.send(b"hello")
        with pytest.raises(ValueError, match="5 bytes"):
            listener.receive(PATIENCE_S)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "expected tcp://HOST:PORT"),
        ({"socket": "pub"}, "socket must be"),
        ({"socket": "pull", "key": "a"}, "only a sub socket"),
        ({"queue_frames": 10**12}, "queue_frames"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        Listener("no address", SMALL, **options)


def test_without_pyzmq_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "zmq", None)
    with pytest.raises(ImportError, match="pip install pyzmq"):
        Listener("no address", SMALL)


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (["--key", "radar"], {"key": "radar"}),
        (["--sink", "push", "--no-tags"], {"socket": "pull"}),
        (["--sink", "rep"], {"socket": "req"}),
    ],
)
def test_the_example_flowgraph(gnuradio_python, tmp_path, arguments, options):
    (tmp_path / "a.cf32").write_bytes(encode(STREAM))
    example = Path(__file__).parents[2] / "examples" / "gnuradio_sender.py"
    command = [
        gnuradio_python,
        "-I",
        example,
        tmp_path / "a.cf32",
        "tcp://127.0.0.1:*",
        "--n-rx",
        "2",
        *arguments,
    ]
    with flowgraph(*command) as address, Listener(address, PAIR, **options) as listener:
        numbers, frames = collect(listener, 400)
    np.testing.assert_array_equal(frames, FRAMES[numbers % 10])


TAGGED_FLOWGRAPH = """
import sys, time
import numpy, pmt
from gnuradio import blocks, gr, zeromq

values = [pmt.PMT_T, pmt.PMT_F, pmt.PMT_NIL, pmt.from_uint64(7), pmt.make_vector(2, pmt.intern("v"))]
values += map(pmt.to_pmt, ["word", 3, 2**40, 0.5, 1j, (1, 2.5), {"a": 1, "b": {"c": "d"}}])
values += [pmt.cons(pmt.intern("a"), pmt.from_long(1))]
for kind in "u8 s8 u16 s16 u32 s32 u64 s64 f32 f64 c32 c64".split():
    values.append(getattr(pmt, f"make_{kind}vector")(3, 1))
tags = [
    gr.tag_utils.python_to_tag((9 * index, pmt.intern("rx_time" if index == 10 else "key"), value, pmt.PMT_F))
    for index, value in enumerate(values)
]
graph = gr.top_block()
sink = zeromq.push_sink(gr.sizeof_gr_complex, 2, "tcp://127.0.0.1:*", 100, True)
graph.connect(blocks.vector_source_c(numpy.fromfile(sys.argv[1], "c8").tolist(), False, 2, tags), sink)
print(sink.last_endpoint(), flush=True)
graph.run()
time.sleep(300)
"""


def test_gnu_radios_own_tags_of_every_type_are_skipped(gnuradio_python, tmp_path):
    (tmp_path / "a.cf32").write_bytes(encode(STREAM))
    with (
        flowgraph(gnuradio_python, "-I", "-c", TAGGED_FLOWGRAPH, tmp_path / "a.cf32") as address,
        Listener(address, PAIR, socket="pull") as listener,
        pytest.warns(RecordingWarning, match="rx_time"),
    ):
        _, frames = collect(listener, 10)
    np.testing.assert_array_equal(frames, FRAMES)
    assert listener.counts == Counts(frames=10)


@pytest.mark.parametrize("sample_type", ["ci16_le", "cf32_le", "ci16_be"])
@pytest.mark.parametrize("period", [40, 100])
def test_native_frames_hold_the_same_values_and_are_views_unless_far_apart(sample_type, period):
    stream = STREAM.copy()
    stream[[2, 110] if sample_type == "cf32_le" else []] = np.nan  # in a prefix, and in a symbol
    options = {"socket": "pull", "cp": "included", "period_samples": period, "sample_type": sample_type}
    blocks = []
    for native in (False, True):
        with (
            sink(zmq.PUSH) as (socket, address),
            Listener(address, PAIR, native=native, **options) as listener,
        ):
            socket.send(encode(stream, sample_type))
            blocks.append(listener.receive(PATIENCE_S))
    usual, native = blocks
    assert usual.numbers.tolist() == native.numbers.tolist()
    assert usual.numbers[0] == 0
    assert usual.samples.flags.carray
    assert np.isfinite(usual.samples).all()
    assert native.samples.dtype == (np.int16 if sample_type == "ci16_le" else np.complex64)
    np.testing.assert_array_equal(as_complex(native.samples), usual.samples)
    assert native.samples.flags.c_contiguous == (period == 100) or sample_type == "cf32_le"
