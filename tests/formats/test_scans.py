import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from support import TWO_PHASES

import fe2frac
from fe2frac.formats.scans.images import read_image
from fe2frac.micro.rig.rig import rig_cell

VOLUME = 255 * np.random.default_rng(0).integers(0, 2, (7, 6, 11)).astype(np.uint8)
PAGES = np.ascontiguousarray(VOLUME.T[:, ::-1])
PHASES = {0: "matrix", 255: "inclusion"}


def case(path, phases=PHASES, **keys):
    return fe2frac.Case(rve={"image": path, "phases": phases, **keys}, materials=TWO_PHASES)


def read(path, phases=PHASES, **keys):
    """The values [x, y, z] that the grid has, and its size."""
    grid = read_image(case(path, phases, **keys).rve, TWO_PHASES).grid()
    values = np.zeros(len(grid.cells), int)
    for name, cells in grid.regions.items():
        values[cells] = int(name.replace("#", "0x"), 0)
    return values.reshape([len(np.unique(x)) - 1 for x in grid.points.T]), grid.points.max(axis=0)


def same(path, expected, **keys):
    np.testing.assert_array_equal(read(path, **keys)[0], expected, strict=False)


def stack(path, pages=PAGES, **options):
    first, *others = map(Image.fromarray, pages)
    first.save(path, save_all=True, append_images=others, **options)


def write(kind, folder):
    """The volume in one container: its path, and the keys that it needs."""
    path, keys = folder / f"scan.{kind.split()[0]}", {}
    if kind.startswith("slices"):
        path.mkdir()
        for z, page in enumerate(PAGES):
            Image.fromarray(page).save(path / f"s{z}.{kind.split()[1]}")
    elif kind.startswith("h5"):
        with h5py.File(path, "w") as file:
            file["note"] = [1, 2]
            if kind == "h5 dream3d":
                file["a/cells/ids"] = VOLUME.T[..., None]
                file["a/cells/ids"].attrs["TupleDimensions"] = VOLUME.shape
                file["a/_SIMPL_GEOMETRY/SPACING"] = [1, 1, 1]
            elif kind == "h5 fans":
                file["ms"] = VOLUME.T
                file["ms"].attrs["permute_order"] = "zyx"
            else:
                file["a/b"], keys = VOLUME, {"axes": "xyz"}
    elif kind.startswith("vti"):
        import pyvista

        points = kind == "vti points"
        image = pyvista.ImageData(dimensions=np.add(VOLUME.shape, not points), spacing=[1 / 7] * 3)
        (image.point_data if points else image.cell_data)["material"] = VOLUME.ravel("F")
        image.save(path)
    elif kind == "raw":
        path = folder / "scan_7x6x11.raw"
        VOLUME.T.tofile(path)
    elif kind == "raw keys":
        VOLUME.astype(">u2").tofile(path)
        keys = {"cells": VOLUME.shape, "dtype": ">u2", "axes": "xyz"}
    elif kind == "tif lzw":
        stack(path, compression="tiff_lzw")
    elif kind == "tif appended":
        for page in PAGES:
            tifffile.imwrite(path, page, append=True)
        tifffile.imwrite(path, PAGES[0, :2, :2], append=True, subfiletype=1)
    elif kind == "tif imagej":
        tifffile.imwrite(path, PAGES, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    elif kind == "tif rgb":
        stack(path, np.stack([PAGES] * 3, axis=-1))
    else:
        tifffile.imwrite(path, PAGES.astype(">u2") * 257, compression="zlib")
    return path, keys


KINDS = [
    *("slices png", "slices tif", "h5", "h5 fans", "h5 dream3d", "vti", "vti points", "raw"),
    *("raw keys", "tif", "tif lzw", "tif appended", "tif imagej", "tif rgb"),
]


@pytest.mark.parametrize("kind", KINDS)
def test_all_containers_give_the_same_cell(kind, tmp_path, caplog):
    path, keys = write(kind, tmp_path)
    values, size = read(path, **keys)
    assert (values == VOLUME).all()
    assert size == pytest.approx([1, 6 / 7, 11 / 7])
    assert not caplog.text


@pytest.mark.parametrize("kind", ["h5", "vti", "raw", "tif", "tif lzw", "tif imagej", "tif rgb"])
def test_a_file_that_is_cut_short_is_refused(kind, tmp_path, capfd):
    path, keys = write(kind, tmp_path)
    content = path.read_bytes()
    for share in (0.3, 0.9) if kind == "vti" else (0.02, 0.3, 0.6, 0.9):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(fe2frac.InputError, match=path.name):
            read(path, **keys)
    assert "ERR" not in capfd.readouterr().err


def test_a_choice_of_arrays_is_left_to_the_user(tmp_path):
    path, _ = write("h5", tmp_path)
    with h5py.File(path, "a") as file:
        file["a/other"] = 255 - VOLUME.T
    with pytest.raises(fe2frac.InputError, match="`dataset`: a/b, a/other"):
        read(path)
    same(path, 255 - VOLUME, dataset="other", axes="zyx")
    with pytest.raises(fe2frac.InputError, match="`channel` does not apply"):
        read(path, channel=0)
    VOLUME.tofile(tmp_path / "bare.raw")
    with pytest.raises(fe2frac.InputError, match=r"cells = \[nx"):
        read(tmp_path / "bare.raw")


def test_odd_slices_are_reported(tmp_path, caplog):
    folder, _ = write("slices png", tmp_path)
    (folder / "s4.png").unlink()
    same(folder, np.delete(VOLUME, 4, axis=2))
    assert "s5.png follows s3.png" in caplog.text
    Image.fromarray(PAGES[0, :3]).save(folder / "s4.png")
    with pytest.raises(fe2frac.InputError, match=r"s4\.png: it has \(7, 3\) pixels"):
        read(folder)
    (folder / "s4.png").rename(folder / "preview.png")
    with pytest.raises(fe2frac.InputError, match="not of one series"):
        read(folder)


@pytest.mark.parametrize("kind", ["white is zero", "lzw", "palette", "16 bits"])
def test_an_inverted_table_does_not_swap_the_phases(kind, tmp_path, caplog):
    path = tmp_path / "a.tif"
    if kind == "lzw":  # Pillow stores the inverse of what it is given
        stack(path, 255 - PAGES, compression="tiff_lzw", tiffinfo={262: 0})
    elif kind == "palette":
        table = np.tile(257 * np.arange(256, dtype=np.uint16)[::-1], (3, 1))
        tifffile.imwrite(path, PAGES, photometric="palette", colormap=table)
    else:
        pages = PAGES.astype(np.uint16 if kind == "16 bits" else np.uint8)
        tifffile.imwrite(path, pages, photometric="miniswhite")
    same(path, VOLUME)
    assert "inverted" in caplog.text


@pytest.mark.parametrize("compression", [None, "group4"])
def test_one_bit_is_used_as_seen(compression, tmp_path):
    stack(tmp_path / "a.tif", PAGES > 0, compression=compression, tiffinfo={262: 0})
    same(tmp_path / "a.tif", VOLUME)


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation(orientation, compression, tmp_path):
    image = Image.fromarray(PAGES[0])
    image.save(tmp_path / "a.tif", compression=compression, tiffinfo={274: orientation})
    image.getexif()[274] = orientation
    same(tmp_path / "a.tif", np.asarray(ImageOps.exif_transpose(image))[::-1].T)


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32, np.float32])
def test_signed_values(dtype, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.where(PAGES, 5, -3).astype(dtype))
    cell = rig_cell(case(tmp_path / "a.tif", {"-3": "matrix", 5: "inclusion"}))
    assert (cell.phase == (VOLUME > 0).ravel()).all()


