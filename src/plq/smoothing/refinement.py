"""What the driver asks of anything that takes more than one convex solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from plq.errors import PLQError
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job


class Refinement(ABC):
    """Makes a simpler job from the last estimate, until it has its `result`."""

    result: Estimate

    @abstractmethod
    def first(self) -> Job:
        """Return the job to begin with."""

    @abstractmethod
    def after(self, estimate: Estimate) -> Job | None:
        """Take the last job's estimate. Return the next job, or None to stop."""

    def after_error(self, error: PLQError) -> Job | None:
        """Like `after`, for a job that had no solution."""
        raise error


#: The driver's loop, for a refinement that runs others to find its start.
Run = Callable[[Refinement], Estimate]
