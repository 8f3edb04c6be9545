"""An extension of griffe that keeps private names out of the signatures in the reference."""

import griffe


class PublicSignatures(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        constructor = cls.members.get("__init__")
        if isinstance(constructor, griffe.Function):
            public = (one for one in constructor.parameters if not one.name.startswith("_"))
            if len(list(public)) < len(constructor.parameters):
                # Only the package can build such a class. Its attributes are listed below it.
                constructor.parameters = griffe.Parameters()
            for parameter in constructor.parameters:
                if str(parameter.default).startswith("_"):
                    parameter.default = "..."