def test_channels_are_not_layers(tmp_path, caplog):
    path, both = tmp_path / "a.tif", np.stack([255 - PAGES, PAGES], axis=1)
    for pages, options in (
        (both, {"imagej": True, "metadata": {"axes": "ZCYX"}}),
        (both.swapaxes(0, 1), {"ome": True, "metadata": {"axes": "CZYX"}}),
        (np.moveaxis(both, 1, 3), {"planarconfig": "contig", "extrasamples": [0]}),
    ):
        tifffile.imwrite(path, pages, photometric="minisblack", **options)
        with pytest.raises(fe2frac.InputError, match="2 channels"):
            read(path)
        same(path, VOLUME, channel=1)
    assert not caplog.text
    tifffile.imwrite(path, both[0], imagej=True)
    same(path, VOLUME[..., 0], channel=1)
    read(path)
    assert "marked as channels" in caplog.text


def test_voxel_spacing(tmp_path, caplog):
    path = tmp_path / "a.tif"
    imagej = {"axes": "ZYX", "spacing": 1.5, "unit": "um"}
    ome = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 1500}
    for options in (
        {"imagej": True, "resolution": (2, 4), "metadata": imagej},
        {"ome": True, "metadata": ome | {"PhysicalSizeZUnit": "nm"}},
    ):
        tifffile.imwrite(path, PAGES, **options)
        assert read(path, size=7)[1] == pytest.approx([7, 3, 33])
        assert read(path, size=[1, 2, 3])[1] == pytest.approx([1, 2, 3])
    assert "0.5 × 0.25 × 1.5" in caplog.text
    assert "overrides" in caplog.text


def test_grey_levels_need_a_threshold(tmp_path, caplog):
    disc = np.hypot(*np.mgrid[-12:12, -12:12]) < 6.8
    path = tmp_path / "a.jpg"
    Image.fromarray(255 * disc.astype(np.uint8)).save(path, quality=90)
    with pytest.raises(fe2frac.InputError, match="not segmented: set threshold"):
        rig_cell(case(path))
    cell = rig_cell(case(path, {0: "matrix", 1: "inclusion"}, threshold=[128]))
    assert cell.fractions[1] == pytest.approx(disc.mean())
    assert not caplog.text
    rig_cell(case(path, {0: "matrix", "*": "inclusion"}))
    assert "not segmented" in caplog.text

    np.save(tmp_path / "a.npy", [[-0.5, 0.25], [0.3, 0.75]])
    same(tmp_path / "a.npy", [[0, 1], [1, 2]], threshold=[0.25, 0.75])
    with pytest.raises(fe2frac.InputError, match="threshold: the levels must ascend"):
        case(path, threshold=[2, 1])


def test_patterns_name_many_grains(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(900).reshape(30, 30))
    phases = {"*": "matrix", "1?": "inclusion", 12: "matrix", 899: "inclusion"}
    cell = rig_cell(case(tmp_path / "a.npy", phases))
    assert np.flatnonzero(cell.phase).tolist() == [10, 11, *range(13, 20), 899]
    with pytest.raises(fe2frac.InputError, match="'1' fits two patterns"):
        rig_cell(case(tmp_path / "a.npy", {"1*": "matrix", "*1": "inclusion"}))


def test_a_pattern_does_not_hide_palette_indices(tmp_path):
    image = Image.fromarray(PAGES[0] // 255, "P")
    image.putpalette([255, 0, 0, 0, 0, 255])
    for name in ("a.png", "a.tif"):
        image.save(tmp_path / name)
        same(tmp_path / name, VOLUME[..., 0] // 255, phases={1: "inclusion", "*": "matrix"})
        same(tmp_path / name, np.where(VOLUME[..., 0], 0xFF, 0xFF0000), phases={"#*": "matrix"})
