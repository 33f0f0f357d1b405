"""Everything for a prompt, a notebook or a queue server, set up in one call."""

from ._session import Session, start_session

__all__ = ["Session", "start_session"]
