"""A plate under construction. Each field is a job, and the plate appears when all are done."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_mind.core.outputs import Target
from napari_mind.io.readers.plates import Plate
from napari_mind.jobs.identity import Job, release, unfinished

_PLATE_KEYS = ("name", "rows", "columns", "acquisitions", "field_count")


@dataclass(frozen=True)
class PlateOutput:
    """Its target must be held."""

    plate: Plate
    target: Target

    def output_of(self, field: str) -> Path:
        """Return where a field's job writes, and where its result waits for the others."""
        return self.target.folder / "fields" / f"{field}.zarr"

    def begin(self, task: Mapping[str, Any]) -> None:
        """Make the job's folder, or continue the one that was begun for the same task."""
        self._metadata()
        job = Job(task, (), (), (release(),))
        if (earlier := unfinished(self.target, job)) is None:
            self.target.clear()
        self.target.draft.mkdir(exist_ok=True)
        (earlier or job).save(self.target)
        for field in self.plate.fields:
            # A run that was killed during `finish` has already moved some fields.
            if (self.target.draft / field).exists():
                (self.target.draft / field).replace(self.output_of(field))

    def finish(self) -> None:
        """Put the finished fields together, and move the plate into place."""
        groups = self._metadata()
        for name, ome in groups.items():
            _write_group(self.target.draft / name, ome)
        for field in self.plate.fields:
            self.output_of(field).replace(self.target.draft / field)
        self.target.finish()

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
