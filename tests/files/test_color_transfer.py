import numpy as np
import ot
import pytest
from PIL import Image, ImageFilter
from scipy.interpolate import RegularGridInterpolator
from skimage import color, data

from hot import InputError, NotConverged, transfer_color
from hot.applications.color import fields, fit_color_map, gamut, lab, pixels, transport

RNG = np.random.default_rng(0)
CAT, COFFEE, ROCKET = (photo()[::5, ::5] for photo in (data.chelsea, data.coffee, data.rocket))
MODES = {"grid": {"bins": 48}, "joint": {"mode": "joint", "bins": 24}, "paper": {"mode": "paper", "bins": 12}}
EVERY_MODE = pytest.mark.parametrize("options", MODES.values(), ids=MODES)
SMOOTH_MODES = pytest.mark.parametrize("mode", ["grid", "joint"])


def palette(image):
    return pixels.palette(pixels.checked_image(image, "image"))


def lab_of(image):
    return color.rgb2lab(image[..., :3]).reshape(-1, 3)


def test_lab_agrees_with_scikit_image():
    rgb = np.hstack([RNG.random((3, 2000)) ** 3, np.zeros((3, 1)), np.ones((3, 1))]).astype(np.float32)
    np.testing.assert_allclose(lab.to_lab(rgb).T, color.rgb2lab(rgb.T.astype(float)), atol=0.02)
    np.testing.assert_allclose(lab.to_rgb(lab.to_lab(rgb)), rgb, atol=5e-5)


def test_moves_are_the_barycentres_of_pots_plans():
    source, target = palette(CAT[::6, ::6]), palette(ROCKET[::7, ::7])
    moves = transport.lightness_moves(source, target)
    levels = target.lab[0].astype(float)
    plan = ot.emd_1d(moves.starts[:, 0], levels, moves.masses, target.weights)
    np.testing.assert_allclose(moves.ends[:, 0], plan @ levels / moves.masses, atol=0.1)

    axes = transport.clustered_axes(source, target, 40)
    assert [len(axis) <= 40 for axis in axes] == [True, True]
    moves = transport.grid_moves(source, target, axes, axes=axes)
    chroma = target.lab[1:].T.astype(float)
    plan = ot.emd(moves.masses, target.weights, ot.dist(moves.starts, chroma))
    error = np.linalg.norm(moves.ends - plan @ chroma / moves.masses[:, None], axis=1)
    assert moves.masses @ error < 2


@EVERY_MODE
@pytest.mark.parametrize(("image", "reference"), [(CAT, COFFEE), (COFFEE, ROCKET)], ids=["cat", "coffee"])
def test_the_result_has_the_colours_of_the_reference(options, image, reference):
    def gap(picture):
        return ot.sliced_wasserstein_distance(lab_of(picture)[:, 1:], lab_of(reference)[:, 1:], seed=0)

    result = transfer_color(image, reference, **options)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert gap(result) < 0.3 * gap(image)
    assert ot.wasserstein_1d(lab_of(result)[:, 0], lab_of(reference)[:, 0]) < 2


def test_the_papers_mode_cannot_be_told_from_its_exact_plan():
    by_hot, exact = (transfer_color(CAT, COFFEE, "paper", method=method) for method in ("hot", "exact"))
    assert np.linalg.norm(lab_of(by_hot) - lab_of(exact), axis=1).mean() < 1


@SMOOTH_MODES
def test_an_image_is_its_own_result(mode):
    np.testing.assert_array_equal(transfer_color(COFFEE, COFFEE[::-1], mode), COFFEE)


def test_the_joint_mode_gives_shadows_and_lights_their_own_colours():
    ramp = np.linspace(0.2, 0.8, 200)[None, :, None] * np.ones(3)
    split_toned = color.lab2rgb(color.rgb2lab(ramp) + np.linspace([0, 0, -20], [0, 0, 20], 200))
    errors = [
        np.abs(lab_of(transfer_color(ramp, split_toned, mode)) - lab_of(split_toned)).mean(axis=0)[2]
        for mode in ("joint", "grid")
    ]
    assert errors[0] < 1 < 9 < errors[1]


