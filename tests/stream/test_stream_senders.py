"""Whatever shape a sender gives its items and messages, they are decoded or refused by name."""

import io
import json
import pickle
import struct
import warnings

import numpy as np
import pytest

from rbdsp.recording import RecordingWarning
from rbdsp.stream import Counts, Listener, _link
from tests.recordings import PAIR, encode, tagged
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


def in_items(datatype, item_bytes, n_items, first=0):
    """STREAM as a sink with such items sends it, from its item `first`."""
    data = encode(STREAM, datatype)
    return [
        struct.pack("=HBQQ", 0x5FF0, 1, offset, 0) + data[offset * item_bytes :][: n_items * item_bytes]
        for offset in range(first, len(data) // item_bytes, n_items)
    ]


def assert_frames(frames, numbers):
    assert list(frames) == list(numbers)
    np.testing.assert_array_equal(list(frames.values()), FRAMES[list(numbers)])


def said_while_waiting(listener, text):
    with warnings.catch_warnings(action="error"), pytest.raises(RecordingWarning, match=text):
        listener.receive(PATIENCE_S)


@pytest.mark.parametrize(("datatype", "item_bytes"), [("ci16_le", 2), ("ci8", 1)])
@pytest.mark.parametrize(("n_items", "first"), [(200, 0), (131, 0), (131, 77), (700, 3)])
def test_i_and_q_as_items_of_their_own_are_decoded(datatype, item_bytes, n_items, first):
    target = assembler(sample_type=datatype)
    assert_frames(feed(target, in_items(datatype, item_bytes, n_items, first)), range(bool(first), 10))
    assert (target.status.counts.gaps, list(target.status.notes)) == (0, [])


def test_a_loss_among_single_shorts_costs_only_its_frames():
    messages = in_items("ci16_le", 2, 131)
    del messages[1]  # shorts 131 to 261, of frames 1 and 2
    assert_frames(feed(assembler(sample_type="ci16"), messages), [0, *range(3, 10)])


@pytest.mark.parametrize(("item_bytes", "length"), [(1, 0.125), (4, 0.5), (8, 1), (32, 4), (512, 64)])
@pytest.mark.parametrize("first", [0, 1])
def test_other_items_are_refused_before_any_wrong_frame_with_advice_that_works(item_bytes, length, first):
    messages, target = in_items("cf32_le", item_bytes, 1024 // item_bytes, first), assembler()
    with pytest.raises(ValueError, match=f"set it to {length}$"):
        feed(target, messages)
    for numbers, samples in target.ready:
        np.testing.assert_array_equal(samples, FRAMES[numbers])
    assert_frames(feed(assembler(vector_length=length), messages), range(first, 10))


def test_a_sink_of_bytes_may_end_a_message_anywhere():
    messages = in_items("cf32_le", 1, 333)
    with pytest.raises(ValueError, match=r"set vector_length .* to 0\.125"):
        feed(assembler(), messages)
    assert_frames(feed(assembler(vector_length=0.125), messages), range(10))


def test_without_tags_a_message_may_end_between_i_and_q():
    data = encode(STREAM, "ci16_le")
    messages = [data[first : first + 202] for first in range(0, len(data), 202)]
    assert_frames(feed(assembler(sample_type="ci16"), messages), range(10))


def test_a_gap_that_looks_like_other_items_is_reported_as_either():
    target = assembler()
    assert_frames(feed(target, [tagged(0, STREAM[:64]), tagged(128, STREAM[128:192])]), [0, 1, 4, 5])
    assert "either a message was lost, or" in target.status.notes[0]


def test_a_sender_may_come_back_with_other_items_or_without_tags():
    target = assembler(sample_type="ci16")
    for messages in (in_items("ci16_le", 8, 50), in_items("ci16_le", 2, 131)):
        assert_frames(feed(target, messages), range(10))
    target.sender_left()
    assert_frames(feed(target, [encode(STREAM, "ci16_le")]), range(10))
    assert target.status.counts == Counts(frames=30, restarts=2)


def npy_bytes():
    np.save(file := io.BytesIO(), STREAM)
    return file.getvalue()


@pytest.mark.parametrize(
    ("messages", "name"),
    [
        ([npy_bytes()], r"a \.npy file"),
        ([pickle.dumps(STREAM, 4)], "a Python pickle"),
        ([json.dumps(STREAM.real.tolist()).encode()], "it is text"),
        ([b"\x07\x06\x0a\x0a" + struct.pack(">IBB", 32, 1, 0) + bytes(256)], "Message Sink"),
        ([struct.pack("=HBQQ", 0x5FF0, 2, 0, 0) + encode(STREAM)], "version 2"),
        ([struct.pack(">HBQQ", 0x5FF0, 1, 0, 0) + encode(STREAM)], "other byte order"),
        ([encode(STREAM), tagged(0, STREAM)], "the messages before it had none"),
        ([tagged(0, STREAM), *[encode(STREAM)] * 4], "no tag header"),
    ],
)
def test_what_is_no_stream_of_samples_is_named(messages, name):
    with pytest.raises(ValueError, match=name):
        feed(assembler(), messages)


def test_a_radio_at_another_sample_rate_is_reported():
    def noted(rate_hz):
        tag = bytes(8) + b"\x02\x00\x07rx_rate\x04" + struct.pack(">d", rate_hz) + b"\x01"
        target = assembler()
        assert_frames(feed(target, [tagged(0, STREAM[:0], 1) + tag + encode(STREAM)]), range(10))
        return " ".join(target.status.notes)

    assert not noted(PAIR.sample_rate_hz)
    assert "rx_rate is 1000000 Hz" in noted(1e6)


@pytest.mark.parametrize(
    ("key", "messages"),
    [
        ("", [[b"radar", tagged(0, STREAM)]]),
        ("", [[tagged(0, STREAM[:0]), encode(STREAM)]]),
        ("radar", [[b"radar" + tagged(0, STREAM)]]),
        ("radar", [[b"radar", tagged(0, STREAM[:0]), encode(STREAM)]]),
        ("a", [[b"a", tagged(0, STREAM[:9])], [b"ab", tagged(9, -STREAM)], [b"a", tagged(9, STREAM[9:])]]),
    ],
)
def test_keys_and_parts_are_taken_apart(key, messages):
    with sink(zmq.XPUB) as (socket, address), Listener(address, PAIR, key=key) as listener:
        socket.recv()
        for parts in messages:
            socket.send_multipart(parts)
        np.testing.assert_array_equal(collect(listener, 10)[1], FRAMES)


@pytest.mark.parametrize(
    ("messages", "name"),
    [
        ([[encode(STREAM[:, 0]), encode(STREAM[:, 1])]], "2 parts"),
        ([[b"left", tagged(0, STREAM[:9])], [b"right", tagged(0, STREAM)]], "'left' and 'right'"),
    ],
)
def test_streams_that_would_be_mixed_are_refused(messages, name):
    with sink(zmq.XPUB) as (socket, address), Listener(address, PAIR) as listener:
        socket.recv()
        for parts in messages:
            socket.send_multipart(parts)
        with pytest.raises(ValueError, match=name):
            listener.receive(PATIENCE_S)


def test_two_senders_without_offsets_are_refused(tmp_path_factory):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/s"
    with (
        Listener(address, PAIR, socket="pull", bind=True) as listener,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as first,
        context.socket(zmq.PUSH) as second,
    ):
        first.connect(address), second.connect(address)
        wait_until(lambda: listener._link.n_senders == 2)
        first.send(encode(STREAM[:9]))
        with pytest.raises(ValueError, match="several senders"):
            listener.receive(PATIENCE_S)


def test_a_large_message_is_read_and_an_oversized_one_is_named(monkeypatch):
    monkeypatch.setattr(_link, "LARGE_MESSAGE_BYTES", 1 << 12)
    monkeypatch.setattr(_link, "MAX_MESSAGE_BYTES", 1 << 20)
    with sink(zmq.PUSH) as (socket, address), Listener(address, PAIR, socket="pull") as listener:
        socket.send(encode(STREAM))
        with pytest.warns(RecordingWarning, match="such large ones"):
            np.testing.assert_array_equal(collect(listener, 10)[1], FRAMES)
        socket.send(bytes(2 << 20))
        with pytest.raises(ValueError, match="past the limit of 1 MiB"):
            listener.receive(PATIENCE_S)


def test_a_sender_that_falls_silent_or_goes_is_noticed_and_may_come_back(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(_link, "_SILENCE_S", PATIENCE_S)
    monkeypatch.setattr(_link, "_ABSENCE_S", 0.1)
    address = f"ipc://{tmp_path_factory.mktemp('s')}/s"
    with Listener(address, PAIR, socket="pull") as listener:
        assert not listener.is_connected
        for _ in range(2):
            with sink(zmq.PUSH, address) as (socket, _):
                socket.send(tagged(0, STREAM))
                wait_until(lambda: listener.is_connected)
                np.testing.assert_array_equal(collect(listener, 10)[1], FRAMES)
                monkeypatch.setattr(_link, "_SILENCE_S", 0.1)
                said_while_waiting(listener, "has been silent")
                monkeypatch.setattr(_link, "_SILENCE_S", PATIENCE_S)
            said_while_waiting(listener, "has gone")
            assert not listener.is_connected


def test_the_wrong_kind_of_sink_is_named_and_the_right_one_then_heard(tmp_path_factory):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/s"
    with Listener(address, PAIR, socket="pull") as listener:
        with sink(zmq.PUB, address):
            said_while_waiting(listener, "is it a ZeroMQ PUSH sink")
        with sink(zmq.PUSH, address) as (socket, _):
            socket.send(tagged(0, STREAM))
            np.testing.assert_array_equal(collect(listener, 10)[1], FRAMES)


SHAPED_FLOWGRAPH = """
import sys, time
import numpy, pmt
from gnuradio import blocks, gr, zeromq

samples, graph = numpy.fromfile(sys.argv[1], "c8"), gr.top_block()
if sys.argv[2] == "shorts":
    sink = zeromq.pub_sink(gr.sizeof_short, 1, "tcp://127.0.0.1:*", 100, True)
    source = blocks.vector_source_c(samples.tolist(), True)
    graph.connect(source, blocks.throttle(8, 2e5), blocks.complex_to_interleaved_short(False, 32768), sink)
else:
    sink = zeromq.pub_msg_sink("tcp://127.0.0.1:*")
    source = blocks.message_strobe(pmt.cons(pmt.make_dict(), pmt.to_pmt(samples)), 20)
    graph.msg_connect(source, "strobe", sink, "in")
print(sink.last_endpoint(), flush=True)
graph.start()
time.sleep(300)
"""


def test_gnu_radios_shorts_are_decoded_and_its_message_sink_is_named(gnuradio_python, tmp_path):
    (tmp_path / "a.cf32").write_bytes(encode(STREAM))
    command = gnuradio_python, "-I", "-c", SHAPED_FLOWGRAPH, tmp_path / "a.cf32"
    with flowgraph(*command, "shorts") as address, Listener(address, PAIR, sample_type="ci16") as listener:
        numbers, frames = collect(listener, 400)
    np.testing.assert_array_equal(frames, FRAMES[numbers % 10])
    with (
        flowgraph(*command, "pdus") as address,
        Listener(address, PAIR) as listener,
        pytest.raises(ValueError, match="Message Sink"),
    ):
        listener.receive(PATIENCE_S)
