import csv

import numpy as np
import pytest
import tifffile

import napari_mind as mind
from napari_mind.cli import main

NAMES = ['=HYPERLINK("x"), \N{GREEK SMALL LETTER ALPHA}', "-control"]


@pytest.fixture(autouse=True)
def _image(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixels = rng.normal(100, 2, (2, 48, 48)).astype("f4")
    pixels[0, 9:12, 29:32] += 20
    pixels[1, 29:32, 19:22] -= 20
    about = {"axes": "CYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    tifffile.imwrite(
        "in.ome.tif", pixels, metadata=about | {"Channel": {"Name": NAMES}}
    )


def test_the_map_and_the_spots_are_written_and_names_stay_text(tmp_path, capsys):
    assert (
        main(["evidence", "in.ome.tif", "--map", "map.ome.tif", "--spots", "s.csv"])
        == 0
    )
    assert "1 bright and 1 dark" in capsys.readouterr().out
    significance = mind.read("map.ome.tif")
    assert significance.spacing["X"] == 0.2
    assert (
        np.asarray(significance.data)[0, 10, 30]
        > 0
        > np.asarray(significance.data)[1, 30, 20]
    )
    with (tmp_path / "s.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["channel"] for row in rows] == [f"'{name}" for name in NAMES]
    assert [float(row["x (micrometer)"]) for row in rows] == pytest.approx(
        [6, 4], abs=0.1
    )
    assert -20 < float(rows[1]["least contrast"]) < 0


def test_an_existing_table_is_replaced_only_on_request(tmp_path):
    (table := tmp_path / "s.csv").write_text("mine")
    assert main(["evidence", "in.ome.tif", "--spots", "s.csv"]) == 2
    assert table.read_text() == "mine"
    assert main(["evidence", "in.ome.tif", "--spots", "in.ome.tif", "--overwrite"]) == 2
    assert main(["evidence", "in.ome.tif", "--spots", "s.csv", "--overwrite"]) == 0
    assert "least contrast" in table.read_text(encoding="utf-8")
