"""Every request to the outside has a time limit, can be abandoned, and fails with one message."""

import os
import re
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from nightcurve.engine.errors import InputError
from nightcurve.engine.text import plain

if TYPE_CHECKING:
    import requests

T = TypeVar("T")

# Told what is happening several times a second. It cancels by raising anything but InputError.
Progress = Callable[[str], None]


class ServiceError(InputError):
    """A service could not be reached, or did not answer as it should."""


def quietly(_text: str) -> None:
    """The `Progress` of a caller that shows none."""


def time_limit() -> float:
    text = os.environ.get("NIGHTCURVE_TIMEOUT") or "30"
    if not re.fullmatch(r"\d{1,5}(\.\d*)?", text) or not float(text):
        raise InputError(f"NIGHTCURVE_TIMEOUT is {text!r}; give a number of seconds.")
    return float(text)


@dataclass(frozen=True)
class Service:
    name: str
    variable: str  # the environment variable that holds the address of a mirror

    def prepare(self, session: "requests.Session") -> "requests.Session":
        """Give a client's session the time limit and the mirror, which astroquery cannot set."""
        mirror, send = os.environ.get(self.variable, "").rstrip("/"), session.request

        def request(method: str, url: str, **options: Any) -> "requests.Response":
            if mirror:
                url = re.sub(r"^\w+://[^/]+", lambda _: mirror, url)
            return send(method, url, **{**options, "timeout": time_limit()})

        session.request = request  # type: ignore[method-assign, assignment]
        return session

    def ask(self, work: Callable[[], T], waiting: Callable[[], None] = lambda: None) -> T:
        """Run `work` where it can be left behind: a socket's own time-out covers neither a
        stalled name look-up nor a reply that trickles."""
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        deadline = time.monotonic() + time_limit()
        with warnings.catch_warnings(action="ignore"):
            threading.Thread(target=run, daemon=True).start()
            while not wait([future], 0.1).done:
                waiting()
                if time.monotonic() > deadline:
                    raise ServiceError(self._explain(TimeoutError()))
        if error := future.exception():
            raise error if isinstance(error, InputError) else ServiceError(self._explain(error))
        return future.result()

    def _explain(self, error: BaseException) -> str:
        import requests

        # The clients wrap what went wrong in errors of their own.
        causes = [error]
        while len(causes) < 10 and (cause := causes[-1].__cause__ or causes[-1].__context__):
            causes.append(cause)
        if any(isinstance(cause, TimeoutError | requests.Timeout) for cause in causes):
            return (
                f"{self.name} did not answer in {time_limit():g} s. "
                "Try again, or set NIGHTCURVE_TIMEOUT to more seconds."
            )
        if any(isinstance(cause, requests.ConnectionError) for cause in causes):
            return f"{self.name} cannot be reached. Check the network and try again."
        detail = plain(" ".join(str(error).split()))[:120]
        return f"{self.name} gave an unusable answer ({detail}). Try again later."
