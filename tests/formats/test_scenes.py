"""glTF and FBX, whose skeletons are nodes of a scene."""

import base64
import dataclasses
import json
import shutil
import subprocess

import numpy as np
import pygltflib
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats.files import read_motion, read_motions, write_motion
from posejax.formats.inferred.up_axis import with_skeleton_fields
from tests.formats.samples import CASES, random_motion, save

TURN = [0, 0, 0.5**0.5, 0.5**0.5]


def gltf(times, values, path="translation", interpolation="LINEAR", uri=None):
    """Two joints under a node that is turned and scaled, as Blender's armatures are."""
    times, values = np.float32(times), np.float32(values)
    data = times.tobytes() + values.tobytes()
    kind = {"bufferView": 0, "componentType": 5126}
    document = {
        "asset": {"version": "2.0"},
        "nodes": [
            {"name": "Armature", "rotation": TURN, "scale": [0.01] * 3, "children": [1]},
            {"name": "Hips", "children": [2]},
            {"name": "Head", "matrix": [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 50, 0, 0, 1]},
        ],
        "skins": [{"joints": [1, 2]}],
        "animations": [
            {
                "channels": [{"sampler": 0, "target": {"node": 1, "path": path}}],
                "samplers": [{"input": 0, "output": 1, "interpolation": interpolation}],
            }
        ],
        "accessors": [
            kind | {"type": "SCALAR", "count": len(times)},
            kind
            | {"type": f"VEC{values.shape[1]}", "count": len(values), "byteOffset": times.nbytes},
        ],
        "bufferViews": [{"buffer": 0, "byteLength": len(data)}],
        "buffers": [{"uri": uri or "data:;base64," + base64.b64encode(data).decode()}],
    }
    return json.dumps(document), data


SLIDE = [0, 1], [[0, 0, 0], [100, 0, 0]]
TIMES = np.arange(31) / 30


@pytest.mark.parametrize(
    ("interpolation", "values", "expected"),
    [
        ("LINEAR", [0, 100], TIMES),
        ("STEP", [0, 100], TIMES == 1),
        ("CUBICSPLINE", [7, 0, 0, 300, 100, 7], TIMES**3),
    ],
)
def test_key_poses_are_sampled_through_the_armature(tmp_path, interpolation, values, expected):
    content, _ = gltf([0, 1], np.outer(values, [1, 0, 0]), interpolation=interpolation)
    motion = read_motion(save(tmp_path, "a.gltf", content))
    assert (motion.fps, motion.skeleton.names) == (30, ("Hips", "Head"))
    heights = np.column_stack([expected, expected + 0.5])
    assert_allclose(motion.positions(), heights[..., None] * [0, 1, 0], atol=1e-6)


def test_rotations_go_the_short_way_at_an_even_pace(tmp_path):
    content, _ = gltf([0, 1], [[0, 0, 0, -1], TURN], "rotation")
    head = read_motion(save(tmp_path, "a.gltf", content)).positions()[:, 1]
    assert_allclose(np.arctan2(-head[:, 0], head[:, 1]), TIMES * np.pi / 2, atol=1e-6)


@pytest.mark.parametrize("fps", [24, 29.97, 100])
def test_the_rate_is_that_of_the_keys(tmp_path, fps):
    content, _ = gltf(np.arange(1, 201) / fps, np.ones((200, 3)))
    motion = read_motion(save(tmp_path, "a.gltf", content), fps=50)
    assert (len(motion), motion.fps) == (200, pytest.approx(fps))


def test_an_index_may_be_written_with_a_point(tmp_path):
    content = gltf(*SLIDE)[0].replace('"joints": [1, 2]', '"joints": [1.0, 2e0]')
    assert read_motion(save(tmp_path, "a.gltf", content)).skeleton.names == ("Hips", "Head")


def test_a_buffer_is_read_from_the_files_folder_alone(tmp_path):
    content, data = gltf(*SLIDE, uri="the%20keys.bin")
    save(tmp_path, "in/the keys.bin", data)
    assert len(read_motion(save(tmp_path, "in/a.gltf", content))) == 31
    outside = save(tmp_path, "out.bin", data)
    (tmp_path / "in/link.bin").symlink_to(outside)
    for uri in ("../out.bin", "%2e%2e/out.bin", str(outside), outside.as_uri(), "link.bin"):
        with pytest.raises(PosejaxError, match="outside its folder"):
            read_motion(save(tmp_path, "in/a.gltf", gltf(*SLIDE, uri=uri)[0]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gltf([0, 1e9], SLIDE[1])[0], "past the limit"),
        (gltf([1, 0], SLIDE[1])[0], "not in order"),
        (gltf(*SLIDE)[0].replace('"matrix"', '"children": [0], "matrix"'), "nested nodes"),
        (gltf(*SLIDE)[0].replace("animations", "other"), "no skeletal animation"),
        ((CASES / "skeleton.glb").read_bytes()[:-9], "cut off"),
    ],
    ids=["long", "order", "loop", "still", "cut"],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(PosejaxError, match=message):
        read_motion(save(tmp_path, "a.glb", content))


