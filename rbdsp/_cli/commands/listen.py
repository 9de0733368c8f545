"""`rbdsp listen`: from a live stream to its users."""

import logging
import sys
from typing import Any

import click

from rbdsp._cli import live, options, pipeline, receiver, results
from rbdsp._model.system import System

_log = logging.getLogger(__name__)


@click.command(short_help="Print the users in a live GNU Radio stream, as JSON lines.")
@click.argument("address")
@options.group(options.system, options.pilots, receiver.estimator_options, receiver.workers)
@options.group(receiver.object_options, receiver.framing_options, live.stream_options)
def command(address: str, system: System | None, pilots: str | None, **rest: Any) -> None:
    """Print one JSON line for each frame that a GNU Radio ZeroMQ sink sends, until Ctrl-C.

    ADDRESS is the sink's, as tcp://HOST:PORT or ipc://PATH. --system is required. Turn on the sink's Pass
    Tags or use --start auto, so that frames are found again after a loss. Losses are reported on standard
    error.
    """
    reading, estimating = receiver.Reading.take(rest), receiver.Estimating.take(rest)
    listening = live.Listening.take(rest)
    streamed = live.streamed(address, system, pilots, reading, estimating, listening, native=True)
    with streamed as (source, listener):
        tally = results.Tally(source.system, estimating.noun, estimating.method)
        blocks = pipeline.estimated(source, lambda: listener.n_waiting > 0)
        try:
            for numbers, _, points in blocks:
                found = estimating.grouped(points)
                sys.stdout.write(results.json_lines(numbers, found))
                sys.stdout.flush()
                tally.add(numbers.size, found)
        finally:
            tally.explain_flags()
            _log.info("%s; %s.", tally, live.losses(listener) or "no loss seen")
