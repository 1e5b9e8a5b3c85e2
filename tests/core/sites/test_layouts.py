"""Files whose layout the user states, and the advice that leads there."""

import pickle
import re
import shlex
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from cfgym import InputError, read_site

FILES = Path(__file__).parent / "layouts"
TRUTH = np.loadtxt(FILES / "truth.csv", delimiter=",")
SENT = {"transmit_power_dbm": 0}


def assert_truth(site, truth=TRUTH, snapshots=1):
    np.testing.assert_allclose(site.path_loss_db, [truth] * snapshots, atol=1e-4)


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_site(path, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "options", "snapshots"),
    [
        ("samples_first.mat", {"axes": "snapshot,ap,device"}, 20),
        ("channels.npy", {"axes": ["snapshot", "ap", "device", "antenna"]}, 2),
        ("channels.npy", {"axes": "antenna,ap,device,antenna", "unit": "amplitude"}, 1),
        ("magnitudes.npy", {"unit": "amplitude"}, 1),
        ("with_range.npy", {"ignore_columns": 5}, 1),
        ("bracket_headings.csv", SENT, 1),
        ("names_last.csv", {}, 1),
        ("names_last.csv", {"ignore_columns": "device"}, 1),
        ("beacon_scans.csv", SENT | {"transpose": True}, 1),
        ("beacon_scans.csv", SENT | {"axes": "device,ap"}, 1),
        ("beacon_scans.csv", SENT | {"device_column": 1}, 1),
        ("loss.h5", {}, 1),
        ("drops_cell.mat", {}, 2),
        ("drops_cell.mat", {"variable": "beta{2}"}, 1),
    ],
)
def test_each_layout_gives_the_site(name, options, snapshots):
    assert_truth(read_site(FILES / name, **options), snapshots=snapshots)


def test_a_map_and_its_notice():
    site = read_site(FILES / "coverage.npy", axes="ap,device,device")
    assert_truth(site, np.loadtxt(FILES / "truth_map.csv", delimiter=","))
    assert not any("assumed" in notice for notice in site.notices)
    assert "--axes" in read_site(FILES / "coverage.npy").notices[0]


def test_columns_by_number_in_a_settings_file():
    options = tomllib.loads((FILES / "column_numbers.toml").read_text())
    assert_truth(read_site(FILES / options.pop("path_loss"), **options))


@pytest.mark.parametrize("ignored", [None, "round,point,x", "building,round,x"])
def test_the_advice_keeps_positions_apart(tmp_path, ignored):
    lines = (FILES / "building_point.csv").read_text().splitlines()
    lines[2::2] = [line.replace("2.5", "3") for line in lines[2::2]]
    lines[5:] = [line.replace("main", "annex") for line in lines[5:]]
    (varied := tmp_path / "varied.csv").write_text("\n".join(lines))
    for path in (FILES / "building_point.csv", varied):
        advice = refusal(path, ignore_columns=ignored, **SENT)
        flags = re.findall(r"--([a-z-]+) (\S+?),?(?: |$)", advice)
        options = {flag.replace("-", "_"): shlex.split(value)[0] for flag, value in flags}
        assert_truth(read_site(path, **options, **SENT))


def test_scans_of_one_place_are_averaged_whatever_their_time(tmp_path):
    text = "spot,time,x,AP1,AP2\na,1,0.1,70,80\na,2,0,70,80\nb,3,9,75,85\nb,4,9.1,75,85"
    (path := tmp_path / "a.csv").write_text(text)
    assert_truth(read_site(path, ignore_columns="time,x"), [[70, 75], [80, 85]])


@pytest.mark.parametrize(
    ("name", "options", "said", "not_said"),
    [
        ("magnitudes.npy", {}, "linear, amplitude", "Fix the cell"),
        ("channels.npy", {}, "--axes", "real-valued"),
        ("channels.npy", {"axes": "ap,device"}, "but 2 axes are named", None),
        ("channels.npy", {"axes": "ap,ap,device,ue"}, "no axis 'ue'", None),
        ("channels.npy", {"axes": "ap,ap,ap,antenna"}, "both ap and device", None),
        ("channels.npy", {"axes": "ap,ap,device,antenna", "unit": "loss_db"}, "cannot have", None),
        ("coverage.npy", {"axes": "ap,device,device", "transpose": True}, "remove one", None),
        ("coverage.npy", {"axes": "ap,device,device", "ignore_columns": 1}, "remove one", None),
        ("truth.csv", {"axes": "snapshot,ap,device"}, "is a table", None),
        ("with_range.npy", {"ignore_columns": 6}, "from 1 to 5", None),
        ("re_im.txt", {}, "real and imaginary", "Fix the cell"),
        ("re_im.txt", {"unit": "linear"}, "real and imaginary", "--no-signal"),
        ("long_header.csv", {}, "header has 7 cells, but the rows below it have 5", "twice"),
        ("beacon_scans.csv", {"device_column": 1, "transpose": False}, "disagree", None),
    ],
)
def test_a_refusal_names_the_cause(name, options, said, not_said):
    message = refusal(FILES / name, **options)
    assert said in message and (not_said is None or not_said not in message)


