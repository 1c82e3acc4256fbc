"""The tables of the book and the README, made from the stored measurements. It runs nothing."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from scipy import stats

from benchmarks import yardstick
from benchmarks.common import LEAST_ERROR, cell_of, error_text, load_rows, save, short
from benchmarks.models import MODELS
from benchmarks.models.small import SMALL
from benchmarks.models.wide import WIDE
from benchmarks.problems import FAST, FEW, HIDDEN, MANY, ONE_OUTPUT, PROBLEMS, SEEDS, TESTS

#: The name that each set has in the names of files.
FILES = {FEW: "few", MANY: "many", FAST: "fast", TESTS: "tests", HIDDEN: "hidden"}
BEST = "best of all samplers"
SAMPLERS = ("subset simulation", "FORM-IS", "SIS", "Gaussian CE", "CE, 1 vMFN", "CE, 4 vMFN")
#: For each set and budget of ours, the peers that are set beside it.
CONTESTS = {
    (FEW, 100): ("PC-kriging", "FORM", "SORM"),
    (FEW, 1000): ("FORM-IS",),
    (MANY, 300): ("FORM",),
    (MANY, 1000): ("FORM-IS",),
    (MANY, 10_000): ("subset simulation", BEST),
    (FAST, 10_000): ("subset simulation", BEST),
    (TESTS, 10_000): ("subset simulation",),
}
#: Two errors are level if neither is this many times the other. Few seeds resolve no less.
LEVEL = 2
#: The error of a method that mostly breaks down is that of the answer 0.
NO_ANSWER = 100.0
#: A rise of the error with the budget is put down to chance unless it is less likely than this.
BY_CHANCE = 0.01


class Results:
    """Our latest measurements, the baseline's, and those of the peers."""

    def __init__(self):
        self.baseline, self.latest = load_rows("baseline"), load_rows("latest")
        self.ours = {cell_of(row): row for row in self.latest}
        self.peers = defaultdict(dict)
        for row in load_rows("peers"):
            self.peers[row["set"], row["problem"]][row["method"], row["budget"]] = row

    def our(self, problem, budget):
        return self.ours[problem.set, problem.name, budget]

    def their(self, problem, method, budget):
        """None if it was not run. FORM and its kin take the calls that they need."""
        rows = self.peers[problem.set, problem.name]
        if method == BEST:
            tried = (self.their(problem, sampler, budget) for sampler in SAMPLERS)
            return min(filter(None, tried), key=error_of)
        return rows.get((method, budget)) or rows.get((method, 0))


def breaks_down(row):
    return row.get("stopped", 0) > row["runs"] / 2


def error_of(row):
    return NO_ANSWER if breaks_down(row) else row["error"]


def percent(error):
    return f"≤ {LEAST_ERROR}" if error < LEAST_ERROR else error_text(error)


def rounded(calls):
    return f"{float(f'{calls:.2g}'):,.0f}"


def thousands(calls):
    return rounded(calls) if calls < 1000 else f"{short(calls / 1000)}k"


def flagged_percent(rows):
    """Each model counts alike, whatever its number of seeds."""
    return f"{100 * np.mean([row['flagged'] / row['runs'] for row in rows]):.0f}"


def our_cell(row):
    if "own seconds" not in row:
        return "refused"
    return percent(row["error"]) + (" !" if row["flagged"] >= row["runs"] / 2 else "")


def their_cell(row):
    """The calls are shown unless they are within a quarter of the budget."""
    if row is None or breaks_down(row):
        return "–" if row is None else "stops"
    is_on_budget = abs(row["calls"] - row["budget"]) <= row["budget"] / 4
    return percent(row["error"]) + ("" if is_on_budget else f" ({thousands(row['calls'])})")


def limit_states(label):
    """The problems of a set in the form that the peers get."""
    return [p for p in PROBLEMS.values() if p.set == label and p.is_limit_state and p.event]


def as_written(problem):
    return PROBLEMS[problem.set, problem.name.removesuffix(ONE_OUTPUT)]


def title(problem):
    return as_written(problem).name + ("†" if problem.is_held_out else "")


def median_error(rows):
    return percent(np.median([error_of(row) for row in rows]))


def contest(results, label, budget, method):
    """One peer beside us, on the same single output of every model in the set."""
    problems = limit_states(label)
    ours = [results.our(problem, budget) for problem in problems]
    theirs = [results.their(problem, method, budget) for problem in problems]
    errors = [[error_of(row) for row in rows] for rows in (ours, theirs)]
    errors = np.clip(errors, LEAST_ERROR, NO_ANSWER)  # of two useless answers, neither wins
    wins, losses = np.sum(LEVEL * errors[0] < errors[1]), np.sum(errors[0] > LEVEL * errors[1])
    calls = np.median([row["calls"] for row in theirs if not breaks_down(row)])
    return {
        "models": f"{len(problems)} with {label}"
        if label in (FEW, MANY)
        else f"{len(problems)} {label}",
        "our calls": f"{budget:,}",
        "our error %": median_error(ours),
        "flagged %": flagged_percent(ours),
        "peer": method,
        "its calls": rounded(calls),
        "its error %": median_error(theirs),
        "won, level, lost": f"{wins}, {len(problems) - wins - losses}, {losses}",
    }


def summary(results):
    return [contest(results, *cell, method) for cell, peers in CONTESTS.items() for method in peers]


def beside_peers(results, label, budget, methods):
    """A row for each model: our errors as it is written and on one output, and those of peers."""
    for problem in limit_states(label):
        written = as_written(problem)
        yield {
            "model": title(problem),
            "projis, as written": ""
            if written is problem
            else our_cell(results.our(written, budget)),
            "projis, one output": our_cell(results.our(problem, budget)),
        } | {method: their_cell(results.their(problem, method, budget)) for method in methods}


