"""What some tests need that Windows does not have."""

import pytest

from nightcurve.engine.common.system import WINDOWS


def not_on_windows(lacking):
    return pytest.mark.skipif(WINDOWS, reason=f"Windows has no {lacking}")


def limit(name, most):
    """For `preexec_fn`."""
    import resource

    return lambda: resource.setrlimit(getattr(resource, name), (most, most))


ESCAPE = "" if WINDOWS else "\x1b"
"""For a hostile file name. Windows allows no control character in one."""
