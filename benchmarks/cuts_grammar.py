"""Random expressions in ROOT's syntax, on the branches that cuts_root.py writes."""

import random
from dataclasses import dataclass, replace

PRECEDENCE = {
    "?": 0, "||": 1, "&&": 2, "|": 3, "&": 4, "==": 5, "!=": 5, "<": 6, "<=": 6, ">": 6, ">=": 6,
    "<<": 7, ">>": 7, "+": 8, "-": 8, "*": 9, "/": 9, "%": 9, "sign": 10, "^": 11, "**": 11,
}  # fmt: skip
ATOM = 12
TO_INTEGER = "int TMath::Nint sign TMath::FloorNint TMath::CeilNint"
ODD_FUNCTIONS = ("sqrt", "log", "log10", "exp", "acos", "asin")


@dataclass
class Text:
    """One expression in three spellings."""

    plain: str
    """With the brackets that C++ needs, and some more."""
    bracketed: str
    """With all brackets but those that only change the rounding, as in (a*b)/c."""
    regular: str
    """With all brackets, and with C++'s functions for those that ROOT gives a value everywhere."""
    precedence: int = ATOM
    sign: str = ""


def atom(text):
    return Text(text, text, text)


def fill(template, *parts, precedence=ATOM, regular=None):
    close = "{}" if precedence == ATOM else "({})"
    return Text(
        template.format(*(part.plain for part in parts)),
        close.format(template.format(*(part.bracketed for part in parts))),
        close.format((regular or template).format(*(part.regular for part in parts))),
        precedence,
    )


