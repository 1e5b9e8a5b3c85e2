"""Which code counts as the user's, and which version of it workers run."""

import importlib
import os
import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from cfgym import InputError
from cfgym_agents import evaluate
from cfgym_baselines import user_code
from cfgym_baselines.evaluation.fingerprints import code_digest
from cfgym_baselines.processes import wait_for_parent
from helpers import QUIET, SMALL

RULE = """
from cfgym_baselines import solve

def allocate(problem):
    from share import SHARE
    return {} * SHARE * solve(problem, "equal").power_w
"""


@pytest.mark.slow
def test_workers_run_a_plug_in_as_it_is_after_an_edit(module):
    used = []
    for factor, share in ((0.8, 1.0), (0.4, 1.0), (0.4, 0.5)):
        module(rule=RULE.format(factor), share=f"SHARE = {share}")
        allocate = importlib.import_module("rule").allocate
        report = evaluate(allocate, methods=[], drops=2, workers=2, progress=False, **SMALL)
        used.append(report.rows[0]["power_used"])
    assert [each / used[0] for each in used] == pytest.approx([1, 0.5, 0.25])


@pytest.mark.slow
def test_workers_see_the_data_that_a_reload_read(module, tmp_path):
    (data := tmp_path / "share.txt").write_text("1.0")
    module(rule=RULE.format(0.8), share=f"SHARE = float(open({str(data)!r}).read())")
    allocate, share = importlib.import_module("rule").allocate, importlib.import_module("share")
    options = {"methods": ["equal"], "drops": 2, "workers": 2, "progress": False, **SMALL}
    before = [evaluate(allocate, **options).rows[0]["power_used"] for _ in range(3)]
    data.write_text("0.5")
    importlib.reload(share)
    assert evaluate(allocate, **options).rows[0]["power_used"] == pytest.approx(before[0] / 2)


def act_as_worker(monkeypatch):
    monkeypatch.setattr(user_code, "_PROCESS", "a worker")
    monkeypatch.setattr(user_code, "_WORKER", user_code._WorkersModules())


def test_a_new_worker_sees_an_edit_that_keeps_the_size_and_the_time(module, monkeypatch, tmp_path):
    module(lazy="def job():\n    from share import SHARE\n    return SHARE")
    job = importlib.import_module("lazy").job
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for share in (1.0, 0.5):
        module(share=f"SHARE = {share}")
        os.utime(tmp_path / "share.py", (1e9, 1e9))
        monkeypatch.setattr(user_code, "_PROCESS", "the caller")
        sent = pickle.dumps(user_code.WithCurrentCode(job, user_code.CodeVersion.now()))
        act_as_worker(monkeypatch)
        assert pickle.loads(sent)() == share


def test_an_edit_does_not_disturb_jobs_that_have_begun(module, monkeypatch):
    module(steady="def job(): return 1")
    steady = importlib.import_module("steady")
    sent = pickle.dumps(user_code.WithCurrentCode(steady.job, user_code.CodeVersion.now()))
    act_as_worker(monkeypatch)
    first = pickle.loads(sent)()
    Path(steady.__file__).write_text("def job(): return 222")
    assert pickle.loads(sent)() == first == 1


def test_a_checkout_of_torch_is_a_library(tmp_path):
    for folder in ("torch", "mine", "mine/torch"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "__init__.py").touch()
    assert user_code.is_library(str(tmp_path / "torch/__init__.py"))
    assert not user_code.is_library(str(tmp_path / "mine/torch/__init__.py"))


def test_a_worker_with_another_copy_of_a_module_is_refused(module, monkeypatch):
    module(elsewhere="def job(): return 1")
    job = importlib.import_module("elsewhere").job
    version = user_code.CodeVersion.now()._replace(digests={"elsewhere": "other"})
    sent = pickle.dumps(user_code.WithCurrentCode(job, version))
    act_as_worker(monkeypatch)
    with pytest.raises(InputError, match="another version of the module elsewhere"):
        pickle.loads(sent)()


@pytest.mark.parametrize(
    ("folder", "is_library"), [("other/site-packages", True), ("target", True), ("own", False)]
)
def test_a_library_anywhere_is_not_the_users_code(
    tmp_path, module, monkeypatch, folder, is_library
):
    (package := tmp_path / folder / "heavy").mkdir(parents=True)
    if folder == "target":
        (record := package.with_name("heavy-1.0.dist-info") / "RECORD").parent.mkdir()
        record.write_text("heavy/__init__.py,,\n")
    monkeypatch.syspath_prepend(package.parent)
    module(script="def allocate(problem):\n    import heavy")
    digests = set()
    for version in (1, 2):
        (package / "__init__.py").write_text(f"VERSION = {version}")
        digests.add(code_digest(importlib.import_module("script").allocate))
    assert len(digests) == (1 if is_library else 2)


def test_methods_named_like_extra_rows_keep_their_own_numbers():
    def spending(share):
        return lambda problem: share * problem.serving * 0.05

    names = ["mine + repair", "mine", "mine + repair (2)", "lzf untrained"]
    agents = {name: spending(0.5**i) for i, name in enumerate(names)} | {"lzf": "lzf"}
    report = evaluate(agents, methods=[], drops=2, **SMALL, **QUIET)
    used = {row["method"]: row["power_used"] for row in report.rows}
    shown = ["mine + repair (3)", "mine", "mine + repair (2)", "lzf untrained (2)"]
    assert [used[name] / used[shown[0]] for name in shown] == pytest.approx([1, 0.5, 0.25, 0.125])
    assert len(used) == len(report.rows) == 12


def test_on_windows_a_worker_waits_on_its_parents_handle(monkeypatch):
    waited = []
    windows = SimpleNamespace(
        SYNCHRONIZE="synchronize",
        INFINITE="for ever",
        OpenProcess=lambda access, inherit, pid: (access, pid),
        WaitForSingleObject=lambda *arguments: waited.append(arguments),
    )
    monkeypatch.setitem(sys.modules, "_winapi", windows)
    wait_for_parent(123, "win32")
    assert waited == [(("synchronize", 123), "for ever")]
