"""What the puppet does: each action turns a performer's habits and whims into one take."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator

from posejax.data.synthetic.body import (
    LEFT,
    RIGHT,
    SIDES,
    STANDING_HEIGHT,
    Arm,
    Bend,
    Foot,
    Puppet,
    Track,
    facing,
    vectors,
)

TURN = 2 * np.pi


@dataclasses.dataclass(frozen=True)
class Style:
    """What stays the same in all of a subject's takes. Factors are near 1, angles near 0."""

    size: float
    tempo: float
    vigour: float
    stance: float
    stoop: float
    toe_out: float
    hand: int


@dataclasses.dataclass(frozen=True)
class Performer:
    """A style, the times `[T]` of a take in seconds, and the chance that varies it."""

    style: Style
    times: np.ndarray
    random: np.random.Generator

    def drift(self, spread: float, seconds: float = 1.5) -> np.ndarray:
        """Smooth noise `[T]` around 0 that changes direction every `seconds`."""
        hertz, phases = self.random.uniform(0.05, 0.5, 6) / seconds, self.random.uniform(size=6)
        waves = np.sin(TURN * (self.times[:, None] * hertz + phases))
        return spread * waves.sum(axis=1) / np.sqrt(3)

    def integral(self, rates: np.ndarray) -> np.ndarray:
        return np.cumsum(rates, axis=0) * (self.times[1] - self.times[0])

    def cycles(self, hertz: float, unevenness: float = 0.05) -> np.ndarray:
        """How many repetitions `[T]` have passed, at a frequency that wanders."""
        frequency = hertz * self.style.tempo * np.exp(self.drift(unevenness, 2.5))
        return self.random.uniform() + self.integral(frequency)

    def each(self, cycles: np.ndarray, low: float, high: float) -> np.ndarray:
        """A value `[T]` that is drawn anew for each repetition."""
        return self.random.uniform(low, high, int(cycles[-1]) + 1)[cycles.astype(int)]

    def loosen(self, puppet: Puppet) -> Puppet:
        """Adds the subject's posture, and the small movements that nobody holds back."""

        def bend(bend: Bend, lean: float, spread: float) -> Bend:
            return Bend(
                bend.turn + self.drift(2 * spread),
                bend.lean + lean + self.drift(spread),
                bend.tilt + self.drift(spread / 2),
            )

        def arm(arm: Arm) -> Arm:
            forward, outward, twist, elbow, wrist = vars(arm).values()
            return Arm(
                forward + self.drift(0.04),
                outward + self.drift(0.02),
                twist + self.drift(0.06),
                elbow * np.exp(self.drift(0.04)),
                wrist + self.drift(0.08),
            )

        return dataclasses.replace(
            puppet,
            chest=bend(puppet.chest, self.style.stoop, 0.02),
            head=bend(puppet.head, 0.1, 0.06),
            arms={side: arm(puppet.arms[side]) for side in SIDES},
        )


@dataclasses.dataclass(frozen=True)
class Gait:
    """Walking or running. A stride is two steps.

    Attributes:
        strides: strides a second.
        speed: mm a second.
        contact: the share of a stride that a foot is on the floor.
        lift: how high a foot swings.
        crouch: how far the pelvis is below standing height.
        bounce: how far it rises above that when a foot passes under it.
        lean: the trunk's forward lean.
        swing: how far the arms swing.
        elbow: how far they are bent.
    """

    strides: float
    speed: float
    contact: float
    lift: float
    crouch: float
    bounce: float
    lean: float
    swing: float
    elbow: float

    def __call__(self, actor: Performer) -> Puppet:
        style = actor.style
        effort = actor.random.uniform(0.85, 1.1)
        cycles = actor.cycles(self.strides * np.sqrt(effort), 0.03)
        stride = self.speed / self.strides * np.sqrt(effort) * np.exp(actor.drift(0.03, 3))
        heading = actor.random.uniform(0, TURN) + actor.integral(actor.drift(0.22, 3))
        path = np.cumsum(facing(heading, ahead=stride * np.gradient(cycles)), axis=0)
        steps = {LEFT: cycles, RIGHT: cycles + 0.5}
        # `ahead` peaks as the left foot lands, and `over` as it bears the weight.
        ahead, over = np.cos(TURN * (cycles + 0.03)), np.cos(TURN * (cycles - self.contact / 2))
        height = STANDING_HEIGHT - self.crouch + self.bounce * (2 * over**2 - 1)
        swing = self.swing * style.vigour * np.exp(actor.drift(0.1))
        return Puppet(
            position=path + facing(heading, left=30 * self.contact * over, up=height),
            pelvis=Bend(heading - 0.09 * ahead, self.lean / 2, 0.04 * over),
            chest=Bend(0.45 * swing * ahead, self.lean / 2, -0.06 * over),
            head=Bend(-0.2 * swing * ahead, -self.lean),
            feet={side: self._foot(style, side, steps[side], path, heading) for side in SIDES},
            arms={side: self._arm(swing, -side * ahead) for side in SIDES},
        )

    def _foot(
        self, style: Style, side: int, cycles: np.ndarray, path: np.ndarray, heading: np.ndarray
    ) -> Foot:
        """Stays on a footprint beside the path while in contact, then swings to the next."""
        stride, phase = np.divmod(cycles, 1)
        swung = np.clip((phase - self.contact) / (1 - self.contact), 0, 1)
        beside = path + facing(heading, left=side * 120 * self.contact * style.stance)
        track = np.column_stack([beside, heading + side * style.toe_out])
        # The body passes over a footprint before half of the contact is over.
        last, following = (
            np.column_stack([np.interp(n + 0.4 * self.contact, cycles, x) for x in track.T])
            for n in (stride, stride + 1)
        )
        now = last + _ease(swung)[:, None] * (following - last)
        lift = self.lift * style.vigour * (4 * swung**0.8 * (1 - swung**0.8)) ** 1.4
        roll = PchipInterpolator(
            [0, 0.2 * self.contact, 0.5 * self.contact, self.contact + 0.07, 0.94, 1],
            [-0.25, 0, 0, 0.85, -0.22, -0.25],
        )
        return Foot(now[:, :3] + vectors(0, lift, 0), now[:, 3], roll(phase))

    def _arm(self, swing: np.ndarray, ahead: np.ndarray) -> Arm:
        elbow = self.elbow + 0.5 * swing * ahead
        return Arm(swing * ahead - 0.2 * self.elbow, 0.1 + 0.07 * self.elbow, -0.3, elbow)


