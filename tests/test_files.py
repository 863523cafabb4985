"""From file to file: metadata, safety, resuming and bounded reading."""

import errno
import json
import os
import shutil
import subprocess
import sys
from collections import Counter

import dask.array as da
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from ome_zarr_models.v05.image import Image
from scenes import noisy

import napari_mind as mind
from napari_mind.base.monitor import SILENT
from napari_mind.io.jobs import journal
from napari_mind.io.jobs.denoising import denoise_stack
from napari_mind.io.jobs.output import Target
from napari_mind.io.jobs.saving import save
from napari_mind.io.stack import Stack
from napari_mind.pipeline import plan
from napari_mind.scheduling import streaming
from napari_mind.settings.fields import Settings

NAMES = ['<b a="1">&amp;</b>', "µ & 'GFP' ]]>"]
QUICK = {"sigma": 1, "threshold": 4.5, "tile": 32}
OUTPUTS = ["out.ome.tif", "out.ome.zarr"]


def pixels(path):
    return zarr.open_array(path / "0")[:] if path.is_dir() else tifffile.imread(path)


@pytest.fixture
def calibrated(tmp_path):
    """A TZCYX file whose channel names would break careless XML."""
    image = (1000 + 20 * np.array([noisy((5, 2, 24, 28), t) for t in range(2)])).astype(
        "u2"
    )
    about = {
        "axes": "TZCYX",
        "unit": "um",
        "spacing": 0.5,
        "finterval": 3,
        "Labels": NAMES * 10,
    }
    tifffile.imwrite(
        tmp_path / "in.tif", image, imagej=True, resolution=(4, 5), metadata=about
    )
    return tmp_path / "in.tif"


@pytest.fixture
def plane(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noisy((96, 128)).astype(np.float32))
    return tmp_path / "in.tif"


def test_ome_tiff_keeps_the_calibration(calibrated, tmp_path):
    mind.denoise_file(calibrated, tmp_path / "out.tif")
    stored = ome_types.from_tiff(tmp_path / "out.tif").images[0].pixels
    sizes = (stored.physical_size_z, stored.physical_size_y, stored.physical_size_x)
    assert (*sizes, stored.time_increment) == pytest.approx((0.5, 0.2, 0.25, 3))
    assert [channel.name for channel in stored.channels] == NAMES
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert file.series[0].axes == "TZCYX"
        wanted = mind.denoise(
            tifffile.imread(calibrated), axes="TZCYX", spacing=(0.5, 0.2, 0.25)
        )
        np.testing.assert_array_equal(file.asarray(), wanted, strict=True)


def test_ome_xml_is_utf8_without_character_references(tmp_path):
    """Bio-Formats takes `&#181;m` for an unknown unit, and then drops all the axes."""
    names = ["\N{GREEK SMALL LETTER ALPHA}-tubulin", "two\r\nlines &#1;\x01"]
    stack = Stack(np.zeros((2, 4, 4), "f4"), "CYX", channel_names=names, name="a\tb")
    stack = stack.with_steps({"Y": (0.1, "um"), "X": (0.1, "um")})
    save(stack, Target(tmp_path / "a.tif", [], False))
    written = (tmp_path / "a.tif").read_bytes()
    assert b"&#" not in written
    assert 'PhysicalSizeXUnit="\N{MICRO SIGN}m"'.encode() in written
    image = ome_types.from_tiff(tmp_path / "a.tif").images[0]
    assert [c.name for c in image.pixels.channels] == [names[0], "two lines &#1;"]
    assert image.name == "a b"


def test_ome_zarr_keeps_the_calibration(calibrated, tmp_path):
    mind.denoise_file(calibrated, tmp_path / "out.zarr")
    ome = Image.from_zarr(
        zarr.open_group(tmp_path / "out.zarr", mode="r")
    ).ome_attributes
    assert [(a.name, a.unit) for a in ome.multiscales[0].axes] == [
        ("t", "second"),
        ("c", None),
        *((a, "micrometer") for a in "zyx"),
    ]
    scale = ome.multiscales[0].datasets[0].coordinateTransformations[0].scale
    assert scale == pytest.approx([3, 1, 0.5, 0.2, 0.25])
    assert list(mind.read(tmp_path / "out.zarr").channel_names) == NAMES
    wanted = mind.denoise(
        tifffile.imread(calibrated), axes="TZCYX", spacing=(0.5, 0.2, 0.25)
    )
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), wanted.swapaxes(1, 2))


