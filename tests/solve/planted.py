"""Random nonlinear models around a planted point, and a judge of every claim made about them.

The judge uses only Pyomo's `value`. For a longer search:  python tests/solve/planted.py 0 20000
"""

import logging
import math
import random
import sys
import time
from collections import Counter
from types import SimpleNamespace

import pyomo.environ as pyo
from credulous import taken_at_its_word
from pyomo.mpec import ComplementarityList, complements

import pyomo_mcppre

TESTTOL = 1e-5
# Of u, which is near 1 at the planted point whatever the variable's scale, and of a constant c.
SMOOTH = [
    lambda u, c: u,
    lambda u, c: u,
    lambda u, c: (u - c) ** 2,
    lambda u, c: u**3,
    lambda u, c: pyo.exp(-u),
    lambda u, c: pyo.tanh(u - c),
    lambda u, c: pyo.sin(2 * u),
]
ROUGH = [
    lambda u, c: pyo.floor(u),
    lambda u, c: pyo.ceil(u - c),
    lambda u, c: abs(u - c),
    lambda u, c: pyo.Expr_if(u >= c, u + 1, 0.5 * u),
    lambda u, c: pyo.sqrt(u),
    lambda u, c: pyo.exp(-400 * u) ** 2,
]
POLES = [lambda u, c: 1 / (u - c - 0.25), lambda u, c: pyo.log(u), lambda u, c: u**-0.5]
FADING = [lambda u: pyo.exp(-u), lambda u: 1 / (1 + u**2), lambda u: 1 - u / pyo.sqrt(1 + u**2)]


def number(expression):
    """NaN where it is undefined."""
    try:
        found = pyo.value(expression)
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
    return math.nan if isinstance(found, complex) else found


