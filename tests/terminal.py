"""A command in a terminal of its own, where Ctrl-C reaches all its processes as it does for a user."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from threading import Thread


class Terminal:
    def __init__(self, process):
        self._process = process
        self._lines = []
        self._reader = Thread(target=self._lines.extend, args=[process.stdout], daemon=True)
        self._reader.start()

    def wait_for(self, text):
        while not any(text in line for line in self._lines):
            assert self._reader.is_alive(), self._lines
            time.sleep(0.01)

    def press_ctrl_c(self):
        """The command's exit status and its output, which ends when every process that it started has."""
        self._process.stdin.close()
        self._reader.join(120)
        assert not self._reader.is_alive(), self._lines
        return self._process.wait(), "".join(self._lines)


@contextmanager
def in_a_terminal(command):
    apart = {"creationflags": subprocess.CREATE_NO_WINDOW} if os.name == "nt" else {"start_new_session": True}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    arguments = [sys.executable, __file__, *map(str, command)]
    process = subprocess.Popen(arguments, encoding="utf-8", errors="replace", **pipes, **apart)
    try:
        yield Terminal(process)
    finally:
        process.stdin.close()
        process.wait()


if __name__ == "__main__":
    # The terminal itself. It presses Ctrl-C when its input ends. The tests may have been started to ignore that.
    if os.name == "nt":
        import ctypes

        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    signal.signal(signal.SIGINT, lambda *_: None)
    child = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, stdout=sys.stdout, stderr=sys.stdout)
    sys.stdin.read()
    os.kill(0, signal.CTRL_C_EVENT if os.name == "nt" else signal.SIGINT)
    sys.exit(child.wait())
