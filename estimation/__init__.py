"""The statistics: a table and a request in, a result out.

`estimation.Session` runs requests on a data frame in memory. The service calls `estimation.engine`.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimation.session import Session

__all__ = ["Session"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the service can set NumPy's environment first and need not load pandas."""
    if name != "Session":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from estimation.session import Session

    return Session
