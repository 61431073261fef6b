"""All builders, and which of them a source belongs to. Importing this registers them with TFDS."""

from posejax.errors import PosejaxError
from posejax.formats.files import is_motion_file
from posejax.writing import write_file

from .amass import Amass
from .builder import MotionBuilder
from .cmu import Cmu
from .folder import Folder
from .h36m import H36m
from .h36m_positions import H36mPositions
from .humaneva import HumanEva
from .layout import marks_of
from .ntu import Ntu
from .people import People
from .pw3d import Pw3d
from .sources import Source
from .synthetic import Synthetic

BUILDERS: tuple[type[MotionBuilder], ...] = (
    H36m,
    H36mPositions,
    HumanEva,
    Cmu,
    Pw3d,
    Amass,
    Ntu,
    Folder,
    People,
    Synthetic,
)
NAMES = tuple(builder.name for builder in BUILDERS)


def recognise(source: Source) -> str:
    """The name of the builder for `source`. It is remembered, so an archive is unpacked once."""
    memo = source.entry / "recognised"
    with source.reserved():
        if memo.exists() and (name := memo.read_text()) in NAMES:
            return name
        name = _by_layout(source)
        write_file(memo, name)
    return name


def _by_layout(source: Source) -> str:
    certain = [builder for builder in BUILDERS if builder.is_unmistakable(source)]
    # Positions often lie beside a dataset with rotations, which is then the one that is meant.
    found = [b for b in BUILDERS if b not in certain and b.claims(source)] or certain
    if len(found) > 1:
        raise PosejaxError(
            f"{source} holds several datasets: {', '.join(builder.name for builder in found)}. "
            "Give the folder of one, or choose with --config.data.name."
        )
    if not found:
        return Folder.name
    builder = found[0]
    if _is_split_otherwise(source, builder):
        return Folder.name
    if builder in certain:
        return builder.name
    # A few files named like a dataset's do not make a user's folder that dataset.
    count = builder.claims(source)
    others = sum(map(is_motion_file, source.files.values())) - count
    return builder.name if len(source.files) > 1 and count >= others else Folder.name


def _is_split_otherwise(source: Source, builder: type[MotionBuilder]) -> bool:
    """Whether the user has sorted a dataset's files into a test split other than its own."""
    verdicts = {file: builder.is_tested(match) for match, file in builder.matches(source)}
    tested = {path: verdicts[file] for path, file in source.files.items() if file in verdicts}
    if not tested or None in tested.values():
        return False
    ours = {path for path, mark in marks_of(tested).items() if mark.split == "test"}
    return bool(ours) and ours != {path for path in tested if tested[path]}
