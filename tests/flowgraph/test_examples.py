"""Every example compiles, and those that need no radio run. test_rehearsals.py runs the others."""

import ast
import contextlib
import os
import re
import runpy
import signal
import socket
import subprocess
import sys

import pytest
from helpers import DATA, ROOT, wait_until
from links import compile_flowgraphs

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    sources = [*EXAMPLES.glob("*.grc"), ROOT / "docs/tutorial.grc", *DATA.rglob("*.grc")]
    return compile_flowgraphs(tmp_path_factory, sources)


@pytest.fixture(scope="module")
def screen():
    with subprocess.Popen(
        ["Xvfb", "-displayfd", "1", "-nolisten", "tcp"], stdout=subprocess.PIPE, text=True
    ) as server:
        yield {"DISPLAY": f":{server.stdout.readline().strip()}"}
        server.terminate()


def python(*arguments, cwd=None, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
        timeout=120,
    )


def last_figure(name, text):
    return float(re.findall(rf"{name}(?:=|: )(\S+)", text)[-1])


@pytest.mark.parametrize("name", ["paper_loop", "trace_learning", "every_block"])
def test_flowgraphs_without_a_display(compiled, name):
    result = python(f"{name}.py", cwd=compiled)
    assert result.returncode == 0, result.stderr
    assert last_figure("beam_gap_db", result.stdout) < 1
    assert name != "trace_learning" or (compiled / "learned_model.npz").exists()


@pytest.mark.parametrize(("samples", "count"), [("*_v1.grc", 13), ("*_v2.grc", 20)])
def test_the_stored_flowgraphs_have_every_block_id_of_their_release(samples, count):
    stored = "".join(path.read_text() for path in DATA.glob(samples))
    assert len(set(re.findall(r"id: (pilotloop_\w+)", stored))) == count


ALWAYS_DRAWN = "Predicted", "Data beam", "Pilots", "Locked", "Lost or late", "Late", "Age"
QT_PROGRAM = f"""
import sys, time
from PyQt5 import Qt
sys.path.append({str(ROOT / "tests")!r})
import windows
application = Qt.QApplication([])
def legend(awaited, count=1):
    while True:
        windows.play(0.1)
        entries = [label for label, _ in windows.legend_of(graph)]
        if entries.count(awaited) == count:
            return entries
"""


def test_the_dashboard_runs_and_obeys_its_controls(compiled, screen):
    program = (
        QT_PROGRAM
        + """
import dashboard
graph = dashboard.dashboard()
def play_until(blocks):
    while graph.link_monitor.blocks < blocks:
        application.processEvents()
        time.sleep(0.02)
    return graph.link_monitor.summary()["perfect_snr_db"]
graph.start()
graph.show()
before = play_until(400)
graph.set_design("mse"), graph.set_speed(8), graph.set_snr(30)
print("rise:", play_until(900) - before)
print("legend:", sorted(legend("True channel")))
graph.stop()
graph.wait()
"""
    )
    result = python("-c", program, cwd=compiled, **screen, XDG_CONFIG_HOME=str(compiled))
    assert (result.returncode, "failed" in result.stderr) == (0, False), result.stderr
    assert last_figure("rise", result.stdout) > 10
    assert f"legend: {sorted([*ALWAYS_DRAWN, 'Perfect', 'Beam', 'True channel'])}" in result.stdout


def legend_of(example, awaited, count, compiled, screen):
    """Runs the example until its plots have so many lines of that name."""
    program = f"""{QT_PROGRAM}
import {example}
graph = {example}.{example}()
graph.start()
graph.show()
print(sorted(legend({awaited!r}, {count})))
graph.stop()
graph.wait()
"""
    result = python("-c", program, cwd=compiled, **screen, XDG_CONFIG_HOME=str(compiled))
    assert (result.returncode, "failed" in result.stderr) == (0, False), result.stderr
    return ast.literal_eval(re.findall(r"^\['.*", result.stdout, re.MULTILINE)[0])


def test_the_wideband_example_draws_the_gain_across_the_band(compiled, screen):
    assert legend_of("wideband", "One antenna", 1, compiled, screen).count("Beam") == 2


def test_the_users_example_draws_each_users_rate_beam_and_data(compiled, screen):
    legend = legend_of("users", "These beams", 1, compiled, screen)
    assert [legend.count(f"User {user}") for user in range(4)] == [3] * 4


def test_the_trials_dashboard_and_log_need_no_true_channel(compiled, screen):
    legend = legend_of("design_trial", "Measured", 3, compiled, screen)
    assert legend == sorted([*ALWAYS_DRAWN, *["Measured"] * 3])
    assert "array_gain_db" in (compiled / "link.csv").read_text()


