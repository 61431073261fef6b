"use strict";
// Draws a scene on a 2D canvas. normalising.py describes its axes and scale.

const DISTANCE = 6;
const TILE = 0.5;
const FLOOR_RADIUS = 3.5;
const BONE_WIDTH = 0.034;
const FINE_SHARE = 0.4;

/** Point `index` of the `count` in each frame, at a frame that may be fractional. */
function pointAt(values, count, frame, index) {
  const last = values.length / (3 * count) - 1;
  const before = Math.min(Math.floor(frame), last);
  const after = Math.min(before + 1, last);
  const share = frame % 1;
  const value = (at, axis) => values[3 * (at * count + index) + axis];
  return [0, 1, 2].map((axis) => (1 - share) * value(before, axis) + share * value(after, axis));
}

/** A function from a point in the scene to its pixel, and the pixels that a unit spans there. */
function makeCamera(view, target, box, height) {
  const [sinA, cosA] = [Math.sin(view.azimuth), Math.cos(view.azimuth)];
  const [sinE, cosE] = [Math.sin(view.elevation), Math.cos(view.elevation)];
  const focal = (DISTANCE * Math.min(0.68 * box.height, box.width)) / height;
  return (point) => {
    const [x, y, z] = point.map((value, axis) => value - target[axis]);
    const level = sinA * x + cosA * z;
    const depth = DISTANCE / view.zoom - (cosE * level + sinE * y);
    const scale = focal / depth;
    return {
      x: box.x + box.width / 2 + scale * (cosA * x - sinA * z),
      y: box.y + box.height / 2 - scale * (cosE * y - sinE * level),
      scale,
      visible: depth > 0.3,
    };
  };
}

function drawLine(context, from, to, colour, width) {
  if (!from.visible || !to.visible) return;
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.beginPath();
  context.moveTo(from.x, from.y);
  context.lineTo(to.x, to.y);
  context.stroke();
}

/** A grid that is fixed to the world, and fades with distance from the target. */
function drawFloor(context, camera, target) {
  const [centreX, , centreZ] = target.map((value) => Math.round(value / TILE) * TILE);
  for (let x = centreX - FLOOR_RADIUS; x <= centreX + FLOOR_RADIUS; x += TILE) {
    for (let z = centreZ - FLOOR_RADIUS; z <= centreZ + FLOOR_RADIUS; z += TILE) {
      for (const [dx, dz] of [[TILE, 0], [0, TILE]]) {
        const distance = Math.hypot(x + dx / 2 - target[0], z + dz / 2 - target[2]);
        const colour = `rgba(139, 149, 161, ${0.5 * Math.max(0, 1 - distance / FLOOR_RADIUS)})`;
        drawLine(context, camera([x, 0, z]), camera([x + dx, 0, z + dz]), colour, 1);
      }
    }
  }
}

function drawPath(context, camera, { points, colour }) {
  const at = (index) => camera([...points.subarray(index, index + 3)]);
  for (let index = 3; index < points.length; index += 3) {
    drawLine(context, at(index - 3), at(index), colour, 2);
  }
}

function drawShadow(context, camera, scene, pose) {
  const joints = pose.map(([x, , z]) => camera([x, 0, z]));
  for (const [a, b] of scene.bones) {
    drawLine(context, joints[a], joints[b], "#e9ecf0", BONE_WIDTH * joints[a].scale);
  }
}

function headOf(scene, pose) {
  const mean = (axis) => scene.head.reduce((sum, j) => sum + pose[j][axis], 0) / scene.head.length;
  return [0, 1, 2].map(mean);
}

/** A less likely future: one thin, translucent stroke, so that many can share a picture. */
function drawGhost(context, camera, scene, track, pose) {
  const joints = pose.map(camera);
  context.beginPath();
  scene.bones.forEach(([a, b], bone) => {
    if (scene.fine[bone] || !joints[a].visible || !joints[b].visible) return;
    context.moveTo(joints[a].x, joints[a].y);
    context.lineTo(joints[b].x, joints[b].y);
  });
  // Strokes add up where futures agree, so each is drawn a little fainter.
  context.globalAlpha = track.opacity ** 1.15;
  context.strokeStyle = track.colour;
  context.lineWidth = BONE_WIDTH * (0.15 + 0.5 * track.opacity) * Math.max(joints[0].scale, 1);
  context.stroke();
  context.globalAlpha = 1;
}

