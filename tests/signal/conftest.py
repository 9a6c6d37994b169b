import pytest


@pytest.fixture(autouse=True, params=[0, 2**62], ids=["fused", "scipy"])
def both_routes(request, monkeypatch):
    """The tests' signals are too small to reach the fused loop by themselves."""
    monkeypatch.setattr("earnet.signal.sections.FUSED_SAMPLES", request.param)
