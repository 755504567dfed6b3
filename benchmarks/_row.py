"""One line of the report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """`met` is None for a figure that has no target."""

    measure: str
    figure: str
    baseline: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        mark = {True: "pass", False: "MISS", None: ""}[None if self.met is None else bool(self.met)]
        return f"{mark:4}  {self.measure:44}  {self.figure:34}  {self.baseline:36}  {self.target}"
