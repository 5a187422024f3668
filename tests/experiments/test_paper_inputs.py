import hashlib

import numpy as np
import pytest
from hydra import compose, initialize_config_dir

from hot.baselines import HotSolver
from hot.baselines.measurement import measure, reference_value
from hot.errors import InputError
from hot.experiments.config import job_config
from hot.experiments.datasets import dotmark, load_dataset, paper
from hot.experiments.paths import CONFIGS
from hot.problem import grid_problem


def config_of(*overrides):
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return job_config(compose("config", list(overrides)))


@pytest.mark.parametrize(
    ("data", "iterations", "gap"), [("classic_paper", 1700, "8.26e-04"), ("shapes_paper", 1610, "3.78e-04")]
)
def test_hot_gives_the_published_row_at_64(data, iterations, gap, dotmark_dir):
    config, rows = config_of(f"data={data}", "res=64", f"data.root={dotmark_dir}"), []
    for pair in range(10):
        dataset = load_dataset(config | {"pair": pair})
        problem = grid_problem(**dataset.arrays)
        solver = HotSolver(method="hot", backend="numba", threads=1)
        rows.append(measure(solver, problem, reference_value(problem), bounds=False).numbers)
    assert dataset.name == data and dataset.notice is None
    assert np.mean([row["iterations"] for row in rows]) == iterations
    assert f"{np.mean([row['gap'] for row in rows]):.2e}" == gap


# The SHA-256 of the pixels of the authors' eight pictures, in order.
@pytest.mark.parametrize(
    ("category", "digest"), [("ClassicImages", "cf21e87c3514196f"), ("Shapes", "c044032547a1b528")]
)
def test_the_pictures_are_the_authors(category, digest, dotmark_dir):
    pictures = [paper.image(dotmark_dir, category, image_id, 512) for image_id in dotmark.image_ids(category)]
    assert hashlib.sha256(np.array(pictures, dtype=np.uint8).tobytes()).hexdigest().startswith(digest)


@pytest.mark.parametrize("data", paper.NAMES)
def test_without_dotmark_a_stand_in_runs_under_its_own_name(data, workdir):
    dataset = load_dataset(config_of(f"data={data}", "res=24", "pair=1"))
    assert dataset.name == f"{data}-standin" and dataset.name in dataset.notice
    assert dataset.facts["ids"] == ([1007, 1001] if data == "classic_paper" else [1007, 1003])
    for image in dataset.arrays.values():
        assert image.shape == (24, 24) and 100 < image.max() <= 255 and np.array_equal(image, image.round())


def test_a_file_that_is_no_picture_is_refused(workdir):
    (workdir / "ClassicImages").mkdir()
    noise = np.random.default_rng(0).integers(0, 200_000, (512, 512))
    np.savetxt(workdir / "ClassicImages/data512_1001.csv", noise, fmt="%d", delimiter=",")
    with pytest.raises(InputError, match="data512_1001.csv is damaged"):
        paper.image(workdir, "ClassicImages", 1001, 64)


def test_the_paper_has_only_two_classes(workdir):
    with pytest.raises(InputError, match="ClassicImages, Shapes"):
        load_dataset(config_of("data=classic_paper", "data.category=WhiteNoise"))
