"""Measures as they are printed, and as papers write them: E(T_x), Var(W), L_q, P_{0}."""

import re

from derive.formulas.instance import Instance
from derive.notation.latex import latex
from derive.notation.names import canonical

_MOMENT = re.compile(r"(?<![\w\\])(E|Var)\s*[(\[]\s*([A-Za-z]\w*)\s*(?:\^\s*([2-9]))?\s*[)\]]")
_DRESS = re.compile(r"\\(?:mathrm|mathbb|text|operatorname|left|right)\b|[\\{}$]")
_WORD = re.compile(r"(?<![\w.])[^\W\d_]\w*(?:'|\^\*)?")
# What a mean is often called: the number present or waiting, and the time spent so.
_MEANS = {"N": "L", "L": "L", "Nq": "Lq", "Lq": "Lq", "Q": "Lq", "T": "W", "W": "W", "Wq": "Wq"}


def _bare(name: str) -> str:
    return _DRESS.sub("", name).replace("_", "").replace("lambda", "lam")


def respelt(instance: Instance, text: str, known: set[str]) -> str:
    """With the model's own names in place of other spellings. One that is ``known`` is left alone."""
    measures = instance.measures
    own = {_bare(name): name for name in measures}
    shown = {
        name: _bare(latex(x.symbol))
        for name, x in measures.items()
        if not name.startswith(("E_", "Var_"))
    }
    printed = {
        x.partition("(")[0]: name if "(" in x else measures[name].signature
        for name, x in shown.items()
    }

    def moment(match: re.Match[str]) -> str:
        kind, variable, order = match.groups("")
        if kind in known:
            return match[0]
        # The subscript x of a paper says that the work starts at x, as it does here.
        names = (f"{kind}_{x}{order}" for x in (variable, variable.removesuffix("_x")))
        found = (own.get(_bare(name), name if name in known else None) for name in names)
        usual = _MEANS.get(_bare(variable)) if kind == "E" and not order else None
        return next(filter(None, found), usual if usual in measures else match[0]) or ""

    def word(match: re.Match[str]) -> str:
        is_known = canonical(match[0]) in known
        return (
            match[0]
            if is_known
            else own.get(_bare(match[0])) or printed.get(_bare(match[0]), match[0])
        )

    text = re.sub(r"^\s*H\((?:inf|infty|∞)\)\s*$", "H_inf", _DRESS.sub("", text))
    text = _WORD.sub(word, _MOMENT.sub(moment, text))
    return re.sub(
        r"\bP_?([0-9]+|n)\b(?!\s*\()", lambda x: x[0] if x[0] in known else f"P({x[1]})", text
    )
