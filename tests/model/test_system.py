import dataclasses
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import rbdsp
from rbdsp import System, beams
from rbdsp.recording import load_system, save_system

DATA = Path(__file__).parents[1] / "data"
TABLE_II = {0.1: 1439, 0.2: 995, 0.3: 793, 0.4: 668, 0.5: 579, 0.6: 510, 0.7: 452}
SYSTEMS = [
    System(),
    System(28e9, 120e3, 792, 128, 2, 0.25, (math.radians(20), math.radians(160)), 1024),
    System(6e9, 15e6, 64, 16, coverage_rad=(0.3, 1.2)),  # 16% of bandwidth, off to one side
    System(28e9, 120e3, 792, 16, 1, 72 / 1024, (0.5, 2.4), 1024, "physical", "integer"),
    System(6e9, 15e6, 8, 4, grid="integer"),  # half a subcarrier is a large part of this band
]


def test_defaults_are_the_papers_table_i():
    system = System()
    assert system.bandwidth_hz == pytest.approx(138.72e6)
    assert system.cp_s == pytest.approx(0.52e-6, rel=2e-3)
    assert system.symbol_s == pytest.approx(4.69e-6, rel=1e-3)
    assert system.max_range_m == pytest.approx(625, rel=1e-3)
    assert system.unambiguous_speed_mps == pytest.approx(180, rel=1e-3)
    assert system.rayleigh_distance_m == pytest.approx(97.54, rel=1e-3)
    assert system.fft_size == 579


def test_limits_that_the_paper_leaves_out():
    system = System()
    assert system.delay_spread_s == pytest.approx(255 / 138.72e6)
    assert system.all_ones_range_m == pytest.approx(275.5, abs=0.1)
    assert system.cp_range_m == 0
    assert system.replace(cp_fraction=1).cp_range_m == pytest.approx(624.57 - 275.54, abs=0.01)


@pytest.mark.parametrize(("overlap", "count"), TABLE_II.items())
def test_design_gives_table_ii(overlap, count):
    assert System.design(overlap).n_subcarriers == count


@pytest.mark.parametrize("system", SYSTEMS)
def test_lemma_1_aims_the_band_edges_at_the_coverage_edges(system):
    gain = beams.beampattern(system, system.coverage_rad)
    assert [gain[0, 0], gain[-1, 1]] == pytest.approx([system.n_tx**2] * 2)


@pytest.mark.parametrize("system", SYSTEMS)
def test_codebook_is_where_each_subcarrier_peaks(system):
    codebook = system.codebook_rad
    assert (np.diff(codebook) > 0).all()
    np.testing.assert_allclose(np.diag(beams.beampattern(system, codebook)), system.n_tx**2, rtol=1e-9)
    np.testing.assert_allclose(system.subcarrier_at(codebook), np.arange(system.n_subcarriers), atol=1e-9)


@pytest.mark.parametrize("overlap", [0.2, 0.5, 0.7])
@pytest.mark.parametrize("fields", [{}, {"n_tx": 64, "carrier_hz": 28e9, "coverage_rad": (0.5, 2.0)}])
def test_lemma_2_gives_the_fewest_subcarriers_that_cover_every_angle_twice(overlap, fields):
    def worst_second_beam(system):
        angles_rad = np.concatenate([system.codebook_rad, np.linspace(*system.coverage_rad, 500)])
        return np.partition(beams.beampattern(system, angles_rad), -2, axis=0)[-2].min() / system.n_tx**2

    system = System.design(overlap, **fields)
    # The lemma takes the carrier's beam for the worst; the lowest subcarrier's is B/2f_c worse.
    slack = system.bandwidth_hz / system.carrier_hz
    assert worst_second_beam(system) > 1 - overlap - slack
    assert worst_second_beam(system.replace(n_subcarriers=system.n_subcarriers - 2)) < 1 - overlap


def test_is_an_immutable_value():
    system = SYSTEMS[1]
    with pytest.raises(dataclasses.FrozenInstanceError):
        system.n_tx = 4
    copy = pickle.loads(pickle.dumps(system))
    assert copy == system
    assert hash(copy) == hash(system)
    assert System(coverage_rad=[0, np.pi], n_tx=np.int32(256)) == System()


