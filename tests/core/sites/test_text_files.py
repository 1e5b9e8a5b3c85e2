"""Path loss in text files, as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfgym import InputError, read_site

LOSS = np.array(
    [[80.5, 91.25, 77.75], [85.5, 70.5, 99.25], [66.25, 88.5, 72.5], [93.5, 79.5, 84.25]]
)
BODY = [",".join(map(str, row)) for row in LOSS]


@pytest.fixture
def read(tmp_path):
    def run(*lines, **options):
        (tmp_path / "site.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_site(tmp_path / "site.csv", **options)

    return run


@st.composite
def saved_files(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    loss = rng.uniform(55, 130, (draw(st.integers(2, 7)), draw(st.integers(2, 7)))).round(4)
    separator, mark = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    sign = draw(st.sampled_from(["", "-"] + ["−"] * (encoding != "cp1252")))
    rows = [[sign + str(value).replace(".", mark) for value in row] for row in loss]
    names = st.sampled_from([None, "{}", "{}", "Gerät{}", "P_{}"])
    if header := draw(names):
        first = draw(st.integers(0, 1))
        rows.insert(0, [header.format(k + first) for k in range(loss.shape[1])])
    if index := draw(names):
        first = draw(st.integers(0, 1))
        corner = draw(st.sampled_from(["AP", "id"] + [""] * (separator != " ")))
        labels = [corner] * bool(header) + [index.format(m + first) for m in range(len(loss))]
        rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
    ending = separator * draw(st.integers(0, 1))
    lines = [separator.join(row) + ending for row in rows]
    if draw(st.booleans()):
        lines.insert(draw(st.integers(0, len(lines))), draw(st.sampled_from(["", separator * 2])))
    title = draw(st.sampled_from([[], ["Path loss"], ["Hall B at 3.5 GHz", ""], ["# run 7, east"]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(title + lines)
    return text.encode(encoding), loss, "gain_db" if sign else None


@settings(max_examples=1000)
@given(saved_files())
def test_a_messy_file_gives_the_clean_matrix(tmp_path_factory, case):
    data, loss, unit = case
    (path := tmp_path_factory.getbasetemp() / "MESSY.CSV").write_bytes(data)
    np.testing.assert_array_equal(read_site(path, unit=unit).path_loss_db[0], loss)


@settings(max_examples=500)
@given(st.text('0123456789,;.\t "\n\n-#eapxN', max_size=60))
def test_any_text_is_read_or_refused_clearly(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "noise.csv").write_text(text)
    for option in ("path_loss", "device_file"):
        try:
            assert read_site(**{option: path}).num_positions > 0
        except InputError as error:
            assert "noise.csv" in str(error)


@pytest.mark.parametrize("names", [(101, 102, 103, 104), (40, 75, 52, 98), (3, 1, 4, 2)])
def test_a_doubtful_first_column_is_asked_about(read, names):
    lines = [f"{name},{row}" for name, row in zip(names, BODY, strict=True)]
    with pytest.raises(InputError, match=r"row 1, column 1.*--index-column"):
        read(*lines)
    np.testing.assert_array_equal(read(*lines, index_column=True).path_loss_db[0], LOSS)
    assert read(*lines, index_column=False, unit="loss_db").num_positions == 4
    assert read("AP ID,a,b,c", *lines).ap_labels == tuple(map(str, names))


def test_a_doubtful_first_row_is_asked_about(read):
    with pytest.raises(InputError, match="--header"):
        read("101,102,103", *BODY)
    assert read("101,102,103", *BODY, header=True).device_labels == ("101", "102", "103")
    assert read("101,102,103", *BODY, header=False).num_aps == 5


def test_whole_decibels_are_values(read):
    site = read("80,90,100", "85,95,105", "90,100,110")
    assert site.path_loss_db[0].tolist() == [[80, 90, 100], [85, 95, 105], [90, 100, 110]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([*BODY[:2], "66.25,oops,72.5"], "row 3, column 2: 'oops' is not a number"),
        (["80.5,oops,77.5", *BODY], "row 1, column 2"),
        (["oops,80.5,77.5", *BODY], "row 1, column 1"),
        ([*BODY, "66.25,88.5"], "row 5, column 3: the row has 2 cells"),
        (["80.5;70,5", "60.5;90.5"], "one decimal mark"),
        ([*BODY, "66.25,0,72.5"], "row 5, column 2 holds 0"),
        (["ap,device,loss", "a,d,?", "a,e,80", "b,d,70"], "row 2, column 3"),
        (["ap,d,e", "a,80.5,70.5", "A,75.5,66.5"], "row 3, column 1: 'A' appears twice"),
        (["ap,x,y,d1", "a,50.5,70.5,80.5", "b,75.5,66.5,90.5"], "'x' is not a path loss"),
        (["-80.5,-70.5", "-60.5,-90.5"], "--unit"),
        (["12.5,-3.5", "25.5,4.5"], "--unit"),
        (["a,b,c,ap_id", *(f"{row},{i}" for i, row in enumerate(BODY))], "'ap_id' is not a path"),
        ([f"{row},{101 + i}" for i, row in enumerate(BODY)], "column 4: this last column"),
        (["101,80,95", "102,91,70", "104,77,88", "107,85,93"], "--index-column"),
        (["ap,d,e", "a,80.5,70.5", "Grand Total,80.5,70.5"], "row 3: 'Grand Total' is a summary"),
        (["blocked,blocked,90.5", *BODY], "row 1, column 1: 'blocked'"),
        (["off,80.5,70.5", "NLOS,60.5,90.5", "88.2,75.5,66.5"], "88.2 stands among names"),
        (["Gain over noise (dB)", *BODY], "--unit"),
        (["tx_id,rx_id,distance_m", "a,d,80.5", "b,d,70.5"], "--variable"),
        (["ap,device,freq,loss", "a,d,3.5,80.5", "a,d,28,99.5"], "mixes several 'freq'"),
        ([""], "holds no numbers"),
    ],
)
def test_broken_and_ambiguous_files_name_the_place(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)


@pytest.mark.parametrize(
    ("options", "convert"),
    [
        ({"unit": "gain_db"}, lambda loss: -loss),
        ({}, lambda loss: 10 ** (-loss / 10)),
        ({"transmit_power_dbm": 23}, lambda loss: 23 - loss),
        ({"unit": "gain_over_noise_db"}, lambda loss: -loss - 10 * np.log10(3.1812e-13 * 1e3)),
    ],
)
def test_units(read, options, convert):
    site = read(*(",".join(map(str, row)) for row in convert(LOSS)), **options)
    np.testing.assert_allclose(site.path_loss_db[0], LOSS, atol=1e-4)


def test_missing_links_are_counted_and_a_cut_off_device_is_named(read):
    site = read("ap,press,lathe,saw", "a,,,", "b,80.5,NaN,Inf", "c,70.5,,90.5")
    assert np.isinf(site.path_loss_db[0]).tolist() == [[1, 1, 1], [0, 1, 1], [0, 1, 0]]
    assert {"No link: 6 of 9 values.", "No AP reaches device lathe."} <= set(site.notices)


@pytest.mark.parametrize("header", [["Time;Device;AP;Path loss (dB)"], ["t;UE;access point;PL"]])
def test_repeated_readings_are_averaged_in_linear_power(read, header):
    site = read(*header, "1;d;a;80,0", "2;D;A;90,0", "3;e;a;70,5", "4;d;b;60,5", "5;d;b;")
    mean = -10 * np.log10((1e-8 + 1e-9) / 2)
    np.testing.assert_allclose(site.path_loss_db[0], [[mean, 70.5], [60.5, np.inf]])
    assert (site.ap_labels, site.device_labels) == (("a", "b"), ("d", "e"))


@given(st.permutations(list(np.ndindex(LOSS.shape))), st.integers(0, 1), st.booleans())
def test_a_long_table_in_any_order_is_its_matrix(tmp_path_factory, cells, first, transpose):
    lines = [f"{m + first},{k + first},{LOSS[m, k]}" for m, k in cells]
    (path := tmp_path_factory.getbasetemp() / "long.csv").write_text("\n".join(lines))
    found = read_site(path, transpose=transpose).path_loss_db[0]
    np.testing.assert_array_equal(found, LOSS.T if transpose else LOSS)


def test_a_long_table_says_which_column_it_took(read):
    site = read("ap,device,tx_power,attenuation", "a,d,46,80.5", "b,d,46,70.5")
    assert site.path_loss_db.ravel().tolist() == [80.5, 70.5]
    assert "column 'attenuation'; not used: tx_power" in site.notices[0]
    assert read("101,201,91", "101,202,80", "102,201,77", "102,202,95").num_aps == 2


def test_devices_are_matched_to_the_matrix_by_name(read, tmp_path):
    devices = tmp_path / "devices.csv"
    devices.write_text("X (m);Y (m);Robot;Weight;Required rate\n3;4;SAW;0,5;2\n1;2;press;1;0,25\n")
    site = read("ap,press,saw", "a,80.5,70.5", "b,60.5,90.5", device_file=devices)
    assert site.device_positions_m.tolist() == [[1, 2], [3, 4]]
    assert (site.weights.tolist(), site.required_rate.tolist()) == ([1, 0.5], [0.25, 2])
    with pytest.raises(InputError, match="differ in these names: drill, saw"):
        read("ap,press,drill", "a,80.5,70.5", "b,60.5,90.5", device_file=devices)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,wieght\n1,2,3", "Did you mean 'weight'"),
        ("x,y,error_probability\n1,2,0.7", "row 2, column 3: error_probability=0.7"),
        ("x,y\n1,2\n3,", "row 3, column 2: y is missing"),
        ("x (feet),y (feet)\n1,2", "convert"),
        ("5,6,7\n8,9,3", "needs a header"),
    ],
)
def test_bad_device_files(tmp_path, text, message):
    (tmp_path / "devices.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_site(device_file=tmp_path / "devices.csv")
