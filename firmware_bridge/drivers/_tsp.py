"""What Keithley's TSP instruments share: the error queue."""

from firmware_bridge.drivers._driver import Driver

TSP_PREAMBLE = (b"abort\n", b"localnode.prompts = 0 localnode.showerrors = 0\n")
_LONGEST_QUEUE = 128


class TspDriver(Driver):
    async def errors(self) -> list[str]:
        found: list[str] = []
        while len(found) < _LONGEST_QUEUE:
            reply = await self.link.query("print(errorqueue.next())")
            with self.link.parsing(reply, "an error code and its text"):
                fields = reply.split("\t")
                code, text = float(fields[0]), fields[1]
            if not code:
                break
            found.append(f"{code:g},{text}")
        return found
