"""A folder as --input: each of its motion files in turn, where a bad one does not stop the rest."""

import dataclasses
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from experiments.cli.options import Options
from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.formats.files import READ_SUFFIXES, is_motion_file

# For formats that are only read. Any other is written as NPZ.
_NEAREST_FORMATS = {".amc": ".bvh", ".fbx": ".bvh", ".gltf": ".glb", ".c3d": ".trc", ".tsv": ".csv"}


def motion_files(inputs: Sequence[Path]) -> list[Path]:
    """The inputs, with a folder's motion files, in order of name, in its place."""
    files = []
    for path in inputs:
        if not path.is_dir():
            files.append(path)
            continue
        found = [
            file
            for file in sorted(path.rglob("*"))
            if not any(part.startswith(".") for part in file.relative_to(path).parts)
            and is_motion_file(file)
        ]
        if not found:
            raise PosejaxError(
                f"{path} holds no motion files. Their names end in {', '.join(READ_SUFFIXES)}."
            )
        files += found
    return files


def for_each_file(files: Sequence[Path], work: Callable[[Path], None]) -> None:
    """Of several files, it reports each that fails, goes on, and fails at the end."""
    failed = []
    for file in files:
        try:
            work(file)
        except PosejaxError as error:
            if len(files) == 1:
                raise
            print(f"error: {error}", file=sys.stderr)
            failed.append(str(file))
    if failed:
        raise PosejaxError(f"{len(failed)} of {len(files)} files failed: {listed(failed)}.")


def for_each_input(
    options: Options, suffixes: Sequence[str], work: Callable[[Options], None]
) -> None:
    """Does the `work` of a mode that takes one file: once, or for each file of a folder."""
    assert options.output is not None
    if len(options.input) > 1:
        raise PosejaxError(f"--mode={options.mode} takes one --input: a file or a folder.")
    (folder,), output = options.input, options.output
    if not folder.is_dir():
        return work(options)
    if output.is_file() or (output.suffix.lower() in suffixes and not output.is_dir()):
        raise PosejaxError(
            f"{folder} is a folder, so --output must name a folder too, not {output}. --format "
            "chooses the kind of file."
        )
    files = motion_files([folder])
    if inside := [file for file in files if file.resolve().is_relative_to(output.resolve())]:
        raise PosejaxError(
            f"{output} holds inputs, such as {inside[0]}, which are never overwritten. Give a "
            f"folder outside {folder} as --output."
        )
    chosen = options.format and f".{options.format.lower().removeprefix('.')}"
    if chosen and chosen not in suffixes:
        raise PosejaxError(f"--format cannot be {options.format!r}. Give {', '.join(suffixes)}.")

    def suffix(file: Path) -> str:
        own = file.suffix.lower()
        return chosen or (own if own in suffixes else _NEAREST_FORMATS.get(own, ".npz"))

    uses = Counter(file.with_suffix(suffix(file)) for file in files)

    def one(file: Path) -> None:
        # Such as walk.c3d and walk.trc.
        name = file.stem if uses[file.with_suffix(suffix(file))] == 1 else file.name
        target = output / file.relative_to(folder).with_name(name + suffix(file))
        work(dataclasses.replace(options, input=[file], output=target))

    for_each_file(files, one)
