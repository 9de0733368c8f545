"""The paper's three schemes as it writes them, in plain NumPy and CVXPY.

They are for reading, and for reproducing the paper's figures. `rbdsp.estimate.Estimator` has faster and more
accurate methods of the same names. Numbers in brackets are the paper's equations, and
docs/paper-departures.md lists each place where these functions differ from its text.
"""

from rbdsp.paper._array import ma1o
from rbdsp.paper._single_antenna import sa1o, sa2o
from rbdsp.paper._tracking import SectorTracker

__all__ = ["SectorTracker", "ma1o", "sa1o", "sa2o"]
