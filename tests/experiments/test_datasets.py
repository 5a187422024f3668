import numpy as np
import pytest

from hot.errors import InputError
from hot.experiments.datasets import dotmark, samples, standins

pytestmark = pytest.mark.usefixtures("workdir")


def make_dotmark(folder):
    (folder / "Shapes").mkdir(parents=True)
    np.savetxt(folder / "Shapes/data32_1008.csv", np.arange(1024).reshape(32, 32), fmt="%d", delimiter=",")
    return folder


def spelled(pairs):
    return " ".join(f"{source - 1000}-{target - 1000}" for source, target in pairs)


def test_the_pairs_are_fixed_and_from_the_papers_images():
    classic, shapes = dotmark.pairs("ClassicImages"), dotmark.pairs("Shapes")
    assert spelled(classic) == "1-2 8-10 3-9 1-8 3-6 2-6 6-10 1-10 1-7 9-10"
    assert spelled(shapes) == "8-10 8-9 5-8 3-7 4-10 4-5 6-9 3-9 3-6 9-10"
    assert not {1004, 1005} & set(np.ravel(classic)) and np.min(shapes) >= 1003
    assert all(len(set(dotmark.pairs(category))) == 10 for category in dotmark.CATEGORIES)


def test_the_config_comes_before_the_environment_and_that_before_data(workdir, monkeypatch):
    assert dotmark.locate() is None
    local = make_dotmark(workdir / "data/DOTmark_1.0/Data")
    assert dotmark.locate().resolve() == local
    monkeypatch.setenv("DOTMARK_DIR", str(make_dotmark(workdir / "bare")))
    assert dotmark.locate() == workdir / "bare"
    make_dotmark(workdir / "mine/Data")
    assert dotmark.locate(str(workdir / "mine")) == workdir / "mine/Data"


def test_a_wrong_location_is_an_error_even_with_a_good_one_behind_it(workdir, monkeypatch):
    make_dotmark(workdir / "data")
    (workdir / "empty").mkdir()
    monkeypatch.setenv("DOTMARK_DIR", "empty")
    with pytest.raises(InputError, match="DOTMARK_DIR=empty holds no DOTmark class"):
        dotmark.locate()


def test_reading(workdir):
    root = make_dotmark(workdir / "bare")
    whole = np.arange(1024).reshape(32, 32)
    assert np.array_equal(dotmark.read(root, "Shapes", 1008, 32), whole)
    assert np.allclose(dotmark.read(root, "Shapes", 1008, 16), whole.reshape(16, 2, 16, 2).sum((1, 3)))
    with pytest.raises(InputError, match="has no Shapes/data64_1008.csv"):
        dotmark.read(root, "Shapes", 1008, 64)
    (root / "Shapes/data32_1008.csv").write_text("1,2\n3,4\n")
    with pytest.raises(InputError, match="damaged"):
        dotmark.read(root, "Shapes", 1008, 32)


@pytest.mark.parametrize("category", standins.IMAGES)
def test_every_id_has_its_own_stand_in(category):
    images = np.stack([standins.image(category, image_id, 32) for image_id in dotmark.IDS])
    assert images.shape == (10, 32, 32) and images.min() >= 0
    assert len(np.unique(images, axis=0)) == 10


def test_the_mixtures_have_the_stated_centres():
    rng = np.random.default_rng(0)
    source, target = samples.sample_mixtures("ott_circle", rng, 4000)
    assert source.std() == pytest.approx(0.25, rel=0.05)
    assert np.linalg.norm(target, axis=1).mean() == pytest.approx(5, rel=0.01)
    source, target = (
        np.unique(np.round(x / 5), axis=0) for x in samples.sample_mixtures("ott_checkerboard", rng, 500)
    )
    assert source.tolist() == [[-1, -1], [-1, 1], [0, 0], [1, -1], [1, 1]]
    assert target.tolist() == [[-1, 0], [0, -1], [0, 1], [1, 0]]


def test_the_moons_are_scikit_learns_and_turn_about_their_centre():
    from scipy.spatial.distance import cdist
    from sklearn.datasets import make_moons

    points, labels = samples.moons(np.random.default_rng(1), 40, 0.0, 0)
    theirs, their_labels = make_moons(2000)
    distances = cdist(points + (0.5, 0.25), theirs)
    assert distances.min(axis=1).max() < 0.01
    assert np.array_equal(labels, their_labels[distances.argmin(axis=1)])
    even, _ = samples.moons(np.random.default_rng(1), 40, 0.0, 0, even=True)
    assert np.allclose(even + (0.5, 0.25), make_moons(40, shuffle=False)[0])
    turned, _ = samples.moons(np.random.default_rng(1), 40, 0.0, 90)
    assert np.allclose(turned, points @ [[0, 1], [-1, 0]])
