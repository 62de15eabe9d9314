"""What a scan says of itself: its axes, its spacing, its byte order and its depth."""

import gzip
import json
import struct

import h5py
import imagecodecs
import numpy as np
import pytest
import scipy
import tifffile
from test_scans import read

import fe2frac

VOLUME = (100 * np.arange(60).reshape(4, 3, 5) - 1000).astype(np.int16)
SPACING = np.array([0.5, 0.25, 2.0])
ALL = {"*": "matrix"}


def assert_read(path, expected=VOLUME, spacing=SPACING, **keys):
    values, size = read(path, ALL, size=expected.shape[0] * spacing[0], **keys)
    np.testing.assert_array_equal(values, expected)
    assert size == pytest.approx(np.multiply(spacing, expected.shape))


def test_each_programs_hdf5(tmp_path, caplog):
    path, cubes = tmp_path / "a.h5", [1, 1, 1]
    tags = json.dumps({"axes": [{"key": key} for key in "tyzxc"]})
    with h5py.File(path, "w") as file:
        file["ilastik"] = VOLUME.transpose(1, 2, 0)[None, ..., None]
        file["ilastik"].attrs["axistags"] = tags
        file["labelled"] = file["imagej"] = VOLUME.T
        for dimension, label in zip(file["labelled"].dims, "zyx", strict=True):
            dimension.label = label
        file["imagej"].attrs["element_size_um"] = SPACING[::-1]
        file["itk/VoxelData"], file["itk/Spacing"] = VOLUME.T, SPACING
        file["itk/Directions"] = np.eye(3)
        for name in ("nx", "simpl"):
            file[f"{name}/cells/ids"] = VOLUME.T[..., None]
            file[f"{name}/cells/ids"].attrs["TupleDimensions"] = VOLUME.shape
        file["nx"].attrs["_SPACING"] = file["simpl/_SIMPL_GEOMETRY/SPACING"] = SPACING
        file["fans/ms"], file["plain"] = VOLUME.T, VOLUME
        file["plain"].attrs["voxel_size"] = SPACING
    for name in ("imagej", "VoxelData", "nx/cells/ids", "simpl/cells/ids"):
        assert_read(path, dataset=name)
    for name in ("ilastik", "labelled"):
        assert_read(path, spacing=cubes, dataset=name)
    assert all("keeps these proportions" in line for line in caplog.messages)
    for name in ("ms", "plain"):
        assert_read(path, spacing=cubes, dataset=name)
    for words in ("[z, y, x], as FANS", "[x, y, z], as for a NumPy", "voxel_size = [0.5, 0.25"):
        assert words in caplog.text


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab(version, tmp_path, caplog):
    path = tmp_path / "a.mat"
    if version == 5:
        scipy.io.savemat(path, {"labels": VOLUME, "step": [1, 2, 3], "name": "a"})
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            file["labels"], file["step"] = VOLUME.T, [[1], [2], [3]]
            file["labels"].attrs["MATLAB_class"] = file["step"].attrs["MATLAB_class"] = "int16"
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_read(path, VOLUME.T, [1, 1, 1], axes="zyx")
    assert not caplog.text
    assert_read(path, VOLUME, [1, 1, 1])
    assert "does not say which index is x" in caplog.text


def nifti(stored, slope, intercept):
    header = bytearray(352)
    struct.pack_into(">i", header, 0, 348)
    struct.pack_into(">8h", header, 40, 3, *stored.shape, 1, 1, 1, 1)
    struct.pack_into(">3h11f", header, 70, 4, 16, 0, 1, *SPACING, 0, 0, 0, 0, 352, slope, intercept)
    header[344:347] = b"n+1"
    return bytes(header) + stored.astype(">i2").tobytes("F")


