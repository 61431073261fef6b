import ast
import errno
import os
import stat
from pathlib import Path

import pytest

from posejax.errors import PosejaxError
from posejax.writing import write_file, write_files

ROOT = Path(__file__).parents[1]
WRITES = {"write_text", "write_bytes", "tofile", "touch", "copyfile", "copy2", "copytree"}
# These take a path or an open file. They may be given only `file`, as `write_file` passes it.
SAVES = {"save", "savez", "savez_compressed", "savetxt", "savefig", "dump"}
REMOVALS = {"rmtree", "unlink", "rmdir", "removedirs", "rename"}
OF_MODULES = {"os.remove", "os.replace", "shutil.move", "shutil.copy"}
# Every other place that writes or deletes, and why nothing of the user's is at risk there.
ALLOWED = {
    "posejax/writing.py": {"open", "replace", "unlink"},
    "posejax/formats/third_party.py": {"fdopen"},  # A pipe to the parent process.
    "posejax/training/loop.py": {"save"},  # `Checkpoints.save`.
    "posejax/training/checkpoints.py": {"save", "rmtree"},  # Orbax's own folders, atomically.
    "posejax/runs/reporting.py": {"rename"},  # To a name that is free.
    "datasets/archives.py": {"open"},  # The rest are in the cache, under names that are digests.
    "datasets/builder.py": {"rmtree"},
    "datasets/download.py": {"open", "rename", "rmtree"},
    "datasets/sources.py": {"rmtree"},
    "experiments/benchmarks/measure.py": {"savez"},  # In a temporary folder.
}


def file_operations(source):
    """The names of the calls in `source` that write or delete a file by themselves."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            if node.attr in WRITES | REMOVALS or ast.unparse(node) in OF_MODULES:
                yield node.attr
        elif isinstance(node, ast.Call):
            name = ast.unparse(node.func).rpartition(".")[2]
            given = [ast.unparse(x) for x in (*node.args, *(k.value for k in node.keywords))]
            writes = any(set(text) <= set("'rwxabt+") and set(text) & set("wxa+") for text in given)
            opens = name in ("open", "fdopen") and writes
            moves = name == "replace" and len(node.args) == 1 and not node.keywords  # Of a `Path`.
            if opens or moves or (name in SAVES and "file" not in given):
                yield name


def test_the_search_finds_other_ways_to_write():
    source = "p.write_text(t); open(p, mode='a'); f.savefig(p); os.remove(p); p.replace(q)"
    assert set(file_operations(source)) == {"write_text", "open", "savefig", "remove", "replace"}


def test_every_output_goes_through_the_writer():
    found = {}
    for package in ("posejax", "experiments", "datasets"):
        for file in (ROOT / package).rglob("*.py"):
            name = file.relative_to(ROOT).as_posix()
            if calls := set(file_operations(file.read_text("utf-8"))) - ALLOWED.get(name, set()):
                found[name] = calls
    assert not found, "Use posejax.writing.write_file, and delete only what posejax wrote."


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failed_write_keeps_all_earlier_files(tmp_path, error):
    def fail(file):
        file.write(b"half")
        raise error

    write_files({tmp_path / "a": "old", tmp_path / "b": b"old"})
    with pytest.raises(PosejaxError if isinstance(error, OSError) else KeyboardInterrupt):
        write_files({tmp_path / "a": "new", tmp_path / "b": fail})
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_permissions_are_the_usual_ones_or_the_earlier_files(tmp_path):
    (tmp_path / "usual").touch()
    write_file(path := tmp_path / "new" / "file", "one")
    assert path.stat().st_mode == (tmp_path / "usual").stat().st_mode
    path.chmod(0o640)
    write_file(path, "two")
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_links_and_pipes_are_written_through(tmp_path):
    (link := tmp_path / "link").symlink_to("file")
    write_file(link, "é")
    assert link.is_symlink() and (tmp_path / "file").read_bytes() == "é".encode()
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_file(pipe, "text")
        assert reader.read() == "text"
