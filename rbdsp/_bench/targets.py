"""Every latency target, in one table.

Ratios are to F unless the row's benchmark names another baseline.
"""

from rbdsp._bench.report import Limits
from rbdsp._model.system import System
from rbdsp.estimate import Estimator

SLOT_S = 125e-6
_SYMBOL_S = System().symbol_s
_TAIL = 2
_NR_FRAME_S = 64 * (1 + 72 / 1024) / 120e3
_TENFOLD = Limits(at_most=15)

TARGETS = {
    # A radio's frame, against T.
    "street, repeated pilots": Limits(at_most=4, deadline_s=_NR_FRAME_S),
    "street, changing pilots": Limits(at_most=6, deadline_s=_NR_FRAME_S),
    "traffic": Limits(at_most=24, deadline_s=_NR_FRAME_S),
    "estimate on a ci16 file, --start auto": Limits(at_most=8),
    "Tracker, 24 detections": Limits(at_most=0.25),
    "two-way rainbow": Limits(at_most=30),
    # Against the street with the paper's array and no calibration.
    "street, any array": Limits(at_most=1.5),
    "street, surveyed calibration": Limits(at_most=1.2),
    "ten times the symbols": _TENFOLD,
    # A joint fit weighs each user against each other one.
    "30 users": Limits(at_most=(30 / 3) ** 2),
    # The paper's system.
    "SA1O, a symbol": Limits(at_most=0.65, tail=_TAIL, deadline_s=_SYMBOL_S),
    "SA2O, a pair": Limits(at_most=1.3, tail=_TAIL, deadline_s=2 * _SYMBOL_S),
    "MA1O, 10 antennas": Limits(at_most=12, tail=_TAIL, deadline_s=SLOT_S),
    "ML, 1 antenna": Limits(at_most=8, tail=_TAIL, deadline_s=SLOT_S),
    "ML, 10 antennas": Limits(at_most=16, tail=_TAIL, deadline_s=SLOT_S),
    "ML from predictions, a Python call": Limits(at_most=4),
    "Tracker.update, 1 antenna": Limits(at_most=12, deadline_s=SLOT_S),
    "ML, physical model": Limits(at_most=40, deadline_s=3 * SLOT_S),
    # Two threads take turns, so each has two symbols' time for one.
    "ML, a symbol of 128, same pilots": Limits(at_most=1, deadline_s=2 * _SYMBOL_S),
    "ML, a symbol of 128, changing pilots": Limits(at_most=6),
    # In usual frames.
    "ML, users anywhere, 95th percentile": Limits(at_most=5, percentile=95),
    "ML, the hardest frame": Limits(at_most=200, percentile=100),
    "ML, the hardest with max_work=3": Limits(at_most=4, percentile=100),
    # Against one worker.
    "SA1O, batch(workers=2)": Limits(speedup=1.7),
    "ML, batch(workers=2)": Limits(speedup=1.7),
    # Against 70% of a bare ZeroMQ receiver's rate, or the estimator's if lower. The sender shares the cores.
    "listen, SA1O": Limits(at_most=1, is_out_of_reach=True),
    "listen, ML": Limits(at_most=1, is_out_of_reach=True),
    # The rest.
    "ML, 1 antenna, all ones": Limits(at_most=20, tail=_TAIL, deadline_s=SLOT_S),
    "ML, 10 antennas, all ones": Limits(at_most=40, tail=_TAIL, deadline_s=2 * SLOT_S),
    "SA1O, a Python call": Limits(at_most=1.3),
    "echo synthesis": Limits(at_most=8),
    "beampattern, 579 × 1801": Limits(speedup=5),
    "ANM, 10 × 579": Limits(speedup=200),
    "root-MUSIC, 10 × 579": Limits(speedup=10),
    "import to the first result": Limits(deadline_s=1),
    "against the paper's own steps": Limits(speedup=1),
    "ten times the size": _TENFOLD,
}

# By (method, n_symbols, n_rx).
_TABLE_I_ROWS = {
    ("sa1o", 1, 1): "SA1O, a symbol",
    ("sa2o", 2, 1): "SA2O, a pair",
    ("ma1o", 1, 10): "MA1O, 10 antennas",
    ("ml", 1, 1): "ML, 1 antenna",
    ("ml", 1, 10): "ML, 10 antennas",
}


def estimator_limits(estimator: Estimator, n_users: int | None) -> Limits:
    """Any system has a deadline; only Table I with three users has a ratio."""
    system, method, (n_symbols, n_rx, _) = estimator.system, estimator.method, estimator.frame_shape
    row = _TABLE_I_ROWS.get((method, n_symbols, n_rx))
    is_plain_search = estimator.max_range_m is None and estimator.domain == "samples"
    if row and n_users == 3 and system == System(n_rx=n_rx) and is_plain_search:
        is_plain = method == "ml" and (estimator.pilots == 1).all()
        return TARGETS[f"{row}, all ones" if is_plain else row]
    if method in ("sa1o", "sa2o"):
        return Limits(tail=_TAIL, deadline_s=n_symbols * system.symbol_s)
    n_slots = 3 if system.model == "physical" else 1
    return Limits(tail=_TAIL, deadline_s=max(n_slots * SLOT_S, n_symbols * system.symbol_s))
