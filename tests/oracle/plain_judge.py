"""A second judge, in plain mpmath. It imports nothing from the product.

An expression is a tree of tuples, which ``text`` writes in the plain syntax and ``value`` evaluates.
Fractions stay exact while they can. ``NoValue`` is certain, and ``Unsure`` gives up.
"""

import operator
from fractions import Fraction
from itertools import pairwise
from math import factorial, floor, isqrt

import mpmath

mp = mpmath.mp.clone()
mp.dps = 60
TINY = mp.mpf(10) ** -45
RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class NoValue(Exception):
    pass


class Unsure(Exception):
    pass


def text(node):
    if not isinstance(node, tuple):
        return node if isinstance(node, str) else f"({node})"
    head, *parts = node
    parts = [text(part) for part in parts]
    if head in ("+", "-", "*", "/", "^", "and", "or", *RELATIONS):
        return f"({parts[0]} {head} {parts[1]})"
    if head == "if":
        return f"({parts[1]} if {parts[0]} else {parts[2]})"
    return f"(not {parts[0]})" if head == "not" else f"{head}({', '.join(parts)})"


def real(x):
    return mp.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else x


def sign(x):
    if not isinstance(x, Fraction) and abs(x) < TINY:
        raise Unsure
    return (x > 0) - (x < 0)


def whole(x):
    """The whole number that x is, or None."""
    if isinstance(x, Fraction):
        return x.numerator if x.denominator == 1 else None
    sign(x - mp.nint(x))
    return None


def mixed(function, a, b):
    if isinstance(a, Fraction) and isinstance(b, Fraction):
        return function(a, b)
    found = function(real(a), real(b))
    if function in (operator.add, operator.sub) and abs(found) < abs(real(a)) * 1e-20:
        return mp.zero if abs(real(a)) < 1e10 and abs(found) < TINY else unsure()
    return found


def unsure():
    raise Unsure


def require(condition):
    if not condition:
        raise NoValue


def modest(x, most=2000):
    return x if abs(x) <= most else unsure()


def power(base, exponent):
    modest(exponent)
    if (count := whole(exponent)) is not None:
        require(count >= 0 or sign(base))
        is_short = (
            isinstance(base, Fraction) and len(str(modest(base, 10**300))) * abs(count) < 3000
        )
        return base**count if is_short or base == 0 else real(base) ** count
    require(sign(base) > 0 or (sign(base) == 0 and sign(exponent) > 0))
    if exponent == Fraction(1, 2) and isinstance(base, Fraction):
        root = Fraction(isqrt(base.numerator), isqrt(base.denominator))
        return root if root * root == base else mp.sqrt(real(base))
    return real(base) ** real(exponent)


def gamma_of(x):
    """x!"""
    if (count := whole(modest(x))) is None:
        return mp.factorial(real(x))
    require(count >= 0)
    return Fraction(factorial(count))


def binomial(top, bottom):
    if (count := whole(modest(bottom))) is None:
        require((whole(top) or 0) >= 0)
        return mp.binomial(real(top), real(bottom))
    found = Fraction(int(count >= 0))
    for step in range(count):
        found = mixed(operator.mul, found, mixed(operator.sub, top, Fraction(step)) / (step + 1))
    return found


def incomplete_gamma(order, x, upper):
    require(sign(order) > 0 or (upper and sign(x) > 0))
    require(sign(x) >= 0 or whole(order) is not None)
    order, x = real(modest(order, 300)), real(modest(x, 300))
    if not upper:
        return x**order * mp.exp(-x) * mp.hyp1f1(1, order + 1, x) / order if x else Fraction(0)
    return mp.re(mp.gammainc(order, x))


def logarithm(x):
    require(sign(x) > 0)
    return Fraction(0) if isinstance(x, Fraction) and x == 1 else mp.log(real(x))


FUNCTIONS = {
    "+": lambda a, b: mixed(operator.add, a, b),
    "-": lambda a, b: mixed(operator.sub, a, b),
    "*": lambda a, b: mixed(operator.mul, a, b),
    "^": power,
    "sqrt": lambda x: power(x, Fraction(1, 2)),
    "exp": lambda x: (
        Fraction(1) if isinstance(x, Fraction) and x == 0 else mp.exp(real(modest(x, 10**9)))
    ),
    "log": logarithm,
    "factorial": gamma_of,
    "binomial": binomial,
    "abs": abs,
    "floor": lambda x: Fraction(
        floor(x) if isinstance(x, Fraction) else int(mp.floor(x)) + (whole(x) or 0)
    ),
    "min": lambda a, b: a if real(a) <= real(b) else b,
    "max": lambda a, b: a if real(a) >= real(b) else b,
    "Gamma": lambda order, x: incomplete_gamma(order, x, True),
    "gamma": lambda order, x: incomplete_gamma(order, x, False),
    "and": lambda a, b: a and b,
    "or": lambda a, b: a or b,
    "not": operator.not_,
}