BYTES = VOLUME.astype(">i2").tobytes("F")
STORED = VOLUME[:, ::-1].swapaxes(0, 1).astype(">i2").tobytes("F")  # along -y, x and z
FILES = {
    "a.mha": b"ObjectType = Image\nNDims = 3\nBinaryData = True\nBinaryDataByteOrderMSB = True\n"
    b"TransformMatrix = 0 -1 0 1 0 0 0 0 1\nElementSpacing = 0.25 0.5 2\nDimSize = 3 4 5\n"
    b"ElementType = MET_SHORT\nElementDataFile = LOCAL\n" + STORED,
    "a.nrrd": b"NRRD0004\ntype: short\ndimension: 3\nsizes: 3 4 5\nendian: big\nencoding: gzip\n"
    b"space directions: (0,-0.25,0) (0.5,0,0) (0,0,2)\n\n" + gzip.compress(STORED),
    "b.nrrd": b"NRRD0004\ntype: int16\ndimension: 3\nsizes: 4 3 5\nendian: big\nencoding: raw\n"
    b"spacings: 0.5 0.25 2\n\n" + BYTES,
    "a.nii": nifti(VOLUME // 100 + 10, 100, -1000),
    "a.vtk": b"# vtk DataFile Version 4.5\na\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS 5 4 6\n"
    b"ORIGIN 0 0 0\nSPACING 0.5 0.25 2\nCELL_DATA 60\nSCALARS phase short\nLOOKUP_TABLE default\n"
    + BYTES,
}


@pytest.mark.parametrize("name", FILES)
def test_files_with_a_header(name, tmp_path, caplog):
    (tmp_path / name).write_bytes(FILES[name])
    assert_read(tmp_path / name)
    assert ("run along −y, x, z" in caplog.text) == (name in ("a.mha", "a.nrrd"))
    (tmp_path / name).write_bytes(FILES[name][:-20])
    with pytest.raises(fe2frac.InputError, match="cut short"):
        read(tmp_path / name)


def dicom(z, syntax=b"1.2.840.10008.1.2.1\0"):
    """A slice of unsigned values above 32,767, whose position is not in the order of its name."""

    def element(group, number, kind, value):
        value = struct.pack("<H", value) if kind == b"US" else value + b" " * (len(value) % 2)
        length = struct.pack("<xxI" if kind == b"OW" else "<H", len(value))
        return struct.pack("<HH", group, number) + kind + length + value

    numbers = {0x2: 1, 0x10: 3, 0x11: 4, 0x100: 16, 0x103: 0}
    texts = {0x30: b"0.25\\0.5", 0x1052: b"-40000", 0x1053: b"1"}
    rows = [(2, 0x10, b"UI", syntax), (0x18, 0x50, b"DS", b"3")]
    rows += [(0x20, 0x32, b"DS", b"0\\0\\%d" % (2 * z)), (0x20, 0x37, b"DS", b"1\\0\\0\\0\\1\\0")]
    rows += [(0x28, key, b"US", value) for key, value in numbers.items()]
    rows += [(0x28, key, b"DS", value) for key, value in texts.items()]
    rows += [(0x7FE0, 0x10, b"OW", (VOLUME[..., z] + np.int32(40000)).astype("<u2").tobytes("F"))]
    return bytes(128) + b"DICM" + b"".join(element(*row) for row in sorted(rows))


def test_a_dicom_series(tmp_path, caplog):
    for z in range(5):
        (tmp_path / f"IM{3 * z % 5}").write_bytes(dicom(z))
    assert_read(tmp_path)
    assert "apart" not in caplog.text
    (tmp_path / "IM1").unlink()
    assert_read(tmp_path, np.delete(VOLUME, 2, axis=2))
    assert "from 2 to 4 mm apart" in caplog.text
    for content, words in (
        (dicom(0), "one series"),
        (dicom(2, b"1.2.840.10008.1.2.4.70"), "IM1: its pixels are missing, damaged"),
        (dicom(2, b"1.2.840.10008.1.2.4.100\0"), "MPEG2.*is not supported"),
    ):
        (tmp_path / "IM1").write_bytes(content)
        with pytest.raises(fe2frac.InputError, match=words):
            read(tmp_path)


@pytest.mark.parametrize("dtype", ["i2", "i4", "f4"])
@pytest.mark.parametrize("compression", ["lzw", "packbits", "zstd"])
def test_a_compressed_big_endian_tiff(dtype, compression, tmp_path):
    pages = VOLUME.T[:, ::-1].astype(dtype)
    options = {"byteorder": ">", "compression": compression, "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "a.tif", pages, **options)
    assert_read(tmp_path / "a.tif", spacing=[1, 1, 1])


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_colours_keep_16_bits(name, tmp_path):
    grey, path = (VOLUME[..., 0] + 1000).astype(np.uint16), tmp_path / name
    for colours, keys in (([grey] * 3, {}), ([0 * grey, grey, 7 * grey], {"channel": 1})):
        page = np.dstack([each.T[::-1] for each in colours]).copy()
        if name == "a.png":
            path.write_bytes(imagecodecs.png_encode(page))
        else:
            tifffile.imwrite(path, page, photometric="rgb", compression="lzw")
        assert_read(path, grey, [1, 1], **keys)


def test_imagej_leaves_out_a_spacing_of_1(tmp_path, caplog):
    options = {"imagej": True, "resolution": (2, 4), "metadata": {"axes": "ZYX", "unit": "micron"}}
    tifffile.imwrite(tmp_path / "a.tif", VOLUME.T[:, ::-1].astype("f4"), **options)
    assert_read(tmp_path / "a.tif", spacing=[0.5, 0.25, 1])
    assert "to ImageJ means 1 micron" in caplog.text
