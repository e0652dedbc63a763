import pytest

from service.plots.canvas import label, new_figure, render
from tests.pictures import image, shows_data, texts


@pytest.mark.parametrize(
    ("route", "fields", "expected"),
    [
        ("equilibria", {}, "endemic 1, unstable"),
        ("wave-speed", {}, "c_min = 2.44949 at decay rate 1.22474"),
        ("roots", {}, "imaginary part of L"),
        ("hopf", {}, "wavelength"),
        ("dispersion", {}, "fastest: growth rate 0.03435"),
        ("thresholds", {"parameter": "omega", "range": [1, 12], "points": 5}, "hopf at 6.22574"),
    ],
)
def test_every_analysis_draws(service, route, fields, expected):
    def draw(format):
        return service.post(
            f"/v1/analysis/{route}?format={format}", json={"model": "sirs-delay", **fields}
        )

    assert shows_data(image(draw("png")))
    assert expected in texts(draw("svg"))


@pytest.mark.parametrize(
    ("route", "cause"), [("wave-speed", "does not grow"), ("hopf", "no endemic")]
)
def test_no_answer_draws_its_reason(service, route, cause):
    request = {"model": "sirs-delay", "parameters": {"beta": 0.5}}
    assert cause in " ".join(texts(service.post(f"/v1/analysis/{route}?format=svg", json=request)))


def test_labels_are_never_read_as_tex_or_markup():
    figure = new_figure({}, r"$\notacommand{$ --><script>alert(1)</script>")
    label(figure.subplots(), r"$\frac$", "$a^^b$")
    drawn = render(figure, "svg").decode()
    assert "notacommand" in drawn
    assert "<script" not in drawn
