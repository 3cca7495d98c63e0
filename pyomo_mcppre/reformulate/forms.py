"""`Form`: the five options that define how one class of pairs is reformulated."""

from typing import NamedTuple

PRODUCTS = ("mult", "penalty")
BILLUPS = ("Bill", "fBill")
NCP_FUNCTIONS = ("min", "CMxf", "CMfx", "fCMxf", "fCMfx", "FB", "fFB", *BILLUPS)
DISCRETE = ("disjunction", "sos1", "binary")
DIVIDE_BY_MU = ("penalty", "CMxf", "CMfx")

# The two classes of pairs, in the order in which a two-valued option names them.
CLASSES = ("singly", "doubly")


class Form(NamedTuple):
    """`aggregate` may also be "sides": L, U and B each in one row. Only equreform selects it."""

    reftype: str = "mult"
    slack: str = "positive"
    constraint: str = "equality"
    aggregate: str = "none"
    NCPBounds: str = "none"

    @property
    def is_ncp(self) -> bool:
        return self.reftype in NCP_FUNCTIONS

    @property
    def bounds_function(self) -> bool:
        return self.NCPBounds in ("function", "all")

    @property
    def bounds_variable(self) -> bool:
        return self.NCPBounds in ("variable", "all")


Forms = tuple[Form, Form]


def _both(form: Form) -> Forms:
    return form, form


def _product(slack: str, constraint: str = "equality", aggregate: str = "none") -> Form:
    return Form("mult", slack, constraint, aggregate)


def _ncp(reftype: str, slack: str, free_y: bool = False) -> Form:
    if slack == "positive":
        return Form(reftype, slack, NCPBounds="function" if free_y else "all")
    return Form(reftype, slack, NCPBounds="none" if free_y else "variable")


# The table of section 4.3 of the NLPEC manual.
EQUREFORM: dict[int, Forms] = {
    1: _both(_product("positive")),
    2: _both(_product("positive", "inequality")),
    3: (_product("positive"), _product("one", "inequality")),
    4: _both(_product("positive", aggregate="full")),
    5: (_product("none", aggregate="full"), _product("positive", aggregate="full")),
    6: (_product("none", aggregate="partial"), _product("one", "inequality")),
    7: (_product("none", "inequality", "partial"), _product("none", "inequality")),
    8: (_product("none"), _product("none", "inequality")),
    9: _both(Form("penalty")),
    10: (Form("penalty", "none"), Form("penalty")),
    11: (_product("none"), _product("positive")),
    12: (_ncp("FB", "none", free_y=True), _ncp("FB", "free", free_y=True)),
    13: (_ncp("FB", "none", free_y=True), _ncp("Bill", "none", free_y=True)),
    14: _both(_ncp("min", "free", free_y=True)),
    15: _both(_ncp("min", "positive")._replace(constraint="inequality")),
    16: _both(_ncp("CMxf", "free", free_y=True)),
    17: _both(_ncp("CMxf", "positive")),
    18: (_product("none", "inequality", "sides"), _product("positive", "inequality", "sides")),
    19: (_product("none", "inequality"), _product("positive", "inequality")),
    20: _both(_product("positive", "inequality", "sides")),
    21: _both(_product("positive", "inequality", "full")),
    22: _both(_ncp("FB", "positive")),
    23: _both(_ncp("FB", "free", free_y=True)),
    24: (_ncp("CMfx", "none", free_y=True), _ncp("CMfx", "free", free_y=True)),
    25: (_ncp("CMfx", "none"), _ncp("CMfx", "positive")),
    26: (_ncp("fFB", "none", free_y=True), _ncp("fFB", "free")),
    27: (_ncp("fFB", "none", free_y=True), _ncp("fBill", "none", free_y=True)),
    28: _both(_ncp("fFB", "positive")),
    29: _both(_ncp("fFB", "free", free_y=True)),
    30: (_ncp("fCMxf", "free", free_y=True), _ncp("CMxf", "free", free_y=True)),
    31: (_ncp("fCMxf", "positive"), _ncp("CMxf", "positive")),
    32: (_ncp("fCMfx", "none", free_y=True), _ncp("fCMfx", "free", free_y=True)),
    33: (_ncp("fCMfx", "none"), _ncp("fCMfx", "positive")),
}
