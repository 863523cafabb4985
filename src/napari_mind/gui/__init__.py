"""The dock widgets. Only this folder imports napari, Qt or magicgui."""

from napari_mind.plugin.host import require_supported_napari

# This comes first, since the widgets' imports would fail with a less helpful message.
require_supported_napari()
