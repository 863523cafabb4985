"""What a release offered is still there, and what it stored still opens.

Each folder in `stored` was made by `stored/make.py` with the commit that it is named for.
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import rms
from stored.make import (
    DECONVOLUTION_JOBS,
    DECONVOLVED,
    JOBS,
    LEARNED,
    LEARNED_JOB,
    MODEL,
    MODIFIED_NS,
    OUTPUTS,
    WIDEFIELD,
    ball,
    photons,
    spots,
)
from surface import returned_objects, surface

import napari_mind as mind
from napari_mind.cli import main

RELEASES = [path.parent for path in Path(__file__).parent.glob("stored/*/surface.txt")]


def releases_with(name):
    folders = [folder for folder in RELEASES if (folder / name).exists()]
    return pytest.mark.parametrize("release", folders, ids=lambda folder: folder.name)


with_deconvolution, with_learning = releases_with("stack.tif"), releases_with(MODEL)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """A copy of a release's folder, as the working directory."""
    folder = shutil.copytree(release, tmp_path / "stored")
    for source in folder.glob("*.tif"):
        os.utime(source, ns=(MODIFIED_NS, MODIFIED_NS))
    monkeypatch.chdir(folder)
    return folder


def test_names_keywords_defaults_flags_and_the_manifest_are_all_there(stored):
    released = (stored / "surface.txt").read_text(encoding="utf-8").splitlines()
    today = surface(returned_objects("in.tif", "scratch.tif"))
    assert sorted(set(released) - set(today)) == []


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("denoise in.tif a.tif", 0),
        ("denoise missing.tif a.tif", 1),
        ("denoise in.tif a.tif --alpha 2", 2),
        ("denoise in.tif a.tif --no-refine --max-iterations 2", 3),
        ("check in.tif out.ome.tif", 0),
        ("check in.tif out.ome.tif --sigma 1", 1),
        ("check in.tif missing.tif", 2),
    ],
)
def test_exit_statuses(stored, line, status):
    assert main(line.split()) == status


