"""What was written against 0.2.0 keeps working."""

import dataclasses
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from ml_collections import ConfigDict

from experiments.cli.configs import assign, flatten, load_config, override
from experiments.main import main
from posejax import PosejaxError
from posejax.data.augmentation import Augmentation
from posejax.methods.bc import Cloning, Supervised
from posejax.methods.wgail import Wgail
from posejax.models.body_mixer import BodyMixer
from posejax.models.ensemble import Ensemble
from posejax.models.generator import DctGenerator, GruGenerator, NoisePrior
from posejax.models.gru import GruPolicy
from posejax.models.mixer import JointMixer
from posejax.models.window_mlp import PoseMlp, SpeedMlp
from posejax.registry import build, describe
from posejax.training.optimiser import Optimiser
from tests.walkers import problem

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Every config and preset, as 0.2.0 gave it.
CONFIGS = json.loads((FIXTURES / "configs_0.2.0.json").read_text())

# All that its manual and notebooks name, and the modules that have moved since.
PATHS = """
experiments.base.forecasting experiments.base.with_preset experiments.configs.load_config
experiments.data.load_dataset posejax_datasets.catalogue posejax_datasets.options.Options
posejax.predictor.Predictor posejax.synthesizer.Synthesizer posejax.saving.load
posejax.data.bending.bend posejax.data.conforming.conform posejax.data.layout.Layout
posejax.data.synthetic.perform posejax.data.synthetic_actions.ACTIONS posejax.data.synthetic_body
posejax.data.representation.Representation posejax.evaluation.synthesis
posejax.formats.amass.read_amass posejax.formats.files.read_motions
posejax.formats.positions.with_skeleton posejax.geometry.dct.dct_matrix
posejax.methods.cloning.Cloning.objective posejax.methods.cloning.Supervised
posejax.methods.cloning.frame_errors posejax.methods.forecaster.Forecaster
posejax.methods.cvae_gail.adversarial.Adversarial.step
posejax.methods.cvae_gail.cloning.Cloning.loss
posejax.methods.cvae_gail.losses.bottleneck_loss posejax.methods.cvae_gail.losses.contrastive_loss
posejax.methods.cvae_gail.losses.cvae_loss posejax.methods.cvae_gail.losses.discriminator_loss
posejax.methods.cvae_gail.losses.dual_update posejax.methods.cvae_gail.losses.generalised_advantages
posejax.methods.cvae_gail.losses.imitation_reward posejax.methods.cvae_gail.losses.ppo_loss
posejax.methods.cvae_gail.manifold.ManifoldTraining posejax.methods.cvae_gail.method.CvaeGail.stages
posejax.methods.cvae_gail.rollout.Actors.run
posejax.methods.hpgan.losses.wasserstein_loss posejax.methods.hpgan.losses.gradient_penalty
posejax.methods.hpgan.losses.weight_norm posejax.methods.hpgan.losses.pose_gradient_loss
posejax.methods.hpgan.losses.bone_loss posejax.methods.hpgan.method.HpGan.critic_loss
posejax.methods.hpgan.method.HpGan.generator_loss posejax.methods.hpgan.quality.Quality.loss
posejax.methods.wgail.Wgail posejax.methods.wgail.critic_loss posejax.methods.wgail.policy_loss
posejax.models.critic.LstmCritic posejax.models.gcn.DctGcn posejax.models.gcn.GraphConvolution
posejax.models.generator.Generator posejax.models.generator.Judge posejax.models.gru.GruPolicy
posejax.models.latent posejax.models.pose_vae posejax.models.mixer.Mixer
posejax.models.policy.Policy.initialise posejax.registry.build posejax.registry.describe
posejax.registry.register posejax.training.loop.train posejax.training.optimiser.Optimiser
posejax.training.stage.Stage
"""

OTHER_WORDS = {
    "schedule": ("cosine", "linear"),
    "distance": ("l1", "l2"),
    "decoder": ("gru", "dct"),
    "graph": ("tree", "dense"),
    "select": ("ade", "plausible"),
}


def shown(settings):
    """The fields that --show lists."""
    hidden = ("name", "preset", "task")
    return {
        f: v for f, v in flatten(settings).items() if not f.endswith("kind") and f not in hidden
    }


def another(field, value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, str):
        return next(word for word in OTHER_WORDS[field.rpartition(".")[2]] if word != value)
    if isinstance(value, tuple):
        return (*value, 3)
    return value + 1 if isinstance(value, int) else value / 2 + 0.0625


def edited(settings, field, value):
    name, _, rest = field.partition(".")
    return settings | {name: edited(settings[name], rest, value) if rest else value}


def method_of(config):
    return build(config.method.to_dict())


@pytest.mark.parametrize("path", PATHS.split())
def test_an_old_path_still_imports(path):
    assert pkgutil.resolve_name(path)


