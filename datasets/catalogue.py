"""All builders, and which of them a source belongs to. Importing this registers them with TFDS."""

from posejax.errors import PosejaxError
from posejax.formats.files import is_motion_file

from .amass import Amass
from .builder import MotionBuilder
from .cmu import Cmu
from .folder import Folder
from .h36m import H36m
from .ntu import Ntu
from .pw3d import Pw3d
from .sources import Source
from .synthetic import Synthetic

BUILDERS: tuple[type[MotionBuilder], ...] = (H36m, Cmu, Pw3d, Amass, Ntu, Folder, Synthetic)
NAMES = tuple(builder.name for builder in BUILDERS)


def recognise(source: Source) -> str:
    """The name of the builder for `source`. It is remembered, so an archive is unpacked once."""
    memo = source.entry / "recognised"
    with source.reserved():
        if memo.exists() and (name := memo.read_text()) in NAMES:
            return name
        name = _by_layout(source)
        memo.write_text(name)
    return name


def _by_layout(source: Source) -> str:
    counts = {builder.name: builder.claims(source) for builder in BUILDERS}
    found = [name for name, count in counts.items() if count]
    if len(found) > 1:
        raise PosejaxError(
            f"{source} holds several datasets: {', '.join(found)}. "
            "Give the folder of one, or choose with --config.data.name."
        )
    if not found or len(source.files) == 1:
        return Folder.name
    # A few files named like a dataset's do not make a user's folder that dataset.
    others = sum(map(is_motion_file, source.files.values())) - counts[found[0]]
    return found[0] if counts[found[0]] >= others else Folder.name
