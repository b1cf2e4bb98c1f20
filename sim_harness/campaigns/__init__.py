"""Monte Carlo campaigns, one to a module.

A campaign has a docstring, whose first line describes it, and `run(study: Study) -> Report`.
A module whose name starts with an underscore holds shared code.
"""

from sim_harness.discovery import module_summaries


def discover() -> dict[str, str]:
    return module_summaries(__path__)
