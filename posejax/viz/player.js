// The player's state and controls. player.py writes the data, and drawing.js draws it.

const SHOWN_AT_FIRST = 6;
const MOST_LISTED = 9;
const MAX_PROBABILITY_PANELS = 8;
const PANEL_COLUMNS = 4;
const SPAN_COLOURS = ["#8fb0d8", "#f3b08a"]; // Of recorded frames, and of made ones.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function unpack(text, Type = Float32Array) {
  return new Type(Uint8Array.from(atob(text), (byte) => byte.charCodeAt(0)).buffer);
}

/** Gives `owner` a checkbox as its `toggle`, and returns the label that holds it. */
function makeToggle(owner, checked) {
  const label = document.createElement("label");
  owner.toggle = Object.assign(document.createElement("input"), { type: "checkbox", checked });
  owner.toggle.style.accentColor = owner.colour;
  owner.toggle.style.opacity = Math.sqrt(owner.opacity ?? 1);
  label.append(owner.toggle, ` ${owner.label}`);
  return label;
}

/** One checkbox for all of `tracks`, and a folded list of their own `labels`. */
function makeGroup(tracks, labels) {
  const [{ colour, opacity, probability, toggle }] = tracks;
  const total = tracks.reduce((sum, track) => sum + track.probability, 0);
  const share = probability === null ? "" : `, ${Math.round(100 * total)}%`;
  const group = { colour, opacity, label: `${tracks.length} more${share}` };
  const label = makeToggle(group, toggle.checked);
  group.toggle.addEventListener("change", () => {
    for (const track of tracks) track.toggle.checked = group.toggle.checked;
  });
  const list = document.createElement("details");
  list.append(Object.assign(document.createElement("summary"), { textContent: "each" }), ...labels);
  return [label, list];
}

class Player {
  constructor(root) {
    this.root = root;
    this.data = JSON.parse(root.querySelector("script").textContent);
    this.canvas = root.querySelector("canvas");
    this.controls = Object.fromEntries([...root.querySelectorAll("[name]")].map((c) => [c.name, c]));
    this.view = { ...this.data.view };
    this.data.scenes.forEach((scene, index) => {
      this.controls.scene.add(new Option(scene.title, index));
      for (const track of scene.tracks) {
        track.positions = unpack(track.positions);
        track.camera = unpack(track.camera);
        track.made &&= unpack(track.made, Uint8Array);
      }
      scene.path.points = unpack(scene.path.points);
      if (scene.region) {
        scene.region.centres = unpack(scene.region.centres);
        scene.region.radii = unpack(scene.region.radii);
      }
    });
    this.controls.scene.hidden = this.data.scenes.length === 1 && !root.closest("section");
    this.open(0);
    this.listenToControls();
    this.listenToPointer();
    this.listenToKeys();
    this.play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
    new IntersectionObserver((entries) => {
      this.offScreen = !entries.at(-1).isIntersecting;
    }).observe(this.canvas);
    requestAnimationFrame((now) => this.tick(now, now));
  }

  open(index) {
    const { controls } = this;
    const scene = (this.scene = this.data.scenes[index]);
    this.predictions = scene.tracks.filter((track) => track.role === "prediction");
    this.root.querySelector(".legend").replaceChildren(...this.makeLegend());
    controls.scene.value = index;
    controls.frame.max = scene.frames - 1;
    const place = (frame) => `${(100 * frame) / scene.frames}%`;
    const span = ([start, stop, made]) => `${SPAN_COLOURS[+made]} ${place(start)} ${place(stop)}`;
    controls.frame.style.setProperty("--spans", scene.spans.map(span).join());
    controls.split.parentElement.hidden = this.predictions.length < 2;
    // Motions without a shared past soon walk out of one another's view.
    controls.split.checked = this.predictions.length > 1 && scene.onset === 0 && !scene.hasProbabilities;
    this.seek(0);
  }

  makeLegend() {
    const { scene, predictions } = this;
    const labels = scene.tracks.map((track) =>
      makeToggle(track, scene.hasProbabilities || predictions.indexOf(track) < SHOWN_AT_FIRST),
    );
    if (predictions.length > MOST_LISTED) {
      const rest = predictions.slice(scene.hasProbabilities ? 3 : SHOWN_AT_FIRST);
      labels.push(...makeGroup(rest, labels.splice(-rest.length)));
    }
    if (scene.region) {
      labels.splice(scene.tracks.length - predictions.length, 0, makeToggle(scene.region, true));
    }
    if (scene.tracks[0].made) labels.splice(1, 0, makeToggle(scene.made, true));
    if (scene.path.points.length) labels.push(makeToggle(scene.path, true));
    return labels;
  }

  play(playing) {
    this.playing = playing;
    this.controls.play.textContent = playing ? "Pause" : "Play";
  }

  tick(now, before) {
    if (this.playing && !this.offScreen) {
      // A hidden tab gets no ticks, and should not leap ahead on its return.
      const seconds = Math.min((now - before) / 1000, 0.5) * this.controls.speed.value;
      this.seek((this.frame + seconds * this.scene.fps) % this.scene.frames);
    }
    requestAnimationFrame((next) => this.tick(next, now));
  }

