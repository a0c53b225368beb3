"""The grammar `number`: perhaps a sign, digits, and perhaps decimals, within a range."""

import re
from decimal import Decimal
from typing import NamedTuple

from digitwire_server.network.automata import Automaton, explored
from digitwire_server.network.parameters import count_of, parameters_in
from digitwire_server.network.spoken_numbers import SYMBOLS
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import MINUS, POINT

_MOST_WHOLE_DIGITS, _MOST_DECIMALS = 18, 12  # in a bound
_BOUND = re.compile(
    rf"([-+]?)(?=\.?[0-9])0*([0-9]{{0,{_MOST_WHOLE_DIGITS}}})(?:\.([0-9]{{1,{_MOST_DECIMALS}}}))?"
)
_MAX_BOUND_CHARACTERS = 40


class Bound(NamedTuple):
    side: int  # 1 for the least value, and -1 for the greatest
    sign: int  # -1, 0 or 1
    whole: str  # with no leading zero
    decimals: str  # with no trailing zero


class _Prefix(NamedTuple):
    """What matters of the symbols so far."""

    part: str  # `start`, `sign`, `whole`, `point` or `decimals`
    orders: tuple[int, ...]  # for each bound, the sign of the first digit's difference from it
    length: int = 0  # of this part, without leading zeros, and only as far as it matters
    is_negative: bool = False
    is_zero: bool = True


class Range(NamedTuple):
    bounds: tuple[Bound, ...]
    is_signed: bool
    least_decimals: int
    most_decimals: int | None

    def automaton(self) -> Automaton:
        def successors_of(prefix: _Prefix) -> list[_Prefix | None]:
            return [self._after(prefix, symbol) for symbol in SYMBOLS]

        start = _Prefix("start", (0,) * len(self.bounds), is_zero=bool(self.bounds))
        return explored(start, successors_of, self._accepts)

    def _after(self, prefix: _Prefix, symbol: str) -> _Prefix | None:
        if symbol == MINUS:
            may_sign = self.is_signed and prefix.part == "start"
            return prefix._replace(part="sign", is_negative=True) if may_sign else None
        if symbol == POINT:
            return self._at_point(prefix) if prefix.part == "whole" else None
        if prefix.part in ("point", "decimals"):
            if prefix.length == self.most_decimals:
                return None
            part, digits = "decimals", [bound.decimals for bound in self.bounds]
            enough = max((self.most_decimals or 0, *map(len, digits)))
        elif symbol == "0" and prefix.is_zero:
            return prefix._replace(part="whole")
        else:
            part, digits = "whole", [bound.whole for bound in self.bounds]
            enough = max(map(len, digits), default=-1) + 1
        orders = tuple(
            order or _sign(int(symbol) - int(own[prefix.length : prefix.length + 1] or 0))
            for order, own in zip(prefix.orders, digits, strict=True)
        )
        is_zero = prefix.is_zero and symbol == "0"
        return _Prefix(part, orders, min(prefix.length + 1, enough), prefix.is_negative, is_zero)

    def _at_point(self, prefix: _Prefix) -> _Prefix:
        """Of two whole parts, the longer is the greater, whatever their digits."""
        orders = tuple(
            _sign(prefix.length - len(bound.whole)) or order
            for order, bound in zip(prefix.orders, self.bounds, strict=True)
        )
        return prefix._replace(part="point", orders=orders, length=0)

    def _accepts(self, prefix: _Prefix) -> bool:
        if prefix.part not in ("whole", "decimals"):
            return False
        if prefix.part == "whole":
            prefix = self._at_point(prefix)
        sign = 0 if prefix.is_zero else -1 if prefix.is_negative else 1
        for order, bound in zip(prefix.orders, self.bounds, strict=True):
            magnitude_order = order or -(prefix.length < len(bound.decimals))
            if bound.side * (sign - bound.sign or sign * magnitude_order) < 0:
                return False
        return prefix.length >= self.least_decimals


def parse_range(argument: str) -> Range:
    given = parameters_in(argument, ("signed", "min", "max", "decimals", "maxdecimals"))
    sides = {"min": 1, "max": -1}
    bounds = tuple(_bound(name, given[name], side) for name, side in sides.items() if name in given)
    if len(bounds) == 2 and Decimal(given["min"]) > Decimal(given["max"]):
        raise InputError(f"the grammar's min {given['min']} is over its max {given['max']}")
    goes_below_zero = any(bound.sign < 0 for bound in bounds)
    signed = given.get("signed", str(goes_below_zero)).lower()
    if signed not in ("true", "false"):
        raise InputError(f"the grammar's signed must be true or false, not {signed!r:.40}")
    if goes_below_zero and signed == "false":
        raise InputError("the grammar's range goes below zero, but its signed is false")
    counts = {n: count_of(n, given[n], 0) for n in ("decimals", "maxdecimals") if n in given}
    if len(counts) == 2:
        raise InputError("the grammar gives decimals together with maxdecimals")
    most_decimals = min(counts.values(), default=None)
    return Range(bounds, signed == "true", counts.get("decimals", 0), most_decimals)


def _bound(name: str, value: str, side: int) -> Bound:
    if len(value) > _MAX_BOUND_CHARACTERS or not (match := _BOUND.fullmatch(value)):
        raise InputError(
            f"the grammar's {name} must be a number such as 1000 or -2.5, of up to "
            f"{_MOST_WHOLE_DIGITS} digits and {_MOST_DECIMALS} decimals, not {value!r:.40}"
        )
    whole, decimals = match[2], (match[3] or "").rstrip("0")
    sign = (-1 if match[1] == MINUS else 1) if whole or decimals else 0
    return Bound(side, sign, whole, decimals)


def _sign(difference: int) -> int:
    return (difference > 0) - (difference < 0)
