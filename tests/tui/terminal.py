"""The real program on a pty, behind a simulated link to a simulated terminal."""

import os
import re
import select
import struct
import subprocess
import sys
import time
from collections import deque

import pyte
import pytest

fcntl, termios = (
    pytest.importorskip(name, reason="Windows has no pseudo-terminals")
    for name in ("fcntl", "termios")
)

PLAIN_ANSWERS = {b"\x1b[5n": b"\x1b[0n", b"\x1b[c": b"\x1b[?62;22c"}
SIXEL_ANSWERS = {**PLAIN_ANSWERS, b"\x1b[c": b"\x1b[?63;4;22c", b"\x1b[16t": b"\x1b[6;20;10t"}
KEYS = {"up": "\x1b[A", "down": "\x1b[B", "right": "\x1b[C", "left": "\x1b[D", "enter": "\r"}

_QUESTION = re.compile(rb"\x1b\[(?:5n|c|16t)")
_UNKNOWN_TO_PYTE = re.compile(rb"\x1bP.*?\x1b\\|\x1b\[[<>]\d*u", re.DOTALL)


class Terminal:
    """Like SSH, it takes all output at once and delivers it at `rate` bytes a second.

    `delay` is added in each direction, so an answer comes twice that after its question.
    """

    def __init__(
        self, *arguments, size=(120, 40), answers=PLAIN_ANSWERS, delay=0.0, rate=1e9, **env
    ):
        self.answers, self.delay, self.rate = answers, delay, rate
        self.screen = pyte.Screen(*size)
        self.output = b""  # all that has been written, delivered or not
        self.backlog = 0.0  # the longest that a byte has waited for the link
        self.delivered_at = self._free_at = 0.0
        self._stream, self._unparsed = pyte.ByteStream(self.screen), b""
        self._down, self._up = deque(), deque()
        self._pty, self._inner = os.openpty()
        fcntl.ioctl(self._pty, termios.TIOCSWINSZ, struct.pack("HHHH", size[1], size[0], 0, 0))
        hidden = ("TMUX", "STY", "SSH_", "NO_COLOR", "LC_", "COLUMNS", "LINES")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(hidden)}
        self.process = subprocess.Popen(
            [sys.executable, "-m", "nightcurve", *map(str, arguments)],
            env={
                **inherited,
                "TERM": "xterm-256color",
                "COLORTERM": "truecolor",
                "LANG": "C.UTF-8",
                **env,
            },
            **dict.fromkeys(("stdin", "stdout", "stderr"), self._inner),
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self._pty)
        os.close(self._inner)

    @property
    def text(self):
        return "\n".join(self.screen.display)

    def press(self, key):
        self._up.append((time.monotonic() + self.delay, KEYS.get(key, key).encode()))

    def run_for(self, seconds):
        """Gives the number of bytes written meanwhile."""
        before, end = len(self.output), time.monotonic() + seconds
        while time.monotonic() < end:
            self._pump()
        return len(self.output) - before

    def until(self, condition, timeout=120):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, f"timed out on:\n{self.text}"
            self.run_for(0.05)

    def until_shown(self, pattern):
        self.until(lambda: re.search(pattern, self.text))

    def until_quiet(self, seconds=1.0):
        self.until(lambda: not self.run_for(seconds) and not self._down and not self._up)

    def cost_of(self, key, quiet=0.5):
        before = len(self.output)
        self.press(key)
        self.until(lambda: len(self.output) > before, 10)
        self.until_quiet(quiet)
        return len(self.output) - before

    def left_for_the_shell(self):
        """Input that the program did not read before it ended."""
        self.until(lambda: self.process.poll() is not None and not self._down and not self._up)
        os.write(self._pty, b"\n")
        return os.read(self._inner, 4096).strip()

    def _pump(self):
        if select.select([self._pty], [], [], 0.004)[0]:
            data, now = os.read(self._pty, 1 << 16), time.monotonic()
            self.output += data
            self._free_at = max(self._free_at, now) + len(data) / self.rate
            self.backlog = max(self.backlog, self._free_at - now)
            self._down.append((self._free_at + self.delay, data))
        now = time.monotonic()
        while self._down and self._down[0][0] <= now:
            self.delivered_at, data = self._down.popleft()
            self._show(data)
        while self._up and self._up[0][0] <= now:
            os.write(self._pty, self._up.popleft()[1])

    def _show(self, data):
        data = _UNKNOWN_TO_PYTE.sub(b"", self._unparsed + data)
        unfinished = re.search(rb"\x1bP.*\Z|\x1b(\[[^a-zA-Z]*)?\Z", data, re.DOTALL)
        self._unparsed = unfinished[0] if unfinished else b""
        data = data.removesuffix(self._unparsed)
        for question in _QUESTION.findall(data):
            self._up.append((time.monotonic() + self.delay, self.answers.get(question, b"")))
        self._stream.feed(data)
