"""Solve a file in the Conic Benchmark Format with SCIP: linear and exponential cones only."""

from pyscipopt import Model, log, quicksum


def _blocks(text):
    blocks = {}
    for block in text.split("\n\n"):
        lines = [line.split() for line in block.splitlines() if line and not line.startswith("#")]
        if lines:
            blocks[lines[0][0]] = lines[1:]
    return blocks


def _add_cones(model, cones, expressions):
    for kind, size in cones:
        members, expressions = expressions[: int(size)], expressions[int(size) :]
        if kind == "EXP":  # x ≥ y exp(z / y), where y is the constant 1
            x, y, z = members
            model.addCons(y == 1)
            model.addCons(z <= log(x))
        elif kind != "F":
            for member in members:
                model.addCons({"L+": member >= 0, "L-": member <= 0, "L=": member == 0}[kind])


def solve_cbf(path):
    """SCIP's status and optimum."""
    blocks, model = _blocks(path.read_text()), Model()
    known = {"VER", "OBJSENSE", "VAR", "INT", "CON", "OBJACOORD", "OBJBCOORD", "ACOORD", "BCOORD"}
    assert blocks.keys() <= known
    model.hideOutput()
    whole = {int(index) for (index,) in blocks["INT"][1:]}
    variables = [
        model.addVar(lb=None, vtype="I" if index in whole else "C")
        for index in range(int(blocks["VAR"][0][0]))
    ]
    rows = [0 * variables[0] for _ in range(int(blocks["CON"][0][0]))]
    for row, column, entry in blocks["ACOORD"][1:]:
        rows[int(row)] += float(entry) * variables[int(column)]
    for row, constant in blocks["BCOORD"][1:]:
        rows[int(row)] += float(constant)
    _add_cones(model, blocks["VAR"][1:], variables)
    _add_cones(model, blocks["CON"][1:], rows)
    objective = quicksum(float(c) * variables[int(i)] for i, c in blocks["OBJACOORD"][1:])
    model.setObjective(objective, {"MAX": "maximize", "MIN": "minimize"}[blocks["OBJSENSE"][0][0]])
    model.setParam("limits/absgap", 1e-6)
    model.optimize()
    return model.getStatus(), model.getPrimalbound() + float(blocks.get("OBJBCOORD", [[0]])[0][0])
