"""What the server will not do, and how it says so."""

from dataclasses import dataclass

MOST_BYTES = 1_000_000  # in a body: a full batch, at a thousand to a row
MOST_NESTING = 40  # of a body's lists and objects; the deepest model has about 30
MOST_ROWS = 1000  # in a batch
MOST_PENDING = 10_000  # in a campaign; with more, its sequencer is not cancelling what it loses
MOST_CHOICES = 10_000  # combinations of a model's listed settings, each of which a step weighs
MOST_WAITING = 64  # calls, on one campaign
MOST_MEMORY = 4 * 2**30  # bytes, of a campaign's process; a usual one has a twentieth of this


@dataclass(frozen=True)
class Limits:
    """The limits that the command's flags can change."""

    campaigns: int = 50  # that are open at once
    seconds: float = 120.0  # of work on one call


class Refusal(Exception):
    """A call that changed nothing. `field` is the part of the request at fault, if one is."""

    def __init__(self, status: int, field: str | None, message: str) -> None:
        super().__init__(status, field, message)
        self.status, self.field, self.message = status, field, message

    def __str__(self) -> str:
        return self.message