def test_the_integer_grid_is_that_of_a_plain_fft():
    for count in 8, 9:
        system = System(n_subcarriers=count, grid="integer")
        bins = np.fft.fftshift(np.fft.fftfreq(count, 1 / count))
        np.testing.assert_allclose(system.subcarrier_hz, bins * system.spacing_hz)


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_hardware_settings_add_up_in_phase_along_the_codebook(system):
    delays_s, phases_rad = beams.hardware_settings(system)
    radio_hz = system.carrier_hz + system.subcarrier_hz[:, np.newaxis]
    lead_s = np.outer(np.cos(system.codebook_rad), np.arange(system.n_tx)) / (2 * system.carrier_hz)
    field = np.exp(1j * phases_rad + 2j * np.pi * radio_hz * (lead_s - delays_s)).sum(axis=1)
    np.testing.assert_allclose(np.abs(field), system.n_tx, rtol=1e-9)


def test_a_physical_prefix_must_be_whole_samples_and_the_error_gives_remedies_that_work():
    with pytest.raises(ValueError, match=r"72\.375; set fft_size to 1024, or set cp_fraction to 73/579"):
        System(model="physical")
    assert System(model="physical", fft_size=1024).replace(n_rx=2).model == "physical"
    assert System.design(model="physical", cp_fraction=73 / 579).n_subcarriers == 579


def test_what_the_first_release_stored_still_opens():
    expected = System(28e9, 120e3, 6, 4, 2, 0.25, (0.5, 2.5), 8)
    unpickled = pickle.loads((DATA / "system-v1.pickle").read_bytes())
    assert unpickled == expected == load_system(DATA / "system-v1.toml")
    assert hash(unpickled) == hash(expected)
    assert unpickled.replace(grid="integer").model == "paper"


@pytest.mark.parametrize(("version", "fields"), [(1, {}), (2, {"model": "physical", "grid": "integer"})])
def test_a_file_is_written_in_the_oldest_version_that_holds_the_system(tmp_path, version, fields):
    system, sample = System(28e9, 120e3, 6, 4, 2, 0.25, (0.5, 2.5), 8, **fields), f"system-v{version}.toml"
    save_system(tmp_path / sample, system)
    assert (tmp_path / sample).read_text() == (DATA / sample).read_text()
    assert load_system(DATA / sample) == system


def test_a_file_may_spell_its_choices_freely(tmp_path):
    (tmp_path / "s.toml").write_text('fft_size = 1024\nModel = "Physical"\ngrid = " centred"')
    assert load_system(tmp_path / "s.toml") == System(fft_size=1024, model="physical")


def test_replace_keeps_an_explicit_fft_size_and_follows_an_implied_one():
    assert System().replace(n_subcarriers=100).fft_size == 100
    assert System(fft_size=1024).replace(n_subcarriers=100).fft_size == 1024


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("carrier_hz", 0),
        ("carrier_hz", 100),
        ("carrier_hz", "100e9"),
        ("spacing_hz", math.nan),
        ("n_subcarriers", 1),
        ("n_subcarriers", 579.5),
        ("n_subcarriers", 10**12),
        ("n_tx", 1),
        ("n_rx", 0),
        ("n_rx", True),
        ("cp_fraction", -0.1),
        ("coverage_rad", (0, 180)),
        ("coverage_rad", (2, 1)),
        ("coverage_rad", 1.0),
        ("fft_size", 512),
        ("model", "exact"),
        ("grid", None),
    ],
)
def test_an_impossible_system_names_the_argument(name, value):
    with pytest.raises(ValueError, match=name):
        System(**{name: value})


@pytest.mark.parametrize("fields", [{"overlap": 0}, {"overlap": 1}, {"n_subcarriers": 579}, {"n_tx": 1}])
def test_an_impossible_design_names_the_argument(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        System.design(**fields)


def test_an_unknown_name_in_the_package_is_an_attribute_error():
    with pytest.raises(AttributeError, match="simulator"):
        _ = rbdsp.simulator
