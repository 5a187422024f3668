import pytest


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    """An empty working folder, from which no DOTmark can be found."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DOTMARK_DIR", raising=False)
    monkeypatch.setattr("hot.experiments.datasets.dotmark.CHECKOUT", None)
    return tmp_path
