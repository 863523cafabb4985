"""Asks where a table is to go, and writes it as a CSV file."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog

from napari_mind.core.notices import counted
from napari_mind.gui.measuring.subject import Subject
from napari_mind.gui.results import file_name, require_asked
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import Workspace
from napari_mind.io.reading import stem
from napari_mind.io.tables import as_csv, table_target
from napari_mind.measuring.tables import Table


def export(
    workspace: Workspace, status: Status, subject: Subject, table: Table, what: str
) -> None:
    """Export a table. `what` is the last word of the suggested file name."""
    stack = subject.stack
    folder, words = Path(), [stack.name]
    if stack.paths:
        folder, words = stack.paths[0].parent, [stem(stack.paths[0])]
        if stack.channel_count == 1:
            words += list(stack.channel_names)
    offered = folder / f"{file_name([*dict.fromkeys(words), what])}.csv"
    name, _ = QFileDialog.getSaveFileName(
        status.panel.native, "Export a table", str(offered), "CSV (*.csv)"
    )
    if not name:
        return
    path = Path(name if name.lower().endswith(".csv") else f"{name}.csv")
    require_asked(path, name)
    target = table_target(path, [*stack.paths, *workspace.open_files()], overwrite=True)
    rows = len(next(iter(table.values())))
    status.start(
        lambda _: target.write(as_csv(table)),
        [],
        lambda _: status.say(f"Exported {counted(rows, 'row')} to {path}."),
    )
