import io
import os
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from hot import InputError, ProblemTooLarge
from hot.io import Picture, read_grid, read_image, read_pair, resize
from hot.io.encode import in_profile, write_image

RNG = np.random.default_rng(0)
RGB = RNG.integers(0, 256, (6, 9, 3), dtype=np.uint8)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("suffix", [".png", ".tif", ".pgm"])
def test_sixteen_bit_grey_keeps_its_mass_ratio(tmp_path, suffix):
    path = tmp_path / f"image é{suffix}"
    Image.fromarray(np.array([[256, 65535]], np.uint16)).save(path)
    assert read_grid(path).tolist() == [[256, 65535]]


def test_sixteen_bit_colour_is_not_cut_to_eight(tmp_path):
    pixels = RNG.integers(0, 65536, (4, 5, 3), dtype=np.uint16)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    planes = np.moveaxis(pixels, 2, 0)
    tifffile.imwrite(
        tmp_path / "a.tif",
        planes,
        photometric="rgb",
        planarconfig="separate",
        byteorder=">",
        compression="lzw",
    )
    for name in ("a.png", "a.tif"):
        np.testing.assert_array_equal(read_image(tmp_path / name).pixels, pixels, strict=True)


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [(mode, suffix) for mode in ("1", "L", "LA", "P", "RGB", "RGBA") for suffix in (".png", ".tif")]
    + [("L", ".jpg"), ("RGB", ".jpg"), ("CMYK", ".jpg"), ("CMYK", ".tif"), ("YCbCr", ".tif")]
    + [("P", ".gif"), ("RGB", ".bmp"), ("RGBA", ".webp")],
)
def test_mass_is_pillows_grey_times_opacity(tmp_path, mode, suffix):
    path = tmp_path / f"a{suffix}"
    image = Image.fromarray(np.dstack([RGB, RGB[::-1, :, 0]]) if "A" in mode else RGB)
    image.convert(mode).save(path)
    with Image.open(path) as saved:
        grey, alpha = np.moveaxis(np.asarray(saved.convert("RGBA").convert("LA"), float), 2, 0)
    np.testing.assert_allclose(read_grid(path), grey * alpha / 255, atol=0.51)
    np.testing.assert_allclose(read_grid(path, invert=True), (255 - grey) * alpha / 255, atol=0.51)


@pytest.mark.parametrize(("mode", "clear"), [("P", 1), ("L", 200), ("RGB", (200, 200, 200))])
def test_a_transparent_colour_has_no_mass(tmp_path, mode, clear):
    image = Image.fromarray(np.array([[0, 1]], np.uint8))
    image.putpalette([50] * 3 + [200] * 3)
    image.convert(mode).save(tmp_path / "a.png", transparency=clear)
    assert read_grid(tmp_path / "a.png").tolist() == [[50, 0]]


def test_tiff_conventions(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.array([[1e-30, 2.5e7]]))
    assert read_grid(path).tolist() == [[1e-30, 2.5e7]]
    tifffile.imwrite(path, np.array([[0, 200]], np.uint8), photometric="miniswhite")
    assert read_grid(path).tolist() == [[255, 55]]
    premultiplied = np.array([[[20, 20, 20, 51], [9, 9, 9, 255]]], np.uint8)
    tifffile.imwrite(path, premultiplied, photometric="rgb", extrasamples=["assocalpha"])
    np.testing.assert_allclose(read_grid(path), [[20, 9]])


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("mode", "suffix"), [("RGB", ".jpg"), ("RGB", ".png"), ("RGB", ".tif"), ("CMYK", ".tif")]
)
def test_an_image_is_read_upright(tmp_path, orientation, mode, suffix):
    image, exif = Image.fromarray(RGB[:2, :3]).convert(mode), Image.Exif()
    exif[274] = orientation
    image.save(tmp_path / f"plain{suffix}")
    image.save(tmp_path / f"turned{suffix}", exif=exif)
    expected = Image.fromarray(read_image(tmp_path / f"plain{suffix}").pixels)
    expected.getexif()[274] = orientation
    turned = read_image(tmp_path / f"turned{suffix}")
    np.testing.assert_array_equal(turned.pixels, ImageOps.exif_transpose(expected))
    assert turned.exif is None


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".npy", ".gif", ".bmp"])
@pytest.mark.parametrize("kept", [0.001, 0.01, 0.5, 0.95])
def test_a_truncated_file_is_refused(tmp_path, suffix, kept):
    path, pixels = tmp_path / f"cut{suffix}", RNG.integers(0, 256, (64, 64), dtype=np.uint8)
    np.save(path, pixels) if suffix == ".npy" else Image.fromarray(pixels).save(path)
    os.truncate(path, int(kept * path.stat().st_size))
    with pytest.raises(InputError, match="cut.*(truncated|damaged)"):
        read_grid(path)


