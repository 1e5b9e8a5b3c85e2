"""`cfgym dataset` and `Dataset`."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

from cfgym import InputError, Scenario, draw_problems
from cfgym_agents import Dataset, TensorBatch, load
from cfgym_agents.data import writing
from cfgym_baselines import solve

QUICK = ("--workers", 1, "--no-progress")


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    for name in ("QUICK_PART", "SLOW_PART", "PARTS_AT_ONCE"):
        monkeypatch.setattr(writing, name, 2)


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"num_pilots": 4, "objective": "energy_efficiency"},
        {"precoder": "mmse", "num_aps": 4, "num_devices": 3, "fading_samples": 32},
    ],
    ids=str,
)
@pytest.mark.parametrize("split", ["train", "test"])
def test_it_holds_the_drops_with_each_methods_powers_and_scores(cli, options, split):
    chosen = flags(options | ({"split": "test"} if split == "test" else {}))
    cli("dataset", "--out=a.npz", "--drops=5", "--seed=7", "--methods=equal", *chosen, *QUICK)
    dataset, problems = Dataset("a.npz"), draw_problems(Scenario(**options), 5, 7, split=split)
    assert (len(dataset), dataset.methods) == (5, ("equal", "fast"))
    assert [path.name for path in Path().iterdir()] == ["a.npz"]

    (items,) = torch.utils.data.DataLoader(pickle.loads(pickle.dumps(dataset)), batch_size=5)
    torch.testing.assert_close(items["observation"], TensorBatch(problems).observation())
    for name in dataset.methods:
        powers_w = np.array([solve(problem, name).power_w for problem in problems])
        scores = [p.evaluate(w).score for p, w in zip(problems, powers_w, strict=True)]
        np.testing.assert_allclose(items["power_w"][name], powers_w, atol=1e-7)
        np.testing.assert_allclose(items["score"][name], scores, rtol=1e-6)
        batch = dataset.batch(items["index"], dtype=torch.float64)
        np.testing.assert_allclose(batch.evaluate(powers_w).score, scores, rtol=1e-9)
    with np.load("a.npz", allow_pickle=False) as arrays:
        assert dict(arrays)["format"] == 1


def test_the_whole_of_a_site_still_gives_training_drops(cli):
    assert not cli("dataset", "--out=a.npz", "--drops=2", "--split=all", *QUICK).err.strip()
    problem = draw_problems(Scenario(), 1, split="train")[0]
    np.testing.assert_array_equal(np.load("a.npz")["weights"][0], problem.weights)


@pytest.mark.slow
def test_it_takes_agents_and_is_the_same_on_several_workers(cli):
    for workers in (1, 2):
        given = ("lzf", "--methods=random", "--drops=5", f"--workers={workers}", "--no-progress")
        cli("dataset", f"--out={workers}.npz", *given)
    np.testing.assert_equal(dict(np.load("1.npz")), dict(np.load("2.npz")))
    dataset, problem = Dataset("1.npz"), draw_problems(Scenario(), 5, split="train")[-1]
    assert dataset.methods == ("lzf", "random", "fast")
    np.testing.assert_allclose(
        dataset[-1]["power_w"]["lzf"], load("lzf").allocate(problem), atol=1e-7
    )


def test_it_continues_where_it_stopped(cli, monkeypatch):
    solved, solve_part = [], writing._solve_part

    def stopping(*arguments):
        solved.append(arguments[-1].start)
        if len(solved) == 3:
            raise KeyboardInterrupt
        return solve_part(*arguments)

    cli("dataset", "--out=whole.npz", "--drops=7", *QUICK)
    monkeypatch.setattr(writing, "_solve_part", stopping)
    cli("dataset", "--out=a.npz", "--drops=7", *QUICK, code=130)
    assert "settings differ" in cli("dataset", "--out=a.npz", "--drops=7", "--seed=1", code=2).err
    cli("dataset", "--out=a.npz", "--drops=7", *QUICK)
    assert solved == [0, 2, 4, 4, 6]
    np.testing.assert_equal(dict(np.load("a.npz")), dict(np.load("whole.npz")))
    assert "never overwritten" in cli("dataset", "--out=a.npz", code=2).err


def test_a_default_drop_takes_under_10_kb(cli):
    cli("dataset", "--out=a.npz", "--drops=10", *QUICK)
    assert Path("a.npz").stat().st_size < 10 * 10_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out=a.csv"], ".npz"),
        (["--out=a.npz", "--drops=0"], "drops"),
        (["--out=a.npz", "--methods=fest"], "fast"),
        (["--out=a.npz", "traffic"], "static"),
    ],
)
def test_bad_input_writes_nothing(cli, arguments, message):
    assert message in cli("dataset", *arguments, code=2).err
    assert not list(Path().iterdir())


def test_a_compressed_copy_opens_and_a_damaged_or_foreign_file_is_refused(cli):
    cli("dataset", "--out=a.npz", "--drops=3", *QUICK)
    arrays, data = dict(np.load("a.npz")), Path("a.npz").read_bytes()
    np.savez_compressed("small.npz", **arrays)
    torch.testing.assert_close(Dataset("small.npz")[2], Dataset("a.npz")[2])

    Path("cut.npz").write_bytes(data[:-100])
    at = data.index(arrays["gain"].tobytes())
    Path("flipped.npz").write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    np.savez("newer.npz", **arrays | {"format": 2})
    np.savez("edited.npz", **arrays | {"weights": arrays["weights"][:, :4]})
    np.savez("pickled.npz", **arrays | {"weights": np.array([{}])})
    np.savez("foreign.npz", format=1, x=np.ones(3))
    messages = {"cut": "damaged", "flipped": "damaged", "pickled": "damaged", "newer": "upgrade"}
    messages |= {"edited": "not a dataset", "foreign": "not a dataset", "absent": "missing"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            Dataset(f"{name}.npz")
