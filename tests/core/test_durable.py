import os
import runpy

from napari_mind.core import durable

ENDS_IN_CTRL_Z = b"pixels\x1a"


def test_a_flush_keeps_every_byte(tmp_path):
    with durable.replacing(tmp_path / "chunk", tmp_path) as file:
        file.write(ENDS_IN_CTRL_Z)
    durable.flush_tree(tmp_path)
    assert (tmp_path / "chunk").read_bytes() == ENDS_IN_CTRL_Z


def test_a_flush_keeps_every_byte_where_files_open_as_text(tmp_path, monkeypatch):
    """In text mode, Windows removes a last Ctrl-Z from a file that is opened to write."""
    real_open, real_flag, binary = os.open, getattr(os, "O_BINARY", 0), 1 << 30

    def windows_open(path, flags):
        if flags & os.O_RDWR and not flags & binary:
            path.write_bytes(path.read_bytes().removesuffix(b"\x1a"))
        return real_open(path, flags & ~binary | real_flag)

    (tmp_path / "chunk").write_bytes(ENDS_IN_CTRL_Z)
    with monkeypatch.context() as patch:
        patch.setattr(os, "O_BINARY", binary, raising=False)
        patch.setattr(os, "open", windows_open)
        runpy.run_path(durable.__file__)["flush"](tmp_path / "chunk")
    assert (tmp_path / "chunk").read_bytes() == ENDS_IN_CTRL_Z
