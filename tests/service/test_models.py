from collections import Counter

import numpy as np

from solver.model.catalogue import catalogue_names
from solver.version import VERSION


def test_every_listed_model_is_described_and_can_be_typed_back_in(service):
    listed = service.get("/v1/models").json()["models"]
    assert [entry["name"] for entry in listed] == list(catalogue_names())
    for entry in listed:
        model = service.get(f"/v1/models/{entry['name']}").json()
        assert model["parameter_info"].keys() == model["parameters"].keys()
        parts = ("equations", "definitions", "parameters", "infected", "disease_free")
        typed = {part: model[part] for part in parts}
        check = service.post("/v1/models/check", json={"model": typed}).json()
        assert check["variables"] == entry["variables"]
        assert check["latex"] == model["latex"] | {"flows": {}}


def test_a_check_repeats_the_resolved_model(service):
    request = {"model": "SIRS-Delay", "parameters": {"\N{GREEK SMALL LETTER BETA}": "3"}}
    check = service.post("/v1/models/check", json=request).json()
    assert (check["model"]["name"], check["version"]) == ("sirs-delay", VERSION)
    assert check["parameters"] == {"beta": 3, "gamma": 1, "omega": 10, "D": 1}
    assert r"\beta" in check["latex"]["equations"]["i"]


def test_a_check_takes_all_that_a_simulation_does(service):
    model = {"flows": {"S -> I": "b*S*integral(I)", "I ->": {"after": "1/g"}}}
    series = {"times": [0, 1], "values": [1, 2]}
    parameters = {"b": "k*m*(1 + x)", "k": series, "m": [1, 2], "g": "1/4"}
    check = service.post("/v1/models/check", json={"model": model, "parameters": parameters}).json()
    assert check["parameters"] == {"b": "k*m*(1 + x)", "k": "time series", "m": "array", "g": 0.25}
    assert check["variables"] == ["S", "I"]
    assert check["mathml"]["flows"].keys() == model["flows"].keys()


def test_results_repeat_the_labels_of_units(service):
    request = {"model": "sir", "units": {"x": "km", "t": "year"}}
    assert service.post("/v1/analysis/wave-speed", json=request).json()["units"] == request["units"]
    assert service.run("/v1/fronts", {**request, "model": "sis"})["units"] == request["units"]


def test_no_mangled_model_is_a_fault_of_the_service(service):
    random = np.random.default_rng(0)
    texts = ["∇·(D∇I) - mu*I(t - 1)", "ifelse(0 < I < 1 or not D, ∂²I/∂x², DΔI)", "b*S*I", "mu/2"]
    texts += ["S -> I", "dI/dt", "I -> R", "1/mu", "exp(-z^2)"]
    pieces = [*"()∇∂Δ²_'<>-/,.0 txI\N{RIGHTWARDS ARROW}\0", " and ", "not ", "grad(", "_t", "1e999"]
    statuses = Counter()
    for _ in range(150):
        mangled = list(texts)
        index, cut = random.integers(len(texts)), random.integers(12)
        text = texts[index]
        mangled[index] = text[:cut] + random.choice(pieces) + text[cut + random.integers(3) :]
        own, rate, force, value, flow, key, stage, after, kernel = mangled
        model = {
            "equations": {key: own, "S": rate},
            "flows": {flow: force, stage: "I", "R -> S": {"after": after}},
            "parameters": {"D": value, "mu": 0.5, "b": 2},
            "kernels": {"k": kernel},
        }
        statuses[service.post("/v1/models/check", json={"model": model}).status_code] += 1
    assert statuses.keys() == {200, 422}
