"""All series of a file, plates, and small images side by side."""

import json
import threading
import warnings
from pathlib import Path

import dask
import numpy as np
import pytest
import tifffile
import zarrs
from scenes import noisy
from servers import Server
from yaozarrs import v05

import napari_mind as mind
from napari_mind.cli import main
from napari_mind.jobs import items
from napari_mind.jobs.forecast import Forecast

QUICK = {"sigma": 1, "threshold": 4}
FLAGS = ["--series=all", "--sigma=1", "--threshold=4", "--workers=2"]
IMAGES = [noisy((24, 28), seed).astype("f4") for seed in range(4)]
FIELDS = dict(zip(["A/1/0", "A/1/1", "A/2/0", "B/10/0"], IMAGES, strict=True))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with dask.config.set(num_workers=2):
        yield


def scenes(name, images):
    with tifffile.TiffWriter(name, ome=True) as file:
        for image in images:
            file.write(image)


def names(pattern):
    return sorted(path.name for path in Path().glob(pattern))


def test_workers_take_whole_series_and_give_the_same_pixels(monkeypatch):
    scenes("a.ome.tif", IMAGES)
    threads, usual = [], items.denoise_stack

    def watched(*arguments):
        threads.append(threading.current_thread())
        return usual(*arguments)

    monkeypatch.setattr(items, "denoise_stack", watched)
    outputs = mind.denoise_file("a.ome.tif", "b.ome.tif", series="all", **QUICK)
    assert [path.name for path in outputs] == [f"b_series{n}.ome.tif" for n in range(4)]
    assert threads.count(threading.current_thread()) == 1
    assert dask.config.get("scheduler", None) is None
    for number, (path, image) in enumerate(zip(outputs, IMAGES, strict=True)):
        np.testing.assert_array_equal(mind.read(path), mind.denoise(image, **QUICK))
        assert mind.read(path).record["input"]["series"] == number


def test_a_bad_series_leaves_the_rest_and_done_ones_are_skipped(capsys):
    scenes("a.ome.tif", [IMAGES[0], IMAGES[1].astype("c8"), IMAGES[2]])
    scenes("b.ome.tif", IMAGES[3:])
    assert main(["denoise", ".", ".", *FLAGS]) == 1
    said = capsys.readouterr()
    assert "4 images: 3 denoised, 1 failed." in said.out
    assert "error: a.ome.tif, series 1:" in said.err
    assert names("*denoised*") == [
        "a_denoised_series0.ome.tif",
        "a_denoised_series2.ome.tif",
        "b_denoised.ome.tif",
    ]
    assert main(["denoise", ".", ".", *FLAGS]) == 1
    assert "4 images: 3 already done, 1 failed." in capsys.readouterr().out
    with pytest.raises(ExceptionGroup, match="1 of 3 images failed"):
        mind.denoise_file("a.ome.tif", "a_denoised.ome.tif", series="all", **QUICK)


def ome(path):
    return json.loads(Path(path, "zarr.json").read_text())["attributes"]["ome"]