def system_form(results):
    """The series systems with so few outputs that OpenTURNS can take them all."""
    for problem in PROBLEMS.values():
        if theirs := results.their(problem, "system FORM", 0):
            budget = min(budget for label, budget in CONTESTS if label == problem.set)
            ours = f"{our_cell(results.our(problem, budget))} ({budget:,})"
            yield {"model": title(problem), "projis": ours, "system FORM": their_cell(theirs)}


def by_budget(results, label):
    for problem in PROBLEMS.values():
        if problem.set == label:
            name = problem.name + ("†" if problem.is_held_out else "")
            cells = {f"{b:,} calls": our_cell(results.our(problem, b)) for b in SEEDS[label]}
            yield {"problem": name, "inputs": f"{problem.n:,}"} | cells


def guide(results):
    """What a user may expect of each budget, on models as they are written."""
    for label in FEW, MANY, FAST:
        problems = [p for p in PROBLEMS.values() if p.set == label and p.is_as_written]
        sizes = [problem.n for problem in problems]
        for budget in SEEDS[label]:
            rows = [results.our(problem, budget) for problem in problems]
            errors = [row["error"] for row in rows]
            seconds = [row["own seconds"] for row in rows if "own seconds" in row]
            yield {
                "models": f"{label} ({min(sizes)} to {max(sizes):,})",
                "calls": f"{budget:,}",
                "median error %": median_error(rows),
                "worst error %": percent(max(errors)),
                "flagged %": flagged_percent(rows),
                "median own time, s": short(np.median(seconds)),
                "longest, s": short(max(seconds)),
            }


def honesty(results):
    groups = defaultdict(list)
    for row in results.latest:
        groups[row["set"]].append(row)
    held_out = [row for row in results.latest if PROBLEMS[cell_of(row)[:2]].is_held_out]
    groups |= {"held out, of all sets": held_out, "all": results.latest}
    return [{"set": label} | yardstick.honesty(rows) for label, rows in groups.items()]


def beside_baseline(results):
    """Each set and budget that the latest commit was measured on, with the problems it lost."""
    before, groups = {cell_of(row): row for row in results.baseline}, defaultdict(list)
    for row in results.latest:
        groups[row["set"], row["budget"]].append(row)
    for (label, budget), rows in sorted(groups.items()):
        old = [before[cell_of(row)] for row in rows]
        middle, low, high = map(short, yardstick.ratio(rows, old))
        worse = [
            row["problem"].replace(ONE_OUTPUT, " (one output)")
            for row, was in zip(rows, old, strict=True)
            if yardstick.is_much_worse(row, was)
        ]
        yield {
            "set": label,
            "calls": f"{budget:,}",
            "seeds": rows[0]["runs"],
            "median error %": median_error(rows),
            "that of 1.1.0": median_error(old),
            "ratio of the errors": middle,
            "its interval": f"{low} to {high}",
            "over twice as bad": ", ".join(worse) or "none",
        }


def has_risen(fewer, more):
    """Whether the error with more calls is the larger one beyond chance, by Fisher's F test."""
    ratio = more["error"] / max(fewer["error"], LEAST_ERROR)
    return stats.f.sf(ratio**2, more["runs"], fewer["runs"]) < BY_CHANCE


def more_calls(results):
    """For each step from one budget to the next, the problems whose error rose."""
    for label, budgets in SEEDS.items():
        problems = [problem for problem in PROBLEMS.values() if problem.set == label]
        for step in pairwise(budgets):
            pairs = {p.name: [results.our(p, budget) for budget in step] for p in problems}
            risen = [
                f"{name.replace(ONE_OUTPUT, ' (one output)')}: "
                + " to ".join(error_text(row["error"]) for row in pair)
                for name, pair in pairs.items()
                if has_risen(*pair)
            ]
            yield {
                "set": label,
                "calls": "{:,} to {:,}".format(*step),
                "problems": len(problems),
                "whose error rose, in %": "; ".join(risen) or "none",
            }


def described(label, fields):
    for name, field in fields.items():
        yield {
            "model": title(problem := PROBLEMS[label, name]),
            "what it is": field.description,
            "inputs": f"{field.n:,}",
            "outputs": problem.model(np.zeros((1, field.n))).size,
            "probability": f"{field.value:.1e}".replace("-", "−"),
            "its error %": short(100 * field.relative_error) if field.relative_error else "exact",
        }


def tables():
    """Each table's rows, by the name of its file."""
    results = Results()
    made = {
        "summary": summary(results),
        "baseline": beside_baseline(results),
        "guide": guide(results),
        "honesty": honesty(results),
        "more-calls": more_calls(results),
        "system-form": system_form(results),
        "few-peers": beside_peers(results, FEW, 100, CONTESTS[FEW, 100]),
        "many-peers-1000": beside_peers(results, MANY, 1000, ("FORM", "FORM-IS")),
        "many-peers": beside_peers(results, MANY, 10_000, SAMPLERS[:-1]),
        "fast-peers": beside_peers(results, FAST, 10_000, SAMPLERS),
        "tests-peers": beside_peers(results, TESTS, 10_000, SAMPLERS[:1]),
    }
    for label, fields in (FEW, SMALL), (MANY, WIDE), (FAST, MODELS):
        made[f"{FILES[label]}-models"] = described(label, fields)
    made |= {f"{file}-budgets": by_budget(results, label) for label, file in FILES.items()}
    return {name: _without_empty_columns(list(rows)) for name, rows in made.items()}


def _without_empty_columns(rows):
    used = [key for key in rows[0] if any(row[key] != "" for row in rows)]
    return [{key: row[key] for key in used} for row in rows]


if __name__ == "__main__":
    for name, rows in tables().items():
        save(name, rows)
