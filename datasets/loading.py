"""From the `data` part of a config to clips in memory, through TFDS."""

import dataclasses
import logging
import os
from collections.abc import Sequence

from posejax.data.copies import settle_copies
from posejax.data.dataset import SPLITS, Dataset
from posejax.errors import PosejaxError, suggest
from posejax.paths import local_path

logger = logging.getLogger(__name__)


def load_dataset(
    path: str | os.PathLike[str] = "",
    name: str = "",
    *,
    fps: float = 0.0,
    rate: float = 0.0,
    unit: str = "",
    up: str = "",
    body_model: str | os.PathLike[str] = "",
    groups: Sequence[str] = (),
    joints: Sequence[str] = (),
    skeleton: str | os.PathLike[str] = "",
    keep_copies: bool = False,
) -> Dataset:
    """Opens a dataset, preparing it first if its files are new or have changed.

    Args:
        path: a file, folder or archive. With neither path nor name, the motion is synthetic.
        name: the builder. By default it is recognised from the files.
        fps: the rate of files that state none, and of AMASS's SMPL-X release, which errs.
        rate: the rate to which clips are resampled, in place of the dataset's own.
        unit: the files' unit of length: mm, cm, m or in.
        up: the files' vertical axis: x, y, z, -x, -y or -z.
        body_model: the SMPL file that gives AMASS its bone lengths.
        groups: the only actions or subfolders to keep.
        joints: the names of the only joints to keep.
        skeleton: the `smpl_skeleton.npz` of HisRepItself or siMLPe, which brings their protocol
            for AMASS and 3DPW.
        keep_copies: whether to keep the training and validation clips that repeat held-out ones,
            as published models may have. The scores are then too good.
    """
    # TFDS takes a second to import, which prediction and --help should not wait for.
    import tensorflow_datasets as tfds

    from posejax_datasets.catalogue import NAMES, recognise
    from posejax_datasets.options import ReadingOptions
    from posejax_datasets.sources import Source

    path = str(local_path(path, "The data path")) if path else ""
    name = name or ("" if path else "synthetic")
    if name and name not in NAMES:
        raise PosejaxError(f"There is no dataset named {name!r}. {suggest(name, NAMES)}")
    body_model = _absolute(body_model, "The body model")
    skeleton = _absolute(skeleton, "The skeleton")
    options = ReadingOptions(
        fps, rate, unit, up, body_model, _names(groups), skeleton, _names(joints)
    )
    source = tfds.builder_cls(name).locate(path) if name else Source(path)
    with source.reserved():
        builder_class = tfds.builder_cls(name or recognise(source))
        if not name:
            logger.info("Recognised %s as %s (%s)", path, builder_class.TITLE, builder_class.name)
        dataset = builder_class.load(source, options)
    arguments = dataclasses.asdict(options) | {
        "path": _absolute(path, "The data path"),
        "name": dataset.name,
        "keep_copies": keep_copies,
    }
    dataset = settle_copies(dataclasses.replace(dataset, source=arguments), keep=keep_copies)
    _log_contents(dataset)
    return dataset


def _absolute(path: str | os.PathLike[str], what: str) -> str:
    return str(local_path(path, what).absolute()) if path else ""


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names.split(",") if isinstance(names, str) and names else names)


def _log_contents(dataset: Dataset) -> None:
    sizes = ", ".join(f"{len(dataset.splits[split])} {split}" for split in SPLITS)
    joints = len(dataset.skeleton)
    rates = sorted({clip.motion.fps for clips in dataset.splits.values() for clip in clips})
    hertz = f"{rates[0]:g}" + (f" to {rates[-1]:g}" if len(rates) > 1 else "")
    logger.info("Data: %s, %s clips, %d joints at %s Hz", dataset.name, sizes, joints, hertz)
    if dataset.missing:
        logger.warning("This copy is incomplete. It lacks %s", ", ".join(dataset.missing))
    for note in dataset.notes:
        logger.info("%s", note)