def waving(actor: Performer) -> Puppet:
    """Raises the favoured hand, waves for a few seconds and lowers it."""
    puppet, hand = _standing(actor), actor.style.hand
    raised = _hold(actor.cycles(0.2, 0.1), rise=0.18, stay=0.5)
    wave = actor.style.vigour * np.sin(TURN * actor.cycles(1.6, 0.08))
    up = Arm(0.35, 1.25 + actor.drift(0.12) - 0.08 * wave, 1.25, 1.4 + 0.4 * wave, 0.25 * wave)
    return dataclasses.replace(
        puppet,
        chest=Bend(0.1 * hand * raised, 0, 0.08 * hand * raised),
        arms=puppet.arms | {hand: Arm().towards(up, raised)},
    )


def squatting(actor: Performer) -> Puppet:
    """The hips go back and down, while the trunk and arms go forward to balance them."""
    puppet, cycles = _standing(actor, width=190), actor.cycles(0.38, 0.08)
    down = _hold(cycles, rise=0.43, stay=0.03)
    depth = down * actor.each(cycles, 0.8, 1.0) * actor.style.vigour
    reach = Arm(1.45 + 0.6 * depth, 0.1, -0.6, 0.25)
    return dataclasses.replace(
        puppet,
        position=puppet.position + facing(puppet.pelvis.turn, up=-400 * depth, ahead=-200 * depth),
        pelvis=dataclasses.replace(puppet.pelvis, lean=0.5 * depth),
        chest=Bend(lean=0.25 * depth),
        head=Bend(lean=-0.5 * depth),
        arms=dict.fromkeys(SIDES, Arm().towards(reach, down)),
    )


def jumping_jacks(actor: Performer) -> Puppet:
    """Two hops a cycle: one lands with feet apart and hands up, the next closes them."""
    puppet, cycles = _standing(actor), actor.cycles(0.95, 0.03)
    heading, vigour = puppet.pelvis.turn, actor.style.vigour
    hop, phase = np.divmod(2 * cycles, 1)
    flown = np.clip((phase - 0.25) / 0.5, 0, 1)
    apart = np.where(hop % 2, 1 - _ease(flown), _ease(flown))
    rise = (1 - np.cos(TURN * phase)) / 2
    lift = 60 * vigour * np.sin(np.pi * flown) ** 2
    feet = {
        side: Foot(
            foot.place + facing(heading, left=side * 230 * vigour * apart, up=lift),
            foot.heading,
            0.1 + 0.45 * rise,
        )
        for side, foot in puppet.feet.items()
    }
    overhead = Arm(0.15, 2.65 + actor.drift(0.08), 1.4, 0.5)
    raised = (1 - np.cos(TURN * cycles)) / 2
    return dataclasses.replace(
        puppet,
        position=puppet.position + vectors(0, (115 + 60 * vigour) * rise - 65 - 25 * apart, 0),
        feet=feet,
        arms=dict.fromkeys(SIDES, Arm(0.1, 0.2, 0.3, 0.2).towards(overhead, raised)),
    )


