"""Reads Kendall's notation, A/S/c/K/N, into a built-in model or a chain. It holds no formula."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from derive.base.errors import InputError
from derive.domains.parameters import Value
from derive.formulas.binding import by_canonical_name
from derive.formulas.model import Model, built, instance_of
from derive.models import named_model

_NAMED = {
    "erlanga": "M/M/c+M",
    "erlangb": "M/M/c/c",
    "erlangloss": "M/M/c/c",
    "erlangc": "M/M/c",
    "erlangdelay": "M/M/c",
    "engset": "M/M/c/c/N",
}
_SIDE = r"(m\^?[xb]|geom?|gi?|ph|[md]|e(?:[0-9]{1,3}|[a-z])|h2)"
_SIZE = r"([0-9]{1,8}|inf|[a-z])"
_PATTERN = re.compile(
    rf"{_SIDE}/{_SIDE}/{_SIZE}(?:/{_SIZE}?(?:/{_SIZE})?)?(\+[a-z]+)?(?:/(?:fcfs|fifo))?"
)
_MEANINGS = {
    "L": "mean number present",
    "Lq": "mean number waiting",
    "P0": "probability that the system is empty",
    "P_block": "probability that an arrival is turned away",
    "W": "mean time in the system",
    "Wq": "mean time spent waiting",
    "utilization": "share of its time that a server is busy",
}
_ENDLESS, _MOST_STAGES = "inf", 20


@dataclass(frozen=True)
class _Queue:
    """Each size is a number, a parameter's name or inf."""

    name: str
    arrivals: str
    service: str
    servers: str
    room: str
    source: str


def _refusal(name: str, why: str) -> InputError:
    return InputError(f"{name} has no exact solution here, as {why}")


def kendall_model(text: str, values: Mapping[str, Value]) -> Model | None:
    """None if ``text`` is not in that notation.

    >>> kendall_model("m/d/1", {})["Wq"].expr
    lam/(2*mu*(-lam + mu))
    """
    name = _NAMED.get(re.sub(r"[-_ ]", "", text.lower()), text.strip())
    bare = re.sub(r"[\s_{}()\[\]$]", "", name.lower())
    if (match := _PATTERN.fullmatch(re.sub(r"\\?infty|infinity|∞|oo", _ENDLESS, bare))) is None:
        if re.fullmatch(r"[^/.]{1,6}/[^/.]{1,6}/[^.]+", bare):
            raise InputError(
                f"{name} is not a queue that is known here; derive list shows the patterns"
            )
        return None
    sides = [
        {"gi": "g", "ph": "g", "geom": "geo", "e1": "m"}.get(x, x).replace("^", "")
        for x in match.groups()[:2]
    ]
    values, sizes, letters = by_canonical_name(values), [], dict[str, str]()
    for written, own in zip(match.groups(_ENDLESS)[2:5], "cKN", strict=True):
        if written.isalpha() and written != _ENDLESS:
            is_source = own == "K" and written == match[5] and written not in letters
            written = letters.setdefault(written, "N" if is_source else own)
        sizes.append(written)
    renamed = {
        letter: own
        for x, own in letters.items()
        for letter in (x, x.upper())
        if letter not in letters.values()
    }
    values = by_canonical_name(_renamed(values, renamed))
    queue = _Queue(name, *sides, *sizes)
    if match[6]:
        if match[6] != "+m" or sides != ["m", "m"] or sizes[1:] != [_ENDLESS] * 2:
            raise _refusal(name, "only M/M/c+M has abandonment; write a model file for any other")
        return _built_in("M/M/c+M", values, c=queue.servers)
    return _markovian(queue, values) if sides == ["m", "m"] else _general(queue, values)


def _renamed(values: Mapping[str, Value], names: Mapping[str, str]) -> dict[str, Value]:
    found = {names.get(name, name): value for name, value in values.items()}
    if len(found) < len(values):
        raise InputError("a parameter is given under two names")
    return found


