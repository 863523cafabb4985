"""What files say of their microscope, and the PSF that follows from it."""

from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

import napari_mind as mind
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.io.readers import nd2
from napari_mind.io.readers.tiff import lsm

OBJECTIVE = 'LensNA="1.2" Immersion="Water" NominalMagnification="60"'


def used(stack, psf=None, **keywords):
    return stack.fitting(Settings(psf=psf or mind.Microscope(), **keywords))[1].psf


@pytest.fixture
def ome(tmp_path):
    def read(channel, objective=OBJECTIVE):
        path = tmp_path / "a.ome.tif"
        sizes = {f"PhysicalSize{a}": 0.1 for a in "ZYX"}
        tifffile.imwrite(
            path, np.zeros((5, 8, 8), "u1"), metadata={"axes": "ZYX"} | sizes
        )
        instrument = (
            f'<Instrument><Objective ID="Objective:0" {objective}/></Instrument>'
        )
        xml = tifffile.tiffcomment(path).replace("<Image ", instrument + "<Image ")
        xml = xml.replace("<Channel ", f'<Channel EmissionWavelength="520" {channel} ')
        tifffile.tiffcomment(path, xml.encode())
        return mind.read(path)

    return read


def nikon(flags, name="Plan Apo VC 60xA WI DIC N2", aperture=1.2):
    """Return a stack with what the nd2 library gives for such a channel."""
    microscope = SimpleNamespace(
        modalityFlags=flags,
        objectiveName=name,
        objectiveNumericalAperture=aperture,
        objectiveMagnification=60,
        immersionRefractiveIndex=1.0,
        pinholeDiameterUm=50,
    )
    channel = SimpleNamespace(emissionLambdaNm=520, excitationLambdaNm=488)
    optics = nd2._optics(microscope, channel)
    return Stack(np.zeros((5, 8, 8)), "ZYX", optics=[optics])


@pytest.mark.parametrize(
    ("channel", "kind"),
    [
        ('AcquisitionMode="STED"', "STED"),
        ('AcquisitionMode="StructuredIllumination"', "SIM"),
        ('AcquisitionMode="SPIM"', "light-sheet"),
        ('AcquisitionMode="TIRF"', "TIRF"),
        ('AcquisitionMode="TotalInternalReflection"', "TIRF"),
        ('AcquisitionMode="SlitScanConfocal"', "slit-scanning"),
        ('AcquisitionMode="BrightField"', "bright-field"),
        ('AcquisitionMode="WideField" ContrastMethod="DIC"', "bright-field"),
        ('AcquisitionMode="WideField" IlluminationType="Transmitted"', "bright-field"),
    ],
)
def test_a_kind_that_cannot_be_computed_asks_for_a_measured_psf(ome, channel, kind):
    stack = ome(channel)
    with pytest.raises(ValueError, match=f"{kind} microscopy.*measured PSF"):
        mind.denoise(stack, psf=mind.Microscope())
    assert used(stack, mind.Microscope("confocal")).kind == "confocal"


@pytest.mark.parametrize(
    "flag", ["SIM", "iSIM", "sora", "brightfield", "phaseContrast"]
)
def test_nikons_other_kinds_ask_for_a_measured_psf(flag):
    with pytest.raises(ValueError, match="measured PSF"):
        used(nikon(["camera", "spinningDiskConfocal", flag]))


def test_a_single_tirf_plane_is_widefield(ome):
    assert used(ome('AcquisitionMode="TIRF"'), joint_axes="YX").kind == "widefield"


def test_a_spinning_disk_gets_its_pinhole_in_airy_units(ome):
    expected = mind.Microscope("spinning-disk", 1.2, 520, 1.333, pinhole=1.576)
    assert (
        used(ome('AcquisitionMode="SpinningDiskConfocal" PinholeSize="50"')) == expected
    )
    assert used(nikon(["fluorescence", "spinningDiskConfocal"])) == expected


