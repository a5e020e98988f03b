"""Checks that a method holds for this model, and that its error bar can be trusted.

They read a pilot sample of bounded size from a stream of their own, and yield kinds of finding.
"""

from collections.abc import Iterator

from ..engine.job import Job
from ..engine.tally import Tally
from ..program.draws import makes_a_generator
from ..program.problem import Problem
from ..result import Finding
from . import crossings, differences, glr, precision
from .messages import message
from .second_opinion import disagreements

_EXAMINERS = {
    "glr": glr.examine,
    "ipa-lr": glr.examine,
    "crossings": crossings.examine,
    "fd": differences.examine,
}


def refuse(job: Job) -> None:
    """Refuse a run that could give no meaningful number, with or without checks."""
    if job.method.needs_density and glr.infinite_flux(job):
        raise ValueError(finding("unbounded-density", job).message)


def examine(job: Job, tally: Tally) -> tuple[Finding, ...]:
    """Run every check that applies. If none knows of a fault, ask for a second opinion."""
    problem = job.method.problem
    kinds = [*precision.constants(problem), *_fixed_draws(problem)]
    kinds += precision.underflow(problem, job.streams.generator("checks", 1))
    kinds += _EXAMINERS[job.method.name](job, tally.total)
    findings = [finding(kind, job) for kind in dict.fromkeys(kinds)]
    # Any unexplained jump looks like a steep ramp, so there the two numbers tell more.
    if job.method.name != "fd" and set(kinds) <= {"steep-ramp"}:
        findings += [finding("disagreement", job, **words) for words in disagreements(job, tally)]
    return tuple(findings)


def finding(kind: str, job: Job, **words: str) -> Finding:
    return Finding(kind, message(kind, job.method.name, job.method.problem, **words))


def _fixed_draws(problem: Problem) -> Iterator[str]:
    """A traced function keeps its first draw for every sample."""
    keyed = any(
        operation.startswith(("random_bits", "random_gamma", "threefry"))
        for program in problem.programs.values()
        for operation in program.operations
    )
    traced = (getattr(problem.model, name) for name in problem.of_x if name in problem.programs)
    if keyed or any(map(makes_a_generator, traced)):
        yield "fixed-draw"