def _with(values: Mapping[str, Value], **fixed: str) -> dict[str, Value]:
    fixed = {name: x for name, x in fixed.items() if x != name}
    for name in fixed.keys() & values.keys():
        if str(values[name]) != fixed[name]:
            raise InputError(f"the queue's name already gives {name}, as {fixed[name]}")
    return {**values, **fixed}


def _built_in(name: str, values: Mapping[str, Value], **fixed: str) -> Model:
    return named_model(name, _with(values, **fixed))


def _markovian(queue: _Queue, values: Mapping[str, Value]) -> Model:
    servers, room, source = queue.servers, queue.room, queue.source
    if source != _ENDLESS:
        servers = source if servers == _ENDLESS else servers
        if room in (source, _ENDLESS):
            return _built_in("machine-repair", values, c=servers, N=source)
        from derive.models.finite_source import FiniteSource

        return built(FiniteSource, _with(values, c=servers, K=room, N=source))
    if room != _ENDLESS:
        return _built_in("M/M/c/K", values, c="K" if servers == _ENDLESS else servers, K=room)
    if servers in ("1", _ENDLESS):
        return _built_in(f"M/M/{servers}", values)
    return _built_in("M/M/c", values, c=servers)


def _law(kind: str, rate: str) -> str | None:
    """With the mean 1/rate. The two phases of H2 have equal shares of that."""
    if kind == "d":
        return f"deterministic(1/{rate})"
    if kind[0] == "e":
        stages = kind[1:] if kind[1:].isdigit() else "k"
        return f"erlang({stages}, {stages}*{rate})"
    return f"hyperexponential([p, 1 - p], [2*p*{rate}, 2*(1 - p)*{rate}])" if kind == "h2" else None


def _general(queue: _Queue, values: Mapping[str, Value]) -> Model:
    arrivals, service, name = queue.arrivals, queue.service, queue.name
    is_plain = (queue.servers, queue.room) == ("1", _ENDLESS)
    if queue.source != _ENDLESS:
        raise _refusal(name, "a finite source needs exponential times")
    if is_plain and (arrivals, service) in (("mx", "m"), ("m", "mb")):
        return _built_in(
            "batch-arrival" if arrivals == "mx" else "batch-service",
            _renamed(values, {"X": "batch"}),
        )
    if arrivals == "mb" or service in ("mx", "mb") or (arrivals == "mx" and queue.room != _ENDLESS):
        raise _refusal(
            name, "the notation does not say what becomes of such batches; write a model file"
        )
    if service != "m" and queue.servers != "1":
        raise _refusal(name, "several servers need exponential service times")
    if "geo" in (arrivals, service) and arrivals != service:
        if not (is_plain and (arrivals, service) == ("geo", "g")):
            raise _refusal(
                name, "only Geo/Geo/1, Geo/Geo/1/K and Geo/G/1 are read in discrete time"
            )
        # In that model lam is a measure, so until it has a value the chance is called a.
        others, chance = {x: y for x, y in values.items() if x != "lam"}, values.get("lam", "a")
        return _built_in("d-policy", others, arrivals=f"[1 - ({chance}), {chance}]", threshold="0")
    if is_plain and arrivals == "m":
        return _built_in(
            "M/G/1", _renamed(values, {"S": "service"}), service=_law(service, "mu") or "service"
        )
    if is_plain and service == "m":
        return _built_in(
            "G/M/1", _renamed(values, {"arrivals": "A"}), A=_law(arrivals, "lam") or "A"
        )
    if queue.servers == _ENDLESS and arrivals != "mx":
        raise _refusal(name, "general arrivals need a finite number of servers")
    return _chain(queue, _renamed(values, {"service": "S", "arrivals": "A", "batch": "X"}))


def _stages(kind: str) -> int:
    return (
        int(kind[1:]) if re.fullmatch("e[0-9]+", kind) and 1 < int(kind[1:]) <= _MOST_STAGES else 0
    )


