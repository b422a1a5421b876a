"""The kanban line's throughput: 15 certain digits, against Storm's 6. An argument gives the largest t."""

import re
import sys
import tempfile
import tomllib
from pathlib import Path

import stormpy

import derive
from derive.methods.finite_chain.space import explored
from numeric.certain.memo import forget_all

from timing import report, seconds

FILE = Path(__file__).parents[1] / "tests" / "cases" / "kanban.toml"


def ours(size: int) -> float:
    forget_all(), explored.cache_clear()
    return float(derive.model(FILE, t=size)["throughput"].evaluate())


def in_prism(size: int) -> str:
    model = tomllib.loads(FILE.read_text())
    lines = ["ctmc", f"const int t = {size};", "module line"]
    lines += [f"{name} : [0..t];" for name in model["state"]]
    for move in model["transition"]:
        changes = " & ".join(f"({name}' = {value})" for name, value in move["to"].items())
        lines.append(f"<> {re.sub(' and ', ' & ', move['when'])} -> {move['rate']} : {changes};")
    return "\n".join([*lines, "endmodule", f'label "open" = {model["measures"]["throughput"]};'])


def by_storm(size: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kanban.sm")).write_text(in_prism(size))
        program = stormpy.parse_prism_program(str(path))
    asked = stormpy.parse_properties('LRA=? ["open"]', program)
    chain = stormpy.build_model(program, asked)
    return stormpy.model_checking(chain, asked[0]).get_value(chain.initial_states[0])


if __name__ == "__main__":
    assert abs(ours(2) / by_storm(2) - 1) < 1e-5
    for size in range(3, int(sys.argv[1]) + 1 if sys.argv[1:] else 5):
        mine, theirs = (seconds(lambda f=f, size=size: f(size), 1) for f in (ours, by_storm))
        report(f"t = {size}", mine, "Storm", theirs)
