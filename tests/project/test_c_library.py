"""The C library as a C host meets it: the example, the pilots, the packages and the exported names."""

import ctypes
import io
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import rbdsp
from rbdsp._cli import main
from rbdsp.estimate import Estimator
from rbdsp.simulate import echo
from rbdsp.track import Tracker
from tests.air import gaussian, stream
from tests.project.test_embedding import CC, CSRC, SETUPS, run
from tests.scenes import trials
from tests.track.test_tracker import moving

HEADERS = sorted((CSRC / "include").glob("*.h"))


def make(build, *arguments):
    # Optimising takes most of the time, and `make check` covers it.
    return run("make", "-C", CSRC, "-j2", f"BUILD={build}", "CFLAGS=-O1", *arguments)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """The folder in which the C library is built."""
    if not (shutil.which("make") and shutil.which(CC[0]) and sys.platform == "linux"):
        pytest.skip("building the C library needs Linux, make and a C compiler")
    build = tmp_path_factory.mktemp("library")
    make(build)
    return build


@pytest.fixture(scope="module")
def receiver(library):
    if subprocess.run([*CC, "-E", "-"], input=b"#include <fftw3.h>", capture_output=True).returncode:
        pytest.skip("the example needs FFTW's headers (Debian: libfftw3-dev)")
    make(library, "example")
    return library / "receiver"


@pytest.mark.parametrize(("method", "n_rx"), SETUPS)
def test_the_c_example_gives_the_python_results(receiver, method, n_rx):
    estimator = Estimator(rbdsp.System(n_rx=n_rx), method)
    frames = trials(estimator, 3, 10).frames
    expected = estimator.batch(frames)
    found = table(run(receiver, method, n_rx, input=frames.tobytes()))
    assert len(expected) >= 28
    assert found["frame"].tolist() == expected["frame"].tolist()
    assert found["flags"].tolist() == expected["flags"].tolist()
    assert found["angle_deg"] == pytest.approx(np.degrees(expected["angle_rad"]), abs=2e-5)
    assert found["range_m"] == pytest.approx(expected["range_m"], abs=5e-4)
    assert found["velocity_mps"] == pytest.approx(expected["velocity_mps"], abs=1e-2)


def test_the_c_example_takes_ci16_and_a_range_limit(receiver):
    system, users = rbdsp.System(), rbdsp.targets([1.0, 2.0], [60, 200])
    frame = rbdsp.simulate.echo(system, users, rbdsp.pilots.recommended(system), noise_power=100, rng=0)
    parts = frame.astype(np.complex64).view(np.float32)
    pairs = (parts * 30000 / np.abs(parts).max()).astype(np.int16)
    printed = run(receiver, "samples=ci16", "max_range_m=100", input=2 * pairs.tobytes())
    assert table(printed)["range_m"] == pytest.approx([60, 60], abs=0.3)
    assert printed == run(receiver, "max_range_m=100", input=2 * (pairs / 32768).astype("f4").tobytes())


def test_the_c_example_reports_damaged_frames_and_goes_on(receiver):
    frames = trials(Estimator(rbdsp.System(), "sa1o"), 1, 4).frames
    frames[1, 0, 0, 5] = np.nan
    done = subprocess.run([receiver, "sa1o", "1"], input=frames.tobytes()[:-8], capture_output=True)
    assert done.returncode == 1
    assert [line.split(b",")[0] for line in done.stdout.splitlines()] == [b"frame", b"0", b"2"]
    assert re.fullmatch(rb"frame 1: .*NaN.*\nframe 3: only .*\n", done.stderr)


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


@pytest.mark.parametrize("arguments", [(), ("ml", 1)])
def test_the_c_example_reads_what_simulate_writes(receiver, arguments, tmp_path):
    assert CliRunner().invoke(main, ["simulate", str(tmp_path / "capture")]).exit_code == 0
    found = table(run(receiver, *arguments, input=(tmp_path / "capture.sigmf-data").read_bytes()))
    truth = table((tmp_path / "capture.truth.csv").read_text())
    assert found["frame"].tolist() == truth["frame"].tolist()
    assert found["angle_deg"] == pytest.approx(truth["angle_deg"], abs=0.01)
    assert found["range_m"] == pytest.approx(truth["range_m"], abs=0.1)


