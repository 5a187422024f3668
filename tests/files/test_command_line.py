import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import ot
import pytest
from PIL import Image, ImageCms, ImageSequence
from skimage import data

import hot
from hot.cli import main
from hot.io import Picture, read_image
from hot.io.encode import write_image

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with a corner-to-corner pair of grids and two small photographs."""
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("9,0,0,0,0\n0,0,0,0,0\n")
    Path("b é.csv").write_text("0;0;0;0;0\n0;0;0;0;2,5\n")
    Image.fromarray(data.chelsea()[::20, ::20]).save("photo.png")
    Image.fromarray(data.coffee()[::20, ::20]).save("reference.jpg")


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == status, err
        if status:
            assert (out, len(err.splitlines())) == ("", 1)
        return err if status else out

    return run


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("method", ["exact", "hot", "admm"])
def test_json_has_the_numbers_of_a_record(run, method):
    numbers = json.loads(run(f"distance a.csv 'b é.csv' --spacing 3,1 --json --method {method}"))
    for name in ("value", "lower_bound", "upper_bound", "primal_objective"):
        assert numbers[name] == pytest.approx(25, rel=1e-12 if method == "exact" else 1e-3)
    assert numbers["distance"] == pytest.approx(5, rel=1e-3)
    assert (numbers["solver"], numbers["shape"], numbers["format_version"]) == (method, [2, 5], 1)
    assert {"data", "res", "status", "seconds", "iterations", "feaserr"} <= numbers.keys()
    assert 0.01 < numbers["peak_memory_gb"] < 100


def test_the_distance_of_resized_images_agrees_with_pot(run):
    rng = np.random.default_rng(0)
    a, b = rng.integers(1, 256, (8, 12), dtype=np.uint8), rng.integers(1, 65536, (4, 6), dtype=np.uint16)
    Image.fromarray(a).save("a.png")
    Image.fromarray(b).save("b.tif")
    assert "--res" in run("distance a.png b.tif", 2)
    points = np.argwhere(b).astype(float)
    halved = a.reshape(4, 2, 6, 2).sum(axis=(1, 3))
    expected = ot.emd2(halved.ravel() / halved.sum(), b.ravel() / b.sum(), ot.dist(points, points))
    assert float(run("distance a.png b.tif --res 4x6").split()[1]) == pytest.approx(expected**0.5, rel=1e-9)


def test_plans_and_plots_are_written(run):
    run("distance a.csv 'b é.csv' --plan plan.npz --plot plot.png")
    assert hot.load("plan.npz").sparse_plan[0, 9] == 1
    assert np.ptp(read_image("plot.png").pixels) == 255
    run("distance a.csv 'b é.csv' --plan plan.csv")
    assert np.loadtxt("plan.csv", delimiter=",", skiprows=1).tolist() == [0, 0, 1, 4, 1]


def test_text_flags_reach_each_file_and_warnings_reach_the_user(run, capsys):
    Path("c.csv").write_text("0,1,2,3,4\n0,0,0,0,0\n7,0,0,0,0\n")
    assert "--header yes" in run("distance a.csv c.csv", 2)
    assert run("distance a.csv c.csv --header auto --header yes").startswith("distance  1\n")
    Path("d.csv").write_text("0,1\n5,0\n")
    assert main(["distance", "d.csv", "d.csv"]) == 0
    assert capsys.readouterr().err.startswith("hot: warning: d.csv: line 1 counts")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("distance a.csv", "required"),
        ("distance a.csv missing.png --plan old.npz", "missing.png: No such file"),
        ("distance a.csv .", "directory"),
        ("distance a.csv a.csv --res 0", "--res"),
        ("distance a.csv a.csv --res 100000", "limit"),
        ("distance a.csv a.csv --spacing nan", "--spacing"),
        ("distance a.csv a.csv --method simplex", "--method"),
        ("distance a.csv a.csv --decimal x", "decimal"),
        ("distance a.csv a.csv --plan nowhere/plan.npz", "no folder"),
        ("distance a.csv a.csv --plan a.csv", "one of the inputs"),
        ("distance a.csv a.csv --plan ''", "cannot write"),
        (f"distance a.csv a.csv --plan {'x' * 300}.npz", "too long"),
        ("distance a.csv a.csv --plan old.npz --plot plot.doc", ".png"),
        ("color photo.png reference.jpg", "-o OUT"),
        ("color photo.png reference.jpg -o ./photo.png", "one of the inputs"),
        ("color photo.png reference.jpg -o .", "folder"),
        ("color photo.png a.csv -o out.png", "a.csv: it is not a PNG"),
        ("color photo.png reference.jpg -o out.png --strength 2", "--strength"),
        ("color photo.png reference.jpg -o out.png --mask reference.jpg", "mask has shape"),
        ("color clear.png reference.jpg -o out.jpg", "transparency"),
        ("morph a.csv a.csv -o out.mp4", ".gif"),
        ("morph a.csv a.csv -o nowhere/frames/", "no folder"),
        ("morph a.csv a.csv -o old.npz/", "it is a file"),
        ("morph a.csv a.csv -o out.gif --frames 1", "--frames"),
        ("morph a.csv a.csv -o out.gif --res 512 --zoom 64", "--zoom"),
    ],
)
def test_bad_input_is_one_line_before_any_solve(run, monkeypatch, line, cause):
    monkeypatch.setattr("hot.solve_grid", lambda *_, **__: pytest.fail("a solve started"))
    Path("old.npz").write_text("precious")
    Image.new("RGBA", (2, 2), (9, 9, 9, 9)).save("clear.png")
    before = contents()
    assert cause in run(line, 2)
    assert contents() == before


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left"), 1)])
def test_a_failure_while_writing_leaves_every_output_as_it_was(run, monkeypatch, fault, status):
    def fail(figure, path, **_):
        path.write_text("half a picture")
        raise fault

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    Path("plan.npz").write_text("precious")
    Path("plot.png").write_text("precious")
    before = contents()
    run("distance a.csv a.csv --plan plan.npz --plot plot.png", status)
    assert contents() == before


def test_a_solve_that_stops_short_prints_no_number(run):
    assert "max_iter" in run("distance photo.png reference.jpg --res 6 --method hot --max-iter 1 --json", 3)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_color_keeps_orientation_and_metadata(run, suffix):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[274], exif[271] = 6, "Camera"
    Image.fromarray(data.chelsea()[:20, :30]).save("turned.jpg", exif=exif, icc_profile=profile)
    run(f"color turned.jpg reference.jpg -o out{suffix} --bins 16")
    with Image.open(f"out{suffix}") as result:
        assert (result.size, result.getexif().get(274, 1)) == ((20, 30), 1)
        assert result.info["icc_profile"] == profile
        assert suffix == ".tif" or result.getexif()[271] == "Camera"


def test_color_writes_what_the_library_computes(run):
    image = np.random.default_rng(0).integers(0, 65536, (8, 9, 4), dtype=np.uint16)
    mask = np.tile(np.arange(9, dtype=np.uint8) * 30, (8, 1))
    write_image("deep.png", Picture(image))
    Image.fromarray(mask).save("mask.png")
    run("color deep.png photo.png -o o.png --mask mask.png --strength=.5 --bins 16 --lut a.cube --lut-size=4")
    expected = hot.transfer_color(image, read_image("photo.png").pixels, strength=0.5, mask=mask, bins=16)
    np.testing.assert_array_equal(read_image("o.png").pixels, expected, strict=True)
    assert np.loadtxt("a.cube", skiprows=4).shape == (64, 3)


def test_a_morph_moves_mass_instead_of_fading_it(run):
    Path("left.txt").write_text("3 0 0 0 0")
    Path("right.txt").write_text("0 0 0 0 8")
    for output in ("out.gif --zoom 2", "out.npy --bounce", "frames"):
        run(f"morph left.txt right.txt --frames 5 -o {output}")
    with Image.open("out.gif") as gif:
        frames = [np.asarray(frame.convert("L"))[0, ::2] for frame in ImageSequence.Iterator(gif)]
    np.testing.assert_array_equal(frames, 255 * np.eye(5))
    np.testing.assert_allclose(np.load("out.npy")[:, 0], np.eye(5)[[0, 1, 2, 3, 4, 3, 2, 1]], atol=1e-12)
    files = sorted(Path("frames").iterdir())
    np.testing.assert_array_equal([read_image(file).pixels.ravel() for file in files], frames)
    assert "frame_0003.png" in run("morph left.txt right.txt --frames 3 -o frames", 2)


def test_run_hands_over_its_arguments_untouched(monkeypatch):
    received = []
    monkeypatch.setattr("hot.experiments.main.main", lambda words: received.append(words) or 7)
    assert main(["run", "-m", "--help", "res=32,64", "--"]) == 7
    assert received == [["-m", "--help", "res=32,64", "--"]]


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hot", "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert all(command in done.stdout for command in ("distance", "color", "morph", "run"))
    assert not re.search("numpy|scipy|numba|torch|PIL|hydra|matplotlib", done.stderr)


@pytest.mark.parametrize("page", ["commands.md", "input-formats.md", "pictures.md"])
def test_the_documented_commands_run(run, page):
    """Each `$ hot` line of a console block runs and prints what the page shows, if it shows anything."""
    for name, step in (("a.png", 1), ("b.png", -1), ("mask.png", 1)):
        Image.fromarray(data.chelsea()[::20, ::20][::step, :, 0]).save(name)
    blocks = re.findall(r"```console\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks), re.MULTILINE)
    assert steps
    for line, shown in steps:
        program, arguments = line.split(" ", 1)
        if program == "cat":
            Path(arguments).write_text(shown)
            continue
        assert program == "hot"
        printed = run(shlex.join(shlex.split(arguments, comments=True)), 2 if "hot: error" in shown else 0)
        assert not shown or printed == shown
