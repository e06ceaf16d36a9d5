"""python -m tests.benchmarks [TOPIC...]: print each figure; exit 1 if a target is missed."""

import importlib
import os
import sys
import tempfile
from pathlib import Path


def main(topics):
    known = sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(topics) - set(known):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from {', '.join(known)}.")
    missed = False
    for topic in topics or known:
        print(topic, flush=True)
        for figure in importlib.import_module(f"tests.benchmarks.bench_{topic}").run():
            limits = ((">=", figure.at_least), ("<=", figure.at_most))
            target = ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
            verdict = f"[{target}] {'ok' if figure.met else 'MISSED'}" if target else ""
            print(f"  {figure.name:<66} {figure.value:>9.4g} {figure.unit} {verdict}", flush=True)
            missed |= not figure.met
    return missed


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as home:
        os.environ.update({f"XDG_{name}_HOME": home for name in ("CONFIG", "DATA", "CACHE")})
        sys.exit(main(sys.argv[1:]))
