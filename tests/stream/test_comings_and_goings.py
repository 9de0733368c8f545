"""Senders that start late, restart or have a twin, with a reader that keeps up and one that does not."""

import contextlib
import socket as sockets
import threading
import warnings

import numpy as np
import pytest

from rbdsp.stream import Counts, Listener, _link, _senders
from rbdsp.stream._assembler import Assembler
from tests.recordings import PAIR, encode, tagged
from tests.streams import FRAMES, PATIENCE_S, STREAM, assembler, collect, feed, sink, wait_until, zmq

pytestmark = pytest.mark.filterwarnings("ignore::rbdsp.recording.RecordingWarning")


@pytest.fixture(params=["ipc", "tcp"])
def address(request, tmp_path_factory):
    if request.param == "ipc":
        return f"ipc://{tmp_path_factory.mktemp('s')}/s"
    with sockets.create_server(("127.0.0.1", 0)) as free:
        return f"tcp://127.0.0.1:{free.getsockname()[1]}"


@pytest.fixture
def reading(monkeypatch):
    """Clear it to stall the listener's thread at its next messages, as a busy machine does."""
    is_reading, usual_feed = threading.Event(), Assembler.feed

    def stalling_feed(self, messages, *rest):
        assert not messages or is_reading.wait(PATIENCE_S)
        usual_feed(self, messages, *rest)

    monkeypatch.setattr(Assembler, "feed", stalling_feed)
    is_reading.set()
    return is_reading


