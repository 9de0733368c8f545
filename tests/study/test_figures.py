"""What a sweep's figure says."""

import pytest

import rbdsp
from rbdsp import study
from rbdsp.study import _style


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    def draw(sweep):
        figures = []
        monkeypatch.setattr(_style, "save", lambda figure, paths: figures.append(figure))
        study.run({"scene": {"n_users": 1}} | sweep, tmp_path, trials=2, workers=1, progress=False)
        (figure,) = figures
        return figure, [text.get_text() for text in figure.legends[0].get_texts()]

    return draw


def test_axes_and_legends_have_words_and_handy_units(drawn):
    figure, legend = drawn({"sweep": {"timing_offset_s": [1e-9, 2e-9], "carrier_hz": [28e9, 60e9]}})
    assert {panel.get_xlabel() for panel in figure.axes} == {"Timing offset (ns)"}
    assert figure.axes[0].get_lines()[0].get_xdata() == pytest.approx([1, 2])
    assert legend == [
        "Carrier frequency: 28 GHz",
        "Carrier frequency: 60 GHz",
        "Cramér-Rao bound, ideal hardware",
    ]


def test_a_users_words_stay_text_wherever_they_appear(drawn):
    def method(system, samples, pilots, n_targets, *, first, second):
        return rbdsp.targets(1.0, 100)

    words = [r"$\frac$", "_$x"]
    sweep = {"options.first": words, "options.second": words}
    figure, legend = drawn({"title": r"Lab $\frac$", "estimator": {"method": method}, "sweep": sweep})
    figure.draw_without_rendering()  # which parses any mathematics
    assert legend[:2] == [r"Second: \$\frac\$", r"Second: _\$x"]


def test_no_two_curves_look_alike_in_grey():
    styles = [_style.curve_style(index, 24, "") for index in range(24)]
    assert len({(style["dashes"], style["marker"]) for style in styles}) == 24
