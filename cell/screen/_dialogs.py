"""The start form and the question before an abort."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.screen import ModalScreen
from textual.widgets import Input, Label, Static

from cell._errors import CellError
from cell.screen._panels import plain

CSS = """
ModalScreen { align: center middle; }
#dialog { width: 70; height: auto; padding: 1 2; border: solid $primary; background: $surface; }
#dialog Horizontal { height: 2; }
#dialog Label { width: 8; }
#dialog Input { width: 1fr; height: 1; border: none; padding: 0 1; background: $panel; }
#problem { max-height: 8; color: $warning; }
"""


class StartForm(ModalScreen[None]):
    """It stays open with the daemon's reason where a start is refused."""

    BINDINGS: ClassVar[list[BindingType]] = [
        ("escape", "dismiss", "Cancel"),
        # With priority the focus has moved before the next key, as a barcode reader needs.
        Binding("enter", "next", "Next", priority=True),
        Binding("tab", "app.focus_next", priority=True),
    ]

    def __init__(self, recipe: str, lot: str, start: Callable[..., Awaitable[None]]) -> None:
        super().__init__()
        # Never the wafer: a name left over from the last run would label the wrong one.
        self._values = {"recipe": recipe, "lot": lot, "wafer": ""}
        self._start = start
        self._asking = False

    def compose(self) -> ComposeResult:
        with Vertical(id="dialog") as dialog:
            dialog.border_title = "Start a run"
            for name, value in self._values.items():
                with Horizontal():
                    yield Label(name.capitalize())
                    yield Input(value, id=name)
            yield Static("Enter: next, then start.  Esc: cancel.")
            yield Static(id="problem")

    def action_next(self) -> None:
        if self.focused is None or self.focused.id != "wafer":
            self.focus_next()
        elif not self._asking:
            self._asking = True
            self.app.run_worker(self._submit())

    async def _submit(self) -> None:
        problem = self.query_one("#problem", Static)
        values = {name: await _typed(self.query_one(f"#{name}", Input)) for name in self._values}
        problem.update("Starting...")
        try:
            await self._start(**values)
        except CellError as error:
            problem.update(plain(f"Not started: {error}"))
            self._asking = False
        else:
            if self.is_active:
                self.dismiss()


async def _typed(field: Input) -> str:
    """Its text, once it has taken in the keys that are on their way to it."""
    caught_up = asyncio.Event()
    field.call_later(caught_up.set)
    await caught_up.wait()
    return field.value.strip()


class AbortQuestion(ModalScreen[bool]):
    BINDINGS: ClassVar[list[BindingType]] = [
        ("y", "dismiss(True)", "Abort"),
        ("n,escape", "dismiss(False)", "Go on"),
    ]

    def compose(self) -> ComposeResult:
        with Vertical(id="dialog") as dialog:
            dialog.border_title = "Abort"
            yield Static("End the run now and take the safe state? It cannot be resumed.")
            yield Static("\ny: abort.  n: let it go on.")
