"""Files made after those of other tools. Most hold the site of truth.csv."""

import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from cfgym import InputError, read_site

FILES = Path(__file__).parent / "files"
TRUTH = np.loadtxt(FILES / "truth.csv", delimiter=",")


def loss_of(name, **options):
    return read_site(FILES / name, **options).path_loss_db[0]


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "site.txt").write_text(text)
        return read_site(tmp_path / "site.txt", **options)

    return run


@pytest.mark.parametrize(
    ("name", "sent_dbm", "expected"),
    [
        ("rx_power_w.csv", 30, TRUTH),
        ("ap_suffix_headers.csv", 20, TRUTH),
        ("rssi_prefix_headers.csv", 20, TRUTH),
        ("cell_imsi_log.tsv", None, TRUTH),
        ("units_row.csv", None, TRUTH),
        ("repeated_scans.csv", 20, TRUTH - 10 * np.log10((1 + 10**0.1) / 2)),
        ("ray_title.p2m", 0, TRUTH[:1]),
        ("hidden_sheet.xlsx", None, [[80.5, 91.5], [85.5, 75.1]]),
        ("merged_cells.xlsx", None, [[80.5, 91.5, 70.2], [85.5, 85.5, 75.1], [88.5, 93.5, 71.1]]),
        ("blank_formula.xlsx", None, [[80.5, 91.5, 70.2], [85.5, np.inf, 75.1]]),
    ],
)
def test_they_are_read_as_they_are(name, sent_dbm, expected):
    np.testing.assert_allclose(loss_of(name, transmit_power_dbm=sent_dbm), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "sent_dbm", "unit", "not_offered"),
    [
        ("rsrp_watts.csv", 30, "received_w", "received_dbm"),
        ("rsrp_watts.csv", 46, "received_w", "received_dbm"),
        ("beta_over_noise_linear.mat", None, "gain_over_noise", "loss_db"),
    ],
)
def test_a_doubtful_unit_is_asked_about(name, sent_dbm, unit, not_offered):
    with pytest.raises(InputError, match=rf"--unit .*\b{unit}\b") as refusal:
        loss_of(name, transmit_power_dbm=sent_dbm)
    assert not_offered not in str(refusal.value)
    found = loss_of(name, transmit_power_dbm=sent_dbm, unit=unit)
    np.testing.assert_allclose(found, TRUTH + (sent_dbm or 30) - 30, atol=0.03)


def test_odd_columns_are_asked_about_and_the_advice_gives_the_site():
    with pytest.raises(InputError, match="--ignore-columns") as refusal:
        loss_of("survey_extra_column.csv", transmit_power_dbm=20)
    (advised,) = shlex.split(re.search(r"--ignore-columns (\S+),", str(refusal.value))[1])
    found = loss_of("survey_extra_column.csv", transmit_power_dbm=20, ignore_columns=advised)
    np.testing.assert_allclose(found, TRUTH)


@pytest.mark.parametrize("options", [{}, {"ignore_columns": "time"}])
def test_a_log_with_unknown_names_is_never_taken_for_a_matrix(read, options):
    text = (FILES / "cell_imsi_log.tsv").read_text().replace("cellId\timsi", "src\tdst")
    with pytest.raises(InputError, match="--ap-column and --device-column"):
        read(text, **options)
    site = read(text, ap_column="src", device_column="dst")
    np.testing.assert_allclose(site.path_loss_db[0], TRUTH)


def test_a_ray_tracers_columns_must_all_be_left_out(read):
    text = (FILES / "ray_title.p2m").read_text().replace("Power", "Total Rx Power")
    with pytest.raises(InputError, match="Phase"):
        read(text, transmit_power_dbm=0, ignore_columns="2,3,4,5")


@pytest.mark.parametrize(
    ("header", "scale"), [("AP1 (mW),AP2 (mW)", 1e3), ("ap1_rss_w,ap2_rss_w", 1)]
)
def test_a_matrix_takes_the_unit_of_its_headings(read, header, scale):
    body = "\n".join(f"{scale * a:g},{scale * b:g}" for a, b in [(1e-8, 1e-9), (1e-10, 1e-7)])
    site = read(f"{header}\n{body}", transmit_power_dbm=30)
    np.testing.assert_allclose(site.path_loss_db[0], [[80, 100], [90, 70]])


