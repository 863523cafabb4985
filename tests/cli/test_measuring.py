import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_mind.cli import main

MEASURE = ["measure", "in.ome.tif", "labels.tif", "out.csv", "--sigma", "2"]
SPOTS = ["spots", "in.ome.tif", "out.csv", "--sigma", "2"]
LABELS = np.tile(np.repeat([1, 0, 2], 16), (48, 1))


@pytest.fixture(autouse=True)
def _files(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixels = rng.normal(100 + 10 * LABELS, 2, (2, 2, 48, 48)).astype("f4")
    about = {"axes": "TCYX", "TimeIncrement": 0.5, "Channel": {"Name": ["=a", "b"]}}
    tifffile.imwrite("in.ome.tif", pixels, metadata=about)
    tifffile.imwrite("labels.tif", LABELS.astype("f4"), imagej=True)
    tifffile.imwrite("mask.tif", LABELS == 0)


def rows(name="out.csv"):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("background", ["0", "mask.tif"])
def test_a_table_has_times_and_names_and_the_background_is_subtracted(background):
    assert main([*MEASURE, "--background", background]) == 0
    assert [(r["T (second)"], r["channel"]) for r in rows()[1:3]] == [
        ("0", "b"),
        ("0.5", "'=a"),
    ]
    assert [round(float(row["mean"])) for row in rows()] == [10] * 4 + [20] * 4


def test_a_table_is_replaced_only_on_request():
    Path("out.csv").write_text("mine")
    assert main(MEASURE) == main(SPOTS) == 2
    assert Path("out.csv").read_text() == "mine"
    assert main([*MEASURE, "--overwrite"]) == 0


def test_an_image_is_no_label_image(capsys):
    assert main(["measure", "in.ome.tif", "in.ome.tif", "out.csv", "--sigma", "2"]) == 2
    assert "not integers" in capsys.readouterr().err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--size", "1", "2", "3"], "one FWHM"),
        (["--counts", "c.csv"], "needs --labels"),
        (["--labels", "labels.tif", "--counts", "out.csv"], "the same file"),
    ],
)
def test_flags_for_spots_that_do_not_fit_are_refused(flags, cause, capsys):
    assert main(SPOTS + flags) == 2
    assert cause in capsys.readouterr().err


def test_spots_are_counted_in_each_label(rng):
    y, x = np.mgrid[:48, :48]
    places = [(12, 7), (34, 8), (24, 24)]
    spots = sum(40 * np.exp(-((y - a) ** 2 + (x - b) ** 2) / 3) for a, b in places)
    tifffile.imwrite("spots.tif", rng.normal(100 + spots, 2).astype("f4"))
    line = (
        "spots spots.tif out.csv --sigma 2 --size 3 --labels labels.tif --counts n.csv"
    )
    assert main(line.split()) == 0
    assert sorted(row["label"] for row in rows()) == ["0", "1", "1"]
    assert [(r["label"], r["spots"]) for r in rows("n.csv")] == [("1", "2"), ("2", "0")]
    assert main([*line.split(), "--min-intensity", "1e9", "--overwrite"]) == 0
    assert not rows()
    assert [row["spots"] for row in rows("n.csv")] == ["0", "0"]


@pytest.mark.parametrize("command", [MEASURE, SPOTS])
def test_messages_give_each_channel_its_number_in_the_table(command, capsys):
    assert main(command) == 0
    assert "in b (C=1)." in capsys.readouterr().out
