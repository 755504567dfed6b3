"""STDF files, read with pystdf."""


def stdf(path):
    """Each record as its kind and its fields."""
    from pystdf.IO import Parser

    records = []

    class Sink:
        def after_send(self, _, data):
            kind, values = data
            fields = dict(zip(kind.fieldNames, values, strict=True))
            records.append((type(kind).__name__.upper(), fields))

    with path.open("rb") as file:
        parser = Parser(inp=file)
        parser.addSink(Sink())
        parser.parse()
    return records


def of(records, wanted):
    return [fields for kind, fields in records if kind == wanted]