class Grammar:
    """Draws conditions, integers and reals; now and then one stands in for another.

    ``lists`` is the number of dimensions that an expression may loop over.
    """

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.shifts = True

    def pick(self, words):
        return self.random.choice(words.split())

    def one_of(self, *options):
        weights, makers = options[::2], options[1::2]
        return self.random.choices(makers, weights)[0]()

    def operand(self, part, lowest):
        spare = part.precedence < ATOM and self.random.random() < 0.3
        if part.precedence < lowest or spare:
            return Text(f"({part.plain})", part.bracketed, part.regular)
        return part

    def binary(self, sign, left, right):
        level, space = PRECEDENCE[sign], self.random.choice(["", "", " "])
        from_right = sign in ("^", "**")
        parts = (
            self.operand(left, level + from_right),
            self.operand(right, level + (not from_right)),
        )
        regular = "Regular::Div({},{})" if sign == "/" else None
        if parts[0].precedence == level and {sign, left.sign} <= set("+-*/"):
            parts = replace(left, bracketed=left.bracketed[1:-1]), parts[1]
        text = fill(f"{{}}{space}{sign}{space}{{}}", *parts, precedence=level, regular=regular)
        return replace(text, sign=sign)

    def unary(self, sign, part):
        level = PRECEDENCE["sign"]
        return fill(sign + "{}", self.operand(part, level), precedence=level)

    def call(self, name, *parts):
        arguments = f"({','.join(['{}'] * len(parts))})"
        regular = f"Regular::{name}{arguments}" if name in ODD_FUNCTIONS else None
        return fill(name + arguments, *parts, regular=regular)

    def choice(self, kind, depth, lists):
        parts = self.condition(depth, lists), kind(depth, lists), kind(depth, lists)
        return fill("{}?{}:{}", *map(self.operand, parts, (1, 1, 0)), precedence=0)

    def element(self, names):
        index = self.pick("0 0 0 1 1 2") if self.random.random() < 0.85 else self.pick("idx n-1")
        return atom(f"{self.pick(names)}[{index}]")

    def condition(self, depth, lists):
        below = depth - 1, lists

        def compare(kind, signs):
            return self.binary(self.pick(signs), kind(*below), kind(depth - 2, lists))

        def join(signs):
            return self.binary(self.pick(signs), self.condition(*below), self.condition(*below))

        if depth <= 0:
            return self.one_of(
                6, lambda: self.binary(self.pick("< >"), self.real(0, lists), self.literal()),
                2, lambda: atom(self.pick("b good ok" if lists else "b good")),
                0.5, lambda: self.element("ok"),
                0.5, lambda: self.binary(self.pick("== !="), atom("tag"), atom('"ee"')),
                0.5, lambda: self.binary(self.pick("< > =="), atom("ul"), atom(self.pick("0 4"))),
            )  # fmt: skip
        return self.one_of(
            6, lambda: compare(self.real, "< <= > >="),
            4, lambda: compare(self.integer, "< <= > >= == == !="),
            7, lambda: join("&& ||"),
            0.4, lambda: join("& |"),
            0.1, lambda: join("== !="),
            1.5, lambda: self.unary("!", self.condition(*below)),
            0.7, lambda: self.choice(self.condition, *below),
            0.5, lambda: self.integer(*below),
            0.3, lambda: self.call(self.pick("TMath::IsNaN TMath::Finite"), self.real(*below)),
        )  # fmt: skip

    def literal(self):
        return atom(self.pick("0 1 2 0.5 .3 1.5 1. 2e-1 1E0 0.1 pi TMath::Pi() TMath::E()"))

    def integer(self, depth, lists):
        below = depth - 1, lists

        def combine(signs, right):
            return self.binary(self.pick(signs), self.integer(*below), right)

        if depth <= 0:
            return self.one_of(
                5, lambda: atom(self.pick("i q n nj u u s u8 ll.k")),
                3, lambda: atom(self.pick("0 1 2 3 4 7 0x4 0x1F 10")),
                1, lambda: atom(self.pick("Entry$ Entries$ @v.size() Length$(pt) Length$(vv)")),
                0.5, lambda: self.element("ch"),
                2 * bool(lists), lambda: atom(self.pick("ch ch Iteration$ Length$")),
            )  # fmt: skip
        return self.one_of(
            3, lambda: self.integer(0, lists),
            4, lambda: combine("+ - *", self.integer(*below)),
            2, lambda: combine("%", atom(self.pick("2 3 5"))),
            2, lambda: combine("& & |", self.integer(0, lists)),
            self.shifts, lambda: combine("<< >>", atom(self.pick("1 2 n"))),
            0.7, lambda: self.unary("-", self.integer(*below)),
            0.7, lambda: self.call(self.pick("abs TMath::Abs sq"), self.integer(*below)),
            0.7, lambda: self.call(self.pick(TO_INTEGER), self.real(*below)),
            1.5, lambda: self.call("Sum$", self.condition(depth - 1, 2 if depth % 2 else 1)),
            0.4, lambda: self.call("Length$", self.real(depth - 1, 1)),
            0.3, lambda: self.condition(*below),
            0.3, lambda: self.choice(self.integer, *below),
        )  # fmt: skip

    def real(self, depth, lists):
        below = depth - 1, lists
        if depth <= 0:
            return self.one_of(
                5, lambda: atom(self.pick("x x x y y y f f ll.a radius gap")),
                1.5, lambda: self.element("pt eta jet fix v"),
                0.4, lambda: atom(self.pick("mat[1][2] mat[0][idx] vv[0][0] vv[1][0]")),
                7 * (lists > 0), lambda: atom(self.pick("pt pt pt eta eta jet fix v pt[]")),
                1 * (lists > 0), lambda: atom(self.pick("mat[1] mat[][1] vv[0]")),
                3 * (lists > 1), lambda: atom(self.pick("mat vv")),
            )  # fmt: skip
        of_one = (
            "abs fabs sqrt log log10 exp sin cos tan acos asin atan sinh cosh tanh floor ceil "
            "TMath::Sqrt TMath::Log TMath::Exp TMath::Cos TMath::Erf TMath::Erfc TMath::Floor "
            "TMath::Sq TMath::Gaus TMath::ATan TMath::ASinH TMath::Freq TVector2::Phi_mpi_pi "
            "TMath::BreitWigner"
        )
        of_two = "min max atan2 fmod TMath::Min TMath::Max TMath::ATan2 TMath::Hypot TMath::Sign"
        power = atom(self.pick("2 2 3 0.5"))
        return self.one_of(
            3, lambda: self.real(0, lists),
            1, self.literal,
            6, lambda: self.binary(self.pick("+ - * /"), self.real(*below), self.real(*below)),
            1, lambda: self.binary(self.pick("^ **"), self.real(*below), power),
            0.4, lambda: self.call(self.pick("pow TMath::Power"), self.real(*below), power),
            1, lambda: self.unary(self.pick("- - +"), self.real(*below)),
            3, lambda: self.call(self.pick(of_one), self.real(*below)),
            1.2, lambda: self.call(self.pick(of_two), self.real(*below), self.real(*below)),
            0.2, lambda: self.call("TMath::Prob", self.real(*below), atom(self.pick("1 2 n"))),
            2, lambda: self.call(self.pick("Sum$ Max$ Min$"), self.real(depth - 1, 1 + depth % 2)),
            0.8, lambda: self.call(
                self.pick("MaxIf$ MinIf$"), self.real(depth - 1, 1), self.condition(depth - 1, 1)
            ),
            0.8, lambda: self.call("Alt$", self.real(*below), self.literal()),
            0.6, lambda: self.call("Alt$", self.element("pt jet v"), atom(self.pick("0 -1 x"))),
            1, lambda: self.integer(*below),
            0.5, lambda: self.choice(self.real, *below),
        )  # fmt: skip

    def draw(self):
        """A column and a cut."""
        lists = self.random.choice([0, 0, 0, 0, 1, 1, 1, 2])
        column = atom(self.pick(["m", "pt pt jet fix v", "mat vv"][lists]))
        if self.random.random() < 0.25:
            self.shifts = False  # in a column, Draw takes >> for the name of a histogram
            column = self.binary("+", column, self.real(self.random.randint(1, 3), lists))
            self.shifts = True
        return column, self.condition(self.random.randint(1, 4), lists)
