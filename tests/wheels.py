"""`python -m tests.wheels` checks that all we need installs with no compiler, on each system."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

PLATFORMS = {
    "Linux aarch64": [f"manylinux_2_{n}_aarch64" for n in range(17, 37)]
    + ["manylinux2014_aarch64"],
    "macOS arm64": ["macosx_14_0_arm64"],
    "Windows": ["win_amd64"],
}


def main():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
        "project"
    ]
    failed = False
    for name, tags in PLATFORMS.items():
        for version in ("3.11", "3.12", "3.13"):
            with tempfile.TemporaryDirectory() as folder:
                command = [sys.executable, "-m", "pip", "download", "-q", "--only-binary", ":all:"]
                command += ["-d", folder, "--python-version", version]
                command += [f"--platform={tag}" for tag in tags]
                lacking = subprocess.run(
                    [*command, *project["dependencies"]], check=False
                ).returncode
            print(
                f"{name}, Python {version}: {'a wheel is missing' if lacking else 'ok'}", flush=True
            )
            failed |= bool(lacking)
    return failed


if __name__ == "__main__":
    sys.exit(main())
