"""Binary site files, splits, settings files and what `cfgym solve` writes."""

import csv
import json
import shutil
import zipfile
from pathlib import Path

import gymnasium
import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from cfgym import InputError, Problem, Scenario, Site, draw_problems, read_site

EXAMPLE = Path(__file__).parents[1] / "examples" / "hall"
STACK = np.random.default_rng(0).uniform(70, 100, (4, 3, 5))


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")


@pytest.mark.parametrize("loss", [STACK, STACK[0]])
def test_every_binary_format_gives_the_same_site(tmp_path, loss):
    matlab = np.moveaxis(loss, 0, -1) if loss.ndim == 3 else loss
    np.save(tmp_path / "a.npy", loss)
    np.savez_compressed(tmp_path / "b.npz", pl=loss, carrier=3.5)
    savemat(tmp_path / "c.MAT", {"PL": matlab, "note": "hall"}, appendmat=False)
    save_v73(tmp_path / "d.mat", PL=matlab, M=np.ones((1, 1)))
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_site(path).path_loss_db, loss.reshape(-1, 3, 5))
        path.write_bytes(path.read_bytes()[:150])
        with pytest.raises(InputError, match=path.name):
            read_site(path)


def test_several_matrices_need_a_name(tmp_path):
    np.savez(path := tmp_path / "two.npz", a=STACK[0], b=STACK[1])
    with pytest.raises(InputError, match="--variable"):
        read_site(path)
    np.testing.assert_array_equal(
        read_site(path, variable="b", transpose=True).path_loss_db[0], STACK[1].T
    )


def test_an_index_in_an_array_is_asked_about(tmp_path):
    np.save(path := tmp_path / "a.npy", np.column_stack([[101, 102, 103], STACK[0]]))
    with pytest.raises(InputError, match="--index-column"):
        read_site(path)
    np.testing.assert_array_equal(read_site(path, index_column=True).path_loss_db[0], STACK[0])


def test_no_pickle_is_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(tmp_path / "objects.npy", np.array([[Trap()]]))
    with pytest.raises(InputError, match="no array of plain numbers"):
        read_site(tmp_path / "objects.npy")
    assert not (tmp_path / "ran").exists()


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive, archive.open("a.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "big.mat", "w") as file:
        file.create_dataset("a", (10**6, 10**6), float, chunks=True)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="size limit"):
            read_site(path)


@pytest.mark.parametrize(
    ("shape", "devices", "later"), [((1, 3, 30), 4, 9), ((8, 3, 5), 5, 5), ((8, 3, 8), 4, 5)]
)
def test_training_and_evaluation_share_no_channel_whatever_their_sizes(shape, devices, later):
    site = Site(path_loss_db=np.random.default_rng(0).uniform(70, 100, shape))
    envs = gymnasium.make_vec("cfgym/PowerAllocation-v0", 300, site=site, num_devices=devices)
    envs.reset(seed=0)
    trained, tested = (
        {value for each in problems for value in each.path_loss_db[0].round(8)}
        for problems in (
            envs.problems,
            draw_problems(Scenario(num_aps=3, num_devices=later), 300, site=site),
        )
    )
    assert not trained & tested
    assert min(len(trained), len(tested)) >= 10


def test_solve_writes_the_same_allocation_in_every_format(cli):
    Path("site.csv").write_text("ap,=1+1,[red]saw\x1b[0m\n@a,80.5,99.5\nb,95.5,85.5\n")
    solve = ("solve", "--path-loss", "site.csv", "--method", "fast")
    content = json.loads(cli(*solve, "--json").out)
    problem = Problem.from_path_loss([[80.5, 99.5], [95.5, 85.5]], scenario=Scenario())
    assert content["score"] == pytest.approx(problem.evaluate(content["power_w"]).score)
    for name in ("o.csv", "o.json", "o.npz", "o.mat"):
        printed = cli(*solve, "--out", name).out
        assert cli(*solve, "--out", name).out == printed
    assert "[red]saw\\x1b[0m" in printed
    rows = list(csv.DictReader(Path("o.csv").read_text().splitlines()))
    assert rows[0]["device"] == "'=1+1"
    from_csv = [[float(row[f"power_w:{ap}"]) for row in rows] for ap in ("@a", "b")]
    stored = json.loads(Path("o.json").read_text()), np.load("o.npz"), loadmat("o.mat")
    for power_w in (from_csv, *(each["power_w"] for each in stored)):
        np.testing.assert_array_equal(power_w, content["power_w"])
    assert "no earlier result" in cli(*solve, "--out", "site.csv", code=2).err


def test_an_infeasible_site_gets_a_rate_that_is_reachable(cli):
    solve = ("solve", "--config", EXAMPLE / "site.toml", "--method", "fast", "--json")
    printed = cli(*solve, "--required-rate", 15, "--plot", "floor.png", code=1)
    content = json.loads(printed.out)
    assert content["status"] == "infeasible"
    assert content["device_labels"][0] in printed.err
    assert Path("floor.png").read_bytes().startswith(b"\x89PNG")
    cli(*solve, "--required-rate", content["common_rate"] - 1e-3)
    cli(*solve, "--required-rate", content["common_rate"] + 1e-3, code=1)


def test_saved_settings_reproduce_a_result_after_everything_has_moved(cli):
    shutil.copytree(EXAMPLE, "hall")
    quick = ("--methods", "fast", "--drops", 5, "--workers", 1)
    cli(
        "evaluate",
        "--config",
        "hall/site.toml",
        "--precoder",
        "fzf",
        "--seed",
        7,
        "--out",
        "a",
        *quick,
    )
    shutil.rmtree("hall")
    Path("a").rename("moved")
    cli("evaluate", "--config", "moved/settings.toml", "--out", "b", *quick)
    first, second = (json.loads(Path(x, "summary.json").read_text()) for x in ("moved", "b"))
    assert first["cases"] == second["cases"]
    assert first["cases"][0]["settings"]["precoder"] == "fzf"
    assert first["rows"][0]["score"] == second["rows"][0]["score"] > 0


def test_a_misspelt_key_gets_a_suggestion(cli):
    Path("site.toml").write_text("[scenario]\nantenas_per_ap = 4\n", encoding="utf-16")
    assert "Did you mean 'antennas_per_ap'" in cli("solve", "--config", "site.toml", code=2).err


def test_devices_are_scattered_over_a_floor_that_holds_the_aps():
    options = {"ap_file": EXAMPLE / "aps.csv"}
    envs = gymnasium.make_vec("cfgym/MobilePowerAllocation-v0", 50, **options)
    envs.reset(seed=0)
    places = np.concatenate([each.layout.device_positions_m for each in envs.problems])
    np.testing.assert_allclose(places.max(axis=0), [120, 80], rtol=0.03)
    with pytest.raises(InputError, match="outside the floor"):
        gymnasium.make("cfgym/PowerAllocation-v0", floor_width_m=50, **options)
