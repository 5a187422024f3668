import itertools

import numpy as np
import pytest
from scipy.ndimage import binary_erosion

import hot
from hot.solution.warp import Warp, push


def block(shape, corner, side):
    masses = np.zeros(shape)
    masses[tuple(slice(start, start + side) for start in corner)] = 1
    return masses


@pytest.mark.parametrize(
    ("small", "large"),
    [
        (block((64, 64), (24, 24), 16), block((64, 64), (8, 8), 48)),
        (block((64, 70), (2, 5), 23), block((64, 70), (0, 9), 58)),
        (block((64, 64), (50, 1), 7), block((64, 64), (3, 3), 60)),
        (block((90,), (3,), 11), block((90,), (20,), 67)),
        (block((12, 12, 12), (0, 1, 2), 6), block((12, 12, 12), (1, 1, 1), 10)),
    ],
)
def test_the_inside_of_a_growing_square_is_flat(small, large):
    result = hot.solve_grid(small, large, ndim=small.ndim)
    for t in (0.2, 0.5, 0.85):
        frame = result.interpolate(t, smooth=True)
        side = (1 - t) * small.sum() ** (1 / small.ndim) + t * large.sum() ** (1 / small.ndim)
        density = frame * side**small.ndim
        inside = binary_erosion(density > 0.5, np.ones((3,) * small.ndim))
        assert inside.sum() >= (side - 4) ** small.ndim
        np.testing.assert_allclose(density[inside], 1, atol=0.03)


def test_a_tear_stays_empty_and_sharp():
    result = hot.solve_grid(
        block((16, 64), (0, 24), 16), np.repeat([[1, 0, 0, 0, 0, 0, 0, 1]] * 16, 8, axis=1)
    )
    expected = np.zeros((16, 64))
    expected[:, 12:20] = expected[:, 44:52] = 1 / 256
    np.testing.assert_allclose(result.interpolate(0.5, smooth=True), expected, atol=1e-12)


def test_a_narrow_tear_is_sharp_too():
    whole, halves = np.zeros((2, 40))
    whole[10:30] = halves[8:18] = halves[22:32] = 1
    frame = hot.solve_grid(whole, halves).interpolate(0.5, smooth=True)
    np.testing.assert_allclose(20 * frame[8:32], [0] + [1] * 10 + [0, 0] + [1] * 10 + [0], atol=1e-12)


def test_a_point_grows_into_the_shape_itself():
    shape = block((33, 33), (1, 1), 32) - block((33, 33), (9, 9), 16)
    frame = hot.solve_grid(block((33, 33), (0, 0), 1), shape).interpolate(0.5, smooth=True)
    np.testing.assert_allclose(frame[1:4, 1:16], 4 / shape.sum(), rtol=1e-6)
    assert frame[5:12, 5:12].max() < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_frames_keep_the_mass_meet_the_ends_and_follow_the_particles(seed):
    rng = np.random.default_rng(seed)
    shape = [(40,), (1, 30), (12, 17), (17, 12), (5, 4, 6), (14, 14)][seed]
    a, b = rng.random((2, *shape)) ** 3 * (rng.random((2, *shape)) < 0.7)
    axes = [rng.choice([-1, 1]) * rng.uniform(0.8, 1.2, size).cumsum() for size in shape]
    result = hot.solve_grid(a, b, axes=axes)
    for t, end in ((0, a), (1e-9, a), (1 - 1e-9, b), (1, b)):
        np.testing.assert_allclose(
            result.interpolate(t, smooth=True), end / end.sum(), atol=1e-14 if t in (0, 1) else 1e-7
        )
    frame = result.interpolate(0.4, smooth=True)
    assert frame.min() >= 0
    assert frame.sum() == pytest.approx(1)
    assert hot.solve_grid(frame, result.interpolate(0.4), axes=axes).value < 0.5**2 * len(shape)


def test_a_picture_meets_both_ends_and_blends_their_colours_at_full_brightness():
    small, large = block((40, 40), (2, 2), 10), block((40, 40), (8, 8), 30)
    ends = small[..., None] * [0.8, 0, 0], (large[..., None] * [0, 0, 204]).astype(np.uint8)
    morph = hot.solve_grid(small, large).morph
    np.testing.assert_allclose(morph.picture(0, *ends), ends[0], atol=1e-12)
    np.testing.assert_allclose(morph.picture(1, *ends), ends[1] / 255, atol=1e-12)
    middle = morph.picture(0.5, *ends)
    np.testing.assert_allclose(middle[6:24, 6:24], np.full((18, 18, 3), [0.4, 0, 0.4]), atol=0.012)
    assert middle[27:].max() == 0
    with pytest.raises(hot.InputError, match="target has"):
        morph.picture(0.5, ends[0], large)


def test_a_pushed_box_covers_what_many_points_in_it_do():
    shape, matrix, shift = (24, 24), np.array([[1.7, 0.6], [0.6, 0.9]]), np.array([2.3, 1.1])
    bins = np.flatnonzero(block(shape, (0, 0), 8))
    starts = np.stack(np.unravel_index(bins, shape), axis=1)
    masses = np.random.default_rng(0).uniform(0.5, 1, len(bins))
    warp = Warp.fit(shape, bins, starts @ matrix + shift, masses)
    np.testing.assert_allclose(warp.ends, starts @ matrix + shift, atol=1e-6)

    expected = np.zeros(shape)
    for offset in itertools.product((np.arange(40) - 19.5) / 40, repeat=2):
        np.add.at(expected, tuple(np.rint((starts + offset) @ matrix + shift).astype(int).T), masses / 1600)
    np.testing.assert_allclose(
        push(warp.ends, masses[:, None], shape, warp.links)[..., 0], expected, atol=0.03
    )


def test_a_partial_match_morphs_the_mass_that_moves():
    result = hot.solve_grid([3, 0, 0, 0, 0, 0, 1], [0, 0, 2, 0, 0, 0, 0], mass=2)
    np.testing.assert_allclose(result.interpolate(0.5, smooth=True), [0, 2, 0, 0, 0, 0, 0], atol=1e-12)
    assert not hot.solve_grid([1, 0], [0, 1], mass=0).interpolate(0.5, smooth=True).any()


def test_what_cannot_be_smooth_is_named():
    with pytest.raises(hot.InputError, match="from 0 to 1"):
        hot.solve_grid([1, 0], [0, 1]).interpolate(1.5, smooth=True)
    with pytest.raises(hot.InputError, match="one grid"):
        hot.solve_points([[0, 0]], [[1, 1]]).interpolate(0.5, smooth=True)
