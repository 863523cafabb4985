"""The command's words for settings and remedies."""

from napari_mind.core.notices import PYTHON, Remedy, Wording
from napari_mind.core.settings import flag

COMMAND = Wording(
    {
        **PYTHON.remedies,
        Remedy.OVERWRITE: "Choose another name, or pass --overwrite.",
        Remedy.START_AGAIN: "Pass --overwrite to start again.",
        Remedy.JOIN_FILES: "Pass --join to join its frames.",
        Remedy.NAME_AXES: "Name them with letters of TCZYXS, such as --axes TZYX.",
        Remedy.JOIN_TIME: "To denoise along time, pass --joint-axes T.",
        Remedy.PLANE_BY_PLANE: "Or work plane by plane, with --joint-axes YX.",
        Remedy.SMALLER_TILES: "Leave out --tile, or make it smaller.",
        Remedy.GIVE_GAIN: "Pass it as --gain.",
        Remedy.GIVE_APERTURE: "Pass it as --na.",
        Remedy.GIVE_WAVELENGTH: "Pass it as --wavelength.",
        Remedy.GIVE_INDEX: "Pass it as --index.",
        Remedy.GIVE_VOXEL_SIZE: "Pass it as --spacing.",
        Remedy.REMOVE_DEFECTS: "Pass --defects remove to remove such defects.",
        Remedy.USE_STRICT: "Pass --no-refine for that estimator.",
        Remedy.ITERATE_LONGER: "Raise --max-iterations or --tolerance, and run it again.",
    },
    lambda keyword: f"{flag(keyword.name)} {keyword.value}".strip(),
)