@given(st.permutations(range(5)), st.booleans(), st.integers(0, 99))
def test_any_order_of_axes_gives_the_mean_gain(tmp_path_factory, order, is_complex, seed):
    rng = np.random.default_rng(seed)
    channels = 1e-4 * (rng.normal(size=(2, 3, 2, 2, 5)) + 1j * rng.normal(size=(2, 3, 2, 2, 5)))
    names = np.array(["snapshot", "ap", "device", "device", "antenna"])[order]
    stored = channels if is_complex else -20 * np.log10(abs(channels))
    np.save(path := tmp_path_factory.mktemp("axes") / "a.npy", stored.transpose(order))
    gain = np.mean(abs(channels) ** 2, axis=-1)
    if order.index(3) < order.index(2):
        gain = gain.swapaxes(2, 3)
    loss = read_site(path, axes=list(names)).path_loss_db
    np.testing.assert_allclose(loss, -10 * np.log10(gain.reshape(2, 3, 4)))


def test_a_bad_entry_is_found_in_the_order_of_the_file(tmp_path):
    loss = np.full((2, 3, 4), 80.0)
    loss[1, 0, 2] = -5
    np.save(path := tmp_path / "a.npy", loss)
    assert "entry (2, 1, 3)" in refusal(path, axes="device,ap,device", unit="loss_db")


def test_channels_without_path_loss_are_asked_about(tmp_path):
    np.save(path := tmp_path / "a.npy", np.full((3, 4), 7 + 7j))
    assert "--axes" in refusal(path)
    assert "gain_over_noise" in refusal(path, axes="ap,device")


def cell_array(*contents):
    cells = np.empty((1, len(contents)), object)
    for i, each in enumerate(contents):
        cells[0, i] = each
    return cells


def test_a_cell_is_not_hidden_beside_an_array(tmp_path):
    content = {"beta": cell_array(TRUTH, TRUTH + 1), "D": TRUTH + 9, "note": cell_array("a", "b")}
    savemat(path := tmp_path / "a.mat", content)
    assert re.search(r"beta \(3, 4, 2\), D \(3, 4\).*cannot read note", refusal(path))
    np.testing.assert_array_equal(read_site(path, variable="beta").path_loss_db, [TRUTH, TRUTH + 1])
    savemat(path, {"beta": cell_array(TRUTH, TRUTH[:2])})
    assert "beta{1} (3, 4), beta{2} (2, 4)" in refusal(path)


