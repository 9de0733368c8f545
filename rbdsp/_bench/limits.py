"""What each estimator's latency is held to."""

from rbdsp._bench.report import SLOT_S, Limits
from rbdsp._system import System
from rbdsp.estimate import Estimator

# In units of F, for Table I and three users, by (method, n_symbols, n_rx).
_RATIOS = {("sa1o", 1, 1): 0.8, ("sa2o", 2, 1): 1.6, ("ma1o", 1, 10): 20, ("ml", 1, 1): 20, ("ml", 1, 10): 40}


def estimator_limits(estimator: Estimator, n_users: int | None) -> Limits:
    """Any system has a deadline; only the cases that the ratios were set for have those."""
    system, method, (n_symbols, n_rx, _) = estimator.system, estimator.method, estimator.frame_shape
    if method in ("sa1o", "sa2o"):
        deadline_s = n_symbols * system.symbol_s
    else:
        deadline_s = 2 * SLOT_S if method == "ml" and n_rx > 1 else SLOT_S
    is_standard = n_users == 3 and system == System(n_rx=n_rx)
    at_most = _RATIOS.get((method, n_symbols, n_rx)) if is_standard else None
    return Limits(at_most=at_most, tail=2, deadline_s=deadline_s)
