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

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.text import plain

if TYPE_CHECKING:
    import requests

T = TypeVar("T")


class ServiceError(InputError):
    """A service could not be reached, or did not answer as it should."""


def time_limit() -> float:
    text = os.environ.get("NIGHTCURVE_TIMEOUT") or "30"
    if not re.fullmatch(r"\d{1,5}(\.\d*)?", text) or not float(text):
        raise InputError(f"NIGHTCURVE_TIMEOUT is {text!r}; give a number of seconds.")
    return float(text)


@dataclass(frozen=True)
class Service:
    name: str
    variable: str  # the environment variable that holds the address of a mirror

    def ask_through(self, session: "requests.Session", work: Callable[[], T]) -> T:
        """`ask`, giving a client's session the time limit and mirror that astroquery cannot."""
        import requests

        mirror, send = os.environ.get(self.variable, "").rstrip("/"), session.request
        faults: list[Exception] = []

        def request(method: str, url: str, **options: Any) -> requests.Response:
            if mirror:
                url = re.sub(r"^\w+://[^/]+", lambda _: mirror, url)
            try:
                response = send(method, url, **{**options, "timeout": time_limit()})
            except (requests.ConnectionError, requests.Timeout) as error:
                # The clients would hide this inside an error of their own.
                faults.append(error)
                raise
            if response.status_code >= 500:
                faults.append(requests.HTTPError(f"error {response.status_code}"))
            return response

        session.request = request  # type: ignore[method-assign, assignment]
        try:
            return self.ask(work)
        except ServiceError:
            if faults:
                raise ServiceError(self._explain(faults[-1])) from None
            raise
        finally:
            session.close()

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

        if isinstance(error, TimeoutError | requests.Timeout):
            return (
                f"{self.name} did not answer in {time_limit():g} s. "
                "Try again, or set NIGHTCURVE_TIMEOUT to more seconds."
            )
        if isinstance(error, requests.ConnectionError):
            return f"{self.name} cannot be reached. Check the network and try again."
        detail = plain(" ".join(str(error).split()))[:120]
        return f"{self.name} gave an unusable answer ({detail}). Try again later."
