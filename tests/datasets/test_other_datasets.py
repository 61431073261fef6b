import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tensorflow_datasets.core import shuffle

from posejax.data.dataset import Benchmark
from posejax.errors import PosejaxError
from posejax.formats.smpl import approximate_skeleton
from posejax_datasets import records
from posejax_datasets.loading import load_dataset
from posejax_datasets.ntu import ignored_samples
from tests.datasets import files
from tests.datasets.files import all_clips, names, notes


def test_no_path_and_no_name_gives_labelled_synthetic_motion():
    dataset = load_dataset()
    assert (dataset.name, dataset.synthetic, dataset.fps) == ("synthetic", True, 25)
    assert len(dataset.splits["test"]) == 2 * len(dataset.expected_groups) == 14


def test_pw3d_is_split_by_folder_with_a_clip_for_each_person(tmp_path):
    for seed, split in enumerate(("train", "validation", "test")):
        files.write_pw3d(tmp_path / f"sequenceFiles/{split}/yard_0{seed}.pkl", 1 + seed // 2, seed)
    dataset = load_dataset(str(tmp_path))
    assert names(dataset) == {
        "train": ["yard_00"],
        "validation": ["yard_01"],
        "test": ["yard_02#1", "yard_02#2"],
    }
    assert dataset.benchmark == Benchmark(("all",), "uniform", 50, True, raw_angles=True)
    assert "do not compare" in notes(dataset)
    assert "1 of the 12 files of validation/" in notes(dataset)


def test_amass_is_split_by_collection(tmp_path):
    files.write_amass(tmp_path / "KIT/3/walk_poses.npz", fps=100.0)
    files.write_amass(tmp_path / "HDM05/bd/jump_stageii.npz", 1)
    files.write_amass(tmp_path / "SSM_synced/a/run_poses.npz", 2, fps=120.00005)
    np.savez(tmp_path / "KIT/3/shape.npz", betas=np.zeros(16))
    dataset = load_dataset(str(tmp_path))
    assert names(dataset) == {
        "train": ["KIT/3/walk"],
        "validation": ["MPI_HDM05/bd/jump"],
        "test": ["SSM_synced/a/run"],
    }
    assert [len(clip.motion) for clip in all_clips(dataset).values()] == [60, 50, 50]
    assert "Transitions_mocap/" in dataset.missing
    assert "MPI_HDM05/" not in dataset.missing


def test_one_amass_collection_is_split_by_file(tmp_path):
    for seed in range(3):
        files.write_amass(tmp_path / f"ACCAD/s1/take{seed}_poses.npz", seed)
    dataset = load_dataset(str(tmp_path / "ACCAD"))
    assert sorted(all_clips(dataset)) == [f"ACCAD/s1/take{seed}" for seed in range(3)]
    assert "no file of the standard test split" in notes(dataset)
    assert "no body model" in notes(dataset)


def test_amass_prepares_past_the_shufflers_limit(tmp_path, cache, monkeypatch):
    monkeypatch.setattr(shuffle, "MAX_MEM_BUFFER_SIZE", 10_000)
    monkeypatch.setattr(records, "SHARD_BYTES", 10_000)
    for seed, collection in enumerate(["CMU"] * 12 + ["SFU", "Transitions_mocap"]):
        files.write_amass(tmp_path / f"{collection}/s/{seed:02}_poses.npz", seed)
    train = load_dataset(str(tmp_path)).splits["train"]
    assert sum(clip.motion.rotations.nbytes for clip in train) > 10 * shuffle.MAX_MEM_BUFFER_SIZE
    assert len(list(cache.rglob("amass-train.*"))) == 12
    for seed, clip in enumerate(train):
        written = files.waves(200, 156, seed)[::4, 3:66]
        stored = clip.motion.rotations[:, 1:22].reshape(written.shape)
        np.testing.assert_allclose(stored, written, atol=1e-6)


def test_ntu_is_split_by_subject(tmp_path):
    for subject, people in ((1, 1), (2, 1), (3, 2), (4, 0)):
        files.write_ntu(tmp_path / f"S001C001P00{subject}R001A007.skeleton", people, subject)
    dataset = load_dataset(str(tmp_path))
    assert names(dataset) == {
        "train": ["S001C001P001R001A007"],
        "validation": ["S001C001P002R001A007"],
        "test": ["S001C001P003R001A007#1", "S001C001P003R001A007#2"],
    }
    assert dataset.splits["test"][0].group == "A007"
    assert "no body: S001C001P004R001A007" in notes(dataset)


@pytest.mark.parametrize(
    "stems", [("a", "b", "KIT/3/c_poses"), ("walk/a_poses", "walk/b_poses", "run/c_poses")]
)
def test_borrowed_files_do_not_make_a_folder_amass(tmp_path, stems):
    for seed, stem in enumerate(stems):
        files.write_amass(tmp_path / f"{stem}.npz", seed)
    assert load_dataset(str(tmp_path)).name == "folder"


@pytest.mark.real_data
def test_real_ntu_samples(mocap):
    dataset = load_dataset(str(mocap / "samples/ntu"))
    assert {name[8:12] for name in names(dataset)["test"]} == {"P003", "P020"}
    assert len({name[:20] for name in all_clips(dataset)}) == 9


def test_ntu_leaves_out_what_its_authors_list(tmp_path):
    ignored = ignored_samples()
    assert (len(ignored), sum(name < "S018" for name in ignored)) == (535, 302)
    for seed, name in enumerate(("C001P001", "C001P002", "C001P003", "C002P006")):
        files.write_ntu(tmp_path / f"S001{name}R001A008.skeleton", seed=seed)
    dataset = load_dataset(tmp_path)
    assert names(dataset)["test"] == ["S001C001P003R001A008"]
    assert "incomplete: S001C002P006R001A008" in notes(dataset)


@pytest.fixture
def skeleton_file(tmp_path_factory):
    """In the papers' layout, with hands and a root whose parent has lost its sign."""
    parents = np.array([*approximate_skeleton().parents, *[20] * 30]).astype(np.uint32)
    rest = np.random.default_rng(0).normal(size=(1, 52, 3)).astype(np.float32)
    file = tmp_path_factory.mktemp("models") / "smpl_skeleton.npz"
    np.savez_compressed(file, p3d0=rest - rest[:, :1], parents=parents)
    return file


def assert_posed_as_in_the_papers(clip, poses, skeleton_file):
    """Compares with positions in the root's frame, one joint after another."""
    with np.load(skeleton_file) as file:
        rest, parents = file["p3d0"][0], file["parents"]
    turns, expected = [Rotation.identity(len(poses))], [np.zeros((len(poses), 3))]
    for joint, parent in enumerate(parents[1:22], start=1):
        expected.append(expected[parent] + turns[parent].apply(rest[joint] - rest[parent]))
        turns.append(turns[parent] * Rotation.from_rotvec(poses[:, 3 * joint : 3 * joint + 3]))
    world, positions = clip.motion.world()
    local = (positions - positions[:, :1]) @ world[:, 0]
    np.testing.assert_allclose(local, np.stack(expected, axis=1), atol=1e-5)


def test_a_skeleton_brings_the_forecasting_papers_amass(tmp_path, skeleton_file):
    for seed, collection in enumerate(("BMLrub", "CMU", "SFU", "SSM_synced", "BMLmovi")):
        files.write_amass(tmp_path / f"{collection}/s/a_poses.npz", seed)
    assert "do not compare with those of HisRepItself" in notes(load_dataset(tmp_path))
    dataset = load_dataset(tmp_path, skeleton=skeleton_file)
    assert names(dataset) == {
        "train": ["CMU/s/a"],
        "validation": ["SFU/s/a"],
        "test": ["BioMotionLab_NTroje/s/a"],
    }
    assert dataset.benchmark == Benchmark(("every5",), "uniform", 50, False, 25, (*range(4, 22),))
    assert "BMLmovi, SSM_synced" in notes(dataset)
    assert "do not compare" not in notes(dataset)
    poses = files.waves(200, 156)[:: 120 // 25]
    assert_posed_as_in_the_papers(dataset.splits["test"][0], poses, skeleton_file)


def test_a_skeleton_brings_the_forecasting_papers_pw3d(tmp_path, skeleton_file):
    for seed, split in enumerate(("test", "train", "validation")):
        files.write_pw3d(tmp_path / f"{split}/yard_0{seed}.pkl", seed=seed)
    dataset = load_dataset(tmp_path, skeleton=skeleton_file)
    assert dataset.benchmark.protocols == ("all", "every5")
    poses = files.waves(180, 72, 20)[::2]
    assert_posed_as_in_the_papers(dataset.splits["test"][0], poses, skeleton_file)


def test_a_skeleton_is_refused_where_it_does_not_belong(tmp_path, skeleton_file):
    with pytest.raises(PosejaxError, match="for AMASS and 3DPW"):
        load_dataset(skeleton=skeleton_file)
    files.write_amass(tmp_path / "CMU/s/a_poses.npz")
    with pytest.raises(PosejaxError, match="is not the smpl_skeleton"):
        load_dataset(tmp_path, "amass", skeleton=tmp_path / "CMU/s/a_poses.npz")


def test_fps_overrides_the_rate_that_smplx_files_state(tmp_path):
    for seed, collection in enumerate(("TotalCapture", "SFU", "SSM")):
        files.write_amass(tmp_path / f"{collection}/s/a_stageii.npz", seed, smplx=True)
    assert len(load_dataset(tmp_path, fps=60).splits["train"][0].motion) == 100