@contextlib.contextmanager
def sender(address, binds, kind=zmq.PUSH):
    """Leaving the block waits until its messages have gone out."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = socket.sndtimeo = socket.rcvtimeo = 1000 * PATIENCE_S
        (socket.bind if binds else socket.connect)(address)
        yield socket


def messages(samples, has_tags, size=25):
    starts = range(0, len(samples), size)
    return [
        tagged(at, samples[at : at + size]) if has_tags else encode(samples[at : at + size]) for at in starts
    ]


def send(socket, *arguments):
    for message in messages(*arguments):
        socket.send(message)


@pytest.mark.parametrize("binds", [False, True], ids=["connecting", "binding"])
@pytest.mark.parametrize("has_tags", [False, True], ids=["bare", "tagged"])
@pytest.mark.parametrize("is_busy", [False, True], ids=["idle", "busy"])
def test_a_restart_splices_nothing_and_loses_only_the_cut_frame(address, reading, binds, has_tags, is_busy):
    if is_busy:
        reading.clear()
    with Listener(address, PAIR, socket="pull", bind=binds) as listener:
        with sender(address, not binds) as first:
            send(first, STREAM[:300], has_tags)
        threading.Timer(0.3 * is_busy, reading.set).start()  # time enough for ZeroMQ to connect again
        with sender(address, not binds) as second:
            send(second, -STREAM, has_tags)
            numbers, frames = collect(listener, 19)
            assert listener.counts == Counts(frames=19, lost_frames=1, restarts=1)
    assert numbers.tolist() == [*range(9), *range(10)]
    np.testing.assert_array_equal(frames, [*FRAMES[:9], *-FRAMES])


def test_a_sender_that_leaves_a_long_backlog_behind_loses_none_of_it(address, reading):
    with Listener(address, PAIR, socket="pull", bind=True) as listener:
        with sender(address, False) as socket:
            socket.send(encode(STREAM[:32]))
            collect(listener, 1)
            reading.clear()
            for _ in range(90):
                send(socket, STREAM, False, 32)
        reading.set()
        np.testing.assert_array_equal(collect(listener, 900)[1], np.tile(FRAMES, (90, 1, 1, 1)))


def test_a_successor_whose_offsets_happen_to_follow_on_is_not_spliced():
    target = assembler()
    assert list(feed(target, messages(STREAM, True)[:2])) == [0]
    target.sender_left()
    frames = feed(target, messages(-STREAM, True)[2:])
    np.testing.assert_array_equal(list(frames.values()), -FRAMES[2:])
    assert target.status.counts == Counts(frames=9, lost_frames=1)


def test_what_a_late_or_restarted_sender_sent_before_it_was_reached_is_counted(address):
    with Listener(address, PAIR) as listener:
        wait_until(lambda: listener._link.senders.were_awaited)
        for n_lost in (3, 6):
            with sink(zmq.XPUB, address) as (socket, _):
                socket.recv()
                for message in messages(STREAM, True)[3:]:
                    socket.send(message)
                assert collect(listener, 7)[0].tolist() == list(range(3, 10))
                assert listener.counts.lost_frames == n_lost


def test_every_reply_of_a_late_rep_sink_arrives():
    port = sockets.create_server(("127.0.0.1", 0))
    port.settimeout(PATIENCE_S)
    address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
    with port, Listener(address, PAIR, socket="req") as listener:
        for _ in range(4):  # as a tunnel does while nothing is behind it
            port.accept()[0].close()
        port.close()
        for sign in (1, -1):
            with sender(address, True, zmq.REP) as socket:
                for message in messages(sign * STREAM, False):
                    socket.recv()
                    socket.send(message)
                np.testing.assert_array_equal(collect(listener, 10)[1], sign * FRAMES)


@pytest.mark.parametrize("is_busy", [False, True], ids=["idle", "busy"])
def test_twins_with_tags_are_named_before_any_spliced_frame(address, reading, is_busy):
    with (
        Listener(address, PAIR, socket="pull", bind=True) as listener,
        sender(address, False) as first,
        sender(address, False) as second,
    ):
        wait_until(lambda: listener._link.n_senders == 2)
        first.linger = second.linger = 0
        if is_busy:
            reading.clear()
        for ours, theirs in zip(messages(STREAM, True, 40), messages(-STREAM, True, 40), strict=True):
            first.send(ours), second.send(theirs)
        threading.Timer(0.1 * is_busy, reading.set).start()
        blocks = []
        with contextlib.suppress(ValueError):
            while sum(block.numbers.size for block in blocks) < 20:
                blocks.append(listener.receive(PATIENCE_S))
    for numbers, samples in blocks:
        for number, frame in zip(numbers, samples, strict=True):
            assert any(np.array_equal(frame, sign * FRAMES[number]) for sign in (1, -1))
    if sum(block.numbers.size for block in blocks) < 20:  # else one had finished before the other began
        with pytest.raises(ValueError, match="several senders"):
            listener.receive(0)


def test_a_twin_that_comes_later_is_named_and_the_first_is_read_on(address, monkeypatch):
    monkeypatch.setattr(_senders, "PAUSE_S", PATIENCE_S)
    monkeypatch.setattr(_senders, "_OVERLAP_S", 0.05)
    with Listener(address, PAIR, socket="pull", bind=True) as listener, sender(address, False) as first:
        first.send(encode(STREAM[:50]))
        collect(listener, 1)
        with sender(address, False) as twin, warnings.catch_warnings(action="error"):
            twin.linger = 0
            twin.send(encode(-STREAM))
            with pytest.raises(Warning, match=r"several senders .* only the first is read"):
                listener.receive(PATIENCE_S)
        wait_until(lambda: len(listener._link.senders._connections) == 1)
        first.send(encode(STREAM[50:]))
        np.testing.assert_array_equal(collect(listener, 9)[1], FRAMES[1:])
        assert listener.counts == Counts(frames=10)


def test_a_newcomer_takes_over_from_a_sender_that_hangs(address):
    with Listener(address, PAIR, socket="pull", bind=True) as listener, sender(address, False) as hung:
        hung.send(tagged(0, STREAM[:50]))
        collect(listener, 1)
        with sender(address, False) as newcomer:
            send(newcomer, -STREAM, True)
            np.testing.assert_array_equal(collect(listener, 10)[1], -FRAMES)
            assert listener.counts == Counts(frames=11, lost_frames=1, restarts=1)


@pytest.mark.parametrize("lead", [0, 1, 3])
def test_twins_behind_one_proxy_are_named_by_their_offsets(lead):
    ours, theirs = messages(STREAM, True, 40)[lead:], messages(-STREAM, True, 40)
    target = assembler()
    with pytest.raises(ValueError, match="several senders"):
        feed(target, [message for pair in zip(ours, theirs, strict=False) for message in pair])
    for numbers, samples in target.ready:
        assert any(np.array_equal(samples, sign * FRAMES[numbers]) for sign in (1, -1))


def test_every_silence_is_reported_under_the_default_filter_however_long_the_last_was(monkeypatch):
    monkeypatch.setattr(_link, "_SILENCE_S", 0.05)
    with (
        sink(zmq.PUSH) as (socket, address),
        Listener(address, PAIR, socket="pull") as listener,
        warnings.catch_warnings(record=True, action="default") as said,
    ):
        for n_silences in (1, 2, 3):
            socket.send(encode(STREAM))
            wait_until(lambda n=n_silences: listener.receive(0) is None and len(said) == n)
        assert listener._link.senders._usual_pause_s == 0
    assert all("has been silent" in str(warning.message) for warning in said)
