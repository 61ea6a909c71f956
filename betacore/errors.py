"""Refusals and notes. Their messages may be `Text`, which every front end can put in its own words."""

from dataclasses import dataclass
from typing import Literal


class InputError(ValueError):
    """The data or the analysis cannot be used. The message gives the cause and the remedy.

    `code` and `column` let a front end offer the remedy as a control.
    """

    def __init__(self, message: str, code: str = "invalid", column: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.code = code
        self.column = column

    def copy(self, before: str = "") -> "InputError":
        """Without the traceback, which would keep the data in memory. `before` starts the message."""
        return InputError(before + self.message, self.code, self.column)


class NoMaximumError(InputError):
    """A question was asked of a fit that has no usable maximum."""


class NotApplicableError(InputError):
    """This kind of fit has no such result. The message names one that has."""


class ResourceError(InputError):
    """The input is sound, but the machine could not do the work. Trying again may succeed."""


@dataclass(frozen=True)
class Note:
    """Something that the reader of a result should know. A warning casts doubt on the result."""

    code: str
    message: str
    severity: Literal["info", "warning"] = "info"
