"""The walker of `rigs`, as gait laboratories' markers."""

import numpy as np

from posejax.formats.positions import motion_from_positions
from tests.skeletons.rigs import point

# Each marker's place and its shift from there, on the left side.
_SPOTS = {
    "front of head": ("left_eye", (3, 2, 0)),
    "back of head": ("left_ear", (-1, 4, -7)),
    "shoulder": ("left_collar", (14, 5, 0)),
    "upper arm": ("left_shoulder", (14, 4, 0)),
    "elbow": ("left_elbow", (0, 4, 0)),
    "inner elbow": ("left_elbow", (0, -4, 0)),
    "wrist": ("left_wrist", (0, 0, -3)),
    "inner wrist": ("left_wrist", (0, 0, 3)),
    "hand": ("left_palm", (0, 2, 0)),
    "front of hip": ("left_pelvis", (12, 0, 9)),
    "back of hip": ("left_pelvis", (5, 2, -9)),
    "thigh": ("left_hip", (8, -22, 2)),
    "knee": ("left_knee", (5, 0, 0)),
    "inner knee": ("left_knee", (-5, 0, 0)),
    "shin": ("left_knee", (5, -20, 0)),
    "ankle": ("left_ankle", (4, 0, 0)),
    "inner ankle": ("left_ankle", (-4, 0, 0)),
    "heel": ("left_heel", (0, 0, 0)),
    "toe": ("left_ball", (0, 2, 0)),
}
# A label for each of the spots in turn, or `-`.
SETS = {
    "Plug-in Gait": "*FHD *BHD *SHO *UPA *ELB - *WRB *WRA *FIN *ASI *PSI *THI *KNE - *TIB *ANK - "
    "*HEE *TOE",
    "OptiTrack": "- - *ShoulderTop *UArmHigh *ElbowOut - *WristOut *WristIn *HandOut Waist*Front "
    "Waist*Back *Thigh *KneeOut - *Shin *AnkleOut - *Heel *ToeIn",
    "OpenSim": "*.Temple - *.Acromium *.Bicep *.Elbow - *.Wrist.Lat *.Wrist.Med - *.ASIS - "
    "*.Thigh.Upper *.Knee.Lat *.Knee.Med *.Shank.Upper *.Ankle.Lat *.Ankle.Med *.Heel *.Toe.Tip",
    "Qualisys": "*_HEAD - *_SAE *_HUM *_HLE *_HME *_USP *_RSP *_HM2 *_IAS *_IPS *_TH1 *_FLE *_FME "
    "*_SK1 *_FAL *_TAM *_FCC *_FM1",
    "Qualisys Sports": "Q_Head* - Q_*ShoulderTop Q_*Arm Q_*ElbowOut Q_*ElbowIn Q_*WristOut "
    "Q_*WristIn Q_*Hand2 Q_Waist*Front - Q_*ThighLow Q_*KneeOut Q_*KneeIn Q_*ShinSide Q_*AnkleOut "
    "Q_*AnkleIn Q_*HeelBack Q_*Forefoot2",
    "Human Body Model": "*HEAD - *SHO *DELT *LEE *MEE *LW *MW *FIN *ASIS *PSIS F*THI *LEK - *ATI "
    "*LM - *HEE *TOE",
    "RRIS40": "*HEAD *TEMP *ACR - *HLE *HME *USP *RSP *CAP *ASIS *PSIS - *FLE *FME - *FAL *TAM "
    "*FCC *FMT1",
}


def marked(name):
    labels, paths = [], []
    for label, (place, shift) in zip(SETS[name].split(), _SPOTS.values(), strict=True):
        for side, sign in (("left", 1), ("right", -1)) * (label != "-"):
            labels.append("Ann:" + label.replace("*", side[0].upper()))
            if place == "left_pelvis":
                paths.append(point("pelvis", np.multiply(shift, [sign, 1, 1])))
            else:
                paths.append(point(place.replace("left", side), shift))
    return motion_from_positions(np.stack(paths, axis=1), 30, name, names=labels)
