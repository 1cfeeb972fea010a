"""Set up `.venv` with the tested releases, then run the tests or any `tunnelef` command.

python start.py demo      install, then `tunnelef demo`
python start.py test      install with the test tools, then pytest
python start.py install   install with the test tools, and stop
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import venv
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST, NEWEST = (3, 11), (3, 14)
EVERYTHING = ["cluster", "dev", "export", "ui"]
FOR_COMMAND = {"test": EVERYTHING, "install": EVERYTHING, "ui": ["ui"]}
FOR_OPTION = {"--export": "export", "--scheduler": "cluster"}


def extras_for(arguments: list[str]) -> str:
    """As pip takes them, such as `[cluster,export]`."""
    options = {word.split("=")[0] for word in arguments}
    extras = {*FOR_COMMAND.get(arguments[0], []), *(extra for option, extra in FOR_OPTION.items() if option in options)}
    return f"[{','.join(sorted(extras))}]" if extras else ""


def install(extras: str) -> None:
    """Install once for each set of extras, and again when the requirements or the folder change."""
    pins = ROOT / "constraints.txt"
    state = (ROOT / "pyproject.toml").read_bytes() + pins.read_bytes() + os.fsencode(ROOT)
    stamp = VENV / f"installed-{hashlib.sha256(state + extras.encode()).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing into {VENV}; the first time takes a minute or two.", flush=True)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "-c", pins.name, "-e", f".{extras}"]
    if subprocess.run(command, cwd=ROOT).returncode:
        sys.exit("pip could not install tunnelef; its message is above. For offline use see docs/install.md.")
    stamp.touch()


def exit_status(process: subprocess.Popen[bytes]) -> int:
    """Ctrl-C reaches the process too, which is left to tidy up and to end by itself."""
    while True:
        with suppress(KeyboardInterrupt):
            return process.wait()


def main(arguments: list[str]) -> int:
    if not OLDEST <= sys.version_info[:2] <= NEWEST:
        sys.exit(f"tunnelef needs Python 3.11 to 3.14, and this is {sys.version.split()[0]}.")
    if not arguments:
        sys.exit(__doc__)
    install(extras_for(arguments))
    if arguments[0] == "install":
        return 0
    if arguments[0] == "test":
        # Three processes fill two cores, as tests wait on disks and servers. More threads in each would only queue.
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        command = [str(PYTHON), "-m", "pytest", "-n", "3", "--dist", "worksteal", *arguments[1:]]
        return exit_status(subprocess.Popen(command, cwd=ROOT, env=one_thread | dict(os.environ)))
    return exit_status(subprocess.Popen([str(PYTHON), "-m", "tunnelef.pipelines", *arguments]))


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