def edited_glb(name, **changes):
    """A case with parts of its document replaced, each by a function of the old part."""
    data = (CASES / name).read_bytes()
    end = 20 + int.from_bytes(data[12:16], "little")
    document = json.loads(data[20:end])
    content = json.dumps(document | {k: new(document[k]) for k, new in changes.items()}).encode()
    return data[:12] + len(content).to_bytes(4, "little") + b"JSON" + content + data[end:]


def renamed(nodes):
    return [node | {"name": node["name"][4:]} for node in nodes]


@pytest.mark.parametrize(
    ("changes", "sizes"),
    [
        ({}, [60]),
        ({"nodes": renamed}, [60]),
        ({"skins": lambda _: [{"joints": [*range(1, 13)]}, {"joints": [*range(13, 61)]}]}, [60]),
        (
            {
                "nodes": renamed,
                "skins": lambda _: [{"joints": [*range(1, 13)]}, {"joints": [*range(13, 61)]}],
            },
            [12, 48],
        ),
    ],
    ids=["as exported", "one skin", "one armature of Rigify", "two characters"],
)
def test_one_skin_is_one_person(tmp_path, caplog, changes, sizes):
    path = save(tmp_path, "a.glb", edited_glb("rigify_whole.glb", **changes))
    assert [len(motion.skeleton) for motion in read_motions(path)] == sizes
    read_motion(path)
    assert ("has 2 people. Person 0 is read" in caplog.text) == (len(sizes) == 2)


def test_a_vrm_animation_gives_the_body_without_its_expressions(tmp_path):
    walk = read_motion(CASES / "walk.vrma")
    assert walk.positions().shape == (20, 24, 3)

    def with_blinking(animations):
        channels = animations[0]["channels"]
        channels.append(channels[0] | {"target": channels[0]["target"] | {"node": 24}})
        return animations

    content = edited_glb(
        "walk.vrma",
        nodes=lambda nodes: [x | {"name": f"node{i}"} for i, x in enumerate([*nodes, {}])],
        animations=with_blinking,
    )
    motion = read_motion(save(tmp_path, "a.vrma", content))
    assert motion.skeleton.names == walk.skeleton.names
    assert_allclose(motion.positions(), walk.positions())


def test_a_pointer_animates_a_node_as_a_plain_channel_does(tmp_path):
    def pointing(pointer):
        document = json.loads(gltf(*SLIDE)[0])
        target = {"path": "pointer", "extensions": {"KHR_animation_pointer": {"pointer": pointer}}}
        document["animations"][0]["channels"][0]["target"] = target
        return save(tmp_path, "a.gltf", json.dumps(document))

    hips = read_motion(pointing("/nodes/1/translation")).positions()[:, 0]
    assert_allclose(hips, np.outer(TIMES, [0, 1, 0]), atol=1e-6)
    with pytest.raises(PosejaxError, match="animates only '/materials/0/emissiveFactor'") as error:
        read_motion(pointing("/materials/0/emissiveFactor"))
    assert "cut off" not in str(error.value)


def skinned(path):
    """The joints `[T, J, 3]` and vertices `[T, V, 3]` that a viewer would find, by pygltflib."""
    file = pygltflib.GLTF2().load(path)

    def array(index):
        view = file.bufferViews[(accessor := file.accessors[index]).bufferView]
        data = file.binary_blob()[view.byteOffset :][: view.byteLength]
        kind = {5126: np.float32, 5123: np.uint16}[accessor.componentType]
        return np.frombuffer(data, kind).reshape(accessor.count, -1)

    (animation,), (skin,) = file.animations, file.skins
    keys = {
        (x.target.node, x.target.path): array(animation.samplers[x.sampler].output)
        for x in animation.channels
    }
    world = {}
    pending = [(skin.skeleton, np.eye(4))]
    for index, above in pending:
        node, local = (
            file.nodes[index],
            np.tile(np.eye(4), (len(array(animation.samplers[0].input)), 1, 1)),
        )
        turn = keys.get((index, "rotation"), node.rotation or [0, 0, 0, 1])
        local[:, :3, :3] = Rotation.from_quat(turn).as_matrix()
        local[:, :3, 3] = keys.get((index, "translation"), node.translation)
        world[index] = above @ local
        pending += [(child, world[index]) for child in node.children]
    joints = np.stack([world[joint] for joint in skin.joints], axis=1)
    mesh = file.meshes[0].primitives[0].attributes
    bound = joints @ array(skin.inverseBindMatrices).reshape(-1, 4, 4).swapaxes(1, 2)
    corners = np.pad(array(mesh.POSITION), ((0, 0), (0, 1)), constant_values=1)
    return joints[..., :3, 3], (bound[:, array(mesh.JOINTS_0)[:, 0]] @ corners[..., None])[
        ..., :3, 0
    ]


