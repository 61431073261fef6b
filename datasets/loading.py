"""From the `data` part of a config to clips in memory, through TFDS."""

import logging
from collections.abc import Sequence

from posejax.data.dataset import SPLITS, Dataset
from posejax.errors import PosejaxError, suggest

logger = logging.getLogger(__name__)


def load_dataset(
    path: str = "",
    name: str = "",
    *,
    fps: float = 0.0,
    rate: float = 0.0,
    unit: str = "",
    up: str = "",
    body_model: str = "",
    groups: Sequence[str] = (),
) -> Dataset:
    """Opens a dataset, preparing it first if its files are new or have changed.

    Args:
        path: a file, folder or archive. With neither path nor name, the motion is synthetic.
        name: the builder. By default it is recognised from the files.
        fps: the rate of files that state none.
        rate: the rate to which clips are resampled, in place of the dataset's own.
        unit: the files' unit of length: mm, cm, m or in.
        up: the files' vertical axis: x, y or z.
        body_model: the SMPL file that gives AMASS its bone lengths.
        groups: the only actions or subfolders to keep.
    """
    # TFDS takes a second to import, which prediction and --help should not wait for.
    import tensorflow_datasets as tfds

    from posejax_datasets.catalogue import NAMES, recognise
    from posejax_datasets.options import Options
    from posejax_datasets.sources import Source

    name = name or ("" if path else "synthetic")
    if name and name not in NAMES:
        raise PosejaxError(f"There is no dataset named {name!r}. {suggest(name, NAMES)}")
    groups = groups.split(",") if isinstance(groups, str) and groups else groups
    options = Options(fps, rate, unit, up, body_model, tuple(groups))
    source = tfds.builder_cls(name).locate(path) if name else Source(path)
    with source.reserved():
        builder_class = tfds.builder_cls(name or recognise(source))
        if not name:
            logger.info("Recognised %s as %s (%s)", path, builder_class.TITLE, builder_class.name)
        dataset = builder_class.load(source, options)
    _log_contents(dataset)
    return dataset


def _log_contents(dataset: Dataset) -> None:
    sizes = ", ".join(f"{len(dataset.splits[split])} {split}" for split in SPLITS)
    joints = len(dataset.skeleton)
    logger.info("Data: %s, %s clips, %d joints at %g Hz", dataset.name, sizes, joints, dataset.fps)
    if dataset.missing:
        logger.warning("This copy is incomplete. It lacks %s", ", ".join(dataset.missing))
    for note in dataset.notes:
        logger.info("%s", note)