def _chain(queue: _Queue, values: Mapping[str, Value]) -> Model:
    """Only one clock may run, so of two times that are not exponential, one must go in stages."""
    from derive.chains.markov_chain import MarkovChain

    c, room, kinds = queue.servers, queue.room, {"A": queue.arrivals, "S": queue.service}
    busy, is_finite = "n" if c == _ENDLESS else f"min(n, {c})", room != _ENDLESS
    rates = {"A": "lam", "S": "mu"}
    after = "n + X" if kinds["A"] == "mx" else f"min(n + 1, {room})" if is_finite else "n + 1"
    moves: dict[str, dict[str, Any]] = {
        "A": {"name": "arrival", "rate": "lam", "to": {"n": after}},
        "S": {
            "name": "departure",
            "rate": "mu" if c == "1" else f"{busy}*mu",
            "when": "n > 0",
            "to": {"n": "n - 1"},
        },
    }
    state, fixed, further = {"n": f"0..{room}"}, {}, dict[str, Any]()
    clocks = [side for side, kind in kinds.items() if kind not in ("m", "mx", "geo")]
    if len(clocks) == 2 and not any(map(_stages, kinds.values())):
        raise _refusal(
            queue.name,
            "the arrivals or the service must be exponential, or Erlang with a number of stages",
        )
    for side in [x for x in clocks if len(clocks) == 2 and _stages(kinds[x])]:
        count, stage, move = _stages(kinds[side]), side.lower(), moves[side]
        state[stage], when = f"1..{count}", move.get("when", "n >= 0")
        moves[stage] = {
            "rate": f"{count}*{rates[side]}",
            "when": f"{when} and {stage} < {count}",
            "to": {stage: f"{stage} + 1"},
        }
        move |= {
            "rate": moves[stage]["rate"],
            "when": f"{when} and {stage} == {count}",
            "to": move["to"] | {stage: 1},
        }
        clocks.remove(side)
    for side in clocks:
        moves[side] = {key: x for key, x in moves[side].items() if key != "rate"} | {"after": side}
        fixed[side] = _law(kinds[side], rates.pop(side)) or side
    if kinds["A"] == "geo":
        further["time"] = "discrete"
        enters = f"(lam if n < {room} else 0)" if is_finite else "lam"
        moves = {
            "A": {"chance": f"{enters}*(1 - mu if n > 0 else 1)", "to": {"n": "n + 1"}},
            "S": {"chance": f"mu*(1 - {enters})", "when": "n > 0", "to": {"n": "n - 1"}},
        }
    if laws := clocks + ["X"] * (kinds["A"] == "mx"):
        further["laws"] = laws
    parameters = [*rates.values(), *(x for x in dict.fromkeys((c, room)) if x in "cK")]
    chain = MarkovChain(
        state,
        list(moves.values()),
        parameters,
        _measures(queue, busy, clocks),
        None,
        queue.name,
        further,
        **_with(values, **fixed),
    )
    measures = instance_of(chain).measures
    measures |= {
        x: replace(measures[x], meaning=text) for x, text in _MEANINGS.items() if x in measures
    }
    return chain


def _measures(queue: _Queue, busy: str, clocks: list[str]) -> dict[str, str]:
    offered = "1/E_A" if "A" in clocks else "lam*E_X" if queue.arrivals == "mx" else "lam"
    found, entering = {"L": "n", "Lq": f"n - {busy}", "P0": "n == 0"}, f"({offered})"
    if queue.room != _ENDLESS:
        is_full, is_seen = f"n == {queue.room}", queue.arrivals in ("m", "geo")
        found["P_block"] = is_full if is_seen else f"seen_by(arrival, {is_full})"
        entering = f"({offered}*(1 - P_block))"
    found |= {"W": f"L/{entering}", "Wq": f"Lq/{entering}"}
    if queue.servers not in ("1", _ENDLESS):
        found["utilization"] = f"(L - Lq)/{queue.servers}"
    return found