def test_the_c_example_tracks_as_python_does_and_bridges_a_damaged_frame(receiver):
    system = rbdsp.System()
    pilots, rng = rbdsp.pilots.qpsk(system), np.random.default_rng(0)
    frames = np.array([echo(system, moving(frame), pilots, 100.0, rng) for frame in range(20)])
    numbers = np.delete(np.arange(20), 9)
    (expected,) = Tracker(system, pilots, fixed_pilots=True).follow([(numbers, frames[numbers])])
    frames[9] = np.nan
    command = [receiver, "pilots=qpsk", "output=tracks", "period_s=0.01"]
    found = table(subprocess.run(command, input=frames.tobytes(), capture_output=True).stdout.decode())
    assert found[["frame", "id"]].tolist() == expected[["frame", "id"]].tolist()
    assert set(found["id"]) == {0, 1, 2}
    assert found["range_m"] == pytest.approx(expected["range_m"], abs=1e-3)


def test_the_c_example_finds_the_frames_in_a_stream_and_tracks_them(receiver):
    described = {"carrier_hz": 28e9, "spacing_hz": 480e3, "n_subcarriers": 100, "fft_size": 128, "n_tx": 16}
    described |= {"cp_fraction": 0.5, "grid": "integer"}
    system = rbdsp.System(n_rx=2, **described)
    user = rbdsp.targets(1.2, 60, 50, gain=0.3)
    samples = stream(system, rbdsp.pilots.qpsk(system, 8), 9, user, leakage=1.0, noise_power=1.0, delay=500)
    options = [f"{name}={value}" for name, value in described.items()]
    options += ["n_symbols=8", "pilots=qpsk", "reject_static=yes", "input=stream", "output=tracks"]
    command = [receiver, "ml", "2", *options]
    found = table(run(*command, input=samples.T.tobytes()))
    assert set(found["id"]) == {0}
    assert found["frame"].tolist() == list(range(8))
    assert found["angle_deg"] == pytest.approx(np.degrees(1.2), abs=0.3)
    assert found["range_m"] == pytest.approx(60, abs=2.5)
    noise = gaussian(np.random.default_rng(0), samples.shape).astype(np.complex64)
    done = subprocess.run(command, input=noise.tobytes(), capture_output=True)
    assert (done.returncode, done.stderr[:18]) == (1, b"no frame was found")


@pytest.mark.parametrize("arguments", ["ml", "ml 0", "pilots=gold", "n_tx=1.5", "speed=3", "ml 1 output"])
def test_the_c_example_explains_its_options(receiver, arguments):
    done = subprocess.run([receiver, *arguments.split()], input=b"", capture_output=True)
    assert (done.returncode, done.stdout) == (2, b"")
    assert b"usage: receiver" in done.stderr


def test_the_c_example_compiles_as_cpp(library, receiver):
    if not shutil.which(os.environ.get("CXX", "g++").split()[0]):
        pytest.skip("this needs a C++ compiler")
    make(library, "CPPFLAGS=-Werror", library / "receiver_cxx")
    frames = trials(Estimator(rbdsp.System()), 3, 2).frames.tobytes()
    assert run(library / "receiver_cxx", input=frames) == run(receiver, input=frames)


def test_the_released_example_still_builds_and_gives_the_same_targets(library, receiver, tmp_path):
    source = CSRC.parent / "tests/data/released_example/receiver.c"
    flags = ["-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Werror", f"-I{CSRC}/include"]
    run(*CC, *flags, source, library / "librbdsp.a", "-lfftw3f", "-lm", "-pthread", "-o", tmp_path / "old")
    frames = trials(Estimator(rbdsp.System()), 3, 4).frames.tobytes()
    for output, fields in ("targets", ["frame", "range_m"]), ("tracks", ["frame", "id"]):
        old, new = (
            table(run(each, f"output={output}", input=frames)) for each in (tmp_path / "old", receiver)
        )
        assert len(old) >= 10
        assert old[fields].tolist() == new[fields].tolist()


def test_the_program_in_the_docs_runs(library, receiver, tmp_path):
    blocks = re.findall(r"^```c\n(.*?)^```", (CSRC.parent / "docs/embedding.md").read_text(), re.M | re.S)
    (tmp_path / "page.c").write_text("".join(blocks))
    flags = ["-std=c11", "-Wall", "-Werror", f"-I{CSRC}/include", f"-I{CSRC.parent}/examples"]
    libraries = [library / "librbdsp.a", "-lfftw3f", "-lm", "-pthread"]
    run(*CC, *flags, tmp_path / "page.c", *libraries, "-o", tmp_path / "page")
    system = rbdsp.System(fft_size=1024)
    user = rbdsp.targets(1.2, 60, gain=0.05)
    samples = stream(
        system, rbdsp.pilots.recommended(system), 8, user, leakage=0.3, noise_power=1.0, delay=300
    )
    printed = run(tmp_path / "page", input=samples.tobytes())
    assert printed.count("a target at") >= 5
    assert printed.count("track 0 at") >= 1


