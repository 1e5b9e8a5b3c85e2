"""Tasks by name: built-in ones, those that installed packages declare, and registered ones."""

from importlib.metadata import entry_points
from typing import Any

from cfgym.support.checks import InputError, one_of
from cfgym.support.plugins import import_plugin, is_import_path, name_of
from cfgym.tasks.base import BaseTask
from cfgym.tasks.mobile import MobileTask
from cfgym.tasks.static import Task
from cfgym.tasks.traffic import TrafficTask

Task.register(TrafficTask)  # `cfgym.Task` is also the public type of every environment's task

_TASKS: dict[str, Any] = {"static": Task, "mobile": MobileTask, "traffic": TrafficTask}
"""A class, or its module:name until it is first used."""
_TASKS |= {each.name: each.value for each in entry_points(group="cfgym.tasks")}
_REGISTERED: dict[str, type[BaseTask]] = {}


def task_names() -> list[str]:
    """The names that every process knows, and that stored files may therefore use."""
    return list(_TASKS)


def add_task(name: str, task: type[BaseTask]) -> None:
    if name in _TASKS:
        raise InputError(f"There is a task called {name!r} already: choose another name.")
    _REGISTERED[name] = find_task(task)


def find_task(task: Any) -> type[BaseTask]:
    """The class for a name, a module:name or a class."""
    if isinstance(task, str) and not is_import_path(task):
        task = _REGISTERED.get(task) or _TASKS[one_of(*_TASKS)("task", task)]
    if isinstance(task, str):
        task = import_plugin(task)
    if not (isinstance(task, type) and issubclass(task, BaseTask)):
        raise InputError(f"task={task!r} is not a task: give a name, or a subclass of cfgym.Task.")
    return task


def task_name(task: type[BaseTask]) -> str:
    reference = name_of(task)
    return next((name for name, known in _TASKS.items() if known in (task, reference)), reference)