def test_a_logger_that_loses_its_file_closes_the_window(compiled, screen, tmp_path):
    program = """
import os, sys, threading, time
sys.path.append(sys.argv.pop())
import design_trial
def remove():
    while not (os.path.exists("link.csv") and os.path.getsize("link.csv")):
        time.sleep(0.01)
    os.remove("link.csv")
threading.Thread(target=remove).start()
design_trial.main()
"""
    result = python("-c", program, compiled, cwd=tmp_path, **screen, XDG_CONFIG_HOME=str(compiled))
    assert re.search("figures_logger failed.*link.csv", result.stderr)
    assert result.returncode == 0


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


@pytest.mark.slow
def test_two_processes_link_up_again_whichever_dies(compiled, screen):
    blocks_a_second = 100  # few enough for a slow and busy computer
    feedback_address = free_address().replace("tcp:", "udp:")
    options = ["--samples-address", free_address(), "--feedback-address", feedback_address]
    options += ["--key", "env:LINK_KEY", "--rate", str(250 * blocks_a_second)]
    log = compiled / "transmitter.log"

    @contextlib.contextmanager
    def started(end):
        arguments = [sys.executable, f"two_process_{end}.py", *options]
        environment = os.environ | screen | {"XDG_CONFIG_HOME": str(compiled), "LINK_KEY": "k" * 32}
        with (
            (compiled / f"{end}.log").open("w") as out,
            subprocess.Popen(arguments, cwd=compiled, env=environment, stdout=out) as process,
        ):
            try:
                yield process
            finally:
                process.send_signal(signal.SIGKILL)

    def wait_for(link_is_up):
        def share_lost():
            lost = [0, *map(int, re.findall(r"lost_feedback=(\d+) ", log.read_text()))]
            return (lost[-1] - lost[-2]) / blocks_a_second if len(lost) > seen + 1 else 0.5

        seen = log.read_text().count("\n")
        wait_until(lambda: share_lost() < 0.2 if link_is_up else share_lost() > 0.95, 60)

    with contextlib.ExitStack() as later:
        with started("transmitter"):
            wait_for(link_is_up=False)
            with started("receiver"):
                wait_for(link_is_up=True)
            wait_for(link_is_up=False)
            later.enter_context(started("receiver"))
            wait_for(link_is_up=True)
        with started("transmitter"):
            wait_for(link_is_up=True)
            wait_until(lambda: last_figure("beam_gap_db", log.read_text()) < 1.5)


def test_a_datagram_crosses_the_link_and_returns(compiled):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    arguments = [sys.executable, "udp_packets.py", f"--port={address[1]}"]
    with (
        socket.socket(type=socket.SOCK_DGRAM) as client,
        subprocess.Popen(arguments, cwd=compiled) as process,
    ):
        client.bind(("127.0.0.1", 0))
        client.settimeout(0.2)

        def is_echoed():
            client.sendto(b"hello", address)
            with contextlib.suppress(TimeoutError):
                return client.recv(100) == b"hello"

        try:
            wait_until(is_echoed, 60)
        finally:
            process.kill()


def test_the_headless_script(capfd):
    runpy.run_path(str(EXAMPLES / "headless.py"), run_name="__main__")
    assert last_figure("beam_gap_db", capfd.readouterr().out) < 1


def send_file(folder, *options):
    return python(EXAMPLES / "send_file.py", "in", "out", *options, cwd=folder)


@pytest.mark.parametrize(("size", "snr_db"), [(300_001, 20), (30_000, 0), (0, 20)])
def test_a_file_arrives_whole(rng, tmp_path, size, snr_db):
    (tmp_path / "in").write_bytes(contents := rng.bytes(size))
    (tmp_path / "out").write_text("older")
    (tmp_path / "out").chmod(0o600)
    result = send_file(tmp_path, f"--snr-db={snr_db}")
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "out").read_bytes() == contents
    assert (tmp_path / "out").stat().st_mode & 0o777 == 0o600
    assert sorted(os.listdir(tmp_path)) == ["in", "out"]
    seconds, goodput = map(float, re.search(r"in (\S+) s .* (\d+) kbit/s", result.stdout).groups())
    assert goodput * seconds == pytest.approx(8e-3 * size, rel=0.02)
    assert goodput < 6 * 1250  # the fastest scheme's bits in every sample


@pytest.mark.parametrize("has_source", [True, False])
def test_a_file_that_is_not_delivered_destroys_nothing(rng, tmp_path, has_source):
    if has_source:
        (tmp_path / "in").write_bytes(rng.bytes(10_000))
    (tmp_path / "out").write_text("older")
    result = send_file(tmp_path, "--snr-db=-30")
    assert (result.returncode, "Not delivered" in result.stderr) == (1, True), result.stderr
    assert (tmp_path / "out").read_text() == "older"
