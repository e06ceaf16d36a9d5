"""`nightcurve`, and `python -m nightcurve`. It imports nothing until ctrl+c is safe."""

import os
import signal
from types import FrameType


def _interrupted(_number: int, frame: FrameType | None) -> None:
    """An import that is cut short ends in any kind of traceback, and has no work to save."""
    while frame is not None:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            os._exit(130)
        frame = frame.f_back
    raise KeyboardInterrupt


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupted)
    try:
        from nightcurve.cli import main as commands

        commands.main()
    except KeyboardInterrupt:
        raise SystemExit(130) from None


if __name__ == "__main__":
    main()
