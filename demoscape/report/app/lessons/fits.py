"""The fits that a tab has asked for, of one population. They are made one at a time."""

from collections.abc import Callable, Hashable

from demoscape.report.app.lessons.estimates import Estimate, FitRequest
from demoscape.report.app.lessons.fitting import BackgroundFit, FitJob, FitResult
from demoscape.runtime.faults import InputError

LETTERS = "ABCD"
MOST_FITS = len(LETTERS)
_MOST_KEPT = 200
Prepared = tuple[FitJob, Callable[[FitResult], Estimate]]
# All tabs share these, so that a page which is loaded again has its estimates at once.
_made: dict[Hashable, Estimate] = {}


class Fits:
    """`population` is equal for tabs that show the same one."""

    _request: FitRequest  # that is running
    _finish: Callable[[FitResult], Estimate]

    def __init__(self, population: Hashable, prepare: Callable[[FitRequest], Prepared]) -> None:
        self._population, self._prepare = population, prepare
        self.asked: dict[FitRequest, Estimate | None] = {}
        self.running: BackgroundFit | None = None
        self.fault = ""

    @property
    def estimates(self) -> dict[FitRequest, Estimate]:
        return {request: found for request, found in self.asked.items() if found}

    def letter(self, request: FitRequest) -> str:
        return LETTERS[[*self.asked].index(request)]

    def ask(self, request: FitRequest) -> None:
        self.fault = ""
        if request not in self.asked:
            if len(self.asked) == MOST_FITS:
                self.remove(next(iter(self.estimates or self.asked)))
            self.asked[request] = _made.get((self._population, request))
        self.go_on()

    def remove(self, request: FitRequest) -> None:
        self.asked.pop(request, None)

    def go_on(self) -> None:
        """Take up an estimate that has come, and start on the next."""
        if (fit := self.running) and fit.done.is_set():
            self.running = None
            if fit.result:
                found = self.asked[self._request] = self._finish(fit.result)
                _made[self._population, self._request] = found
                for oldest in list(_made)[:-_MOST_KEPT]:
                    _made.pop(oldest, None)
            else:
                self._drop(self._request, fit.message)
        for request in [one for one, found in self.asked.items() if not found]:
            if not self.running:
                try:
                    job, self._finish = self._prepare(request)
                except InputError as error:
                    self._drop(request, str(error))
                else:
                    self.running, self._request = BackgroundFit(job), request

    def _drop(self, request: FitRequest, reason: str) -> None:
        self.fault = reason
        self.remove(request)

    def stop(self) -> None:
        if self.running:
            self.running.stop()
        self.running, self.asked = None, {**self.estimates}
