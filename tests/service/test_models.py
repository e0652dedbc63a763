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
