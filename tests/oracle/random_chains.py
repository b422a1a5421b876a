"""Seeded random model files from the whole language, and other spellings of them.

Every expression is valid Python too, so that the oracle needs no reader.
"""

import copy
import random
import re
from fractions import Fraction

RATES = ["1", "2", "3", "1/2", "3/2", "5/2", "4", "7/5", "2/3"]
SMALL = ["1/2", "1/3", "1/4", "1", "2/5", "3/4", "1/5"]
CHANCES = ["1/2", "1/3", "1/4", "3/4", "1/5", "9/10"]
CLOCKS = [
    "exponential(2)",
    "erlang(2, 5)",
    "erlang(3, 4)",
    "deterministic(1/2)",
    "deterministic(2/3)",
    "hyperexponential([1/3, 2/3], [1, 4])",
]
BATCHES = ["deterministic(2)", "geometric(2/3)", "pmf({1: 1/2, 3: 1/2})", "pmf({2: 3/4, 3: 1/4})"]
WHOLE = ("N", "c", "K")


class Generator:
    def __init__(self, seed):
        self.chance = random.Random(seed)

    def pick(self, *options):
        return self.chance.choice(options)

    def sometimes(self, share):
        return self.chance.random() < share

    def threshold(self):
        return self.pick("N", "N", 2, 3, 5)

    def births(self):
        t = self.threshold()
        return self.pick(
            *["lam"] * 8,
            f"lam if n < {t} else p*lam",
            f"lam if n < {t} else b",
            "lam + a*n",
            "lam*n + b",
            "lam*(1 - p)",
            "lam/(n + 1)",
            f"lam*max({t} - n, 0)",
        )

    def deaths(self):
        t = self.threshold()
        return self.pick(
            *["mu"] * 6,
            "min(n, c)*mu",
            "min(n, c)*mu",
            "min(n, 2)*mu",
            "n*mu",
            "mu + a*(n - 1)",
            f"mu if n <= {t} else mu + b",
            f"b if n < {t} else mu",
        )

    def queue(self, has_clock=False, is_plain=False):
        """One level, up to three phases, and whatever else chance adds."""
        phases, top = self.pick(1, 1, 2, 2, 2, 3), self.pick(*["inf"] * 5, "K", 4)
        state = {"n": f"0..{top}"} | ({"s": f"0..{phases - 1}"} if phases > 1 else {})
        step = self.pick(*[1] * 7, 2, *([] if is_plain else ["X"]))
        risen = f"n + {step}" if top == "inf" else f"min(n + {step}, {top})"
        up = {"rate": "lam" if is_plain or has_clock else self.births(), "to": {"n": risen}}
        if top != "inf" and step == 1 and self.sometimes(0.7):
            up |= {"when": f"n < {top}", "to": {"n": "n + 1"}}
        fallen = self.pick(*["n - 1"] * 6, "max(n - 2, 0)")
        down = {"rate": "mu" if is_plain else self.deaths(), "when": "n > 0", "to": {"n": fallen}}
        moves = [up, down, *self.phase_changes(phases, up, down)]
        if self.sometimes(0.15):
            moves.append({"rate": "g", "when": "n > 0", "to": {"n": 0}})
        if step == 1 and top == "inf" and self.sometimes(0.1):
            moves.append({"rate": "p*b", "to": {"n": "n + 2"}})
        if has_clock:
            timed = self.pick(down, down, up)
            timed["after"] = "S"
            del timed["rate"]
            self.add_vacation(moves, timed)
        start = {"n": self.pick(1, 3)} if self.sometimes(0.15) else {}
        start |= {"s": phases - 1} if phases > 1 and self.sometimes(0.2) else {}
        means = ["n*n", "n == 0", f"n >= {self.threshold()}", "max(n - 2, 0)", "(1/2)^n", "n^3"]
        means += ["s == 0", "n*s"] * 2 * (phases > 1)
        measures = {"L": "n", "M": self.pick(*means)}
        return {"state": state, "transition": moves, "start": start, "measures": measures}

    def add_vacation(self, moves, timed):
        for move in moves:
            is_free = move.get("when", "").startswith("s == 0") and "s == 1" in timed.get(
                "when", ""
            )
            if is_free and "rate" in move and self.sometimes(0.6):
                move["after"] = "V"
                del move["rate"]
                return

    def phase_changes(self, phases, up, down):
        if phases == 1:
            return []
        t, kind = self.threshold(), self.pick(*"vvnbmmet")
        rest = [{"rate": "b", "when": "s == 2", "to": {"s": self.pick(0, 1)}}] * (phases == 3)
        last = phases - 1
        if kind == "v":  # vacations, or a set-up time
            down["when"] += " and s == 1"
            down["to"]["s"] = f"0 if {down['to']['n']} == 0 else 1"
            waits = self.pick("", " and n > 0", f" and n >= {t}")
            return [{"rate": "a", "when": f"s == 0{waits}", "to": {"s": last}}, *rest]
        if kind == "n":  # the N-policy
            up["to"]["s"] = f"{last} if s == 0 and n + 1 >= {t} else s"
            down["when"] += " and s == 1"
            down["to"]["s"] = f"0 if {down['to']['n']} == 0 else 1"
            return [{"rate": "b", "when": "s == 2", "to": {"s": 1}}] * (phases == 3)
        if kind == "t":  # a first phase that is left only from below
            down["when"] += " and s > 0"
            fallen = {"n": "n - 1", "s": f"0 if n > 1 else {last}"}
            return [
                {"rate": self.pick("a", "a", "a*n"), "when": "s == 0 and n > 0", "to": fallen},
                *rest,
            ]
        changes = [
            {"rate": self.pick("a", "a", "1"), "when": "s == 0", "to": {"s": last}},
            {"rate": "g", "when": "s == 1" + self.pick("", "", " and n > 0"), "to": {"s": 0}},
        ]
        if kind == "b":  # breakdowns
            down["when"] += " and s == 1"
        elif kind == "m":  # a modulated rate
            move = self.pick(up, down)
            move["rate"] = f"({move['rate']}) if s == 1 else {self.pick('b', '0', 'b*n')}"
        else:  # a change of phase that moves the level too
            changes[0] |= self.pick(
                {"rate": "a*n", "to": {"n": "n - 1", "s": 1}, "when": "s == 0 and n > 0"},
                {"to": {"n": 0, "s": 1}},
                {"to": {"n": "n - 1", "s": 1}, "when": "s == 0 and n > 0"},
            )
        return changes + rest

    def slotted(self):
        model = self.queue(is_plain=True) | {"time": "discrete"}
        for move in model["transition"]:
            move["chance"] = f"({move.pop('rate')})/{self.pick(4, 6, 10)}"
        return model

    def network(self):
        def served(name, rate):
            return self.pick(rate, rate, rate, f"{name}*{rate}", f"min({name}, c)*{rate}")

        kind, top = self.pick(*"ttfjpbk"), "inf"
        first = {"rate": served("i", "mu"), "when": "i > 0", "to": {"i": "i - 1"}}
        second = {"rate": served("j", "a"), "when": "j > 0", "to": {"j": "j - 1"}}
        moves = [{"rate": "lam", "to": {"i": "i + 1"}}, first, second]
        if kind in "tk":  # in tandem, perhaps with feedback or blocking
            first["to"]["j"] = "j + 1"
            if kind == "k":
                top = self.pick("K", 2)
                first["when"] += f" and j < {top}"
            elif self.sometimes(0.4):
                moves.append(
                    {**second, "rate": f"p*{second['rate']}", "to": {"i": "i + 1", "j": "j - 1"}}
                )
                second["rate"] = f"(1 - p)*{second['rate']}"
        elif kind == "f":  # a fork
            moves[0]["to"]["j"] = "j + 1"
        elif kind == "j":  # the shorter queue
            moves[0]["when"] = "i <= j"
            moves.append({"rate": "lam", "when": "i > j", "to": {"j": "j + 1"}})
        elif kind == "p":  # a priority
            moves.append({"rate": "b/2", "to": {"j": "j + 1"}})
            second["when"] += " and i == 0"
        else:  # two kinds that breed
            first["rate"], second["rate"] = "i*mu", "j*a"
            moves.append({"rate": "i*b", "to": {"j": "j + 1"}})
            moves.append({"rate": "j*p", "to": {"i": "i + 1"}})
            moves += [{"rate": "g", "to": {"i": 0, "j": 0}}] * self.sometimes(0.5)
        assumed = self.pick(
            [], [], ["lam < mu", "lam < a"], ["lam < mu"], ["mu >= a"], ["lam < mu + a"]
        )
        measures = {"L": "i", "M": self.pick("j", "i*j", "i == 0", "j*j", "i + j == 0", "j > 0")}
        state = {"i": "0..inf", "j": f"0..{top}"}
        return {"state": state, "transition": moves, "measures": measures, "assume": assumed}

    def with_passage(self, model):
        is_endless = model["state"]["n"].endswith("inf")
        down = {"until": "n == 0", "from": {"n": self.pick(1, 2, 3)}}
        up = {"until": f"n >= {self.threshold() if is_endless else 3}", "from": {"n": 0}}
        both = {"until": "n == 0 or n >= 4", "from": {"n": 2}}
        passage = self.pick(down, down, up, both) | self.pick({}, {}, {"running": "n"})
        return model | {"passages": {"T": passage}, "measures": {}}

    def value(self, name):
        if name in WHOLE:
            return str(self.pick(3, 4, 6, 8) if name == "K" else self.pick(1, 2, 3, 4, 7, 10))
        if name != "lam" and self.sometimes(0.03):
            return "0"
        options = {"p": CHANCES, "lam": SMALL + RATES[:2], "X": BATCHES, "S": CLOCKS, "V": CLOCKS}
        return self.pick(*options.get(name, RATES))

    def case(self):
        """A model file, as a dictionary, and a value for each of its parameters and laws."""
        kind = self.pick(*"qqqqqccdnnpp")
        if kind == "p":
            model = self.with_passage(self.pick(self.queue, self.queue, self.slotted)())
        elif kind == "c":
            model = self.queue(has_clock=True)
            model = self.with_passage(model) if self.sometimes(0.15) else model
        else:
            model = {"q": self.queue, "d": self.slotted, "n": self.network}[kind]()
        words = set(re.findall(r"\w+", str(model)))
        model["parameters"] = [x for x in ("lam", "mu", "a", "b", "g", "p", *WHOLE) if x in words]
        values = {name: self.value(name) for name in model["parameters"]}
        model["laws"] = [name for name in "SVX" if name in words]
        laws = {x: self.pick(*(BATCHES if x == "X" else CLOCKS)) for x in model["laws"]}
        return model, values | laws

    def respelt(self, model):
        """The same chain in other words, and the factor by which its time runs faster."""
        model, speed = copy.deepcopy(model), 1
        moves, key = model["transition"], "chance" if "time" in model else "rate"
        move = self.pick(*(x for x in moves if key in x))
        how = self.pick("order", "guard", "halves", "time")
        if how == "guard" and "when" in move:
            move[key] = f"({move[key]}) if {move.pop('when')} else 0"
        elif how == "halves":
            moves.append(move | {key: f"({move[key]})/3"})
            move[key] = f"2*({move[key]})/3"
        elif how == "time" and key == "rate" and not any("after" in x for x in moves):
            speed = Fraction(self.pick(3, 1000, "1/7"))
            for move in moves:
                move["rate"] = f"({move['rate']})*{speed}"
        else:
            self.chance.shuffle(moves)
        return model, speed
