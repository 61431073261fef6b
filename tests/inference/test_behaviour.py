"""A model whose code has changed since training is refused; one that computes the same is not."""

import dataclasses
import json
import shutil
import sys
from pathlib import Path

import flax.linen as nn
import jax
import pytest

import posejax
from experiments.main import main
from posejax import PosejaxError
from posejax.inference import behaviour
from posejax.training import loop
from posejax.training.interruption import Interrupted
from tests.training import toy
from tests.training.test_loop import stop_at

FIXTURES = Path(__file__).parents[1] / "fixtures"
CONFIG = """
import flax.linen as nn
from own_layers import activation
from experiments.cli import base
from posejax.methods import Cloning, Supervised
from posejax.models import Policy
from posejax.registry import register

@register("own_network")
class OwnNetwork(Policy):
    @nn.compact
    def __call__(self, past, train=False):
        return past + nn.Dense(past.shape[-1])(activation(nn.Dense(2)(past)))

def get_config(preset):
    method = Supervised(OwnNetwork(2, 2), Cloning(2, 2, validations=1))
    return base.with_preset(base.forecasting(method), "smoke", {"smoke": {}})
"""
HELPER = "import flax.linen as nn\nactivation = nn.gelu\n"


def test_a_run_notices_an_edit_that_changes_its_outputs(tmp_path, monkeypatch, capsys):
    config, run = tmp_path / "own.py", tmp_path / "run"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(behaviour, "IMPORTED_AT", float("inf"))  # Each edit is imported afresh.

    def edit(network=CONFIG, helper=HELPER):
        config.write_text(network)
        (tmp_path / "own_layers.py").write_text(helper)
        sys.modules.pop("own_layers", None)

    score = [f"--config={config}", f"--workdir={run}", "--mode=eval"]
    train = [*score[:2], "--config.data.groups=walking", "--config.eval.frames=2"]
    edit()
    assert main(train) == 0
    results = (run / "results.json").read_bytes()
    with monkeypatch.context() as patch:
        patch.delattr(behaviour, "Probe")  # Unchanged sources need no computation.
        posejax.load(run)
    tanh = HELPER.replace("gelu", "tanh")
    for change, command in [
        ({"network": CONFIG.replace("activation(", "nn.tanh(")}, train),
        ({"network": CONFIG.replace("Dense(2)", "Dense(3)")}, score),
        ({"helper": tanh}, score),
    ]:
        edit(**change)
        assert main(command) == 1
        assert "has changed since it was trained" in capsys.readouterr().err
    shutil.move(run / "model", tmp_path / "model")  # Now only the checkpoint can tell.
    assert main(train) == 1
    assert "train the new code in another --workdir" in capsys.readouterr().err
    assert (run / "results.json").read_bytes() == results
    edit(CONFIG + "# A comment.", "from jax.nn import gelu\nactivation = lambda x: gelu(3 * x / 3)")
    posejax.recipe(str(config))
    posejax.load(tmp_path / "model")
    sys.modules.pop("own_layers")


@pytest.mark.parametrize(
    "name", ["version2/hpgan", "version2/cvae_gail", "version2_branching/humanoid"]
)
def test_each_kind_of_model_notices_a_change_to_a_packaged_layer(name, tmp_path, monkeypatch):
    posejax.save(posejax.load(FIXTURES / name), tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["behaviour"]["outputs"]
    monkeypatch.setattr(behaviour, "source_digest", lambda model: "edited")

    def shift(call, args, kwargs, context):
        result = call(*args, **kwargs)
        return (
            jax.tree.map(lambda x: x + 0.1, result) if context.method_name == "__call__" else result
        )

    with nn.intercept_methods(shift), pytest.raises(PosejaxError, match="now give another"):
        posejax.load(tmp_path)


def test_a_file_that_was_edited_after_its_import_vouches_for_nothing(monkeypatch):
    model = posejax.load(FIXTURES / "version2" / "dct_gcn")
    monkeypatch.setattr(behaviour, "IMPORTED_AT", float("inf"))
    assert behaviour.source_digest(model)
    monkeypatch.setattr(behaviour, "IMPORTED_AT", 0.0)
    assert not behaviour.source_digest(model)


def test_a_run_that_stopped_within_a_stage_checks_its_weights(tmp_path):
    @dataclasses.dataclass
    class Scaling:
        factor: int

        def record(self, weights):
            return {"output": self.factor * float(weights["x"])}

        def check(self, record, weights):
            if record != self.record(weights):
                raise PosejaxError("changed")

    def train(probe, stop=lambda call: None):
        stage = toy.stage(validate=lambda weights: stop(1) or 0.0)
        return loop.train([stage], jax.random.key(0), tmp_path, probe=probe)

    with pytest.raises(Interrupted):
        train(Scaling(1), stop_at(1))
    with pytest.raises(PosejaxError, match="changed"):
        train(Scaling(2))
    assert train(Scaling(1)).weights