@pytest.mark.parametrize(("n_symbols", "count"), [(1, 579), (40, 792), (3, 2)])
def test_the_c_pilots_are_pythons(library, n_symbols, count):
    c = ctypes.CDLL(str(library / "librbdsp.so"))
    system, seed = rbdsp.System(n_subcarriers=count, n_tx=2), 2**64 - 3
    pilots = np.empty((n_symbols, count), complex)
    address = ctypes.c_void_p(pilots.ctypes.data)
    assert c.rbdsp_pilots_ones(n_symbols, count, address) == 0
    assert (pilots == 1).all()
    assert c.rbdsp_pilots_qpsk(n_symbols, count, ctypes.c_uint64(seed), address) == 0
    assert (pilots == rbdsp.pilots.qpsk(system, n_symbols, seed=seed)).all()
    assert c.rbdsp_pilots_recommended(n_symbols, count, address) == 0
    assert pilots == pytest.approx(rbdsp.pilots.recommended(system, n_symbols), abs=1e-14)
    assert c.rbdsp_pilots_recommended(0, count, address) == c.rbdsp_pilots_ones(1, 1, None) == -1


@pytest.fixture(scope="module")
def prefix(library, tmp_path_factory):
    path = tmp_path_factory.mktemp("prefix")
    make(library, "install", f"PREFIX={path}")
    return path


VERSION_PROGRAM = "#include <rbdsp.h>\n#include <stdio.h>\nint main(void) { puts(rbdsp_version()); }\n"


def test_pkg_config_links_the_library_without_fftw_or_python(prefix, tmp_path):
    if not shutil.which("pkg-config"):
        pytest.skip("this needs pkg-config")
    (tmp_path / "version.c").write_text(VERSION_PROGRAM)
    flags = run("pkg-config", "--cflags", "--libs", prefix / "lib/pkgconfig/rbdsp.pc").split()
    run(*CC, tmp_path / "version.c", *flags, "-o", tmp_path / "version")
    assert run(tmp_path / "version", env={"LD_LIBRARY_PATH": f"{prefix}/lib"}).strip() == rbdsp.__version__


@pytest.mark.parametrize("name", ["my libs", "R&D|x", "o'brien #2", 'a"b\\c', "größe/"])
def test_pkg_config_gives_any_prefix_back(library, tmp_path, name):
    if not shutil.which("pkg-config"):
        pytest.skip("this needs pkg-config")
    make(library, "install", f"PREFIX={tmp_path}/{name}")
    command, path = ["pkg-config", "--cflags", "--libs", "rbdsp"], tmp_path / name
    flags = subprocess.check_output(command, env=os.environ | {"PKG_CONFIG_PATH": f"{path}/lib/pkgconfig"})
    words = [word.encode("latin-1").decode() for word in shlex.split(flags.decode("latin-1"))]
    assert words == [f"-I{path}/include", f"-L{path}/lib", "-lrbdsp"]
    assert (path / "include/rbdsp.h").is_file()


def test_a_staged_or_relative_install_names_its_final_absolute_prefix(library, tmp_path):
    make(library, "install", "PREFIX=/opt/radar", f"DESTDIR={tmp_path}/stage")
    assert "prefix=/opt/radar\n" in (tmp_path / "stage/opt/radar/lib/pkgconfig/rbdsp.pc").read_text()
    make(library, "install", f"PREFIX={os.path.relpath(tmp_path, CSRC)}")
    first_line = (tmp_path / "lib/pkgconfig/rbdsp.pc").read_text().splitlines()[0]
    assert first_line.startswith("prefix=/")
    assert tmp_path.samefile(shlex.split(first_line)[0].removeprefix("prefix="))


