"""Qt windows for the tests. Each runs in a process of its own, off the screen."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

SCREEN = 1366, 768  # a small laptop's


def in_a_window(function, folder, *arguments):
    """What a function of a test module returns when it is called under a QApplication.

    It can import the flowgraphs that are compiled in `folder`.
    """
    module = Path(function.__code__.co_filename)
    program = f"""
import json, sys
from PyQt5 import Qt
application = Qt.QApplication([])
application.setFont(Qt.QFont(application.font().family(), 10))  # as on a desktop
from {module.stem} import {function.__name__} as function
print(json.dumps(function(*json.loads(sys.argv[1]))))
"""
    paths = os.pathsep.join([str(module.parent), *sys.path])
    result = subprocess.run(
        [sys.executable, "-c", program, json.dumps(arguments, default=str)],
        cwd=folder,
        env=os.environ
        | {"PYTHONPATH": paths, "QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(folder)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (result.returncode, "failed" in result.stderr) == (0, False), result.stderr
    return json.loads(result.stdout.splitlines()[-1])


def play(seconds):
    from PyQt5 import Qt

    Qt.QTimer.singleShot(round(1000 * seconds), Qt.QApplication.quit)
    Qt.QApplication.exec_()  # only a real event loop deletes widgets


def play_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        play(0.1)


def visible(window, kind):
    from PyQt5 import Qt

    parts = window.findChildren(Qt.QWidget)
    return [each for each in parts if each.inherits(kind) and each.isVisible()]


def legend_of(window):
    """Each line that its plots list, with its colour. A stock sink's legend gives none."""
    stock = [(each.property("plainText"), None) for each in visible(window, "QwtLegendLabel")]
    headings = "".join(each.text() for each in visible(window, "QLabel"))
    return stock + re.findall(r'<a href="(.*?)".*?<span style="color: (\w+)">', headings)


def words_in(window):
    """Those of its labels, titles and legends."""
    from PyQt5 import Qt

    texts = [each.text() for each in visible(window, "QLabel")]
    texts += [each.property("plainText") for each in visible(window, "QwtTextLabel")]
    plain = (Qt.QTextDocumentFragment.fromHtml(text).toPlainText() for text in texts)
    return "\n".join(plain)