def to_write(rotations, up="y", frames=5):
    motion = with_skeleton_fields(
        random_motion(3, frames=frames, shuffle=True), metres_per_unit=0.01, up=up
    )
    if rotations:
        return dataclasses.replace(motion, fps=7.5)
    return motion.from_positions(motion.skeleton, 7.5, motion.positions())


@pytest.mark.parametrize("rotations", [True, False])
@pytest.mark.parametrize(
    ("up", "order", "signs"),
    [("y", [0, 1, 2], 1), ("z", [1, 2, 0], 1), ("-y", [0, 1, 2], [1, -1, -1])],
)
def test_another_reader_finds_our_glb_in_metres_with_y_up(tmp_path, rotations, up, order, signs):
    motion = to_write(rotations, up)
    write_motion(motion, tmp_path / "a.glb")
    expected = 0.01 * motion.positions()[..., order] * signs
    joints, corners = skinned(tmp_path / "a.glb")
    assert_allclose(joints, expected, atol=1e-7)
    assert_allclose(corners.reshape(5, 6, 6, 3).mean(axis=2), expected, atol=1e-7)
    back = read_motion(tmp_path / "a.glb")
    assert (back.fps, back.rotations is not None) == (7.5, rotations)
    assert back.skeleton.difference(motion.skeleton) is None
    assert_allclose(back.positions(), expected, atol=1e-7)


def test_a_motion_without_a_unit_is_written_at_the_size_of_a_person(tmp_path, caplog):
    write_motion(read_motion(CASES / "plain.bvh"), tmp_path / "a.glb")
    assert_allclose(read_motion(tmp_path / "a.glb").positions()[0, 2], [0, 1.7, 0.02], atol=1e-6)
    assert "one unit is taken as 0.01 m" in caplog.text


VALIDATE = """
const validator = require("gltf-validator"), files = process.argv.slice(1);
const read = x => new Uint8Array(require("fs").readFileSync(x));
const reports = files.map(x => validator.validateBytes(read(x)));
Promise.all(reports).then(all => console.log(JSON.stringify(all.map(x => x.issues.messages))));
"""


def test_khronos_validator_finds_nothing_in_our_glb(tmp_path):
    probe = ["node", "-e", "require.resolve('gltf-validator')"]
    if not shutil.which("node") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("Node.js cannot find gltf-validator")
    motions = [to_write(True, "-z"), to_write(False), to_write(True, frames=1)]
    motions += [read_motion(CASES / "plain.bvh"), read_motion(CASES / "plain.csv", joints=["Head"])]
    files = [tmp_path / f"{index}.glb" for index in range(len(motions))]
    for motion, file in zip(motions, files, strict=True):
        write_motion(motion, file)
    damaged = save(tmp_path, "damaged.glb", files[0].read_bytes().replace(b"VEC4", b"VEC3"))
    command = ["node", "-e", VALIDATE, damaged, *files]
    of_damaged, *reports = json.loads(subprocess.run(command, capture_output=True).stdout)
    assert of_damaged
    assert reports == [[]] * len(files)