@pytest.mark.parametrize("link", ["into the tree", "out of the tree"])
def test_cmake_finds_the_package_through_a_linked_lib(prefix, tmp_path, link):
    if not shutil.which("cmake"):
        pytest.skip("this needs CMake")
    (root := tmp_path / "root").mkdir()
    shutil.copytree(prefix, root / "usr", symlinks=True)
    (root / "lib").symlink_to("usr/lib")
    if link == "out of the tree":
        (root / "usr/include").rename(root / "include")
    (tmp_path / "version.c").write_text(VERSION_PROGRAM)
    (tmp_path / "CMakeLists.txt").write_text(CMAKE_PROJECT.partition("add_subdirectory")[0])
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build", f"-DCMAKE_PREFIX_PATH={root}")
    run("cmake", "--build", tmp_path / "build")
    assert run(tmp_path / "build/version").strip() == rbdsp.__version__


CMAKE_PROJECT = f"""
cmake_minimum_required(VERSION 3.18)
project(version C)
find_package(rbdsp 99 QUIET)
if(rbdsp_FOUND)
    message(FATAL_ERROR "found a release from the future")
endif()
find_package(rbdsp 0.2 REQUIRED)
add_executable(version version.c)
target_link_libraries(version rbdsp::static)
add_subdirectory("{CSRC.parent / "examples"}" example)
"""


def test_cmake_finds_a_package_that_was_moved(prefix, receiver, tmp_path):
    if not shutil.which("cmake"):
        pytest.skip("this needs CMake")
    shutil.copytree(prefix, tmp_path / "moved here", symlinks=True)
    (tmp_path / "version.c").write_text(VERSION_PROGRAM)
    (tmp_path / "CMakeLists.txt").write_text(CMAKE_PROJECT)
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build", f"-DCMAKE_PREFIX_PATH={tmp_path}/moved here")
    assert "moved here/lib/librbdsp.a" in run("cmake", "--build", tmp_path / "build", "--verbose")
    assert run(tmp_path / "build/version").strip() == rbdsp.__version__
    assert run(tmp_path / "build/example/receiver", input=b"").startswith("frame,")


@pytest.mark.parametrize("header", HEADERS, ids=lambda path: path.name)
def test_each_installed_header_stands_alone(prefix, header):
    run(*CC, "-std=c99", "-Wpedantic", "-Werror", "-fsyntax-only", prefix / "include" / header.name)


# On a 64-bit machine. A program that is linked to this soname has these sizes built in.
SONAME = "librbdsp.so.2"
STRUCT_BYTES = {"config": 248, "target": 88, "fft": 32, "fft_provider": 24, "object": 104, "track": 296}
STRUCT_BYTES |= {"track_options": 96, "sync_options": 24, "sync_place": 32}
STRUCT_BYTES |= {"array": 64, "calibration": 96, "frame": 40, "sync_timing": 24}
# The first release's fields, in the order that an initialiser without names relies on.
FIRST_CONFIG_FIELDS = (
    "carrier_hz spacing_hz cp_fraction coverage_low_rad coverage_high_rad n_subcarriers n_tx n_rx fft_size "
    "method n_symbols pilots max_speed_mps false_alarm max_targets simd angle_method noise_power "
    "regularization tx_delay_error_s tx_phase_error_rad channel_gains background range_offset_m model"
)


@pytest.mark.skipif(sys.maxsize < 2**32, reason="the sizes are those of a 64-bit machine")
def test_a_struct_only_grows_at_its_end_and_only_with_a_new_soname(library):
    claims = [f"sizeof(rbdsp_{name}) == {size}" for name, size in STRUCT_BYTES.items()]
    offsets = [f"offsetof(rbdsp_config, {name})" for name in FIRST_CONFIG_FIELDS.split()]
    claims += [f"{earlier} < {later}" for earlier, later in itertools.pairwise(offsets)]
    lines = [f'#include "{path}"' for path in HEADERS]
    lines += [f'_Static_assert({claim}, "{claim}");' for claim in claims]
    run(*CC, "-std=c11", "-fsyntax-only", "-x", "c", "-", input="\n".join(lines).encode())
    assert os.readlink(library / "librbdsp.so") == SONAME


def test_the_library_exports_its_header_and_claims_no_other_names(library):
    def symbols(*arguments):
        return set(re.findall(r"^\w+ [A-Z] (\w+)$", run("nm", "--defined-only", *arguments), re.MULTILINE))

    headers = "".join(path.read_text() for path in HEADERS)
    declared = set(re.findall(r"^(?!static )\w.*?\b(rbdsp_\w+)\(", headers, re.MULTILINE))
    assert symbols("-D", library / "librbdsp.so") == declared
    assert {name for name in symbols(library / "librbdsp.a") if not name.startswith("rbdsp_")} == set()
