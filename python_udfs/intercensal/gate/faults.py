"""What the gate raises when an edition fails its audit."""

from intercensal.common.problems import CommandError


class AuditError(CommandError):
    """A release would break a disclosure rule. `fault` completes the sentence "Release 2 of tenure ..."."""

    def __init__(self, study: str, release: int, fault: str) -> None:
        super().__init__(
            f"The disclosure audit failed, so nothing was written. Release {release} of {study} {fault}. "
            "Withdraw that release, or retire the study, and publish again."
        )
