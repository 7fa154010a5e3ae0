"""Lets `dbt retry` take a refused study up again from its inputs.

dbt retries only the nodes that did not succeed. A refusal fails only the last model, so that the other studies are
released, and a retry would therefore not read the mended input. So once dbt has written its results, every model from
the settings onward is marked for a retry too.
"""

from contextlib import suppress

from intercensal.common.dbt_internals import RunResults, after_run_results

_FIRST_MODEL = "model.intercensal.stg_request"
# A refusal fails the last model, or the hook that stands in for it when a selection leaves it out.
_FAILED_BY_A_REFUSAL = ("model.intercensal.int_releases__verdict", "operation.intercensal.")


def retry_from_the_inputs() -> None:
    """Arrange that, if the dbt run under way refuses a study, `dbt retry` starts by reading the inputs again."""
    after_run_results(_mark_if_refused)


def _mark_if_refused(results: RunResults) -> None:
    # A results file that cannot be read or written must not fail the build.
    with suppress(OSError, ValueError, KeyError):
        if any(node.startswith(_FAILED_BY_A_REFUSAL) for node in results.failed_nodes()):
            results.mark_for_retry(_with_descendants(_FIRST_MODEL, results.children()))


def _with_descendants(node: str, children: dict[str, list[str]]) -> set[str]:
    """The node, and every node that depends on it directly or through others."""
    found, unvisited = {node}, [node]
    while unvisited:
        new_nodes = set(children.get(unvisited.pop(), [])) - found
        found |= new_nodes
        unvisited += new_nodes
    return found