def test_cells_and_channels_of_version_7_3(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        parts = np.zeros((2, 4, 3), [("real", float), ("imag", float)])
        parts["imag"] = 10 ** (-np.stack([TRUTH.T, TRUTH.T + 1]) / 20)
        cells = [[file.create_dataset(f"#refs#/{i}", data=parts[i]).ref] for i in range(2)]
        stored = file.create_dataset("H", data=cells, dtype=h5py.ref_dtype)
        stored.attrs["MATLAB_class"] = np.bytes_("cell")
    loss = read_site(path, axes="ap,device,snapshot").path_loss_db
    np.testing.assert_allclose(loss, [TRUTH, TRUTH + 1])


def test_what_cannot_be_read_is_named(tmp_path):
    np.savez(path := tmp_path / "a.npz", path_loss=np.array([{}]), b=TRUTH)
    assert "cannot read path_loss (objects)" in refusal(path)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["hall/loss"], file["note"] = TRUTH, np.array([b"a", b"b"])
        file["far"] = h5py.ExternalLink("other.h5", "loss")
    assert_truth(site := read_site(path, variable="/hall/loss"))
    assert "far (a link to data elsewhere), note (text)" in read_site(path).notices[1]
    assert "hall/loss" in site.notices[0]


@pytest.mark.parametrize(
    ("name", "content", "format_name"),
    [
        ("a.parquet", b"PAR1\0\0", "Parquet"),
        ("a.dat", pickle.dumps(TRUTH), "pickle"),
        ("a.pt", b"PK\3\4", "PyTorch"),
        ("a.json", b'{"loss": [[70, 80], [75, 85]]}', "JSON"),
        ("a.xls", b"\xd0\xcf\x11\xe0\0", "Excel"),
        ("a.bin", TRUTH.round().tobytes() + bytes(9), "binary .bin"),
        ("a.mat", b"# Created by Octave", "Octave"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refused_format_is_named_with_the_way_around(tmp_path, name, content, format_name):
    (path := tmp_path / name).write_bytes(content)
    assert format_name in refusal(path) and "cfgym.Site(path_loss_db=array)" in refusal(path)


def test_forms_of_names(tmp_path):
    text = (FILES / "bracket_headings.csv").read_text().replace("(", "（").replace(")", "）")
    (path := tmp_path / "a.csv").write_text(text, "utf-8")
    assert_truth(read_site(path, **SENT))
    path.write_text((FILES / "beacon_scans.csv").read_text().replace("saw", "Saw.", 1))
    assert "mistyped" in " ".join(read_site(path, device_column="spot", **SENT).notices)


def test_a_remark_about_aps_does_not_turn_the_matrix(tmp_path):
    rows = [f"{','.join(map(str, row))},place {i}" for i, row in enumerate(TRUTH)]
    (path := tmp_path / "a.csv").write_text("\n".join(["a,b,c,d,position", *rows]))
    assert "--ignore-columns position" in refusal(path)
    assert_truth(read_site(path, ignore_columns="position"))
    path.write_text("\n".join(["name,a,b,c,d,user", *map("{},{}".format, "pqr", rows)]))
    assert_truth(read_site(path, ignore_columns="user"))


@pytest.mark.parametrize("options", [{"ap_column": "ap"}, {"transpose": False}])
def test_a_long_table_is_not_averaged_as_a_matrix(tmp_path, options):
    rows = [f"a{m},{101 + k},{loss},{loss + 1}" for (m, k), loss in np.ndenumerate(TRUTH)]
    (path := tmp_path / "a.csv").write_text("\n".join(["ap,node,loss_a,loss_b", *rows]))
    assert "give both" in refusal(path, **options)


def test_innocent_names_raise_no_question(tmp_path):
    np.savez(path := tmp_path / "a.npz", samples=10 ** (-TRUTH / 10), loss_model="InF", pl="text")
    assert_truth(read_site(path))


def test_complex_text_and_binary_positions_are_named(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", TRUTH * (1 - 1j))
    assert "complex numbers as text" in refusal(path)
    np.save(path := tmp_path / "a.npy", TRUTH[:, :2])
    assert "cfgym.Site(ap_positions_m=array)" in refusal(None, ap_file=path)


def test_an_arrays_index_and_ignored_columns_are_counted_as_in_the_file(tmp_path):
    np.save(path := tmp_path / "a.npy", np.column_stack([[1, 2, 3, 4], TRUTH.T, [9, 5, 7, 8]]))
    assert "--index-column" in refusal(path, ignore_columns=5)
    for options in (
        {"ignore_columns": 5, "index_column": True, "transpose": True},
        {"ignore_columns": "1,5", "index_column": True, "axes": "device,ap"},
        {"ignore_columns": [1, 5], "axes": "device,ap"},
    ):
        assert_truth(read_site(path, **options))


def test_axes_work_as_a_flag_and_a_key_and_in_the_copy_that_a_comparison_keeps(cli):
    stack = FILES / "samples_first.mat"
    Path("a.toml").write_text(f"path_loss = '{stack}'\naxes = 'snapshot,ap,device'")
    shared = "evaluate", "--methods", "equal", "--drops", 2, "--workers", 1
    cli(*shared, "--path-loss", stack, "--axes", "snapshot,ap,device", "--out", "flag")
    cli(*shared, "--config", "a.toml", "--out", "key")
    cli(*shared, "--config", "key/settings.toml", "--out", "again")
    for folder in ("flag", "key", "again"):
        assert_truth(read_site(f"{folder}/site.npz"), snapshots=20)