def test_coarser_levels_are_means(tmp_path, rng):
    image = rng.random((2, 601, 530), np.float32)
    save(Stack(image, "TYX"), Target(tmp_path / "a.zarr", [], False))
    levels = mind.read(tmp_path / "a.zarr").coarser
    assert [level.shape for level in levels] == [(2, 300, 265), (2, 150, 132)]
    means = image[:, :600].reshape(2, 300, 2, 265, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(levels[0], means, atol=1e-6)


@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.parametrize("axes", ["X", "ZX", "YXS", "SYX", "CXYT", "YCZX", "CYXS"])
def test_any_order_of_axes_is_stored_whole(tmp_path, name, axes, rng):
    size = {"T": 2, "C": 2, "Z": 5, "Y": 6, "X": 7, "S": 3}
    image = rng.random([size[a] for a in axes], np.float32)
    save(Stack(image, axes), Target(tmp_path / name, [], False))
    stored = mind.read(tmp_path / name)
    full = image.reshape(image.shape + (1,) * (6 - len(axes)))
    order = axes + "".join(a for a in "TCZYXS" if a not in axes)
    wanted = stored.axes if "S" in stored.axes else stored.axes.replace("C", "CS")
    full = np.einsum(f"{order}->{wanted}", full)
    np.testing.assert_array_equal(stored.data, full.reshape(stored.data.shape))


def test_the_inputs_dtype_is_rounded_and_clipped(tmp_path):
    image = np.clip(np.rint(100 + 20 * noisy((64, 64), contrast=12)), 0, 255).astype(
        np.uint8
    )
    tifffile.imwrite(tmp_path / "in.tif", image)
    mind.denoise_file(
        tmp_path / "in.tif", tmp_path / "out.tif", keep_dtype=True, sigma=20
    )
    result = mind.denoise(image, sigma=20)
    assert result.max() > 255.5
    wanted = np.clip(np.rint(result), 0, 255).astype(np.uint8)
    np.testing.assert_array_equal(pixels(tmp_path / "out.tif"), wanted, strict=True)


@pytest.mark.parametrize("name", OUTPUTS)
def test_the_record_replays(plane, tmp_path, name):
    chosen = {
        "refine": False,
        "dictionary": mind.Wavelets("haar"),
        "regularizer": mind.Sobolev(1.5),
    }
    mind.denoise_file(
        plane, tmp_path / name, noise=mind.NoiseModel(sigma=1.1), threshold=4, **chosen
    )
    record = mind.read(tmp_path / name).record
    assert (record["version"], record["converged"], record["thresholds"]) == (
        1,
        True,
        [4],
    )
    again = mind.denoise(tifffile.imread(plane), **mind.load_settings(tmp_path / name))
    np.testing.assert_array_equal(again, pixels(tmp_path / name))


def test_a_later_record_is_refused(tmp_path):
    (tmp_path / "a.json").write_text('{"format": "napari-mind record", "version": 99}')
    with pytest.raises(ValueError, match="Upgrade"):
        mind.load_settings(tmp_path / "a.json")


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_is_replaced_only_when_asked(plane, tmp_path, name):
    mind.denoise_file(plane, tmp_path / name, **QUICK)
    first = pixels(tmp_path / name)
    with pytest.raises(FileExistsError, match="overwrite"):
        mind.denoise_file(plane, tmp_path / name, sigma=2)
    with pytest.raises(mind.CancelledError):
        interrupted(plane, tmp_path / name, after=2, overwrite=True, sigma=2)
    np.testing.assert_array_equal(pixels(tmp_path / name), first)
    mind.denoise_file(plane, tmp_path / name, overwrite=True, sigma=3)
    assert not np.array_equal(pixels(tmp_path / name), first)
    assert {path.name for path in tmp_path.iterdir()} == {"in.tif", name}


def test_the_input_and_strangers_are_never_written(plane, tmp_path):
    (tmp_path / "link.tif").symlink_to(plane)
    (tmp_path / "hard.tif").hardlink_to(plane)
    zarr.open_group(tmp_path / "in.zarr").create_array("a", data=noisy((9, 9)))
    pairs = [(plane, tmp_path / name) for name in ("in.tif", "link.tif", "hard.tif")]
    pairs += [
        (tmp_path / "in.zarr", tmp_path / "in.zarr/b.zarr"),
        (tmp_path / "in.zarr/a", tmp_path / "in.zarr"),
    ]
    for source, output in pairs:
        with pytest.raises(FileExistsError, match="change the input"):
            mind.denoise_file(source, output, overwrite=True)
    for folder in ("notes.zarr", "out.zarr.partial"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "thesis.txt").touch()
        with pytest.raises(FileExistsError):
            mind.denoise_file(
                plane, tmp_path / folder.removesuffix(".partial"), overwrite=True
            )
        assert os.listdir(tmp_path / folder) == ["thesis.txt"]  # noqa: PTH208


def interrupted(source, output, after, **keywords):
    seen = []
    monitor = mind.Monitor(
        lambda stage, done, total: seen.append(done * (stage == "denoising")),
        lambda: max(seen, default=0) >= after,
    )
    mind.denoise_file(source, output, monitor=monitor, **QUICK | keywords)


@pytest.fixture
def solved(monkeypatch):
    """The windows that get solved."""
    windows, solve = [], plan._denoise_tile

    def counting(criteria, settings, window, *rest, **keywords):
        windows.append(window)
        return solve(criteria, settings, window, *rest, **keywords)

    monkeypatch.setattr(plan, "_denoise_tile", counting)
    return windows


KILLED = """
import os, signal, sys
import napari_mind as mind
from napari_mind.io.jobs.journal import Journal
from napari_mind.io.jobs.output import Output

source, output, owner, method, survive = sys.argv[1:]
owner, calls = {"Journal": Journal, "Output": Output}[owner], []
original = getattr(owner, method)

def dying(*arguments, **keywords):
    calls.append(None)
    if len(calls) > int(survive):
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*arguments, **keywords)

setattr(owner, method, dying)
mind.denoise_file(source, output, sigma=1, threshold=4.5, tile=32)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_job_killed_again_and_again_gives_the_same_bytes(
    plane, tmp_path, name, solved
):
    output = tmp_path / name
    points = [
        ("Journal", "_append", "3"),
        ("Journal", "mark_written", "2"),
        ("Output", "finish", "0"),
    ]
    for point in points:
        status = subprocess.run(
            [sys.executable, "-c", KILLED, plane, output, *point], check=False
        )
        assert status.returncode == -9
        assert not output.exists()
    lines = (tmp_path / f"{name}.partial/journal.jsonl").read_text().splitlines()
    counts = Counter(
        tuple(entry["solved"]) for entry in map(json.loads, lines) if "solved" in entry
    )
    assert list(counts.values()) == [1] * 12
    report = mind.denoise_file(plane, output, **QUICK)
    assert (solved, report.convergence.tiles) == ([], 12)
    mind.denoise_file(plane, tmp_path / f"unbroken-{name}", **QUICK)
    assert pixels(output).tobytes() == pixels(tmp_path / f"unbroken-{name}").tobytes()


def test_a_full_disk_loses_no_finished_tile(plane, tmp_path, solved, monkeypatch):
    append = journal.Journal._append

    def filling(self, **entry):
        if self.convergence.tiles == 7:
            with self._path.open("a") as file:
                file.write('{"solv')
            raise OSError(errno.ENOSPC, "No space left on device")
        append(self, **entry)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):  # noqa: PT012
        patch.setattr(journal.Journal, "_append", filling)
        mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK)
    wanted = mind.denoise(tifffile.imread(plane), **QUICK)
    solved.clear()
    mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK)
    assert len(solved) == 5
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), wanted)


def test_changed_settings_or_input_are_noticed(plane, tmp_path):
    with pytest.raises(mind.CancelledError):
        interrupted(plane, tmp_path / "out.zarr", after=3)
    with pytest.raises(FileExistsError, match="settings changed"):
        mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK | {"sigma": 2})
    tifffile.imwrite(plane, changed := noisy((96, 128), 1).astype(np.float32))
    with pytest.raises(FileExistsError, match="input changed"):
        mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK)
    mind.denoise_file(plane, tmp_path / "out.zarr", overwrite=True, **QUICK)
    np.testing.assert_array_equal(
        pixels(tmp_path / "out.zarr"), mind.denoise(changed, **QUICK)
    )


def test_free_space_is_checked_first(plane, tmp_path, solved, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(OSError, match="MB free"):
        mind.denoise_file(plane, tmp_path / "out.zarr", **QUICK)
    assert not solved
    assert list(tmp_path.iterdir()) == [plane]


@pytest.mark.parametrize("room", [2**30, 2**10], ids=["batched", "staged"])
@pytest.mark.parametrize("chunks", [(1, 64, 64), (12, 8, 8), (12, 64, 64), (5, 20, 64)])
def test_each_chunk_is_read_a_bounded_number_of_times(
    tmp_path, chunks, room, monkeypatch
):
    monkeypatch.setattr(streaming, "_LARGEST_BATCH_BYTES", room)
    monkeypatch.setattr(streaming, "_TILES_PER_WORKER", 1)
    image, reads = noisy((12, 64, 64)), Counter()

    def counted(block, block_id=None):
        reads[block_id] += 1
        return block

    data = da.from_array(image, chunks).map_blocks(counted, meta=image[:0])
    settings = QUICK | {"refine": False, "tolerance": 0.5}
    denoise_stack(
        Stack(data, "TYX"),
        Target(tmp_path / "a.zarr", [], False),
        Settings(**settings),
        SILENT,
        {"dtype": "float32"},
    )
    assert max(reads.values()) <= 4
    np.testing.assert_array_equal(
        pixels(tmp_path / "a.zarr"), mind.denoise(image, axes="TYX", **settings)
    )
