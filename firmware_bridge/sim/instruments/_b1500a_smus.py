"""A Keysight B1500A's mainframe, with high-resolution SMUs in slots 1 to 4."""

from typing import ClassVar

from firmware_bridge.sim._scpi import command
from firmware_bridge.sim.instruments._flex import ERRORS, Setting, Span
from firmware_bridge.sim.instruments._flex_smus import (
    LIMITED,
    OSCILLATION,
    OTHER_LIMITED,
    OVERFLOW,
    SMU_SETTINGS,
    SMUS,
    Element,
    FlexSmus,
    engineering,
)
from firmware_bridge.sim.instruments._smu_channel import LINE_PERIOD_S

_SMU_STATUSES = {OSCILLATION: "X", OVERFLOW: "V", LIMITED: "C", OTHER_LIMITED: "T"}
_CMU_STATUSES = {OVERFLOW: "V", 2: "U", 4: "D"}
_SAMPLE_S = 80e-6
_READY, _ERROR = 1 << 4, 1 << 5


class B1500aSmus(FlexSmus):
    identity = "Agilent Technologies,B1500A,0,A.06.02.2023.0401"
    reply_end = b"\r\n"
    stored: ClassVar[dict[str, Setting]] = {
        **SMU_SETTINGS,
        "FMT": Setting(((1, 2, 5, 11, 12, 15, 21, 22, 25), (0, 1)), (1, 0)),
        "AAD": Setting((SMUS, (0, 1)), (0,), keyed=True),
        "AIT": Setting(((0, 1), (0, 1, 2), range(1, 128)), (0, 6), least=2, keyed=True),
        "TSC": Setting(((0, 1),), (0,)),
        "TSR": Setting((Span(1, 10),), (), least=0),
    }
    _busy = False

    def reset(self) -> None:
        super().reset()
        self._begun = False

    def modules(self) -> dict[int, str]:
        return dict.fromkeys(SMUS, "B1517A")

    async def execute(self, request: str) -> None:
        self._busy = True
        try:
            await super().execute(request)
        finally:
            self._busy = False

    def status_byte(self) -> int:
        return (
            self._begun + _READY * (not self._busy and not self.queue) + _ERROR * any(self.errors)
        )

    def nplc(self, channel: int) -> float:
        (converter,) = self.setting("AAD", channel)
        if not converter and (averages := self.setting("AV")[0]) < 0:
            return -averages
        mode, count = self.setting("AIT", converter)
        return count if mode == 2 else count * _SAMPLE_S / LINE_PERIOD_S

    def emit(self, elements: list[Element], *, last: bool) -> None:
        timed = []
        for element in elements:
            if self.setting("TSC")[0] and element.kind.isupper():
                timed.append(Element(element.channel, "T", self.clock.now()))
            timed.append(element)
        text = "," * self._begun + ",".join(self._format(element, last) for element in timed)
        self._begun = not last
        self.reply(text, self._data_end() if last else b"")

    def end_measurement(self) -> None:
        super().end_measurement()
        if self._begun:
            self._begun = False
            self.reply("", self._data_end())

    def _data_end(self) -> bytes:
        return b"," if self.setting("FMT")[0] % 10 == 5 else self.reply_end

    def _format(self, element: Element, last: bool) -> str:
        style = self.setting("FMT")[0]
        value = engineering(element.value, 6 if style < 10 else 7)
        channel = chr(ord("A") + element.channel - 1)
        if style % 10 == 2:
            return value
        if element.kind.islower():
            status = "E" if last else "W"
            head = f"  {status}{channel}{element.kind}"
            return (head if style > 20 else head.strip().upper()) + value
        if style > 20:
            return f"{element.status:03d}{channel}{element.kind}{value}"
        letters = _SMU_STATUSES if element.channel in SMUS else _CMU_STATUSES
        worst = next((letter for bit, letter in letters.items() if element.status & bit), "N")
        return f"{worst}{channel}{element.kind}{value}"

    @command("UNT?")
    def _modules(self, _mode: float = 0) -> str:
        return ";".join(f"{self.modules().get(slot, 0)},0" for slot in range(1, 11))

    @command("LOP?")
    def _states(self) -> str:
        return "LOP" + ",".join(f"{self.slot_state(slot):02d}" for slot in range(1, 11))

    @command("ERRX?")
    def _next_error(self, code_only: float = 0) -> str:
        code = self.errors.popleft() if self.errors else 0
        return f"{code:+d}" if code_only else f'{code:+d},"{ERRORS[code]}"'

    @command("ERR?")
    def _four_errors(self) -> str:
        codes = [*self.errors, 0, 0, 0, 0][:4]
        self.errors.clear()
        return ",".join(map(str, codes))

    @command("BC")
    def _clear_data(self) -> None:
        """Data goes out as it is taken, so the buffer is empty by now."""

    @command("TI")
    async def _current_now(self, number: float, _range: float = 0) -> None:
        self.smu(number, on=True)
        self.emit([await self.read(int(number), "I")], last=True)

    @command("TV")
    async def _voltage_now(self, number: float, _range: float = 0) -> None:
        self.smu(number, on=True)
        self.emit([await self.read(int(number), "V")], last=True)
