"""What all builders share: the cache, the lock and the way from clips to TFDS and back.

A builder says which files are its own and implements `read`. It is shard-based, since the
shuffler of a generator-based builder needs TensorFlow once a split passes 1,000 MiB.
"""

import abc
import contextlib
import dataclasses
import functools
import importlib.util
import logging
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import tensorflow_datasets as tfds
from tensorflow_datasets.core import writer

from posejax.data.dataset import SPLITS, Benchmark, Clip, Dataset, fingerprint_of
from posejax.data.holdout import Splits
from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.formats.files import is_motion_file
from posejax.formats.text import warn_once

from . import records
from .options import ReadingOptions
from .sources import FORMAT_VERSION, Source, cache_error

# TFDS installs ArrayRecord on Linux only.
FILE_FORMAT = "array_record" if importlib.util.find_spec("array_record") else "parquet"
MAX_WARNINGS_NOTED = 10
_SPECIAL_OPTIONS = {
    "joints": "since its benchmark fixes them. Leave that out, or set data.name=folder",
    "skeleton": "which is for AMASS and 3DPW. Leave that out",
}
_FILE_OPTIONS = ("fps", "unit", "up", "body_model")

logger = logging.getLogger(__name__)


class MotionBuilder(tfds.core.ShardBasedBuilder):
    """A TFDS dataset of clips, prepared once for each state of its source and set of options.

    Attributes:
        TITLE: the dataset's name in messages.
        LAYOUT: matches the end of the path of each of its files.
        EXAMPLE: such a path, for messages.
        ADVICE: how to get the files, for messages.
        OPTIONS: the `ReadingOptions` that it reads, besides `rate` and `groups`.
        RATE: the rate of its papers' clips, for `with_benchmark`.
        BENCHMARK: how those papers score it.
    """

    VERSION = tfds.core.Version(FORMAT_VERSION)
    # TFDS cannot find the folder of a namespace package that is installed as editable.
    code_path = tfds.core.Path(__file__)

    TITLE: ClassVar[str]
    LAYOUT: ClassVar[re.Pattern[str] | None] = None
    EXAMPLE: ClassVar[str] = ""
    ADVICE: ClassVar[str] = ""
    OPTIONS: ClassVar[tuple[str, ...]] = ()
    RATE: ClassVar[float]
    BENCHMARK: ClassVar[Benchmark]
    HOMEPAGE: ClassVar[str | None] = None
    CITATION: ClassVar[str | None] = None
    TERMS: ClassVar[str]

    def __init__(
        self,
        *,
        path: str | Path | Source = "",
        options: ReadingOptions | None = None,
        data_dir: str | Path | None = None,
        **kwargs: Any,
    ) -> None:
        self.source = path if isinstance(path, Source) else self.locate(path)
        self.options = options or ReadingOptions()
        for option, use in _SPECIAL_OPTIONS.items():
            if getattr(self.options, option) and option not in self.OPTIONS:
                raise PosejaxError(f"The dataset {self.name} takes no data.{option}, {use}.")
        entry = Path(data_dir, self.source.entry.name) if data_dir else self.source.entry
        kwargs["file_format"] = kwargs.get("file_format") or FILE_FORMAT
        with _quiet():
            super().__init__(data_dir=entry / self.options.key(), **kwargs)

    @abc.abstractmethod
    def read(self) -> Dataset:
        """The dataset, from the source's own files."""

    @classmethod
    def locate(cls, path: str | Path) -> Source:
        """The source at `path`. A dataset that can do without a path overrides this."""
        if not path:
            where = f" It comes from {cls.HOMEPAGE}." if cls.HOMEPAGE else ""
            raise PosejaxError(
                f"The dataset {cls.name} needs --config.data.path=FOLDER_OR_ARCHIVE.{where} "
                f"{cls.ADVICE}".strip()
            )
        return Source(path)

    @classmethod
    def matches(cls, source: Source) -> list[tuple[re.Match[str], Path]]:
        """The files that fit `LAYOUT`, at whatever depth they lie."""
        if cls.LAYOUT is None or source.path is None:
            return []
        # The source may itself be one of the layout's folders.
        outer = source.path.resolve().name
        found = [(cls.LAYOUT.search(f"/{outer}/{n}"), file) for n, file in source.files.items()]
        return [(match, file) for match, file in found if match]

    @classmethod
    def claims(cls, source: Source) -> int:
        """How many files suggest that `source` is this dataset."""
        return len(cls.matches(source))

    @classmethod
    def is_unmistakable(cls, source: Source) -> bool:
        """Whether `source` is this dataset, however many other files it has."""
        return False

    @classmethod
    def is_tested(cls, match: re.Match[str]) -> bool | None:
        """Whether a file is of the test split; None where the file's folder decides that."""
        return None

    def not_found(self) -> PosejaxError:
        return PosejaxError(
            f"{self.source} holds no {self.TITLE} files, such as {self.EXAMPLE}. Check the path, "
            f"or leave out the dataset's name to have it recognised. {self.ADVICE}".strip()
        )

    def own_files(self) -> list[tuple[re.Match[str], Path]]:
        """As `matches`, but refuses a source with no copy of the dataset, or with two."""
        matches = self.matches(self.source)
        if not matches:
            raise self.not_found()
        seen: dict[str, Path] = {}
        for match, file in matches:
            if (first := seen.setdefault(match[0], file)) != file:
                raise PosejaxError(
                    f"{self.source} holds two copies of {self.TITLE}: {first} and {file}. "
                    "Give the folder of one."
                )
        unused = set(self.source.files.values()) - set(seen.values())
        if others := sorted(file.name for file in unused if is_motion_file(file)):
            logger.warning("Passed over as no part of %s: %s", self.TITLE, listed(others))
        return matches

    def with_benchmark(
        self, splits: Splits, actions: Iterable[str], missing: Iterable[str], notes: list[str]
    ) -> Dataset:
        """The dataset, scored on `actions` by `BENCHMARK` if its clips are at `RATE`."""
        benchmark, rate_notes = self.options.benchmark(self.BENCHMARK, self.RATE)
        return Dataset(
            self.name,
            splits,
            benchmark,
            missing=tuple(missing),
            expected_groups=tuple(actions),
            notes=(*notes, *rate_notes),
        )

    @classmethod
    def load(cls, source: Source, options: ReadingOptions) -> Dataset:
        """The clips in memory, prepared first if need be."""
        for option in _FILE_OPTIONS:
            if getattr(options, option) and option not in cls.OPTIONS:
                logger.warning("data.%s has no effect on the dataset %s.", option, cls.name)
        with source.reserved():
            try:
                return cls(path=source, options=options)._prepare_and_open()
            except _DamagedError:
                logger.warning("The prepared copy of %s is damaged, and is made again", source)
                shutil.rmtree(source.entry / options.key() / cls.name)
                return cls(path=source, options=options)._prepare_and_open()

    def download_and_prepare(self, **kwargs: Any) -> None:
        """TFDS writes to a temporary folder and renames it, so no half-built dataset is seen."""
        kwargs.setdefault("download_config", tfds.download.DownloadConfig(try_download_gcs=False))
        with self.source.reserved(), _quiet():
            for leftover in Path(self.data_dir).parent.glob(f"incomplete.??????_{self.version}"):
                shutil.rmtree(leftover, ignore_errors=True)
            if self.is_prepared() and not self.info.splits:  # By another process, meanwhile.
                self.info.read_from_directory(self.data_dir)
            try:
                super().download_and_prepare(**kwargs)
            except OSError as error:
                raise cache_error(error) from error

    def _prepare_and_open(self) -> Dataset:
        self.download_and_prepare()
        try:
            with _quiet():
                splits = {split: self._open_split(split) for split in SPLITS}
            facts = _tuples(self.info.metadata)
            benchmark = Benchmark(**_tuples(facts.pop("benchmark")))
        except (OSError, RuntimeError, ValueError, LookupError, AssertionError) as error:
            raise _DamagedError(error) from error
        return Dataset(self.name, splits, benchmark, **facts)

    def _open_split(self, split: str) -> tuple[Clip, ...]:
        return tuple(map(records.from_example, self.as_data_source(split)))

    def _info(self) -> tfds.core.DatasetInfo:
        return _LocalInfo(
            builder=self,
            description=self.__doc__,
            features=records.features(),
            homepage=self.HOMEPAGE,
            citation=self.CITATION,
            license=self.TERMS,
            metadata=tfds.core.MetadataDict(),
            disable_shuffling=True,
        )

    def _shard_iterators_per_split(self, dl_manager: Any) -> dict[str, list[Any]]:
        logger.info("Preparing %s, once", self.source)
        dataset = self._read_and_note_warnings()
        splits = {s: sorted(dataset.splits[s], key=lambda clip: clip.name) for s in SPLITS}
        self.info.metadata.update(
            benchmark=dataclasses.asdict(dataset.benchmark),
            fingerprint=fingerprint_of(splits),
            synthetic=dataset.synthetic,
            missing=dataset.missing,
            expected_groups=dataset.expected_groups,
            notes=dataset.notes,
        )
        if dataset.earlier_fingerprints:
            self.info.metadata["earlier_fingerprints"] = dataset.earlier_fingerprints
        return {
            split: [functools.partial(_examples, shard) for shard in records.shards(clips)]
            for split, clips in splits.items()
        }

    def _read_and_note_warnings(self) -> Dataset:
        """The readers warn only while preparing, so their warnings are kept with the data."""
        warn_once.cache_clear()
        try:
            with _collected("posejax.formats") as warnings:
                dataset = self.read()
        except PosejaxError as error:
            raise PosejaxError(self.source.restore_names(str(error))) from error
        except OSError as error:
            raise PosejaxError(f"Cannot read {self.source}: {error}. Check the file.") from error
        if self.options.skeleton:  # It replaces the bones that the AMASS reader warns of.
            warnings = [warning for warning in warnings if "no body model" not in warning]
        noted = [self.source.restore_names(warning) for warning in warnings[:MAX_WARNINGS_NOTED]]
        if len(warnings) > len(noted):
            noted.append(f"The files gave {len(warnings) - len(noted)} more warnings.")
        return dataclasses.replace(dataset, notes=(*dataset.notes, *noted))

    def _example_writer(self) -> writer.ExampleWriter:
        if self.info.file_format == tfds.core.FileFormat.ARRAY_RECORD:
            return _QuickWriter(self.info.file_format)
        return super()._example_writer()

    def _log_download_bytes(self) -> None:
        """TFDS would print to the terminal."""

    def _log_download_done(self) -> None:
        """TFDS would print to the terminal."""