def png_that_claims(side):
    file = io.BytesIO()
    Image.new("L", (1, 1), 9).save(file, "PNG")
    content = file.getvalue()
    header = b"IHDR" + struct.pack(">II", side, side) + content[24:29]
    return content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]


def test_sizes_are_refused_from_the_header(tmp_path):
    path = tmp_path / "bomb"
    for side in (12_000, 100_000):
        path.write_bytes(png_that_claims(side))
        with pytest.raises(ProblemTooLarge, match="limit of 120,000,000 pixels"):
            read_grid(path)
    path.write_bytes(png_that_claims(5000))
    with pytest.raises(ProblemTooLarge, match="--res"):
        read_pair(path, path)
    with pytest.raises(InputError, match="truncated or damaged"):
        read_grid(path)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
        )
    with pytest.raises(ProblemTooLarge):
        read_grid(path)
    tifffile.imwrite(path, np.ones((2, 2), np.uint8))
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name in ("ImageWidth", "ImageLength"):
            tiff.pages.first.tags[name].overwrite(60_000)
    with pytest.raises(ProblemTooLarge):
        read_grid(path)


def test_several_frames_are_not_taken_for_one(tmp_path):
    frames = [Image.fromarray(RGB), Image.fromarray(RGB[::-1])]
    for name, cause in (("a.tif", "stack"), ("a.gif", "animation"), ("a.png", "animation")):
        frames[0].save(tmp_path / name, save_all=True, append_images=frames[1:])
        with pytest.raises(InputError, match=cause):
            read_grid(tmp_path / name)


def test_npy_arrays(tmp_path):
    path, grid = tmp_path / "a.npy", np.arange(6).reshape(2, 3)
    for array in (grid, np.asfortranarray(grid), grid.astype(">f4"), grid > 2, grid[1]):
        np.save(path, array)
        np.testing.assert_array_equal(read_grid(path), np.atleast_2d(array).astype(float), strict=True)
    for array, cause in (
        (grid.astype(object), "object"),
        (grid + 1j, "complex"),
        (RGB, "2D slice"),
        (grid - 1, "negative"),
        (grid * np.nan, "NaN"),
        (grid[:0], "shape"),
    ):
        np.save(path, array)
        with pytest.raises(InputError, match=f"a.npy: .*{cause}"):
            read_grid(path)


def test_a_pipe_is_read():
    reader, writer = os.pipe()
    os.write(writer, b"3 4\n5 6\n")
    os.close(writer)
    assert read_grid(f"/dev/fd/{reader}").tolist() == [[3, 4], [5, 6]]
    os.close(reader)


def test_resizing_matches_the_common_refinement():
    for _ in range(40):
        m, n, rows, columns = RNG.integers(1, 12, 4)
        grid = RNG.random((m, n)) * (RNG.random((m, n)) < 0.5)
        fine = np.kron(grid, np.ones((rows, columns))) / (rows * columns)
        expected = fine.reshape(rows, m, columns, n).sum(axis=(1, 3))
        np.testing.assert_allclose(resize(grid, (rows, columns)), expected, rtol=1e-13)


@pytest.mark.parametrize("shape", [0, -2, 2.5, (1, 2, 3), "64", True, 10**6])
def test_a_bad_size_is_refused(shape):
    with pytest.raises(InputError):
        resize(np.ones((2, 2)), shape)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("dtype", "suffix"), [("u1", ".png"), ("u2", ".png"), ("u2", ".TIF"), ("f4", ".tif"), ("f8", ".npy")]
)
def test_written_pixels_come_back(tmp_path, channels, dtype, suffix):
    pixels = (RNG.random((3, 4, channels)) * {"u1": 255, "u2": 65535}.get(dtype, 1)).astype(dtype)
    write_image(tmp_path / f"a{suffix}", Picture(pixels))
    np.testing.assert_array_equal(read_image(tmp_path / f"a{suffix}").pixels, pixels, strict=True)


def test_pixels_are_converted_between_profiles():
    # sRGB with its red and green primaries exchanged, under another name.
    swapped = SRGB.replace(b"rXYZ", b"????").replace(b"gXYZ", b"rXYZ").replace(b"????", b"gXYZ")
    swapped = swapped.replace("sRGB".encode("utf-16-be"), "sGRB".encode("utf-16-be"))
    np.testing.assert_allclose(in_profile(Picture(RGB, swapped), None), RGB[..., [1, 0, 2]], atol=1)
    assert in_profile(Picture(RGB, SRGB), None) is RGB
