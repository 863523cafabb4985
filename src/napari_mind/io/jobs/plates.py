"""A plate under construction. Each field is a job, and the plate appears when all are done."""

import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_mind.base.durable import flush
from napari_mind.io.jobs.identity import Job, release
from napari_mind.io.jobs.output import Target, unfinished
from napari_mind.io.readers.plates import Plate

_JOB_FILE = "napari-mind-job"
_PLATE_KEYS = ("name", "rows", "columns", "acquisitions", "field_count")


@dataclass(frozen=True)
class PlateOutput:
    plate: Plate
    target: Target

    @property
    def _tree(self) -> Path:
        return self.target.folder / "unfinished"

    def output_of(self, field: str) -> Path:
        """Return where a field's job writes, and where its result waits for the others."""
        return self.target.folder / "fields" / f"{field}.zarr"

    def begin(self, task: Mapping[str, Any]) -> None:
        """Make the job's folder, or continue the one that was begun for the same task."""
        self._metadata()
        folder, job = self.target.folder, Job(task, (), (), (release(),))
        if (earlier := unfinished(self.target, job)) is None and folder.exists():
            shutil.rmtree(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _JOB_FILE).touch()
        self._tree.mkdir(exist_ok=True)
        (earlier or job).save(folder)
        for field in self.plate.fields:
            # A run that was killed during `finish` has already moved some fields.
            if (self._tree / field).exists():
                (self._tree / field).replace(self.output_of(field))

    def finish(self) -> None:
        """Put the finished fields together, and move the plate into place."""
        path, folder = self.target.path, self.target.folder
        if path.exists() and not self.target.overwrite:
            raise FileExistsError(
                f"{path} appeared during the run. Move it, and run again."
            )
        groups = self._metadata()
        for name, ome in groups.items():
            _write_group(self._tree / name, ome)
        for field in self.plate.fields:
            self.output_of(field).replace(self._tree / field)
        flush(*(self._tree / name for name in groups))
        if path.exists():
            path.replace(folder / "replaced")
        self._tree.replace(path)
        flush(path.parent)
        shutil.rmtree(folder, ignore_errors=True)

    def _metadata(self) -> dict[str, dict[str, Any]]:
        """Return the OME metadata of each group by its path, for the fields that exist."""
        about, wells = self.plate.metadata, dict[str, list[Any]]()
        for field in self.plate.fields:
            well, _, name = field.rpartition("/")
            if len(parts := field.split("/")) != 3 or {"", ".", ".."} & set(parts):
                raise ValueError(
                    f"The plate's field {field!r} is not at ROW/COLUMN/FIELD."
                )
            images = self.plate.wells[well].get("images", ())
            known: Any = next((i for i in images if i["path"].strip("/") == name), {})
            kept = {key: known[key] for key in known.keys() & {"acquisition"}}
            wells.setdefault(well, []).append({"path": name} | kept)
        places = [well.split("/") for well in wells]
        # An old plate may have wells that its rows and columns do not list.
        rows, columns = (
            list(
                dict.fromkeys(
                    [str(one["name"]) for one in about.get(key, ())]
                    + [place[number] for place in places]
                )
            )
            for number, key in enumerate(("rows", "columns"))
        )
        plate = {key: about[key] for key in _PLATE_KEYS if about.get(key)} | {
            "version": "0.5",
            "rows": [{"name": name} for name in rows],
            "columns": [{"name": name} for name in columns],
            "wells": [
                {
                    "path": f"{row}/{column}",
                    "rowIndex": rows.index(row),
                    "columnIndex": columns.index(column),
                }
                for row, column in places
            ],
        }
        return (
            {"": {"plate": plate}}
            | {row: {} for row, _ in places}
            | {well: {"well": {"images": images}} for well, images in wells.items()}
        )


def _write_group(folder: Path, ome: Mapping[str, Any]) -> None:
    attributes = {"ome": {"version": "0.5", **ome}} if ome else {}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "zarr.json").write_text(json.dumps(group, indent=2), encoding="utf-8")
    flush(folder / "zarr.json")