class _DamagedError(RuntimeError):
    """A prepared dataset that does not open."""


class _LocalInfo(tfds.core.DatasetInfo):
    def initialize_from_bucket(self) -> None:
        """TFDS would look for the dataset in its public bucket."""

    def read_from_directory(self, dataset_info_dir: Any) -> None:
        try:
            super().read_from_directory(dataset_info_dir)
        except Exception as error:  # JSON, protobuf and TFDS each have errors of their own.
            raise _DamagedError(error) from error


class _QuickWriter(writer.ExampleWriter):
    """ArrayRecord's default compression, Brotli, takes longer than parsing the text."""

    def write(self, path: Any, examples: Iterable[tuple[Any, bytes]]) -> None:
        from array_record.python.array_record_module import ArrayRecordWriter

        try:
            file = ArrayRecordWriter(str(path), "group_size:1,zstd:1")
            for _, example in examples:
                file.write(example)
            file.close()
        except RuntimeError as error:
            raise OSError(error) from error


def _examples(clips: Iterable[Clip]) -> Iterator[tuple[str, dict[str, Any]]]:
    return ((clip.name, records.to_example(clip)) for clip in clips)


def _tuples(fields: dict[str, Any]) -> dict[str, Any]:
    """Undoes JSON's turning of tuples into lists."""
    return {key: tuple(x) if isinstance(x, list) else x for key, x in fields.items()}


@contextlib.contextmanager
def _collected(logger_name: str) -> Iterator[list[str]]:
    """Gathers a logger's warnings in place of showing them."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    source, handler = logging.getLogger(logger_name), Collector(logging.WARNING)
    propagate, source.propagate = source.propagate, False
    source.addHandler(handler)
    try:
        yield messages
    finally:
        source.removeHandler(handler)
        source.propagate = propagate


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Drops what TFDS logs, and stops absl from configuring a root logger that has no handler."""
    placeholder = logging.NullHandler()
    logging.root.addHandler(placeholder)
    try:
        with _collected("absl"):
            yield
    finally:
        logging.root.removeHandler(placeholder)