def test_formulas_that_were_never_calculated_are_refused():
    with pytest.raises(InputError, match="row 2, column 4: the formula has no stored result"):
        read_site(device_file=FILES / "uncalculated_formulas.xlsx")


def test_a_hidden_sheet_is_read_by_its_name():
    assert loss_of("hidden_sheet.xlsx", sheet="loss (old)")[0, 0] == 60.5


def test_a_merged_name_holds_in_all_of_its_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["ap", "device", "loss"], ["a", "d", 80.5], [None, "e", 70.5], ["b", "d", 60.5]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "a.xlsx")
    assert read_site(tmp_path / "a.xlsx").path_loss_db[0].tolist() == [[80.5, 70.5], [60.5, np.inf]]


@pytest.mark.parametrize(
    ("text", "options", "is_assumed"),
    [
        ("80.5,70.5\n60.5,90.5", {}, True),
        ("name,a,b\nn,80.5,70.5\ns,60.5,90.5", {}, True),
        ("1,1,80.5\n1,2,70.5\n2,1,60.5\n2,2,90.5", {}, True),
        ("80.5,70.5\n60.5,90.5", {"transpose": False}, False),
        ("ap,a,b\nn,80.5,70.5\ns,60.5,90.5", {}, False),
        ("UE1,UE2\n80.5,70.5\n60.5,90.5", {}, False),
    ],
)
def test_an_assumed_side_is_said(read, text, options, is_assumed):
    said = [each for each in read(text, **options).notices if "is assumed" in each]
    assert ["--transpose" in each for each in said] == [True] * is_assumed


@pytest.mark.parametrize("units", ["-,-,", ",,[dB]", "-,-,dB"])
def test_a_row_of_units_is_no_reading(read, units):
    site = read(f"ap,ue,loss\n{units}\n1,1,80.5\n1,2,70.5\n2,1,60.5\n2,2,90.5")
    assert site.path_loss_db[0].tolist() == [[80.5, 70.5], [60.5, 90.5]]


@pytest.mark.parametrize(
    "text",
    [
        "ap,Crane,AGV\nTx position 1,80.5,70.5\nTx position 2,60.5,90.5",
        "ap,robot_tx1,robot_tx2\na,80.5,70.5\nb,60.5,90.5",
        "ap,Power press,Floor\na,80.5,70.5\nb,60.5,90.5",
        "# PL in dB, power plant (W wing)\n80.5,70.5\n60.5,90.5",
        "# beta; pilot power (W): 0.1\n8.9125e-9,8.9125e-8\n8.9125e-7,8.9125e-10",
        "ap,ue,power_dbm,pl\n1,1,20,80.5\n1,2,20,70.5\n2,1,20,60.5\n2,2,20,90.5",
        "rssiAP_A loss,rssiAP_B loss\n80.5,60.5\n70.5,90.5",
    ],
)
def test_words_that_say_nothing_of_the_matrix_change_nothing(read, text):
    np.testing.assert_allclose(read(text).path_loss_db[0], [[80.5, 70.5], [60.5, 90.5]], atol=1e-3)


@pytest.mark.parametrize("heading", ["rx_power (dBW)", "rx_power_dbw", "rx_power (uW)"])
def test_a_unit_of_power_that_we_lack_is_refused(read, heading):
    with pytest.raises(InputError, match="Convert these powers"):
        read(f"ap,ue,{heading}\n1,1,0.002\n1,2,0.003", transmit_power_dbm=30)


def test_merging_that_only_lays_a_sheet_out_adds_nothing(tmp_path):
    book = openpyxl.Workbook()
    for row in ([2024], ["AP", "UE1", "UE2"], ["a", 80.5, 70.5], [], ["b", 60.5, 90.5]):
        book.active.append(row)
    for area in ("A1:C1", "A3:A4", "B3:B4", "C3:C4"):
        book.active.merge_cells(area)
    book.save(tmp_path / "a.xlsx")
    assert read_site(tmp_path / "a.xlsx").path_loss_db[0].tolist() == [[80.5, 70.5], [60.5, 90.5]]