def test_old_paths_are_todays_modules_and_need_no_jax():
    program = """
import sys
import experiments.configs, posejax.saving
from experiments.cli import configs
assert experiments.configs.load_config is configs.load_config
assert posejax.saving.load is posejax.load
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("spec", CONFIGS)
def test_the_old_flags_of_a_preset_together_make_its_old_recipe(spec):
    flags = {field: str(value) for field, value in shown(CONFIGS[spec]).items()}
    now, then = (
        flatten(describe(build(c))) for c in (load_config(spec, flags).to_dict(), CONFIGS[spec])
    )
    if spec == "dct_gcn:paper":  # Its steps, which are given, come before its epochs.
        now["method.cloning.epochs"] = 0
    then = {field: value for field, value in then.items() if ".improvisation." not in field}
    if spec in ("hpgan:smoke", "hpgan:quick", "hpgan:cpu"):  # Their critic has parts of its own.
        for field in ("critic.kind", "discriminator.relative_rate", "wgan.slope"):
            del then[f"method.{field}"]
        del then["method.losses.best_of.stride"]
    assert {field: now.get(field) for field in then} == then


@pytest.mark.parametrize(
    "spec",
    ["mixer:smoke", "mixer:cpu", "wgail:quick", "hpgan:quick", "hpgan:paper", "dct_gcn:quick"],
)
def test_each_old_flag_changes_a_stored_run_as_an_edit_of_its_settings_does(spec):
    stored, idle = {"method": CONFIGS[spec]["method"]}, set()
    today = describe(build(stored))
    for field, value in shown(stored).items():
        config = ConfigDict(today)
        override(config, {field: str(value)})
        assert describe(build(config.to_dict())) == today, field
        override(config, {field: str(another(field, value))})
        changed = build(config.to_dict())
        expected = build(edited(stored, field, another(field, value)))
        assert changed == expected, field
        if describe(changed) == today:
            idle.add(field.removeprefix("method."))
    # These had no effect in 0.2.0 either.
    assert idle == {
        "hpgan:quick": {"generator.residual"},
        "hpgan:paper": {"generator.decoder_width", "generator.coefficients", "final_weight"},
    }.get(spec, set())


@pytest.mark.parametrize("preset", ["cpu_best_of", "cpu_adversarial", "paper"])
def test_hp_gans_recipes_are_what_they_were(preset):
    spec = f"hpgan:{preset}"
    assert method_of(load_config(spec, {})) == build(CONFIGS[spec]["method"])


@pytest.mark.parametrize("preset", ["quick", "cpu"])
def test_the_mixers_recipes_are_what_they_were_without_the_body(preset):
    then = build(edited(CONFIGS[f"mixer:{preset}"], "method.policy.context", 0)["method"])
    expected = Supervised(then.policy, then.cloning, augmentation=then.augmentation)
    assert method_of(load_config(f"mixer:{preset}", {})) == expected


def test_old_flags_change_the_parts_of_todays_recipes():
    def method(spec, **flags):
        fields = {f"method.{name.replace('__', '.')}": value for name, value in flags.items()}
        return method_of(load_config(spec, fields))

    adversarial = method("mixer", adversarial__steps="7", cloning__tempo="0")
    assert isinstance(adversarial, Wgail)
    assert adversarial.adversarial.steps == 7
    assert adversarial.augmentation == Augmentation(0.5, 0.2, 0.0, 0.06)
    assert method("mixer", policy__members=3).policy == Ensemble(member=JointMixer(), size=3)
    assert method("mixer:cpu", policy__members=1, policy__width=8).policy == JointMixer(width=8)
    body = method("mixer:cpu", policy__context=5).policy.member
    assert (type(body), body.context, body.filters) == (BodyMixer, 5, 24)
    prior = NoisePrior(16, 0.3, 50)
    assert method("hpgan", generator__decoder="gru").generator == GruGenerator(
        96, 1, prior=prior, velocity_gain=4.0, residual=True
    )
    assert "best_of" not in method("hpgan", best_of=0).losses
    assert method("hpgan:paper", final_weight=2, best_of=3).losses["best_of"].final_weight == 2
    assert method("hpgan", mirror=0.25).augmentation == Augmentation(0.25)
    with pytest.raises(PosejaxError, match="decoder cannot be 'lstm'"):
        method("hpgan", generator__decoder="lstm")
    with pytest.raises(PosejaxError, match=r"There is no --config\.method\.best_of"):
        method("mixer", best_of=2)


def test_a_configs_code_may_set_old_fields_and_later_changes_win():
    config = load_config("mixer:cpu", {})
    config.method.cloning.mirror, config.method.policy.width = 0.25, 8
    assert hasattr(config.method, "adversarial")
    assert type(method_of(config)) is Supervised
    config.method.adversarial.critic.width = 4
    method = method_of(config)
    assert (method.augmentation.mirror, method.policy.member.width) == (0.25, 8)
    assert (method.adversarial.critic.width, method.adversarial.steps) == (4, 0)
    assign(config, {"method.augmentation.mirror": 0.75, "method.cloning.bend": 0.5})
    assert method_of(config).augmentation == Augmentation(0.75, 0.2, 0.4, 0.5)
    with pytest.raises(KeyError):
        assign(config, {"method.cloning.mirrored": 1})


def test_overrides_may_be_values():
    values = {"method.cloning.steps": 500, "data.groups": ["a, b", "c"], "root_channels": True}
    config = load_config("mixer", values | {"data.path": Path("clips"), "data.fps": 30})
    assert (config.method.cloning.steps, config.data.groups) == (500, ("a, b", "c"))
    assert (config.root_channels, config.data.path, config.data.fps) == (True, "clips", 30.0)
    for wrong in (2.5, None, (1, 2), True):
        with pytest.raises(PosejaxError, match="cannot be"):
            override(config, {"method.cloning.steps": wrong})


@pytest.mark.parametrize("cls", [Supervised, Wgail])
def test_an_old_cloning_still_augments(cls):
    adam, policy = Optimiser(2e-3), GruPolicy(4, 2, 4)
    method = cls(policy, Cloning(2000, 32, adam, mirror=0.5))
    assert method == cls(policy, Cloning(2000, 32, adam), augmentation=Augmentation(0.5))
    by_place = Cloning(9, 8, adam, "l1", 0.0, 0.0, False, 0.1, 0.2, 3, 0.4, 0.5, 2)
    method = cls(policy, dataclasses.replace(by_place, steps=7))
    assert method.cloning == Cloning(7, 8, adam, "l1", validations=3, parts=2)
    assert method.augmentation == Augmentation(0.1, 0.2, 0.4, 0.5)
    assert build(describe(method)) == method


def test_old_constructors_build_todays_parts():
    from posejax.methods.hpgan.method import HpGan
    from posejax.methods.hpgan.quality import Quality
    from posejax.models.generator import Generator, Judge
    from posejax.models.mixer import Mixer

    generator = Generator(96, 1, 16, 0.3, 50, residual=True, velocity_gain=4.0)
    adam = Optimiser(2e-3, "cosine", warmup=0.03, weight_decay=0.05, clip=5.0, b2=0.99)
    parts = generator.clone(decoder="dct"), Judge(64), Quality(Judge(64), True, True)
    method = HpGan(10, *parts, 2000, 32, adam, Optimiser(3e-4, b1=0.5, b2=0.9), 1, mirror=0.5)
    assert (type(method.generator), method.discriminator.network) == (DctGenerator, SpeedMlp(64))
    changes = {"best_of": 50, "final_weight": 0.5, "adversarial_weight": 0.01, "rigid": True}
    method = dataclasses.replace(method, select="ade", validations=4, **changes)
    assert method == build(CONFIGS["hpgan:quick"]["method"])
    assert dataclasses.replace(method.discriminator, cues=False).network == PoseMlp(64)

    assert (Mixer().context, Mixer().chain, Mixer(10, 4, 4, 1, 8, 0, 2).body_width) == (
        24,
        False,
        8,
    )
    ensemble = Mixer(10, 4, context=0).clone(members=2)
    assert ensemble.member == JointMixer(10, 4, expansion=2, chain=False, filters=0, tailored=False)
    assert (ensemble.size, ensemble.history, ensemble.stride) == (2, 10, 4)
    with pytest.raises(TypeError):
        Mixer(membres=2)


def test_a_users_own_method_finds_the_members_that_it_used():
    learner = Optimiser(average=0.5).init(np.ones(1))._replace(params=None)
    assert learner.best_guess == learner.average == 1
    task, key = problem("positions"), jax.random.key(0)
    given = task.corpus(2, 2), key, 4
    plain, backwards = task.sampler(2, 2)(*given), task.sampler(2, 2, reverse=1.0)(*given)
    np.testing.assert_array_equal(backwards, plain[:, ::-1])


def test_the_worked_model_of_the_old_manual_learns_unchanged(tmp_path):
    source, run = tmp_path / "tiny_mlp.py", tmp_path / "run"
    source.write_text((FIXTURES / "tiny_mlp_0.2.0.txt").read_text())
    flags = ["method.policy.width=64", "method.cloning.mirror=0.5", "data.groups=walking"]
    command = [f"--config={source}:smoke", f"--workdir={run}"]
    assert main([*command, *(f"--config.{flag}" for flag in flags)]) == 0
    results, stored = (json.loads((run / f"{n}.json").read_text()) for n in ("results", "config"))
    assert results["metrics"][-1]["value"] < 0.8 * results["baseline"][-1]["value"]
    assert stored["config"]["method"]["augmentation"]["mirror"] == 0.5