@pytest.mark.parametrize("line", ["denoise in.tif a.tif", "check in.tif in.tif"])
def test_the_exit_status_of_an_interruption(stored, line, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("napari_mind.cli.console.Console.progress", interrupt)
    assert main(line.split()) == 130


@pytest.mark.parametrize(("number", "name"), list(enumerate(OUTPUTS)))
def test_an_output_opens_whole(stored, number, name):
    stack = mind.read(name)
    np.testing.assert_array_equal(
        stack.data, np.load("pixels.npy")[number], strict=True
    )
    assert stack.axes == "CYX"
    assert stack.spacing == pytest.approx({"Y": 0.2, "X": 0.25})
    assert stack.units == dict.fromkeys("YX", "micrometer")
    assert list(stack.channel_names) == ["DAPI", "\N{GREEK SMALL LETTER ALPHA}-tubulin"]
    assert stack.record["converged"]
    assert [mind.NoiseModel(**model).sigma > 5 for model in stack.record["noise"]] == [
        True,
        True,
    ]


@pytest.mark.parametrize(("number", "name"), list(enumerate(OUTPUTS)))
def test_an_outputs_settings_replay(stored, number, name):
    keywords = mind.load_settings(name)
    assert keywords.items() >= OUTPUTS[name].items()
    assert main(["denoise", "in.tif", "again.tif", "--settings", name]) == 0
    again = mind.read("again.tif")
    assert mind.load_settings("again.tif").items() >= keywords.items()
    old, new = np.load("pixels.npy")[number], np.asarray(again.data)
    # The strict estimator is fixed. The best picture may change, but not for the worse.
    if keywords["refine"]:
        truth = 100 + 2 * photons()
        assert rms(new - truth) < 1.001 * rms(old - truth)
    else:
        np.testing.assert_allclose(new, old, atol=0.05)


def test_a_new_record_has_every_released_key(stored):
    mind.denoise_file("in.tif", "new.tif")
    old, new = mind.read("out.ome.tif").record, mind.read("new.tif").record
    assert new.keys() >= old.keys()
    for part in ("settings", "convergence", "input"):
        assert new[part].keys() >= old[part].keys()


def test_a_batch_knows_an_old_output_as_done(stored, capsys):
    (stored / "done").mkdir()
    (stored / "out.ome.tif").rename("done/in_denoised.ome.tif")
    assert main(["denoise", "in.tif", "done", "--alpha=0.1", "--tile", "32", "40"]) == 0
    assert "1 already done" in capsys.readouterr().out


def test_the_first_settings_file_opens():
    keywords = mind.load_settings(
        Path(__file__).parent / "stored/04d7127/settings.json"
    )
    assert keywords["noise"] == mind.NoiseModel(
        gain=2.5, offset=100, correlation={"X": [0.1]}
    )
    assert (keywords["tile"], keywords["alpha"], keywords["dictionary"]) == (
        (32, 64),
        0.1,
        "wavelets:db4",
    )


def likeness(stack):
    return np.corrcoef(stack.ravel(), ball().ravel())[0, 1]


def finished(source, name, settings, tile):
    """Continue a stored job, and check that the tiles that it had written are kept."""
    folder = Path(f"{name}.partial")
    entries = map(json.loads, (folder / "journal.jsonl").read_text().splitlines())
    # Up to job version 2, the journal named single tiles. Since then, it names blocks.
    written = [
        entry.get("block") or [(i, i + 1) for i in entry["written"]]
        for entry in entries
        if entry.keys() & {"written", "block"}
    ]
    assert written or list(folder.glob("tile-*.npy"))
    unfinished = folder / "unfinished"
    before = (
        np.asarray(mind.read(unfinished / "0").data)
        if unfinished.is_dir()
        else tifffile.imread(unfinished)
    )
    counts = []
    monitor = mind.Monitor(lambda stage, *n: stage == "denoising" and counts.append(n))

    report = mind.denoise_file(source, name, monitor=monitor, **settings)

    assert list(dict.fromkeys(counts)) == [(11, 12), (12, 12)]
    assert not folder.exists()
    result = mind.read(name)
    pixels = np.asarray(result.data)
    for spans in written:
        core = tuple(slice(n * a, n * b) for n, (a, b) in zip(tile, spans, strict=True))
        np.testing.assert_array_equal(pixels[core], before[core])
    first, second = result.record["releases"]
    assert first.startswith("napari-mind 0.")
    assert second != first
    assert "2 releases" in report.summary()
    return pixels


@pytest.mark.parametrize("name", JOBS)
def test_an_unfinished_job_finishes_on_its_own_tiling(stored, name, monkeypatch):
    # Today's choice of halo must play no part.
    monkeypatch.setattr(mind.Dictionary, "halo", lambda self, ndim: 50)
    pixels = finished("in.tif", name, JOBS[name], (1, 24, 24))
    assert rms(pixels - (100 + 2 * photons())) < 5


@with_learning
def test_a_learned_model_opens_whole_and_still_helps(stored):
    model = mind.LearnedModel.load(MODEL)
    assert model.to_dict() == json.loads(Path(MODEL).read_text())
    assert mind.load_settings(LEARNED)["model"].to_dict() == model.to_dict()
    raw, old = (np.asarray(mind.read(name)) for name in ("spots.tif", LEARNED))
    plain, new = (rms(mind.denoise(raw, model=m) - spots()) for m in (None, model))
    assert new < min(0.95 * plain, 1.01 * rms(old - spots()))


@with_learning
def test_an_unfinished_job_with_a_model_goes_on(stored):
    pixels = finished("spots.tif", LEARNED_JOB, {"model": MODEL, "tile": 48}, (48, 48))
    assert rms(pixels - spots()) < 1.05 * rms(np.asarray(mind.read(LEARNED)) - spots())


@with_learning
def test_an_unfinished_wide_field_job_keeps_tiles_that_have_no_haze(stored):
    name = "sharp-job.ome.tif"
    pixels = finished("stack.tif", name, DECONVOLUTION_JOBS[name], (6, 16, 16))
    assert likeness(pixels) > likeness(tifffile.imread("stack.tif"))


@with_deconvolution
def test_an_unfinished_deconvolution_with_a_measured_psf_goes_on(stored):
    name = "sharp-job.ome.zarr"
    pixels = finished("stack.tif", name, DECONVOLUTION_JOBS[name], (6, 16, 16))
    assert likeness(pixels) > likeness(tifffile.imread("stack.tif"))


@pytest.mark.slow
@pytest.mark.parametrize("release", [Path(__file__).parent / "stored/f91a6e8"])
def test_an_unfinished_wide_field_job_finishes_without_its_hazy_tiles(stored):
    name = "sharp-job.ome.tif"
    with pytest.raises(FileExistsError, match="settings changed"):
        mind.denoise_file("stack.tif", name, **DECONVOLUTION_JOBS[name], alpha=0.2)
    assert Path(f"{name}.partial/journal.jsonl").stat().st_size
    report = mind.denoise_file("stack.tif", name, **DECONVOLUTION_JOBS[name])
    assert "solved again" in report.summary()
    mind.denoise_file("stack.tif", "fresh.tif", **DECONVOLUTION_JOBS[name])
    np.testing.assert_array_equal(tifffile.imread(name), tifffile.imread("fresh.tif"))
    assert likeness(tifffile.imread(name)) > likeness(tifffile.imread("stack.tif"))


@with_deconvolution
@pytest.mark.parametrize(("number", "name"), list(enumerate(DECONVOLVED)))
def test_a_deconvolution_opens_whole_and_replays_without_its_psf_file(
    stored, number, name
):
    stack = mind.read(name)
    np.testing.assert_array_equal(stack.data, np.load("sharp.npy")[number], strict=True)
    assert stack.spacing == pytest.approx({"Z": 0.3, "Y": 0.1, "X": 0.1})
    assert stack.record["sharpening steps"][0] > 0
    Path("psf.tif").unlink()
    report = mind.denoise_file("stack.tif", "again.tif", **mind.load_settings(name))
    assert ["NA 1.2 at 520 nm", "psf.tif"][number] in report.summary()
    again, raw = map(tifffile.imread, ("again.tif", "stack.tif"))
    assert likeness(again) > likeness(raw)


@with_deconvolution
def test_a_settings_file_with_optics_opens(stored):
    keywords = mind.load_settings("settings.json")
    assert (keywords["psf"], keywords["strength"]) == (WIDEFIELD, 1.5)


@pytest.mark.parametrize("name", JOBS)
def test_an_unfinished_job_is_not_taken_for_another(stored, name):
    with pytest.raises(FileExistsError, match="settings changed"):
        mind.denoise_file("in.tif", name, **JOBS[name], alpha=0.2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format": "napari-mind job", "version": 99}', "Upgrade"),
        ('{"form', "damaged"),
    ],
)
def test_a_job_that_cannot_be_read_is_left_alone(stored, text, cause):
    (stored / "job.ome.tif.partial/job.json").write_text(text)
    with pytest.raises(FileExistsError, match=cause):
        mind.denoise_file("in.tif", "job.ome.tif", **JOBS["job.ome.tif"])
    assert (stored / "job.ome.tif.partial/journal.jsonl").exists()
