"""Files in which names decide what the numbers are, and what they leave open is asked."""

from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_array

from cfgym import InputError, read_site

FILES = Path(__file__).parent / "files"
RECEIVED = {"transmit_power_dbm": 0}
INF = np.inf


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("long_swapped.csv", RECEIVED, [[71.5, 77.5], [80.5, 69.5], [75.5, 88.5]]),
        (
            "long_swapped.csv",
            RECEIVED | {"transpose": True},
            [[71.5, 77.5], [80.5, 69.5], [75.5, 88.5]],
        ),
        ("wap_columns.csv", RECEIVED, [[61, 79, 85, 66], [74, 58, 77, 81], [88, 83, 63, 72]]),
        ("long_other_names.csv", RECEIVED, [[71.5, 80.5], [77.5, 69.5]]),
        ("false_index.csv", {}, [[80, 92, 90], [95, 78, 91], [71, 88, 92]]),
    ],
)
def test_names_decide(name, options, expected):
    assert read_site(FILES / name, **options).path_loss_db[0].tolist() == expected


@pytest.mark.parametrize(
    ("name", "options", "asked", "mend", "expected"),
    [
        (
            "distance_column.csv",
            {},
            "--ignore-columns distance_m",
            {"ignore_columns": "distance_m"},
            [71.5, 84.2, 90.3],
        ),
        (
            "one_transmitter.p2m",
            {"unit": "loss_db"},
            "--ignore-columns",
            {"ignore_columns": [2, 3, 4, 5]},
            [71.2, 80.4, 77.9, 85.3],
        ),
        ("long_typo.csv", {}, "'robot' and 'robot.'", {"similar_names": "merge"}, [80.5, 92.1]),
        ("marker_100.csv", RECEIVED, "--no-signal=100", {"no_signal": 100}, [INF, 61, 74]),
        ("linear_loss.csv", {}, "linear_loss", {"unit": "linear_loss"}, [90.792, 105.315]),
    ],
)
def test_the_flag_that_a_refusal_names_mends_it(name, options, asked, mend, expected):
    with pytest.raises(InputError, match=asked):
        read_site(FILES / name, **options)
    found = read_site(FILES / name, **options, **mend).path_loss_db[0, 0]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_matlab_structs_strings_and_sparse_matrices():
    struct = FILES / "struct_beside_distances.mat"
    loss = loadmat(struct, simplify_cells=True)["site"]["path_loss"]
    for path in (struct, FILES / "with_string_object.mat"):
        np.testing.assert_array_equal(read_site(path).path_loss_db[0], loss)
    assert "also holds dist" in read_site(struct).notices[1]
    with pytest.raises(InputError, match=r"beta \(4, 6\), d \(4, 6\)"):
        read_site(sparse := FILES / "sparse_v73.mat")
    with h5py.File(sparse) as file:
        gain = csc_array(tuple(file["beta"][part][:] for part in ("data", "ir", "jc"))).toarray()
    np.testing.assert_allclose(
        10 ** (-read_site(sparse, variable="beta").path_loss_db[0] / 10), gain
    )
    with pytest.raises(InputError, match="save -v7"):
        read_site(FILES / "octave_text.mat")


def test_distances_alone_are_never_taken_for_losses(tmp_path):
    savemat(path := tmp_path / "a.mat", {"distances": np.full((3, 3), 70.5)})
    with pytest.raises(InputError, match="--variable"):
        read_site(path)


@pytest.mark.parametrize(
    ("text", "options", "notice"),
    [
        ("device,AP1,AP2\na,80.5,60.5\nb,70.5,90.5", {}, "rows are devices"),
        ("UE0,AP0,80.5\nUE0,AP1,60.5\nUE1,AP0,70.5\nUE1,AP1,90.5", {}, "column 2 is the AP"),
        (
            "who,where,n,x1\na,p,3,80.5\na,q,3,60.5\nb,p,3,70.5\nb,q,3,90.5",
            {"ap_column": "where", "device_column": "1", "variable": "x1"},
            "not used: n",
        ),
        ("80.5,70.5\n60.5,90.5", {"sheet": "a"}, "sheet is ignored"),
    ],
)
def test_either_way_round(tmp_path, text, options, notice):
    (path := tmp_path / "a.csv").write_text(text)
    site = read_site(path, **options)
    assert site.path_loss_db[0].tolist() == [[80.5, 70.5], [60.5, 90.5]]
    assert notice in " ".join(site.notices)


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("-200,-61.5\n-79.5,-200\n-66.5,-81.5", "--no-signal=-200"),
        ("ap,ue,rssi\na,robot,-70\nb,robto,-80\nb,saw,-85", "mistyped"),
    ],
)
def test_a_likely_slip_gets_a_notice(tmp_path, text, notice):
    (path := tmp_path / "a.csv").write_text(text)
    assert notice in " ".join(read_site(path, **RECEIVED).notices)


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "site.xlsx"
    sheets = {
        "Path loss": [["Hall B"], [], ["AP", "saw", "press"], ["a", 80.5, None], ["b", 60, "90.5"]],
        "Devices": [["name", "x", "y"], ["press", 1, 2], ["saw", 3, 4]],
        "Draft": [[70.5, "=A1+1"], [75.5, 80.5]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    site = read_site(path, device_file=path)
    assert site.path_loss_db[0].tolist() == [[80.5, INF], [60, 90.5]]
    assert site.device_positions_m.tolist() == [[3, 4], [1, 2]]
    with pytest.raises(InputError, match="row 1, column 2: the formula has no stored result"):
        read_site(path, sheet="Draft")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"):
        read_site(path)


def test_too_many_devices_to_null_is_named_with_what_mends_it(cli):
    command = ("solve", "--path-loss", FILES / "dense_lzf.csv", "--method", "fast")
    advice = cli(*command, code=1).err
    assert "more devices than they can null" in advice
    assert "power" not in advice.splitlines()[-1]
    for mend in ("--precoder mrt", "--antennas-per-ap 32"):
        assert mend in advice
        cli(*command, *mend.split())


@pytest.mark.parametrize(
    ("text", "asked"),
    [
        ("ap,ue,loss\nnorth,a,70.5\nｎｏｒｔｈ,b,80.5", "--similar-names"),
        ("ap,ue,loss\nnorth,a,70.5\n<b>north</b>,b,80.5", "--similar-names"),
        ("ap,a,b,remark\nn,70.5,80.5,checked\ns,60.5,90.5,", "--ignore-columns remark"),
    ],
)
def test_what_names_leave_open_is_asked(tmp_path, text, asked):
    (path := tmp_path / "a.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=asked):
        read_site(path)