  seek(frame) {
    this.frame = frame;
    const seconds = (Math.floor(frame) + 1 - this.scene.onset) / this.scene.fps;
    this.controls.frame.value = Math.floor(frame);
    this.controls.clock.value = `${seconds < 0 ? "−" : "+"}${Math.abs(seconds).toFixed(2)} s`;
    this.draw();
  }

  pauseAt(frame) {
    this.play(false);
    this.seek(clamp(Math.floor(frame), 0, this.scene.frames - 1));
  }

  orbit(right, up) {
    this.view.azimuth += right;
    this.view.elevation = clamp(this.view.elevation + up, -0.1, Math.PI / 2);
    this.draw();
  }

  zoom(factor) {
    this.view.zoom = clamp(this.view.zoom * factor, 0.1, 4);
    this.draw();
  }

  resetView() {
    this.view = { ...this.data.view };
    this.draw();
  }

  /** For each panel, the tracks in it and the one that its camera follows. */
  panels() {
    const shown = this.scene.tracks.filter((track) => track.toggle.checked);
    const predictions = shown.filter((track) => track.role === "prediction");
    const recorded = shown.filter((track) => track.role !== "prediction");
    if (this.controls.split.checked && predictions.length) {
      const count = this.scene.hasProbabilities ? MAX_PROBABILITY_PANELS : Infinity;
      const panel = (track) => ({ followed: track, tracks: [...recorded, track], label: track.label });
      return predictions.slice(0, count).map(panel);
    }
    const followed = predictions[0] ?? recorded.at(-1) ?? this.scene.tracks[0];
    return [{ followed, tracks: shown, label: "" }];
  }

  draw() {
    const { canvas, scene, frame, view } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    const panels = this.panels();
    const rows = Math.ceil(panels.length / Math.max(PANEL_COLUMNS, Math.sqrt(2 * panels.length)));
    const columns = Math.ceil(panels.length / rows);
    panels.forEach(({ followed, tracks, label }, index) => {
      const box = { width: width / columns, height: height / rows };
      box.x = (index % columns) * box.width;
      box.y = Math.floor(index / columns) * box.height;
      if (this.controls.follow.checked) this.followedFrame = frame;
      const target = pointAt(followed.camera, 1, this.followedFrame, 0);
      const { headRadius } = this.data;
      const region = scene.region?.toggle.checked ? scene.region : null;
      drawPanel(context, { scene, tracks, followed, region, frame, view, target, box, label, headRadius });
    });
  }

  listenToControls() {
    const { controls } = this;
    controls.play.addEventListener("click", () => this.play(!this.playing));
    controls.reset.addEventListener("click", () => this.resetView());
    controls.frame.addEventListener("input", () => this.pauseAt(controls.frame.valueAsNumber));
    controls.scene.addEventListener("change", () => this.open(controls.scene.selectedIndex));
    this.root.addEventListener("change", () => this.draw());
  }

  listenToPointer() {
    const { canvas } = this;
    const pointers = new Map();
    const gap = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) || 1;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, event);
    });
    canvas.addEventListener("lostpointercapture", (event) => pointers.delete(event.pointerId));
    canvas.addEventListener("pointermove", (event) => {
      const before = pointers.get(event.pointerId);
      if (!before) return;
      pointers.set(event.pointerId, event);
      const finger = [...pointers.values()].find((other) => other !== event);
      if (finger) this.zoom(gap(event, finger) / gap(before, finger));
      else this.orbit((before.clientX - event.clientX) / 150, (event.clientY - before.clientY) / 150);
    });
    const onWheel = (event) => {
      // In a report, the wheel scrolls the page until the picture is clicked.
      if (this.root.closest("section") && document.activeElement !== canvas) return;
      event.preventDefault();
      this.zoom(Math.exp(-clamp(event.deltaY, -100, 100) / 600));
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
  }

  listenToKeys() {
    const actions = {
      " ": () => this.play(!this.playing),
      arrowleft: () => this.pauseAt(this.frame - 1),
      arrowright: () => this.pauseAt(this.frame + 1),
      home: () => this.pauseAt(0),
      end: () => this.pauseAt(Infinity),
      a: () => this.orbit(-0.15, 0),
      d: () => this.orbit(0.15, 0),
      w: () => this.orbit(0, 0.1),
      s: () => this.orbit(0, -0.1),
      "+": () => this.zoom(1.15),
      "=": () => this.zoom(1.15),
      "-": () => this.zoom(1 / 1.15),
      r: () => this.resetView(),
      n: () => this.open((this.controls.scene.selectedIndex + 1) % this.data.scenes.length),
      g: () => this.scene.region?.toggle.click(),
      t: () => this.scene.tracks.find((track) => track.role === "truth")?.toggle.click(),
    };
    for (let digit = 1; digit <= 9; digit++) {
      actions[digit] = () => this.predictions[digit - 1]?.toggle.click();
    }
    // On a page of its own, the player takes keys without being clicked first.
    (this.root.closest("section") ? this.root : document).addEventListener("keydown", (event) => {
      const action = actions[event.key.toLowerCase()];
      const ownsKey = event.key === " " ? "select, button, [type=checkbox]" : "select";
      const modified = event.ctrlKey || event.metaKey || event.altKey;
      if (!action || modified || event.target.matches(ownsKey)) return;
      event.preventDefault();
      action();
    });
  }
}

document.querySelectorAll(".player").forEach((root) => new Player(root));
