"""The names under which tools store each part of a motion. Of several, the first counts."""

POSITIONS = (
    *("positions", "joint_positions", "positions_3d", "3D_positions", "joints3d", "joints_3d"),
    *("keypoints3d", "keypoints_3d", "posed_joints", "global_positions", "world_joints", "pose3d"),
    *("pose_3d", "poses_3d", "poses3d", "kp3d", "joints", "keypoints", "xyz", "motion"),
    *("joints_world", "body_positions", "body_pos_w", "rigid_body_pos", "global_translation"),
)
RATE = ("mocap_framerate", "mocap_frame_rate", "fps", "frame_rate", "framerate", "frameRate", "FPS")
FRAME_NUMBERS = ("frame_ids", "frame_id", "frame_indices", "frame_idx")
SCORES = ("confidence", "confidences", "scores", "keypoint_scores", "visibility")
UNIT = ("unit", "units")

# These are the joints' own, so that a list of another length is a mistake.
NAMES = ("names", "joint_names", "keypoint_names", "marker_labels")
PARENTS = ("parents",)
# These count only where they have an entry for each joint.
_PARTS = ("joint", "bone", "body", "link", "node", "marker", "landmark", "segment", "skeleton")
OTHER_NAMES = (
    *(f"{part}{end}" for part in _PARTS for end in ("_names", "_name", "s_name", "Names")),
    *("joint_labels", "labels", "bones"),
)
OTHER_PARENTS = (
    *(f"parent{end}" for end in ("", "_indices", "_index", "_idx", "_ids", "_names", "Indices")),
    *(f"{part}_parents" for part in _PARTS),
    "kintree_table",
)

# SMPL's parameters. An estimator may give them in the world's axes beside the camera's.
WORLD_POSE, WORLD_ROOT = ("pose_world", "poses_world"), ("poses_root_world", "global_orient_world")
WORLD_PATH = ("trans_world", "transl_world")
WORLD_GROUP = ("smpl_params_global", "pred_smpl_params_global", "smpl_params_world")
FULL_POSE = ("smpl_poses", "smpl_pose", "fullpose", "pose_aa", "thetas")
# Other files keep positions under these names.
POSE_OR_POSITIONS = ("poses", "pose")
BODY_POSE = ("body_pose", "pose_body", "poses_body")
ROOT = ("global_orient", "root_orient", "global_orientation", "Rh")
PATH = ("trans", "transl", "smpl_trans", "root_trans", "root_translation", "Th", "trans_orig")

# The angles of a robot's motors, and the settings beside them in DeepMimic's files.
ROBOT_ANGLES = ("dof", "dof_pos", "dof_positions", "qpos")
ROBOT = (*ROBOT_ANGLES, "dof_names", "body_pos_w", "Loop", "LoopMode", "FrameDuration")
