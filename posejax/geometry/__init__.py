"""Rotations, skeletons, forward kinematics and motions."""