class Planted:
    """`free` variables are chosen, and each of `defined` equals an expression in those."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.model = m = pyo.ConcreteModel()
        m.x, m.c, m.pair = pyo.VarList(), pyo.ConstraintList(), ComplementarityList()
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        self.spread = rng.choice([0, 0, 3, 8])
        self.shapes = SMOOTH + rng.choice([[], ROUGH, ROUGH + POLES])
        self.is_smooth, self.is_boxed = self.shapes == SMOOTH, rng.random() < 0.75
        self.free, self.defined, self.sides, self.units = [], [], [], {}
        for _ in range(rng.randint(1, 3)):
            self.add_variable()
        for _ in range(rng.choice([0, 1, 1, 2])):
            self.add_row()
        for variable in rng.sample(self.free, rng.randint(0, min(2, len(self.free)))):
            self.add_pair(variable)
        if rng.random() < 0.3:
            self.add_definition()
        self.cost = self.scale() * self.expression() if rng.random() < 0.7 else None
        self.fades = rng.random() < 0.04 and self.add_fading()
        self.sense = rng.choice([1, -1])
        if self.cost is not None:
            m.f = pyo.Objective(expr=self.sense * self.cost, sense=self.sense)
        self.planted, self.point = self.measure(), {x.name: x.value for x in m.x.values()}
        self.choose_start()
        self.start = self.measure()

    def scale(self):
        return 10.0 ** self.rng.randint(-self.spread, self.spread)

    def add_variable(self):
        rng, variable, unit = self.rng, self.model.x.add(), self.scale()
        u = rng.choice([0, 1, 2, 3, rng.uniform(0.1, 3), rng.uniform(0.1, 3)])
        variable.value, self.units[variable.index()] = u * unit, unit
        if self.is_boxed or rng.random() < 0.5:
            variable.lb = (u - rng.choice([0, 1, 4])) * unit
        if self.is_boxed:
            variable.ub = (u + rng.choice([0.5, 1, 4])) * unit
        self.free.append(variable)

    def expression(self):
        """It is defined at the planted point."""
        rng, total = self.rng, 0
        variables = self.free + [variable for variable, _ in self.defined]
        for _ in range(rng.randint(1, 3)):
            term = math.nan
            while not math.isfinite(number(term)):
                u, v = (x * (1 / self.units[x.index()]) for x in rng.choices(variables, k=2))
                term = rng.choice(self.shapes)(u, rng.choice([0, 1, 2]))
                term = term * v if rng.random() < 0.2 else term
            total = total + rng.choice([-1, 1]) * rng.uniform(0.5, 2) * term
        return total

    def miss(self):
        """Now and then the planted point passes the test only just."""
        return 0.9 * TESTTOL * (self.rng.random() < 0.1)

    def add_row(self):
        rng, scale = self.rng, self.scale()
        body = scale * self.expression()
        level = number(body) + self.miss()
        low, high = rng.choice([(level, level), (level, None), (level - scale, None)])
        self.model.c.add((low, body, high) if rng.random() < 0.5 else (high and -high, -body, -low))

    def add_pair(self, variable):
        rng, scale, unit = self.rng, self.scale(), self.units[variable.index()]
        gap, force = rng.choice([(0, 1), (1, 0), (1, 0), (0, 0)])
        function = scale * self.expression()
        self.sides.append(
            (
                variable - (variable.value - gap * unit),
                function - (number(function) - force * scale + self.miss()),
            )
        )
        self.model.pair.add(complements(*(side >= 0 for side in self.sides[-1])))

    def add_definition(self):
        variable, unit = self.model.x.add(), self.scale()
        body = unit * self.expression()
        variable.value, self.units[variable.index()] = number(body), unit
        self.model.c.add((0, variable - body, 0))
        self.defined.append((variable, body))

    def add_fading(self):
        """A residual or a cost that only tends to its least value: nothing is optimal."""
        variable, shape = self.model.x.add(), self.rng.choice(FADING)
        variable.value, variable.lb, self.units[variable.index()] = 1e6, 1, 1
        if self.cost is None:
            self.model.c.add(shape(variable) == 0)
        else:
            self.cost = self.cost + shape(variable)
        return True

    def choose_start(self):
        kind = self.rng.choice(["planted", "near", "near", "none"])
        for variable in self.model.x.values():
            value = variable.value
            if kind == "near":
                value += self.rng.uniform(-0.5, 0.5) * self.units[variable.index()]
            value = 2 if self.fades and variable.index() == len(self.model.x) else value
            value = 0 if kind == "none" else value
            low, high = variable.bounds
            value = value if low is None else max(value, low)
            variable.value = value if high is None else min(value, high)

    def violations(self):
        m, found = self.model, []
        for body, low, high in [
            *((x, *x.bounds) for x in m.x.values()),
            *((row.body, row.lb, row.ub) for row in m.c.values()),
        ]:
            value = number(body)
            low, high = -math.inf if low is None else low, math.inf if high is None else high
            found.append(max(low - value, value - high, 0) if math.isfinite(value) else math.inf)
        for a, b in ((number(a), number(b)) for a, b in self.sides):
            # Each side by itself too, or the one that is further off would hide the other.
            errors = abs(min(a, b)), max(-a, 0), max(-b, 0)
            found += errors if math.isfinite(a + b) else [math.inf] * 3
        return found

    def measure(self):
        """The residual and the cost."""
        cost = 0.0 if self.cost is None else number(self.cost)
        return max(self.violations()) if math.isfinite(cost) else math.inf, cost

    def place(self, values):
        for variable, value in zip(self.free, values, strict=True):
            variable.set_value(value, skip_validation=True)
        for variable, body in self.defined:
            variable.set_value(number(body), skip_validation=True)

    def descent(self):
        """A direction that stays as feasible, and gains in proportion to the step or its square."""
        x, rng = [variable.value for variable in self.free], self.rng
        # Longer steps would pass over the ripples of a sine, in which there are true minima.
        sizes = [self.units[v.index()] for v in self.free]
        self.place(x)
        allowed, cost = self.violations(), number(self.cost)
        allowed[len(self.model.x) + len(self.model.c) - 1] += 1e-6 * len(self.defined)
        for _ in range(12):
            direction, gains = [rng.choice([-1, 0, 1]) * rng.random() * s for s in sizes], []
            for step in (1e-2, 1e-3, 1e-4):
                self.place([value + step * d for value, d in zip(x, direction, strict=True)])
                if not all(
                    now == then or now <= then <= 1e-6 + 1e-9
                    for now, then in zip(self.violations(), allowed, strict=True)
                ):
                    break
                gains.append(cost - number(self.cost))
            else:
                if (
                    gains[0] > 1e-4 * max(1, abs(cost))
                    and 0 < 5 * gains[2] < gains[1] < gains[0] / 5
                ):
                    return f"the direction {direction} from {x} gains {gains}"
        self.place(x)
        return ""

    def unbalanced(self, results):
        """A variable in which the Lagrangian has a slope, by central differences."""
        m, of_pairs = self.model, results.nlpec.pair_multipliers
        parts = [(-1, m.f.expr), *((m.dual[row], row.body) for row in m.c.values())]
        for pair, sides in zip(m.pair.values(), self.sides, strict=True):
            parts += zip(of_pairs[pair], sides, strict=True)
        for variable in (x for x in m.x.values() if x in m.rc):
            middle, unit = variable.value, self.units[variable.index()]
            size, levels = max(abs(middle), 1), []
            step = 1e-5 * max(abs(middle) / 100, unit)
            for offset in (-step, step, 0):
                variable.set_value(middle + offset, skip_validation=True)
                levels.append([weight * number(part) for weight, part in parts])
            slopes = [(b - a) / (2 * step) for a, b, _ in zip(*levels, strict=True)]
            slopes.append(m.rc[variable])
            bend = sum(abs(a + b - 2 * c) for a, b, c in zip(*levels, strict=True)) / step**2
            noise = 1e-14 * sum(map(abs, levels[2])) / step + 1e-5 / min(size, unit)
            if abs(sum(slopes)) > 1e-3 * sum(map(abs, slopes)) + 1e-4 * bend * size + noise:
                return f"the multipliers leave a slope of {sum(slopes)} in {variable}"
        return ""

    def false_claim(self, results):
        """Empty if all that the results say is true."""
        ending, report = str(results.solver.termination_condition), results.nlpec
        if ending == "infeasible":
            return (
                "a point passes the test" if min(self.planted[0], self.start[0]) <= TESTTOL else ""
            )
        if ending not in ("optimal", "feasible", "unbounded"):
            return ""
        residual, cost = self.measure()
        # In large terms, another order of the operations may round to another residual.
        if not (residual <= TESTTOL or (residual <= 1e-3 and pyomo_mcppre.check(self.model))):
            return f"the residual is {residual}"
        if ending == "unbounded":
            return "it is bounded" if self.is_boxed and POLES[0] not in self.shapes else ""
        if ending == "optimal" and self.fades:
            return "it only fades"
        if ending == "feasible" or self.cost is None:
            return ""
        least = cost - 1e-3 * max(1, abs(cost))
        if self.start[0] == 0 and self.start[1] < least:
            return f"the start costs {self.start[1]}, not {cost}"
        if report.is_global and self.planted[0] == 0 and self.planted[1] < least:
            return f"the planted point costs {self.planted[1]}, not {cost}"
        has_duals = self.is_smooth and report.stationarity != "unknown"
        return (has_duals and self.unbalanced(results)) or self.descent()


def judged(seed, seconds=0.15, **options):
    """How the solve ended, and what was false in it."""
    case = Planted(seed)
    options = {"presolve": seed % 3 > 0, "timelimit": seconds} | options
    results = pyo.SolverFactory("nlpec").solve(case.model, **options)
    return str(results.solver.termination_condition), case.false_claim(results)


def judged_without_methods(seed):
    """What is false if the planted point, which is seldom optimal, is taken at its word."""
    case = Planted(seed)
    found = taken_at_its_word(case.model, **case.point)
    report = SimpleNamespace(is_global=False, stationarity="unknown")
    solver = SimpleNamespace(termination_condition=found.ending)
    return str(found.ending), case.false_claim(SimpleNamespace(solver=solver, nlpec=report))


def main(first, last):
    logging.disable(logging.ERROR)
    began, endings, faults = time.process_time(), Counter(), 0
    for seed in range(first, last):
        try:
            ending, fault = judged(seed) if seed % 2 else judged_without_methods(seed)
        except Exception as error:
            ending, fault = "an exception", repr(error)[:200]
        endings[ending] += 1
        if fault:
            faults += 1
            print(f"seed {seed}: {ending}, but {fault}", flush=True)
    each = 1e3 * (time.process_time() - began) / (last - first)
    print(f"{faults} faults. {dict(endings)}. {each:.0f} ms a case.")
    return faults > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
