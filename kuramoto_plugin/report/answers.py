"""The five answers that open a report, and the headline that takes the worst of them."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from enum import IntEnum

from pypower.idx_brch import RATE_A

from kuramoto_plugin.contingency.inputs.outages import Outage, Pairs
from kuramoto_plugin.contingency.results.summary import StudySummary
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.core.wording import counted
from kuramoto_plugin.grid.wording import megawatts, name_buses, name_rule, rounded_down
from kuramoto_plugin.report.outage_values import Names
from kuramoto_plugin.report.outages import describe_scope, describe_skipped
from kuramoto_plugin.report.page_data import WEAKEST, PageData

THIN_MARGIN = 0.05
"""With less room to collapse than this, the page advises caution."""

_BROKEN = {
    "loading": ("overloaded branch", "overloaded branches"),
    "voltage": ("voltage outside its limits", "voltages outside their limits"),
    "active_power": ("unit outside its active range", "units outside their active range"),
    "reactive_power": ("unit outside its reactive range", "units outside their reactive range"),
}
_MACHINES = "Do the machines stay in step?"
_OUTAGES = ("outage", "outages")


class Level(IntEnum):
    WELL = 0
    CAUTION = 1
    BROKEN = 2


@dataclass(frozen=True)
class Answer:
    question: str
    level: Level | None
    """``None`` for an answer that passes no judgement."""
    short: str
    clause: str
    """The same for the headline, where the question is not shown."""
    details: tuple[str, ...] = ()


def answers_of(data: PageData) -> list[Answer]:
    outages = _outages(data)
    is_broken = outages.level is Level.BROKEN and data.outages is not None
    room = _ignoring_outages(_room(data)) if is_broken else _room(data)
    return [_within_limits(data), outages, _machines(data), room, _remedy(data)]


def overall(answers: list[Answer]) -> tuple[Level, str]:
    level = max(answer.level for answer in answers if answer.level is not None)
    *others, last = (answer.clause for answer in answers if answer.level == level and answer.clause)
    clauses = f"{', '.join(others)}, and {last}" if others else last
    headline = f"{('Secure', 'Needs a closer look', 'Not secure')[level]}: {clauses}."
    is_unassessed = any(one.question == _MACHINES and one.level is None for one in answers)
    return level, headline + " Stability was not assessed." * (
        is_unassessed and level is Level.WELL
    )


def _within_limits(data: PageData) -> Answer:
    question, screening = "Does the case solve within its limits?", data.screening
    if data.solved is None:
        is_islanded = screening.verdict is Verdict.ISLANDED
        short = "No: it is islanded" if is_islanded else "No AC solution"
        clause = "part of the case is cut off" if is_islanded else "the case does not solve"
        return Answer(question, Level.BROKEN, short, clause, (screening.reason,))

    kinds = Counter(violation.kind for violation in data.violations)
    broken = ", ".join(counted(count, *_BROKEN[kind]) for kind, count in kinds.items())
    details = [f"{broken}."] * bool(broken) + [screening.reason]
    is_synchronized = screening.verdict is Verdict.SYNCHRONIZED
    if (
        is_synchronized
        and {*kinds} == {"reactive_power"}
        and not data.request.options.settings.q_limits
    ):
        details.insert(1, "--q-limits holds them to it, which changes the voltages.")
        short, clause = "Only with unlimited reactive power", "units exceed their reactive limits"
        return Answer(question, Level.CAUTION, short, clause, (*details,))
    if broken or not is_synchronized:
        clause = "the case breaks limits before any outage"
        return Answer(question, Level.BROKEN, "It solves, outside its limits", clause, (*details,))

    answer = Answer(question, Level.WELL, "Yes", "the case solves within its limits", (*details,))
    if not (data.solved["branch"][:, RATE_A] > 0).any():
        answer = _doubted(answer, "no branch has a rating to check")
    if screening.stable is False:
        answer = _doubted(answer, "the model's steady state is unstable")
    if data.doubts:
        warned = counted(len(data.doubts), "warning")
        answer = _doubted(answer, f"the input was read with {warned}, listed at the end")
    return answer


def _doubted(answer: Answer, doubt: str) -> Answer:
    details = (f"{doubt.capitalize()}.", *answer.details)
    short = "Yes, as far as it was checked"
    return replace(answer, level=Level.CAUTION, short=short, clause=doubt, details=details)


def _room(data: PageData) -> Answer:
    question, limits = "How much more can it carry?", data.limits
    if not data.nearest_limit:
        clause = "its room to collapse is not known"
        return Answer(question, Level.CAUTION, "Not known", clause, limits.obstacles)

    rule, limit = data.nearest_limit
    factors = ", ".join(f"{_factor(one.factor)} {name}" for name, one in limits.by_rule.items())
    details = [f"Factor on load and generation at collapse: {factors}.", *limits.obstacles]
    if len(limit.weakest_buses):
        weakest = name_buses(data.grid.case, limit.weakest_buses[:WEAKEST])
        details.append(f"Weakest at {weakest}.")
    if limit.factor < 1:
        clause = f"it does not solve {rule}" if data.solved else ""
        short = f"Nothing: only {rounded_down(100 * limit.factor, 3)}% solves"
        if not len(limit.factors):
            short, details = "Nothing", ["No lighter loading of the whole grid was found to solve."]
        return Answer(question, Level.BROKEN, short, clause, (*details,))

    details.append("Ratings and voltage limits can be reached well before that.")
    level = Level.CAUTION if limit.factor < 1 + THIN_MARGIN or not limits.within else Level.WELL
    if math.isinf(limit.factor):
        return Answer(
            question, level, "No limit was found", "no load makes it collapse", (*details,)
        )
    room = f"{rounded_down(100 * (limit.factor - 1), 3)}%"
    clause = f"it has room for {'only ' * (limit.factor < 1 + THIN_MARGIN)}{room} more load"
    clause += " before collapse"
    if not limits.within:
        clause += f" {name_rule(False)}"
    short = f"{room} more, or " + megawatts(limit.extra_mw).replace(" ", "\N{NO-BREAK SPACE}")
    return Answer(question, level, short, clause, (*details,))


def _ignoring_outages(room: Answer) -> Answer:
    """Room in the intact grid is no comfort beside outages that break it."""
    if room.level is Level.BROKEN:
        return room
    details = ("This ignores the outages, which break it at the present load.", *room.details)
    level = None if room.level is Level.WELL else room.level
    return replace(room, level=level, short=f"{room.short}, with no outage", details=details)


def _machines(data: PageData) -> Answer:
    if (found := data.stability) is None:
        has_file = data.request.dynamics is not None
        why = (
            "The base case itself does not solve."
            if has_file
            else "That takes the machines' data, from a .dyr file."
        )
        return Answer(_MACHINES, None, "Stability was not assessed", "", (why,))
    details = (*found.findings,)
    if count := found.unstable:
        clause = f"{counted(count, 'outage loses', 'outages lose')} synchronism"
        return Answer(_MACHINES, Level.BROKEN, f"No: {clause}", clause, details)
    assert data.outages  # the machines run through its list
    if not any(map(_trips_something, data.outages.worst.outages)):
        return Answer(_MACHINES, Level.CAUTION, "No outage was studied", "")
    doubts = [*found.doubts]
    if data.request.scenarios is not None:
        doubts.append("stability was assessed in the case, and not in its scenarios")
        details += (f"{doubts[-1].capitalize()}.",)
    if doubts or data.outages.skipped:  # the answer about the outages tells of those
        clause = doubts[0] if doubts else ""
        return Answer(_MACHINES, Level.CAUTION, "Yes, as far as it was checked", clause, details)
    return Answer(_MACHINES, Level.WELL, "Yes", "its machines stay in step", details)


def _remedy(data: PageData) -> Answer:
    question, found, outages = "What clears it?", data.remedies, data.outages
    if found is None:
        if outages and data.request.options.ac and not (outages.new_violations or data.violations):
            return Answer(question, None, "Nothing to clear", "")
        return Answer(question, None, "Not searched", "", (_why_not_searched(data),))
    details, plan = [*found.obstacles], found.redispatch
    cleared = sum(any(fix.cleared for fix in fixes) for fixes in found.fixes)
    if found.fixes:
        tried = counted(len(found.fixes), "worst outage that solves", "worst outages that solve")
        details.insert(
            0, f"Of the {tried}, {cleared or 'none'} can be cleared by one action afterwards."
        )
    if plan is None or not plan.raised_mw:
        short = "An action after the outage" if cleared else "Nothing that was tried"
        return Answer(question, None, short, "", (*details,))
    if left := len(plan.remaining):
        details.insert(0, f"{counted(left, 'limit stays', 'limits stay')} broken after it.")
    extent = "clears every overload" if plan.cleared else "relieves the overloads in part"
    return Answer(question, None, f"Moving {megawatts(plan.raised_mw)} {extent}", "", (*details,))


def _why_not_searched(data: PageData) -> str:
    request = data.request
    if data.outages is None:
        return "The base case itself does not solve."
    if not request.options.ac:
        return "The outages were not solved in AC."
    if request.scenarios is not None:
        return "Remedies are for one case, and not for scenarios."
    return (
        "No branch is overloaded, and no outage breaks a limit."
        if request.remedies
        else "The search was switched off."
    )


def _factor(factor: float) -> str:
    return "none" if math.isinf(factor) else rounded_down(factor)


def _outages(data: PageData) -> Answer:
    question, found = "Which outages break it?", data.outages
    if found is None:
        why = "The base case itself does not solve."
        return Answer(question, Level.BROKEN, "Not screened", "", (why,))

    options, details = data.request.options, _consequences(found)
    nouns = _OUTAGES if found.worst.scenario is None else ("scenario outage", "scenario outages")
    total = counted(found.count, *nouns)
    if not options.ac:
        details += ("This is the lossless screen. It does not see voltages, so there may be more.",)
    if count := found.new_violations:
        share = f"{count:,} of {total}"
        clause = f"{share} break{'s' * (count == 1)} it"
        return Answer(question, Level.BROKEN, share, clause, details)
    if count := len(found.violating_scenarios):
        scenarios = counted(count, "scenario breaks", "scenarios break")
        clause = f"{scenarios} limits before any outage"
        return Answer(question, Level.BROKEN, clause, clause, details)
    if (limited := data.outages_within_limits) and (count := limited.new_violations):
        share = f"{count:,} of {total}"
        clause = f"{share} break{'s' * (count == 1)} it {name_rule(True)}"
        advice = "The tables below are without those limits; --q-limits shows these outages."
        details = (*_consequences(limited), advice)
        return Answer(question, Level.BROKEN, f"{share}, {name_rule(True)}", clause, details)

    if not any(map(_trips_something, found.worst.outages)):
        return Answer(question, Level.CAUTION, "None was studied", "no outage was studied", details)
    if found.skipped:
        skipped = counted(len(found.skipped), "entry was", "entries were")
        but, clause = f"but {skipped} skipped", f"{skipped} skipped for unknown equipment"
    elif not options.ac:
        but, clause = "as far as the screen sees", "the outages were not solved in AC"
    elif count := found.affected["lost_mw"]:
        but, clause = "but load is lost", f"load is lost after {counted(count, *nouns)}"
    elif count := found.affected["reference_excess_mw"]:
        but = "if the reference could exceed its PMAX"
        clause = f"the reference ends above its PMAX after {counted(count, *nouns)}"
    elif data.followed and not data.followed[1].peak_angle <= options.gamma:
        but, clause = "once settled", "the worst outage is not seen to swing within γ"
    else:
        clause = f"none of {total} breaks it"
        return Answer(question, Level.WELL, f"None of {total}", clause, details)
    return Answer(question, Level.CAUTION, f"None of {total}, {but}", clause, details)


def _trips_something(outage: Outage) -> bool:
    return bool(outage.branches or outage.generators or outage.buses or outage.changes)


def _consequences(found: StudySummary) -> tuple[str, ...]:
    details = []
    if found.new_violations:
        details.append(f"Worst: {Names(found.worst._job.case).outage(found.worst.outages[0])}.")
    if found.unsolved:
        details.append(f"No solution was found after {counted(found.unsolved, *_OUTAGES)}.")
    if count := len(found.broken_limits):
        details.append(f"{counted(count, 'limit is', 'limits are')} newly broken.")
    if count := found.affected["lost_mw"]:
        most = megawatts(found.largest["lost_mw"])
        details.append(f"Load is lost after {counted(count, *_OUTAGES)}, up to {most}.")
    if count := found.affected["reference_excess_mw"]:
        details.append(f"The reference ends above its PMAX after {counted(count, *_OUTAGES)}.")
    details += filter(
        None, (describe_skipped(found.skipped).strip(), describe_scope(found.worst._job.options))
    )
    listed = found.worst._job.outages
    if found.count and (isinstance(listed, Pairs) or not listed.generators.rows.size):
        details.append("The list has no outage of a unit by itself.")
    return (*details,)
