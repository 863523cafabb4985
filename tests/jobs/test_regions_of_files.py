"""Jobs on a part of a file."""

import numpy as np
import pytest
import tifffile
from scenes import noisy, rms

import napari_mind as mind
from napari_mind.cli import main

MOVIE = np.stack([noisy((2, 40, 48), seed) for seed in range(4)]).astype("f4")
QUICK = {"sigma": 1, "threshold": 4}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    about = {"axes": "TCYX", "Channel": {"Name": ["a", "b"]}}
    tifffile.imwrite("bare.ome.tif", MOVIE, metadata=about)
    about |= {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "TimeIncrement": 2}
    tifffile.imwrite("in.ome.tif", MOVIE, metadata=about)


@pytest.mark.parametrize(
    ("source", "output", "origin"),
    [
        ("in.ome.tif", "out.zarr", {"T": 2, "Y": 4, "X": 10}),
        ("bare.ome.tif", "out.zarr", {"T": 1, "Y": 8, "X": 20}),
        ("bare.ome.tif", "out.tif", {"T": 1, "Y": 8, "X": 20}),
    ],
)
def test_a_region_is_like_the_whole_and_lies_in_its_place(source, output, origin):
    mind.denoise_file(source, output, region="t=1:3,C=1 Y=8:30 X=20:", **QUICK)
    result = mind.read(output)
    whole = mind.denoise(MOVIE[1:3, 1], axes="TYX", **QUICK)
    assert rms(np.asarray(result).squeeze() - whole[:, 8:30, 20:]) < 0.02
    assert (result.origin, list(result.channel_names)) == (origin, ["b"])
    wanted = {"T": [1, 3], "C": [1, 2], "Y": [8, 30], "X": [20, 48]}
    assert result.record["region"] == wanted
    assert "region" not in mind.load_settings(output)


def test_a_channel_keeps_its_own_noise_model():
    noise = [mind.NoiseModel(sigma=1), mind.NoiseModel(sigma=2)]
    region = {"C": 1, "T": slice(1)}
    report = mind.denoise_file(
        "in.ome.tif", "a.tif", region=region, noise=noise, threshold=4
    )
    assert report.noise == (noise[1],)


def test_a_region_is_part_of_the_job_and_is_checked_alone(capsys, tmp_path):
    (tmp_path / "out").mkdir()
    line = ["denoise", "in.ome.tif", "out", "--sigma=1", "--threshold=4"]
    assert main([*line, "--region", "T=2", "Y=8:"]) == 0
    assert main([*line, "--region", "Y=8:40", "T=2:3", "X=:"]) == 0
    assert "1 already done" in capsys.readouterr().out
    assert main(line) == main([*line, "--region", "T=1", "Y=8:"]) == 1
    result = "out/in_denoised.ome.tif"
    check = ["check", "in.ome.tif", result, "--sigma=1", "--threshold=6"]
    assert main([*check, "--map", "map.zarr"]) == 0
    assert "covers T=2:3 Y=8:40" in capsys.readouterr().out
    assert mind.read("map.zarr").origin == {"T": 4, "Y": 4}


@pytest.mark.parametrize(
    ("region", "cause"),
    [
        ("T=1-3", "such as T=10:20"),
        ("Q=1", "letters of"),
        ("T=1 t=2", "twice"),
        ("T=2:2", "empty"),
        ("Z=0", "axes are TCYX"),
        ("Y=10:41", "which has Y=0:40"),
        ({"T": (-2, None)}, "negative"),
        ({"T": slice(0, 4, 2)}, "without a step"),
        ((slice(2),), "or a dict"),
    ],
)
def test_a_bad_region_is_refused_with_its_cause(region, cause, tmp_path):
    with pytest.raises((ValueError, TypeError), match=cause):
        mind.denoise_file("in.ome.tif", "out.tif", region=region)
    assert not list(tmp_path.glob("out*"))
