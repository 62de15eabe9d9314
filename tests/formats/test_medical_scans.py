"""DICOM, NIfTI, NRRD and MetaImage as other programs write them, and the order of slices."""

import gzip
import itertools
import zlib
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image
from pydicom import uid
from test_scan_headers import ALL, BYTES, SPACING, VOLUME, assert_read
from test_scans import read

import fe2frac

FILES = Path(__file__).with_name("files")
SAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"


@pytest.mark.parametrize(
    ("name", "size", "words"),
    [
        ("dicom_bits_stored/scan", [0.4] * 3, ""),
        ("dicom_further_elements/scan", [0.4] * 3, ""),
        ("dicom_nested_tags/scan", [0.4] * 3, ""),
        ("dicom_no_orientation/scan", [0.4] * 3, "their names order them"),
        ("dicom_other_spacing_tags/scan", [0.4, 1.2], "0.1 × 0.3"),
        ("dicom_single_precision/scan", [0.4] * 3, ""),
        ("nifti_forms_disagree/cell.nii", [0.4] * 3, "disagrees with its qform"),
        ("nifti_sform_spacing/cell.nii", [0.4, 0.4, 1.6], "disagrees with its pixdim"),
        ("nrrd_axis_extents/cell.nrrd", [0.4, 0.4, 1.6], "0.1 × 0.1 × 0.4"),
        ("metaimage_long_types/cell.mha", [0.4] * 3, ""),
    ],
)
def test_odd_headers(name, size, words, caplog):
    keys = {"threshold": 500} if "bits" in name or "nested" in name else {}
    values, found = read(FILES / name, ALL, size=0.4, **keys)
    right = np.load((FILES / name).with_name("right.npy"))
    np.testing.assert_array_equal(values, right)
    assert found == pytest.approx(size)
    assert words in caplog.text if words else not caplog.text


def enhanced(stored, order):
    """One file, whose frames lie in this order, each with a rescaling of its own."""

    def item(**tags):
        data = pydicom.Dataset()
        data.update(tags)
        return data

    data = item(Rows=3, Columns=4, NumberOfFrames=5, SamplesPerPixel=1, PixelRepresentation=1)
    data.update({"BitsAllocated": 16, "BitsStored": 14, "PhotometricInterpretation": "MONOCHROME2"})
    data.SharedFunctionalGroupsSequence = [
        item(
            PixelMeasuresSequence=[item(PixelSpacing=[0.25, 0.5])],
            PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        )
    ]
    data.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, 2 * z])],
            PixelValueTransformationSequence=[item(RescaleSlope=1, RescaleIntercept=z)],
        )
        for z in order
    ]
    data.file_meta = pydicom.FileMetaDataset()
    return data, [np.ascontiguousarray(stored[..., z].T - z) for z in order]


ENCODERS = {
    uid.JPEGLosslessSV1: lambda a: imagecodecs.ljpeg_encode(
        a.view("u2") & 0x3FFF, bitspersample=14
    ),
    uid.JPEGLSLossless: lambda a: imagecodecs.jpegls_encode(a.view("u2")),
    uid.JPEG2000Lossless: lambda a: imagecodecs.jpeg2k_encode(a, codecformat="j2k"),
}


@pytest.mark.parametrize("syntax", [*ENCODERS, uid.ExplicitVRBigEndian], ids=lambda s: s.keyword)
def test_enhanced_and_compressed_dicom(syntax, tmp_path):
    data, frames = enhanced(VOLUME, [3, 0, 4, 1, 2])
    data.file_meta.TransferSyntaxUID = syntax
    if syntax in ENCODERS:
        data.PixelData = pydicom.encaps.encapsulate([bytes(ENCODERS[syntax](a)) for a in frames])
    else:
        data.PixelData = np.array(frames, ">i2").tobytes()
    data.preamble = bytes(128)
    data.save_as(tmp_path / "a.dcm")
    assert_read(tmp_path / "a.dcm")


@pytest.mark.parametrize(
    "kind", ["RLE", "bigendian", "implicit", "jp2klossless", "jpeg_ls_lossless", "padded"]
)
def test_pydicoms_samples_of_one_picture(kind, caplog):
    expected = pydicom.dcmread(SAMPLES / "MR_small.dcm").pixel_array.T
    assert_read(SAMPLES / f"MR_small_{kind}.dcm", expected, [0.3125] * 2)
    assert not caplog.text


def test_thin_slices_far_from_the_origin(tmp_path, caplog):
    data = pydicom.dcmread(SAMPLES / "CT_small.dcm")
    data.update({"Rows": 3, "Columns": 4, "PixelSpacing": [0.001] * 2, "RescaleIntercept": 0})
    for z in range(5):
        data.ImagePositionPatient = [0, 0, f"{z / 1000 - 1200:.3f}"]
        data.PixelData = VOLUME[..., z].tobytes("F")
        data.save_as(tmp_path / f"{z}.dcm")
    assert_read(tmp_path, spacing=[0.001] * 3)
    assert not caplog.text
    (tmp_path / "report.dcm").write_bytes((SAMPLES / "reportsi.dcm").read_bytes())
    assert_read(tmp_path, spacing=[0.001] * 3)
    assert "report.dcm holds no picture" in caplog.text