@SMOOTH_MODES
def test_a_large_black_area_stays_black_and_neutral(mode):
    astronaut = data.astronaut()[::5, ::5]
    blacks = lab_of(transfer_color(astronaut, ROCKET, **MODES[mode]))[astronaut.max(axis=2).ravel() == 0]
    assert len(blacks) > 1000
    assert np.abs(blacks).max() < 4


@SMOOTH_MODES
def test_keep_lightness_changes_only_the_colours(mode):
    before, after = lab_of(CAT), lab_of(transfer_color(CAT / 255, ROCKET, keep_lightness=True, **MODES[mode]))
    np.testing.assert_allclose(after[:, 0], before[:, 0], atol=0.02)
    assert after[:, 2].mean() < 0 < before[:, 2].mean()


@SMOOTH_MODES
def test_no_more_pixels_clip_than_in_the_reference(mode):
    def clipped(image):
        return np.isin(image, (0, 255)).any(axis=2).mean()

    assert clipped(transfer_color(CAT, COFFEE, **MODES[mode])) <= clipped(COFFEE)


@pytest.mark.parametrize("room", [0.0, 0.1])
@pytest.mark.parametrize("keep_lightness", [False, True])
def test_colours_come_into_gamut_with_their_hue(room, keep_lightness):
    wild = np.random.default_rng(0).uniform([5, -110, -110], [95, 110, 110], (3000, 3)).T.astype(np.float32)
    inside = gamut.into_gamut(wild, room, keep_lightness)
    rgb = lab.to_rgb(inside)
    shown = color.rgb2lab(rgb.T.astype(float)).T
    np.testing.assert_allclose(shown, inside, atol=0.1)
    assert np.abs(np.angle((shown[1] + 1j * shown[2]) / (wild[1] + 1j * wild[2]), deg=True)).max() < 0.5
    assert (inside[0] == wild[0]).all() == keep_lightness
    assert np.isin(np.rint(255 * rgb), (0, 255)).any() == (room == 0)
    pale = wild * np.float32([[0.3], [0.1], [0.1]]) + np.float32([[35], [0], [0]])
    np.testing.assert_array_equal(gamut.into_gamut(pale, room, keep_lightness), pale)


@pytest.mark.parametrize("shape", [(7,), (4, 5), (3, 2, 4)])
def test_a_field_interpolates_as_scipy_does(shape):
    axes, channels = tuple(2.5 * np.arange(size) - size for size in shape), len(shape)
    slope, offsets = RNG.normal(size=(channels, channels)), RNG.normal(size=(*shape, channels))
    colors = RNG.uniform(-9, 9, (channels, 200)).astype(np.float32)
    nearest = np.clip(colors.T, [axis[0] for axis in axes], [axis[-1] for axis in axes])
    expected = slope @ colors + RegularGridInterpolator(axes, offsets)(nearest).T
    field = fields.SmoothField(axes, slope, offsets.reshape(-1, channels))
    np.testing.assert_allclose(field(colors), expected, atol=1e-4)


def test_gradients_show_no_bands_even_under_a_two_tone_reference():
    ramp = np.linspace([40, 70, 150], [230, 200, 120], 1000)[None] / 255
    reference = np.array([[[200, 30, 30], [240, 240, 90]]], np.uint8)

    def steepest(image):
        return np.linalg.norm(np.diff(lab_of(image), axis=0), axis=1).max()

    assert steepest(transfer_color(ramp, reference, bins=48)) < 6 * steepest(ramp)
    assert steepest(transfer_color(ramp, reference, "paper", bins=12)) > 100 * steepest(ramp)


