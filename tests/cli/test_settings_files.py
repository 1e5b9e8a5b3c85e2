"""Settings files."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

from cfgym.config.files import write_config
from cfgym.config.setup import Setup
from helpers import EXAMPLE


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


def test_a_preset_by_flag_overrides_the_file(cli):
    Path("a.toml").write_text("num_aps = 4\nfloor_width_m = 900\nrequired_rate = 0.1\n")
    command = ("solve", "--preset", "inf_dh", "--method", "fast", "--json")
    assert cli(*command, "--config", "a.toml").out == cli(*command, "--required-rate", 0.1).out


def test_a_chosen_default_stays_chosen_through_config(cli):
    quick = ("--methods", "fast", "--drops", 2, "--workers", 1)
    cli("evaluate", "--required-rate", 0.5, "--out", "a", *quick)
    cli("evaluate", "--config", "a/settings.toml", "--out", "b", *quick)
    assert tomllib.loads(Path("b/settings.toml").read_text())["chosen"] == ["required_rate"]


def settings_after(cli, *arguments):
    printed = cli("evaluate", *arguments, "--methods", "fast", "--drops", 1, "--out", "after")
    return tomllib.loads(Path("after/settings.toml").read_text())["scenario"], printed.err


@pytest.mark.parametrize("preset", ['preset = "urban"', ""])
def test_a_typed_key_is_chosen_even_with_its_default_value(cli, preset):
    Path("a.toml").write_text(f"{preset}\nrequired_rate = 0.5\nap_power_w = 0.2\n")
    scenario, _ = settings_after(cli, "--config", "a.toml", "--preset", "urban", "--workers", 1)
    assert (scenario["required_rate"], scenario["ap_power_w"]) == (0.5, 0.2)


def test_an_edit_of_a_presets_value_in_a_written_file_is_chosen(cli):
    write_config(Path(), Setup.parse(preset="urban"))
    text = Path("settings.toml").read_text().replace("ap_power_w = 1.0", "ap_power_w = 0.2")
    Path("settings.toml").write_text(text)
    scenario, _ = settings_after(cli, "--config", "settings.toml", "--preset", "urban")
    assert scenario["ap_power_w"] == 0.2


def test_a_preset_names_the_keys_of_a_file_that_it_replaces(cli):
    Path("a.toml").write_text("num_aps = 4\nnum_devices = 20\n")
    scenario, notices = settings_after(cli, "--config", "a.toml", "--preset", "inf_dh")
    assert scenario["num_aps"] == 18 and "The preset replaces num_aps=4. " in notices