def test_a_plate_appears_when_it_is_complete_and_is_not_replaced_unasked(capsys):
    zarrs.plate(Path("in.zarr"), FIELDS, "0.4")
    runs = {"acquisitions": [{"id": 7, "name": "first"}]}
    for path, change in {
        "in.zarr": lambda about: about["plate"].update(runs),
        "in.zarr/A/1": lambda about: about["well"]["images"][1].update(acquisition=7),
    }.items():
        change(about := json.loads(Path(path, ".zattrs").read_text()))
        Path(path, ".zattrs").write_text(json.dumps(about))
    done = []
    monitor = mind.Monitor(
        lambda stage, n, _: stage == "images" and done.append(n), lambda: 2 in done
    )
    with pytest.raises(mind.CancelledError):
        mind.denoise_file("in.zarr", "out.zarr", series="all", monitor=monitor, **QUICK)
    assert names("out*") == ["out.zarr.partial"]
    line = ["denoise", "in.zarr", "out.zarr", *FLAGS]
    assert main([*line, "--alpha=0.2"]) == main([*line, "--series=0"]) == 1
    assert main(line) == 0
    assert "already done" in capsys.readouterr().out

    assert names("out*") == ["out.zarr"]
    plate = v05.Plate.model_validate(ome("out.zarr")).plate
    assert [well.path for well in plate.wells] == ["A/1", "A/2", "B/10"]
    assert plate.acquisitions[0].name == "first"
    assert ome("out.zarr/A/1")["well"]["images"][1] == {"path": "1", "acquisition": 7}
    for number, image in enumerate(IMAGES):
        result = mind.read("out.zarr", number)
        np.testing.assert_array_equal(result, mind.denoise(image, **QUICK))

    assert main(line) == 0
    assert "4 already done" in capsys.readouterr().out
    assert main([*line, "--alpha=0.2"]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert main([*line, "--alpha=0.2", "--overwrite"]) == 0
    assert mind.load_settings("out.zarr")["alpha"] == 0.2


def test_a_plate_waits_for_a_field_that_failed(capsys):
    zarrs.plate(Path("in.zarr"), {"A/1/0": IMAGES[0], "A/2/0": IMAGES[1][:9]})
    assert main(["denoise", "in.zarr", "out.zarr", *FLAGS, "--region", "Y=:20"]) == 1
    assert "in.zarr, A/2/0: The region's Y" in capsys.readouterr().err
    assert names("out*") == ["out.zarr.partial"]


def test_no_command_shows_the_secrets_of_a_url(tmp_path, capsys):
    (tmp_path / "bucket").mkdir()
    zarrs.plate(tmp_path / "bucket/in.zarr", dict(list(FIELDS.items())[:2]))
    server = Server(tmp_path)
    url, lost = (
        f"http://me:secret@{server.host}/bucket/{name}.zarr?sig=secret*"
        for name in ("in", "lost")
    )
    try:
        assert main(["denoise", url, lost, "out", "--format=zarr", *FLAGS]) == 1
        assert (
            main(
                [
                    "check",
                    url,
                    "out/in_denoised.ome.zarr",
                    "--sigma=1",
                    "--threshold=6",
                    "--map=a.tif",
                ]
            )
            == 0
        )
        assert main(["denoise", url, lost]) == main(["psf", lost, "psf.tif"]) == 2
        assert main(["denoise", url, "b.tif", "--psf", url]) == 2
        with pytest.raises(SystemExit):
            main(["spots", url, "a.csv", url])
    finally:
        server.close()
    said = "".join(capsys.readouterr())
    assert f"{server.host}/bucket/lost.zarr" in said
    assert "secret" not in said
    assert not any(b"secret" in p.read_bytes() for p in Path("out").rglob("*.json"))


@pytest.mark.parametrize(
    ("tiles", "disk", "sentences"),
    [
        (10, 10**6, []),
        (10, 3e9, ["This needs up to 3.0 GB of disk."]),
        (
            100,
            2e8,
            ["This will take about 3 min in all, and needs up to 200 MB of disk."],
        ),
    ],
)
def test_only_a_long_or_large_run_is_foretold(tiles, disk, sentences):
    said, now = [], 0
    forecast = Forecast(1000, said.append, lambda: now)
    forecast.needs(disk)
    monitor = forecast.watching(mind.Monitor(), 1000)
    for done in range(tiles + 1):
        # After half a minute of compiling, two workers each take three seconds a tile.
        now = 30 + 3 * ((done + 1) // 2)
        monitor.progress("denoising", done, tiles)
    assert said == sentences


def test_a_batch_leaves_dask_alone_and_keeps_the_kinds_of_its_warnings(monkeypatch):
    seen, alone = [], items.Treatment.apply

    def watching(*arguments):
        seen.append(dask.config.get("scheduler", None))
        return alone(*arguments)

    monkeypatch.setattr(items.Treatment, "apply", watching)
    scenes("in.ome.tif", [noisy((64, 64), seed).astype("f4") for seed in range(3)])
    with pytest.warns(mind.NoiseWarning, match="series 2: The noise"):  # noqa: PT031
        warnings.simplefilter("always")
        mind.denoise_file("in.ome.tif", "out.ome.tif", series="all", sigma=20)
    assert seen == [None] * 3
