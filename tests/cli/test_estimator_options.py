"""The options that `estimate` and `listen` share: threads, the work cap, objects, the model and the plot."""

import json
from pathlib import Path

import numpy as np
import pytest

import rbdsp
from rbdsp._cli import pipeline
from rbdsp._cli.receiver import Estimating
from rbdsp._cli.sources import Source
from rbdsp.recording import Frames, Recording, save_system, write_recording
from tests.cli.running import error_of, estimate, push_sink, run
from tests.physical_reference import physical_echo

SYSTEM = rbdsp.System()
PILOTS = rbdsp.pilots.recommended(SYSTEM)
CAR_AND_POLE = rbdsp.targets([1.0, 1.03, 2.0], [120, 122, 80], [20, 20, -5])
RADAR = "--system s.toml --pilots recommended"


@pytest.fixture(autouse=True)
def frames(in_empty_folder):
    frames = np.stack([rbdsp.simulate.echo(SYSTEM, CAR_AND_POLE, PILOTS, 100.0, seed) for seed in range(30)])
    save_system("s.toml", SYSTEM)
    frames.tofile("a.cf32")
    return frames


def listened(frames, options):
    with push_sink([frames.tobytes()]) as address:
        return run(f"listen {address} {RADAR} --frames {len(frames)} --timeout 60 {options}").stdout


def test_any_number_of_workers_prints_the_same(frames, monkeypatch):
    expected = run(f"estimate a.cf32 {RADAR} --format csv").stdout
    one_by_one = [Frames(np.array([number]), frames[number : number + 1]) for number in range(30)]
    assert run(f"estimate a.cf32 {RADAR} --format csv --workers 2").stdout == expected
    monkeypatch.setattr(Recording, "blocks", lambda _, native: iter(one_by_one))
    assert run(f"estimate a.cf32 {RADAR} --format csv --workers 3").stdout == expected
    assert listened(frames, "--workers 3") == listened(frames, "")


def source_of(blocks, workers):
    return Source(SYSTEM, PILOTS, {}, Estimating(workers=workers), 579, "removed", blocks)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_live_result_does_not_wait_for_the_next_block(frames, workers):
    numbers = []

    def blocks():
        for first in (0, 5, 10):
            assert numbers == list(range(first))
            yield Frames(np.arange(first, first + 5), frames[:5])

    for each in pipeline.estimated(source_of(blocks(), workers), has_block=lambda: False):
        numbers += each[0].tolist()
    assert numbers == list(range(15))


def test_a_workers_fault_reaches_the_reader(frames):
    frames[20] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        list(pipeline.estimated(source_of(iter([Frames(np.arange(30), frames)]), workers=2)))


def test_workers_lose_no_result_to_a_later_fault_in_the_file(frames):
    def blocks():
        yield from (Frames(np.arange(first, first + 5), frames[:5]) for first in (0, 5, 10))
        raise ValueError("damaged")

    numbers = []
    with pytest.raises(ValueError, match="damaged"):
        numbers.extend(each[0] for each in pipeline.estimated(source_of(blocks(), workers=2)))
    assert np.concatenate(numbers).tolist() == list(range(15))


def test_objects_in_every_format(frames):
    found = estimate(f"a.cf32 {RADAR} --objects")
    assert found["n_points"].tolist() == [2, 1] * 30
    np.testing.assert_allclose(found["extent_m"][::2], 4.1, atol=0.2)
    assert estimate(f"a.cf32 {RADAR} --object-size 1")["n_points"].tolist() == [1] * 90
    table = run(f"estimate a.cf32 {RADAR} --objects")
    assert table.stdout.splitlines()[0].split()[-3:] == ["extent_m", "n_points", "flags"]
    assert "60 objects in 30 frames" in table.stderr
    first = json.loads(run(f"estimate a.cf32 {RADAR} --objects --format json").stdout)[0]
    del first["frame"]
    assert json.loads(listened(frames, "--objects").splitlines()[0])["targets"][0] == first


def test_a_frame_cut_short_by_the_work_cap_is_flagged_and_explained():
    assert "or the frame at --max-work" in run(f"estimate a.cf32 {RADAR} --max-work 0.1").stderr
    assert "--max-work" not in run(f"estimate a.cf32 {RADAR} --max-work 1000").stderr


def test_the_hint_of_the_physical_model_works_when_followed_and_preceding_symbols_count():
    system = rbdsp.System(fft_size=1024)
    before = rbdsp.pilots.qpsk(system, 3)[1:]
    echo = physical_echo(system, rbdsp.targets(1.2, 30, 20), PILOTS, before)
    echo += np.random.default_rng(0).normal(0, 10, (*echo.shape, 2)) @ [1, 1j]
    write_recording("near", echo[np.newaxis], system, PILOTS)
    np.save("before.npy", before)
    assert "try --model physical" in run("estimate near").stderr
    assert "add --model physical" in error_of("estimate near --preceding before.npy")
    found = estimate("near --model physical --preceding before.npy")
    assert (found["range_m"].round(1).tolist(), found["flags"].tolist()) == ([30], [0])
    assert estimate("near --model physical --preceding silence")["flags"].any()
    assert "physical" not in run(f"estimate a.cf32 {RADAR}").stderr


def test_a_near_user_under_the_papers_methods_points_to_ml():
    save_system("long.toml", rbdsp.hardware.LONG_CP_SYSTEM.replace(model="physical"))
    run("simulate near --system long.toml --pilots ones --user 70 8 10 --frames 1")
    assert "lengthen cp_fraction or use --method ml" in run("estimate near --method sa1o").stderr


def test_the_plot_shows_the_frame_asked_for(monkeypatch, frames):
    drawn, draw = [], rbdsp.maps.draw
    monkeypatch.setattr(
        rbdsp.maps, "draw", lambda *given, **rest: drawn.append(given) or draw(*given, **rest)
    )
    run(f"estimate a.cf32 {RADAR} --objects --plot maps/a.png --plot-frame 7")
    assert Path("maps/a.png").read_bytes().startswith(b"\x89PNG")
    np.testing.assert_array_equal(drawn[0][1], frames[7])
    assert drawn[0][2]["frame"].tolist() == [7] * 3
    assert "add --force" in error_of(f"estimate a.cf32 {RADAR} --plot maps/a.png")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--plot a.txt", "must end in"),
        ("--plot-frame 1", "needs --plot"),
        ("--workers 0", "--workers"),
        ("--max-work -1", "--max-work must"),
        ("--object-size nan", "--object-size must"),
        ("--reject-static", "symbol"),
        ("--model physical", "whole number of samples"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    assert cause in error_of(f"estimate a.cf32 {RADAR} {options}")
