"""However a command is cut short, it shows no traceback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from pybayesrr._cli import main
from pybayesrr._cli.commands import fit

EXAMPLES = Path(__file__).parents[2] / "examples"
FIT = ["fit", str(EXAMPLES / "simulated_scan.csv"), "--config", str(EXAMPLES / "lab.toml")]
START = "import sys; from pybayesrr._cli import main\n"
# Ctrl-C in the middle of NumPy's import, which reports it as a failure of its own.
CTRL_C = """
import signal
def hook(event, details):
    if event == "import" and details[0] == "numpy":
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError from None
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(hook)
sys.exit(main())
"""


def python(code, *words, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([sys.executable, "-c", START + code, *words], text=True, **streams)


def test_ctrl_c_during_start_up():
    done = python(CTRL_C, *FIT)
    assert (done.returncode, done.stderr) == (130, "")


@pytest.mark.parametrize(
    ("stream", "words", "status"), [("stdout", ["--version"], 141), ("stderr", ["fit"], 2)]
)
def test_a_closed_pipe(stream, words, status):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = python("sys.exit(main())", *words, **{stream: pipe})
    assert (done.returncode, done.stderr or done.stdout or "") == (status, "")


def test_running_out_of_memory(monkeypatch, capsys):
    monkeypatch.setattr(fit, "main", lambda _: bytearray(2**62))
    assert main(FIT) == 2
    assert capsys.readouterr().err == "pybayesrr: there is not enough memory for this\n"


def test_a_command_imports_no_other():
    loaded = python("main(); print(*sys.modules)", *FIT).stdout.split()
    assert "pybayesrr._cli.commands.fit" in loaded
    assert not {
        "pybayesrr._cli.commands.batch",
        "pybayesrr._cli.commands.run",
        "pybayesrr._cli.commands.plan",
    } & {*loaded}