def boxing(actor: Performer) -> Puppet:
    """Jabs and crosses from a bobbing guard, with the favoured hand behind."""
    rear = actor.style.hand
    puppet, cycles = _standing(actor, width=170, stagger=-190 * rear), actor.cycles(1.1, 0.1)
    heading = puppet.pelvis.turn
    thrown = _hold(cycles, rise=0.3, stay=0.03) * actor.each(cycles, 0.85, 1.0)
    # The hands mostly take turns.
    crossing = (cycles.astype(int) % 2 == 0) & (actor.each(cycles, 0, 1) < 0.8)
    punches = {rear: thrown * crossing, -rear: thrown * ~crossing}
    twist = rear * (0.3 - 0.75 * punches[rear] + 0.25 * punches[-rear])
    guard, punch = Arm(0.6, 0.15, -0.35, 2.2), Arm(1.7 + actor.drift(0.08), 0.3, -1.1, 0.15)
    bob = 15 * np.sin(2 * TURN * cycles) - 75
    pivoting = dataclasses.replace(puppet.feet[rear], pitch=0.15 + 0.4 * punches[rear])
    return Puppet(
        position=puppet.position + facing(heading, up=bob, ahead=60 * thrown + actor.drift(20)),
        pelvis=Bend(heading + 0.6 * twist, 0.08),
        chest=Bend(twist, 0.12 + 0.1 * thrown),
        head=Bend(-1.3 * twist),
        feet=puppet.feet | {rear: pivoting},
        arms={side: guard.towards(punch, punches[side]) for side in SIDES},
    )


def reaching(actor: Performer) -> Puppet:
    """Takes things from shelves high and low, with the hand on their side."""
    puppet, cycles = _standing(actor, width=150), actor.cycles(0.36, 0.1)
    out = _hold(cycles, rise=0.4, stay=0.1)
    azimuth, height = actor.each(cycles, -0.8, 0.8), actor.each(cycles, -1, 1)
    low = out * np.maximum(0.3 - height, 0)
    # The elbow folds on the way out and back, which keeps the hand on a straighter line.
    reach = Arm(1.65 + 0.7 * height + 0.6 * low, 0.1, -0.5, 0.15 + 3 * (1 - out))
    shift = facing(puppet.pelvis.turn, 60 * azimuth * out, -130 * low, 30 * out - 130 * low)
    return dataclasses.replace(
        puppet,
        position=puppet.position + shift,
        pelvis=Bend(puppet.pelvis.turn + 0.3 * azimuth * out, 0.4 * low),
        chest=Bend(0.4 * azimuth * out, 0.08 * out + 0.35 * low),
        head=Bend(0.3 * azimuth * out, -0.3 * height * out - 0.3 * low),
        arms={side: Arm(0.6 * low).towards(reach, out * (side * azimuth > 0)) for side in SIDES},
    )


def _standing(actor: Performer, width: float = 120, stagger: float = 0) -> Puppet:
    """Feet planted `width` to each side and the left `stagger` ahead; the weight shifts."""
    style, heading = actor.style, actor.random.uniform(0, TURN)
    floor, sway = np.zeros_like(actor.times), actor.drift(14, 2)
    feet = {
        side: Foot(
            facing(heading, side * width * style.stance, floor, side * stagger),
            heading + side * (style.toe_out + width / 1500),
        )
        for side in SIDES
    }
    position = facing(heading, sway, STANDING_HEIGHT, 35 + actor.drift(8, 2))
    pelvis = Bend(heading, 0, sway / 800)
    return Puppet(position, pelvis, Bend(), Bend(), feet, dict.fromkeys(SIDES, Arm()))


def _ease(share: Track) -> np.ndarray:
    """From 0 to 1, starting and ending at rest."""
    share = np.clip(share, 0, 1)
    return share**2 * (3 - 2 * share)


def _hold(cycles: np.ndarray, rise: float, stay: float) -> np.ndarray:
    """In each cycle, goes from 0 to 1 over `rise`, stays for `stay`, goes back and rests."""
    phase = cycles % 1
    return _ease(phase / rise) - _ease((phase - rise - stay) / rise)


ACTIONS: dict[str, Callable[[Performer], Puppet]] = {
    "boxing": boxing,
    "jumping_jacks": jumping_jacks,
    "reaching": reaching,
    "running": Gait(
        strides=1.4,
        speed=2800,
        contact=0.3,
        lift=290,
        crouch=28,
        bounce=-36,
        lean=0.16,
        swing=0.5,
        elbow=1.5,
    ),
    "squatting": squatting,
    "walking": Gait(
        strides=0.92,
        speed=1220,
        contact=0.61,
        lift=45,
        crouch=14,
        bounce=17,
        lean=0.03,
        swing=0.3,
        elbow=0.4,
    ),
    "waving": waving,
}
