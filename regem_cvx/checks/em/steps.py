"""The check of an E-step, an M-step or one whole step. It chooses the parameters that go in."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.base import Attempt
from regem_cvx.checks.calls import Answer
from regem_cvx.checks.em.families import MODELS
from regem_cvx.checks.em.family import Family
from regem_cvx.checks.em.functions import NAMES, Function, matched, refusal
from regem_cvx.checks.em.judging import RERUN, EMCheck
from regem_cvx.checks.em.layouts import ROOTS, Layout, forms, laid_out, shapes
from regem_cvx.checks.em.locating import EXPECTED
from regem_cvx.checks.em.runs import Calls, Manner, Run, finite, misshapen, relabelled
from regem_cvx.checks.em.slips import E_STEP, M_STEP, SPREADS
from regem_cvx.checks.em.step import Estimate, Step
from regem_cvx.checks.findings import Finding, Findings
from regem_cvx.inputs import Array

# Steps take their arguments in many orders, so more of them are known by name.
PARTS = (
    ["(pi|weight|prior|proportion)s?|mix\\w*", "(phi|alpha|w)s?"],
    [
        "(mu|mean|cent(re|er|roid)|beta|rate)s?|coef\\w*",
        "(theta|lambda|lam|prob|m)s?|probabilities",
    ],
    ["(?i)(sigma|cov|var|sd|std|scale)\\w*", "[sS]2?"],
)
OTHERS = {
    "X": ["X|x|data"],
    "y": ["y"],
    "r": ["r|R|(resp|gamma|post)\\w*"],
    "parameters": ["param(eter)?s|mixture"],
}
DEVIATIONS = re.compile("(sigma|sd|std(ev|_dev)?|scale)s?")
AXES = {"r": ("nk", "kn"), "completed": ("knd", "nkd"), "C": ("kdd", "kndd", "nkdd")}
PARTLY = "Its E-step does not return the {}, so that was not checked."
DISAGREE = "The two steps disagree: the E-step takes {}, and the M-step returns {}. Change either."
# Slips that are none once the other step is changed, by the scale that the spreads were read in.
MISMATCHES: dict[Any, str] = {
    ("", E_STEP, "variance-for-sd"): DISAGREE.format("standard deviations", "variances"),
    ("", M_STEP, "sd-for-variance"): DISAGREE.format("variances", "standard deviations"),
    (ROOTS, E_STEP, "sd-for-variance"): DISAGREE.format("variances", "standard deviations"),
}


def as_step(argument: str, function: Any, model: str, unweighted: bool) -> Function:
    """`function` as the "e_step", the "m_step" or the "step".

    Parameters may also go in as one tuple; or `unweighted`, if the weights are fixed. An M-step
    is given those from before the step that it names, and with gaps may then fill them itself.
    """
    family = MODELS[model]
    fields = family.named._fields
    options = [fields, fields[1:] if unweighted else ("parameters",)]
    optional = ("n_components", "sample_weight", *family.options)
    if argument == "m_step":
        options = [family.expected, family.expected[:1]]
        optional += (*fields, "parameters")
    patterns = {name: PARTS[part] for part, name in enumerate(family.quantities) if name}
    for wanted in ((*family.data, *each) for each in options):
        found = matched(function, wanted, optional, NAMES | OTHERS | patterns)
        if found and found.roles.keys() >= set(wanted):
            # With just weights and one more, a lone argument is more often that one than a tuple.
            lone = wanted[-1] == "parameters" and fields[:-1] == ("weights",)
            if not lone or re.fullmatch(OTHERS["parameters"][0], found.roles["parameters"]):
                return found
    error = refusal(argument, function, model, (*family.data, *options[0]))
    if options[0][0] == "weights" and not unweighted:
        error = ValueError(f'{error}. If its weights are fixed, declare allow="fixed-weights"')
    raise error


@dataclass(eq=False)
class Handed(Run):
    """One problem, and the answers of each function from each of its starts."""

    calls: Mapping[str, Calls]

    @cached_property
    def probe(self) -> Answer:
        answers = [self._answer(name, self._starts[0]) for name in self.calls]
        return next((answer for answer in answers if answer.trouble), answers[-1])

    @cached_property
    def failure(self) -> Answer | None:
        for start, name in product(self._starts, self.calls):
            if (answer := self._answer(name, start)).trouble:
                return replace(answer, detail=f"{answer.detail}{self._context(name, start)}")
        return None

    def layouts(self) -> Iterator[Layout]:
        """What comes out must be able to go in again."""
        form = self.manner.form
        if self._update is None:
            yield from [form] if form and not self.probe.trouble else []
            return
        usual = forms(type(self.problem))[0]
        for layout in super().layouts():
            if form is None or (
                (layout.scale, layout.intercept_last) == (form.scale, False)
                and _letters(form) in (_letters(usual), _letters(layout))
            ):
                yield layout

    def typical(self, layout: Layout) -> Estimate | None:
        if self._update is None:
            return None if self.probe.trouble else self._starts[0]
        return super().typical(layout)

    def evidence(self, layout: Layout) -> Iterator[Step]:
        for t, start in enumerate(self._starts, 1):
            answers = {name: self._answer(name, start) for name in self.calls}
            if any(answer.trouble for answer in answers.values()):
                return
            step = Step(self.seen(layout), start, None, t, apart="step" not in answers)
            if "e_step" in answers:
                step = replace(step, expected=self.expected(answers["e_step"].parts, start))
            if self._update is not None:
                answer = answers[self._update]
                if (after := self.read(answer, layout)) is None:
                    return
                reported = layout.log_likelihood(answer.parts, self.problem)
                step = replace(step, after=after, reported=None if step.apart else reported)
            if step.usable:
                yield relabelled(step)

    def expected(self, parts: Sequence[Array], start: Estimate) -> dict[str, Array]:
        """What an E-step returned, by name. The columns of a posterior may come one by one."""
        if len({part.shape for part in parts}) == 1 and len(parts) == self.problem.K > 1:
            parts = [np.array(parts), *parts]
        found = {}
        for name in self.problem.expected:
            slots = product(range(len(parts)), AXES[name])
            arrays = (laid_out(parts, slot, self.problem) for slot in slots)
            if (array := next((a for a in arrays if a is not None), None)) is not None:
                found[name] = self._usual(name, array, start)
        return found

    def _usual(self, name: str, array: Array, start: Estimate) -> Array:
        if name == "r":
            logs = np.allclose(np.exp(array).sum(axis=0), 1, rtol=0, atol=1e-6)
            return np.exp(array.T) if logs else array.T
        if name == "C" and array.ndim == 4:  # one for each row
            counted = self.problem.u * self.problem.expectations(start)["r"].T
            return np.einsum("kn,knij->kij", counted, array)
        return array

    @property
    def _update(self) -> str | None:
        return next((name for name in self.calls if name != "e_step"), None)

    @cached_property
    def _starts(self) -> list[Any]:
        """As the functions see them, with just what their layout has room for."""
        starts = self.problem.starts
        if (form := self.manner.form) is None:
            return starts
        if self.unweighted:
            starts = [start.with_equal_weights() for start in starts]
        return [form.read(form.write(start, self.problem), self.problem) for start in starts]

    def _parameters(self, start: Estimate) -> Any:
        assert self.manner.form is not None
        flat = self.manner.flat and self.problem.dimension == 1
        return self.manner.form.write(start, self.problem, flat)

    def _given(self, name: str, start: Estimate) -> dict[str, Any]:
        given = {}
        if self.manner.form is not None:
            parameters = self._parameters(start)
            given = {"parameters": parameters, **parameters._asdict()}
        if name != "m_step":
            return given
        true = self.problem.expectations(start)
        if self.problem.K == 1:
            return given | {name: true[name][0] for name in self.problem.expected}
        return given | true | {"r": true["r"] if self.manner.posterior == "nk" else true["r"].T}

    def _answer(self, name: str, start: Estimate) -> Answer:
        answer = self.calls[name](self.problem, self.manner, seed=0, **self._given(name, start))
        if name != "e_step":
            return self.inspected(answer)
        if answer.trouble not in ("", "wrong-shape", "no-answer"):
            return answer
        found = self.expected(answer.parts, start)
        if self.problem.expected[0] in found:
            return finite(answer, list(found.values()))
        true = self.problem.expectations(start)
        wanted = (f"{EXPECTED[k]} {true[k].squeeze().shape}" for k in self.problem.expected)
        return misshapen(answer, ", ".join(wanted))

    def _context(self, name: str, start: Estimate) -> str:
        if name == "m_step":
            return " (in m_step)"
        whole = "one tuple of " if "parameters" in self.calls[name].function.roles else ""
        return f" (in {name}, given {whole}{shapes(self._parameters(start))})"


def _letters(layout: Layout) -> list[str]:
    return sorted(layout.spreads[1]) if layout.spreads else []


@dataclass(eq=False)
class StepsCheck(EMCheck):
    """`calls` has the "e_step" first, if there is one."""

    calls: Mapping[str, Calls]

    def __post_init__(self) -> None:
        super().__post_init__()
        labels = " and ".join(each.function.label for each in self.calls.values())
        self.title = f"EM in steps: {labels}, {self.battery.model}"

    def reproduce(self, attempt: Attempt) -> str:
        functions = ", ".join(f"{name}={each.function.name}" for name, each in self.calls.items())
        arguments = f"{self.battery.model!r}, {functions}, {self.options(attempt)}"
        return RERUN.format(f"check_steps({arguments})")

    def run(self, problem: Family, manner: Manner) -> Handed:
        return Handed(problem, manner, "fixed-weights" in self.declared.allow, self.calls)

    def manners(self) -> Iterator[Manner]:
        family = self.battery.family
        options = product(
            (False, True) if family.has_counts else (False,),
            (False, True),
            forms(family) if self._takes_parameters() else [None],
            ("nk", "kn") if "m_step" in self.calls else ("",),
        )
        manner, wide = self.best(Manner(flat, whole, form, r) for whole, flat, form, r in options)
        for flat in [manner.flat] if wide else [manner.flat, not manner.flat]:
            yield replace(manner, flat=flat)
            if manner.form and manner.form.spreads and self._may_take_roots():
                yield replace(manner, flat=flat, form=replace(manner.form, scale=ROOTS))

    def go_further(self, attempts: Sequence[Any], found: Findings) -> None:
        super().go_further(attempts, found)
        if len(self.calls) == 2:
            found.faults = [self._shared(fault) for fault in found.faults]
        seen = [step for attempt in attempts for step in attempt.steps]
        if seen and "e_step" in self.calls:
            returned = seen[0].expected
            if rest := [name for name in self.battery.family.expected if name not in returned]:
                message = PARTLY.format(" or the ".join(EXPECTED[name] for name in rest))
                found.notes.append(Finding("weaker-test", message).on(s.problem for s in seen))

    def _shared(self, fault: Finding) -> Finding:
        """`fault`, laid on neither step if it is only that they disagree."""
        key = self.reading and (self.reading.layout.scale, fault.stage, fault.code)
        if key not in MISMATCHES:
            return fault
        spreads = self.battery.family.quantities[SPREADS]
        return replace(fault, message=MISMATCHES[key], stage=None, quantity=spreads)

    def _takes_parameters(self) -> bool:
        roles = {role for each in self.calls.values() for role in each.function.roles}
        return not roles.isdisjoint(["parameters", *self.battery.family.named._fields])

    def _may_take_roots(self) -> bool:
        """With an E-step alone, only its argument's name can say that they are meant."""
        if list(self.calls) != ["e_step"]:
            return True
        name = self.calls["e_step"].function.roles.get(self.battery.family.quantities[SPREADS])
        return bool(DEVIATIONS.fullmatch(name or ""))