/** The region's spheres, `frame` frames after the first future one. */
function drawRegion(context, camera, region, frame) {
  if (frame < 0 || frame >= region.frames) return;
  const radius = (at, index) => region.radii[Math.min(at, region.frames - 1) * region.count + index];
  const [before, share] = [Math.floor(frame), frame % 1];
  context.fillStyle = `${region.colour}12`;
  context.strokeStyle = `${region.colour}55`;
  context.lineWidth = 1;
  for (let index = 0; index < region.count; index++) {
    const centre = camera(pointAt(region.centres, region.count, frame, index));
    if (!centre.visible) continue;
    const reach = (1 - share) * radius(before, index) + share * radius(before + 1, index);
    context.beginPath();
    context.arc(centre.x, centre.y, reach * centre.scale, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
  }
}

/** A track's bones and head, each with its nearness and a function that draws it. */
function bodyParts(context, camera, scene, track, pose, frame, headRadius) {
  const joints = pose.map(camera);
  const isMade = (joint) => track.made?.[Math.floor(frame) * scene.joints + joint];
  const paint = (joint) => (isMade(joint) && scene.made.toggle.checked ? scene.made : track);
  const thickness = track.role === "truth" ? 0.7 * BONE_WIDTH : BONE_WIDTH;
  const parts = scene.bones.map(([a, b], bone) => {
    const scale = (joints[a].scale + joints[b].scale) / 2;
    const colour = scene.left[bone] ? paint(b).leftColour : paint(b).colour;
    const width = thickness * scale * (scene.fine[bone] ? FINE_SHARE : 1);
    return { scale, draw: () => drawLine(context, joints[a], joints[b], colour, width) };
  });
  if (scene.head.length) {
    const head = camera(headOf(scene, pose));
    const draw = () => {
      if (!head.visible) return;
      context.fillStyle = paint(scene.head[0]).colour;
      context.beginPath();
      context.arc(head.x, head.y, headRadius * head.scale, 0, 2 * Math.PI);
      context.fill();
    };
    parts.push({ scale: head.scale, draw });
  }
  return parts;
}

function drawPanel(context, panel) {
  const { scene, tracks, followed, region, frame, view, target, box, label, headRadius } = panel;
  const camera = makeCamera(view, target, box, scene.height);
  const shown = tracks.filter((track) => track.start <= frame && frame < track.stop);
  const isGhost = (track) => track.opacity < 1 && track !== followed;
  const [ghosts, bodies] = [shown.filter(isGhost), shown.filter((track) => !isGhost(track))];
  const poseOf = (track) =>
    Array.from({ length: scene.joints }, (_, joint) =>
      pointAt(track.positions, scene.joints, frame - track.start, joint),
    );
  const poses = bodies.map(poseOf);
  context.save();
  context.beginPath();
  context.rect(box.x, box.y, box.width, box.height);
  context.clip();
  context.lineCap = "round";
  poses.forEach((pose) => drawShadow(context, camera, scene, pose));
  drawFloor(context, camera, target);
  if (scene.path.toggle?.checked) drawPath(context, camera, scene.path);
  if (region) drawRegion(context, camera, region, frame - scene.onset);
  ghosts.reverse().forEach((track) => drawGhost(context, camera, scene, track, poseOf(track)));
  bodies
    .flatMap((track, n) => bodyParts(context, camera, scene, track, poses[n], frame, headRadius))
    .sort((a, b) => a.scale - b.scale)
    .forEach((part) => part.draw());
  context.fillStyle = "#5c6773";
  context.font = "13px system-ui, sans-serif";
  context.fillText(label, box.x + 12, box.y + 22);
  context.restore();
}