# Hips slides 30 cm up z in a second. Its pre-rotation turns the x of Head's offset into y.
FBX = """; FBX 7.4.0 project file
FBXHeaderExtension:  {
    FBXVersion: 7400
}
GlobalSettings:  {
    Properties70:  {
        P: "UpAxis", "int", "Integer", "",2
        P: "FrontAxis", "int", "Integer", "",1
        P: "FrontAxisSign", "int", "Integer", "",-1
        P: "UnitScaleFactor", "double", "Number", "",1
        P: "TimeMode", "enum", "", "",11
    }
}
Objects:  {
    NodeAttribute: 11, "NodeAttribute::", "LimbNode" {
    }
    NodeAttribute: 12, "NodeAttribute::", "LimbNode" {
    }
    Model: 1, "Model::Hips", "LimbNode" {
        Properties70:  {
            P: "PreRotation", "Vector3D", "Vector", "",0,0,90
            P: "RotationActive", "bool", "", "",1
            P: "Lcl Scaling", "Lcl Scaling", "", "A",2,2,2
        }
    }
    Model: 2, "Model::Head", "LimbNode" {
        Properties70:  {
            P: "Lcl Translation", "Lcl Translation", "", "A",25,0,0
        }
    }
    AnimationStack: 7, "AnimStack::Empty", "" {
    }
    AnimationStack: 3, "AnimStack::Rise", "" {
    }
    AnimationLayer: 4, "AnimLayer::Base", "" {
    }
    AnimationCurveNode: 5, "AnimCurveNode::T", "" {
    }
    AnimationCurve: 6, "AnimCurve::", "" {
        KeyTime: *2 { a: 0,46186158000 }
        KeyValueFloat: *2 { a: 0,30 }
        KeyAttrFlags: *1 { a: 260 }
        KeyAttrDataFloat: *4 { a: 0,0,0,0 }
        KeyAttrRefCount: *1 { a: 2 }
    }
}
Connections:  {
    C: "OO",1,0
    C: "OO",2,1
    C: "OO",11,1
    C: "OO",12,2
    C: "OO",4,3
    C: "OO",5,4
    C: "OP",5,1, "Lcl Translation"
    C: "OP",6,5, "d|Z"
}
"""


def test_fbx_keeps_its_unit_axis_and_rate(tmp_path):
    (motion,) = read_motions(save(tmp_path, "a.fbx", FBX))
    skeleton = motion.skeleton
    assert (skeleton.names, skeleton.up, skeleton.metres_per_unit) == (("Hips", "Head"), "z", 0.01)
    assert motion.fps == 24
    rise = np.linspace([0, 0, 0], [0, 0, 30], 25)
    assert_allclose(motion.positions(), rise[:, None] + [[0, 0, 0], [0, 50, 0]], atol=1e-5)


def test_fbx_joints_keep_their_names_where_scale_is_compensated(tmp_path):
    # As with Maya's segment scale compensation, Head does not take on the scale of Hips.
    content = FBX.replace('"A",25,0,0', '"A",25,0,0\nP: "InheritType", "enum", "", "",2')
    motion = read_motion(save(tmp_path, "a.fbx", content))
    assert motion.skeleton.names == ("Hips", "Head")
    assert_allclose(motion.positions()[-1], [[0, 0, 30], [0, 50, 30]], atol=1e-5)


@pytest.mark.parametrize(
    ("old", "new"),
    [('C: "OP",6,5, "d|Z"', ""), ('C: "OP",5,1,', 'C: "OO",9,0\nC: "OP",5,9,')],
    ids=["no curves", "only a prop moves"],
)
def test_an_fbx_whose_bones_have_no_curves_is_refused(tmp_path, old, new):
    content = FBX.replace("Objects:  {", 'Objects:  {\nModel: 9, "Model::Prop", "Null" {\n}')
    with pytest.raises(PosejaxError, match="no curves move its bones"):
        read_motion(save(tmp_path, "a.fbx", content.replace(old, new)))


@pytest.mark.parametrize(("skins", "people"), [((20, 20), 1), ((20, 21), 2)])
def test_trees_of_bones_in_one_fbx_skin_are_one_person(tmp_path, skins, people):
    objects = [f'Deformer: {skin}, "Deformer::", "Skin" {{\n}}' for skin in (20, 21)]
    links = []
    for tree, skin in zip((30, 40), skins, strict=True):
        for node, name, parent in ((tree, "LeftLeg", 0), (tree + 1, "LeftArm", tree)):
            objects.append(f'Model: {node}, "Model::{name}", "LimbNode" {{\n}}')
            objects.append(f'NodeAttribute: {node + 2}, "NodeAttribute::", "LimbNode" {{\n}}')
            links += [(node, parent), (node + 2, node)]
        objects.append(f'Deformer: {tree + 4}, "SubDeformer::", "Cluster" {{\n}}')
        links += [(tree + 4, skin), (tree, tree + 4)]
    content = FBX.replace("Objects:  {", "\n".join(["Objects:  {", *objects]))
    links = [f'C: "OO",{child},{parent}' for child, parent in links]
    content = content.replace("Connections:  {", "\n".join(["Connections:  {", *links]))
    assert len(read_motions(save(tmp_path, "a.fbx", content))) == people


def test_a_damaged_fbx_is_refused(tmp_path):
    with pytest.raises(PosejaxError, match="is cut off"):
        read_motion(save(tmp_path, "a.fbx", FBX[: FBX.index('C: "OO",4,3')]))
    with pytest.raises(PosejaxError, match="damaged, or is no FBX"):
        read_motion(save(tmp_path, "a.fbx", FBX.replace("Head", "\0}")[40:].encode("utf-16")))
