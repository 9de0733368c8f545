"""Plays a file of frames into a PUSH socket as GNU Radio does, in a process of its own.

For each line "N_BYTES BYTES_PER_SECOND" on standard input it prints a new address, and sends that much to it.
"""

import struct
import sys
import time
from pathlib import Path

import zmq

MESSAGE_BYTES = 1 << 16  # GNU Radio's default buffer
SAMPLE_BYTES = 8
HEADER = struct.Struct("=HBQQ")


def play(socket, data, n_bytes, bytes_per_s):
    """Each message costs one copy, as in GNU Radio: its header is lent the bytes before its samples."""
    looped, start = memoryview(bytearray(HEADER.size) + data + data), 0.0
    for first in range(0, n_bytes, MESSAGE_BYTES):
        message = looped[first % len(data) :][: HEADER.size + min(MESSAGE_BYTES, n_bytes - first)]
        lent = bytes(message[: HEADER.size])
        HEADER.pack_into(message, 0, 0x5FF0, 1, first // SAMPLE_BYTES, 0)
        socket.send(message)
        message[: HEADER.size] = lent
        start = start or time.perf_counter()  # the first message waits for the receiver
        if (early_s := start + first / bytes_per_s - time.perf_counter()) > 1e-3:
            time.sleep(early_s)


def main():
    data = Path(sys.argv[1]).read_bytes()
    data *= -(-MESSAGE_BYTES // len(data))
    for line in sys.stdin:
        n_bytes, bytes_per_s = line.split()
        with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
            socket.sndhwm, socket.linger = 64, 10_000
            print(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}", flush=True)
            play(socket, data, int(n_bytes), float(bytes_per_s))


if __name__ == "__main__":
    main()