def test_a_point_scanners_pinhole_in_micrometres_is_left_out(ome):
    stack = ome('AcquisitionMode="LaserScanningConfocalMicroscopy" PinholeSize="50"')
    assert used(stack) == mind.Microscope("confocal", 1.2, 520, 1.333)


@pytest.mark.parametrize(
    ("name", "aperture", "index"),
    [
        ("Plan Apo VC 60xA WI DIC N2", 1.2, 1.333),
        ("NIR Apo 40x W", 0.8, 1.333),
        ("Plan Apo 100x Oil", 1.45, 1.515),
        ("Plan Apo 40x Sil", 1.25, 1.406),
        ("S Plan Fluor ELWD 40x", 0.6, 1),
    ],
)
def test_nikons_index_of_one_gives_way_to_the_objectives_name(name, aperture, index):
    assert used(nikon([], name, aperture)).refractive_index == index


def test_an_impossible_index_is_asked_for_and_not_needed_in_a_plane():
    optics, spacing = used(nikon([], "Plan Apo 60x")), dict.fromkeys("ZYX", 0.1)
    assert optics.sampled("YX", spacing, (9, 9)).sum() > 0.9
    with pytest.raises(ValueError, match="Give the immersion medium's"):
        optics.sampled("ZYX", spacing, (1, 9, 9))


@pytest.mark.parametrize(("laser", "kind"), [(488, "confocal"), (920, "two-photon")])
def test_an_lsm_is_a_laser_scanner(laser, kind):
    scan = {
        "Objective": "C-Apochromat 40x/1.20 W Korr",
        "Tracks": [{"IlluminationChannels": [{"Wavelength": laser}]}],
    }
    file = SimpleNamespace(
        lsm_metadata={"DimensionChannels": 2, "ScanInformation": scan}
    )
    expected = {"kind": kind, "numerical_aperture": 1.2, "refractive_index": 1.333}
    assert lsm.describe(file).optics == [expected] * 2


def test_a_widefield_czi_gives_each_channels_optics(data):
    first, second, *_ = mind.read(data / "lab-files/time_offsets.czi").optics
    objective = {
        "kind": "widefield",
        "numerical_aperture": 1.2,
        "refractive_index": 1.33,
    }
    assert first == objective | {"emission": 568, "excitation": 553}
    assert second == objective | {"emission": 517, "excitation": 493}


def test_a_real_airyscan_czi_is_no_plain_confocal(data):
    stack = mind.read(data / "formats/zeiss_2series.czi")
    with pytest.raises(ValueError, match=r"Channel ChA: .*Airyscan.*measured PSF"):
        used(stack)
    assert used(stack, mind.Microscope("confocal")).pinhole is None


def test_a_confocal_czi_gives_its_pinhole(data, tmp_path):
    scanned = (data / "formats/zeiss_2series.czi").read_bytes()
    (tmp_path / "a.czi").write_bytes(
        scanned.replace(b"AiryScanFast3D", b"Unspecified   ")
    )
    optics = used(mind.read(tmp_path / "a.czi"))
    assert (optics.kind, optics.pinhole) == ("confocal", pytest.approx(8.699, abs=1e-3))


def test_a_lif_gives_its_pinhole_and_says_if_it_is_sted(data, tmp_path):
    path = data / "formats/leica_xz.lif"
    objective = {
        "kind": "confocal",
        "numerical_aperture": 1.3,
        "refractive_index": 1.46,
    }
    assert mind.read(path).optics[0] == objective | {
        "pinhole": pytest.approx(0.805, abs=1e-3)
    }
    off, on = (f'IsSTEDActive="{n}"'.encode("utf-16-le") for n in (0, 1))
    (tmp_path / "a.lif").write_bytes(path.read_bytes().replace(off, on))
    assert mind.read(tmp_path / "a.lif").optics[0] == objective | {"kind": "STED"}


def test_a_deltavision_file_gives_its_wavelengths(data):
    stack = mind.read(data / "lab-files/deltavision.dv")
    optics = used(stack, mind.Microscope(numerical_aperture=1.4))
    assert [one.wavelength for one in optics] == [525, 632]