def inverse(node, point):
    """1/node, where 1/factorial(-1) is 0."""
    if isinstance(node, tuple) and node[0] == "/":
        require(sign(below := value(node[2], point)))
        return mixed(operator.mul, inverse(node[1], point), below)
    if isinstance(node, tuple) and node[0] == "*":
        return mixed(operator.mul, inverse(node[1], point), inverse(node[2], point))
    if (
        isinstance(node, tuple)
        and node[0] == "factorial"
        and (whole(value(node[1], point)) or 0) < 0
    ):
        return Fraction(0)
    require(sign(divisor := value(node, point)))
    return 1 / divisor


def series(term, low):
    """Trusted once 30 terms in a row are negligible; taken to diverge if they do not fall."""
    total, quiet, sizes = mp.zero, 0, []
    for k in range(low, low + 1500):
        sizes.append(abs(x := real(term(k))))
        total += x
        quiet = quiet + 1 if sizes[-1] <= abs(total) * TINY else 0
        if quiet > 30 and k > 60:
            return total if max(sizes) <= abs(total) * 1e12 else unsure()
    ratios = [b / a for a, b in zip(sizes[-400::100], sizes[-399::100], strict=True) if a]
    require(not (len(ratios) == 4 and min(ratios) >= 1 and ratios[-1] >= ratios[0] * (1 - TINY)))
    raise Unsure


def integral(function, low, high):
    if high is None:
        far = [abs(real(function(low + x))) for x in map(Fraction, (10**6, 600, 2 * 10**6))]
        require(not (far[0] and far[2] >= far[0]))
        ends = [real(low) + x for x in (0, 1, 10, 100, 600)] if far[1] < 1e-35 else unsure()
    else:
        require(sign(mixed(operator.sub, high, low)) >= 0)
        ends = [real(low), real(high)]
    with mp.workdps(35):
        found, error = mp.quad(lambda y: real(function(y)), ends, error=True, maxdegree=6)
    return found if error <= abs(found) * 1e-25 else unsure()


def root(function, low, high):
    def place(step):
        t = Fraction(4) ** step
        return mixed(
            operator.add,
            low,
            t if high is None else mixed(operator.mul, mixed(operator.sub, high, low), t / (1 + t)),
        )

    signs = [(place(step), sign(function(place(step)))) for step in range(-25, 26)]
    signs = [pair for pair in signs if pair[1]]
    changes = [(a, b) for (a, s), (b, t) in pairwise(signs) if s != t]
    require(changes)
    (left, right), *others = (map(real, change) for change in changes)
    start = real(function(left))
    for _ in range(200):
        middle = (left + right) / 2
        left, right = (middle, right) if real(function(middle)) * start > 0 else (left, middle)
    return unsure() if others else left


def bound(head, body, name, low, high, point):
    def at(x):
        return value(body, {**point, name: Fraction(x) if isinstance(x, int) else x})

    low, high = value(low, point), None if high == "inf" else value(high, point)
    if head in ("integral", "root"):
        return (integral if head == "integral" else root)(at, low, high)
    require(whole(low) is not None and (high is None or whole(high) is not None))
    if high is None:
        return series(at, int(low))
    found = Fraction(int(head == "product"))
    for k in range(int(low), int(modest(high)) + 1):
        found = mixed(operator.add if head == "sum" else operator.mul, found, at(k))
    return found


def coefficient(body, name, index, point):
    """Of a/(1 - b z), the only form that the generator asks for."""
    _, top, (_, _, (_, ratio, _)) = body
    count = whole(value(index, point))
    require(count is not None)
    scale, base = value(top, point), value(ratio, point)
    return mixed(operator.mul, scale, power(base, Fraction(count))) if count >= 0 else Fraction(0)


def value(node, point):
    if not isinstance(node, tuple):
        return point[node] if isinstance(node, str) else Fraction(node)
    head, *parts = node
    if head in ("sum", "product", "integral", "root"):
        return bound(head, *parts, point)
    if head == "coefficient":
        return coefficient(*parts, point)
    if head == "if":
        return value(parts[1] if value(parts[0], point) else parts[2], point)
    if head == "/":
        return mixed(operator.mul, value(parts[0], point), inverse(parts[1], point))
    values = [value(part, point) for part in parts]
    if head in RELATIONS:
        return RELATIONS[head](sign(mixed(operator.sub, *values)), 0)
    return point["P"](int(*values)) if head == "P" else FUNCTIONS[head](*values)


def with_measures(point, is_finite):
    """The measures of M/M/1/K, or of M/M/1, straight from the weights."""
    rho, size = point["lam"] / point["mu"], int(point.get("K", 0))
    if is_finite:
        empty = 1 / sum(rho**k for k in range(size + 1))
        mean = empty * sum(k * rho**k for k in range(size + 1))
    else:
        empty, mean = 1 - rho, rho / (1 - rho)

    def probability(k):
        inside = k >= 0 and (k <= size or not is_finite)
        return mixed(operator.mul, empty, power(rho, Fraction(k))) if inside else Fraction(0)

    return {**point, "rho": rho, "P0": empty, "L": mean, "P": probability}