def test_nifti_does_not_depend_on_the_order_of_storage(tmp_path, caplog):
    image = nibabel.Nifti1Image(VOLUME, np.diag([*SPACING, 1]))
    for order, signs in itertools.product([(0, 1, 2), (2, 0, 1)], [(1, 1, -1), (-1, -1, 1)]):
        nibabel.save(image.as_reoriented(np.c_[order, signs]), tmp_path / "a.nii.gz")
        caplog.clear()
        assert_read(tmp_path / "a.nii.gz")
        assert "it is laid so" in caplog.text
    nibabel.save(nibabel.Nifti1Image(VOLUME, np.diag([-0.5, -0.25, 2, 1])), tmp_path / "itk.nii")
    assert_read(tmp_path / "itk.nii", axes="xyz")
    plain, other = (read(file, ALL)[0] for file in (FILES / "nifti_half_turn").glob("*.nii"))
    np.testing.assert_array_equal(plain, other)


def test_a_rounded_slope_leaves_labels_whole(tmp_path):
    image = nibabel.Nifti1Image(VOLUME // 10, np.diag([*SPACING, 1]))
    image.header.set_slope_inter(0.1, 0)
    nibabel.save(image, tmp_path / "a.nii")
    assert_read(tmp_path / "a.nii", VOLUME // 100)


META = "NDims = 3\nDimSize = 4 3 5\nElementType = MET_SHORT\nElementByteOrderMSB = True\n"
META += "ElementSpacing = 0.5 0.25 2\n"
NRRD = "NRRD0004\ntype: short\ndimension: 3\nsizes: 4 3 5\nendian: big\nsizes:=a key\n"
STEPS = "space directions: (0.5, 0, 0) (0, 0.25, 0) (0, 0, 2)\n"
TEXT = " ".join(map(str, VOLUME.ravel("F"))).encode()
LAYERS = "\n".join(f"{z}.raw" for z in range(1, 6))
SPELLINGS = [
    (".mha", META + "CompressedData = True\nElementDataFile = LOCAL\n", zlib.compress(BYTES)),
    (".mha", META + "BinaryData = False\nElementDataFile = LOCAL\n", TEXT),
    (".mha", META + "HeaderSize = -1\nElementDataFile = LOCAL\n", b"abc" + BYTES),
    (".mhd", META + f"ElementDataFile = LIST\n{LAYERS}\n", b""),
    (".mhd", META + "ElementDataFile = %d.raw 1 5 1\n", b""),
    (".nrrd", NRRD + STEPS + "Encoding: RAW\r\n\r\n", BYTES + b"\r\n"),
    (".nrrd", NRRD + STEPS + "encoding: text\n\n", TEXT.replace(b" ", b".0, ")),
    (".nrrd", NRRD + STEPS + "encoding: gz\nbyte skip: 3\n\n", gzip.compress(b"abc" + BYTES)),
    (".nrrd", NRRD + "axis mins: 0 0 1\naxis maxs: 1.5 0.75 9\ncenters: node cell node\n"
     "encoding: raw\n\n", BYTES),
]  # fmt: skip


@pytest.mark.parametrize(("suffix", "header", "data"), SPELLINGS, ids=range(len(SPELLINGS)))
def test_spellings_of_text_headers(suffix, header, data, tmp_path):
    for z in range(5):
        (tmp_path / f"{z + 1}.raw").write_bytes(BYTES[24 * z : 24 * z + 24])
    (path := tmp_path / f"a{suffix}").write_bytes(header.encode() + data)
    assert_read(path)
    if "-1" not in header and "Compressed" not in header:
        path.write_bytes(header.replace("4 3 5", "4 2 5").encode() + data)
        with pytest.raises(fe2frac.InputError):
            read(path, ALL)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("s-08 s-09 s-10", ""),
        ("z0 z0.25 z0.5 z0.75 z1", "taken as decimals"),
        ("z0,0 z0,5 z1,0", ""),
        ("s1.9 s1.10 s1.11", "taken as two counters"),
        ("z-2 z-1 z0 z1", "is taken as a minus sign"),
        ("z_-1.5 z_-1.0 z_-0.5", "is taken as a minus sign"),
        ("z-0 z-1 z-2 z-3", "not taken as a minus sign"),
        ("2024-01-05_9 2024-01-05_10", ""),
    ],
)
def test_the_order_of_slices(names, words, tmp_path, caplog):
    for z, name in enumerate(names := names.split()):
        Image.new("L", (2, 2), z).save(tmp_path / f"{name}.png")
    assert read(tmp_path, ALL)[0][0, 0].tolist() == list(range(len(names)))
    assert len(caplog.messages) == bool(words) and words in caplog.text