@EVERY_MODE
def test_flat_and_two_tone_images(options):
    two_tone = np.array([[0, 255]], np.uint8)
    result = transfer_color(CAT / 255, two_tone, **options)
    assert 0 <= result.min() < 0.1 < 0.9 < result.max() <= 1
    assert np.ptp(result, axis=2).max() < 1e-3
    flat = np.full((2, 2, 3), [30, 90, 160], np.uint8)
    for image in (CAT, flat // 2, two_tone):
        assert (transfer_color(image, flat, **options) == flat[0, 0]).all()


@EVERY_MODE
def test_transparent_pixels_give_no_colour_and_alpha_is_kept(options):
    reference = np.array([[[255, 0, 0, 255], [0, 255, 0, 0]]], np.uint8)
    image = np.dstack([CAT, RNG.integers(0, 256, CAT.shape[:2], dtype=np.uint8)])
    result = transfer_color(image, reference, **options)
    assert (result[..., :3] == [255, 0, 0]).all()
    np.testing.assert_array_equal(result[..., 3], image[..., 3])


def test_depth_is_kept_and_inputs_are_untouched():
    deep = (CAT * np.uint16(256) + RNG.integers(0, 256, CAT.shape, dtype=np.uint16))[::-1, ::2]
    deep.flags.writeable = False
    result = transfer_color(deep, COFFEE, bins=32)
    assert result.dtype == np.uint16
    assert len(np.unique(result)) > 2000
    floats = transfer_color(deep / 65535, COFFEE / 255, bins=32)
    assert floats.dtype == np.float64
    assert np.abs(floats - result / 65535).mean() < 1e-3


def test_strength_moves_colours_along_straight_lines_in_lab():
    soft = CAT / 510 + 0.25
    colors = fit_color_map(soft, ROCKET / 510 + 0.25, bins=32)
    np.testing.assert_array_equal(colors.apply(soft, 0), soft)
    expected = 0.7 * lab_of(soft) + 0.3 * lab_of(colors.apply(soft))
    np.testing.assert_allclose(lab_of(colors.apply(soft, 0.3)), expected, atol=0.02)


@pytest.mark.parametrize("white", [True, 1, 1.0, np.uint8(255)])
def test_a_mask_selects_what_is_fitted_and_what_changes(white):
    mask = np.zeros(CAT.shape[:2], np.asarray(white).dtype)
    np.testing.assert_array_equal(transfer_color(CAT, ROCKET, mask=mask), CAT)
    mask[:20] = white
    result = transfer_color(CAT, ROCKET, mask=mask, bins=16)
    np.testing.assert_array_equal(result[20:], CAT[20:])
    np.testing.assert_array_equal(result[:20], transfer_color(CAT[:20], ROCKET, bins=16))


def test_sampling_is_not_fooled_by_stripes(monkeypatch):
    monkeypatch.setattr(pixels, "MOST_SAMPLES", 2000)
    stripes = np.tile(np.array([0, 255], np.uint8), (100, 100))
    assert palette(stripes).lab[0].mean() == pytest.approx(50, abs=4)


def test_the_cube_gives_the_same_picture_in_pillow(tmp_path):
    colors = fit_color_map(CAT, ROCKET, bins=48)
    colors.save_cube(tmp_path / "look.cube", strength=0.8)
    lines = (tmp_path / "look.cube").read_text().splitlines()
    assert lines[1] == "LUT_3D_SIZE 33"
    graded = Image.fromarray(CAT).filter(ImageFilter.Color3DLUT(33, np.loadtxt(lines[4:]).ravel().tolist()))
    assert np.abs(np.asarray(graded, float) - colors.apply(CAT, 0.8)).mean() < 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"image": CAT * 1.0}, "image has floats from"),
        ({"image": CAT * np.nan}, "image has a NaN"),
        ({"image": CAT.astype(int)}, "image must be uint8"),
        ({"reference": np.moveaxis(CAT, 2, 0)}, "reference must have shape"),
        ({"reference": np.zeros((2, 2, 4))}, "fully transparent"),
        ({"mask": np.ones((2, 2))}, "mask has shape"),
        ({"strength": 1.5}, "strength"),
        ({"mode": "fast"}, "mode"),
        ({"bins": 1}, "bins"),
        ({"bins": 200, "mode": "joint"}, "2 to 128 in mode 'joint'"),
        ({"keep_lightness": "no"}, "keep_lightness"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    with pytest.raises(InputError, match=cause):
        transfer_color(**{"image": CAT, "reference": COFFEE, **change})


def test_a_failed_solve_gives_no_picture():
    with pytest.raises(NotConverged):
        transfer_color(CAT, COFFEE, "paper", bins=8, max_iter=1)
