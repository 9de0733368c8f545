import pytest


@pytest.fixture
def blank_figures(monkeypatch):
    """Drawing takes longer than these small sweeps do."""
    from matplotlib.figure import Figure

    monkeypatch.setattr("rbdsp.study._sweep_figure.sweep", lambda *args, **kwargs: Figure((1, 1)))
