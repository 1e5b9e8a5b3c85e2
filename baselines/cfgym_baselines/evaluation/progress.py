"""The progress bar of long jobs."""

import time

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TaskID

LOG_SECONDS = 10.0
"""The least time between status lines, where the output cannot redraw a bar."""


class _Bar(Progress):
    """In a log file or a pipe, rich would draw nothing until the end."""

    _last_line_at = 0.0

    def start(self) -> None:
        self._last_line_at = time.monotonic()
        super().start()

    def advance(self, task_id: TaskID, advance: float = 1) -> None:
        super().advance(task_id, advance)
        is_drawn = self.disable or self.console.is_terminal or self.console.is_jupyter
        if not is_drawn and time.monotonic() - self._last_line_at >= LOG_SECONDS:
            task, self._last_line_at = self._tasks[task_id], time.monotonic()
            self.console.print(f"{task.description}: {task.completed:.0f} of {task.total:.0f}")


def progress_bar(enabled: bool) -> Progress:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return _Bar(*columns, console=Console(stderr=True), disable=not enabled)
