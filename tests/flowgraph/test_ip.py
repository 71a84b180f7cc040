"""The commands of docs/ip.md carry ping and iperf3 over the example's link."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT
from links import compile_flowgraphs

# The script has its own network, mounts and processes, which all end with it.
APART = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
PRELUDE = """
sudo() { "$@"; }
mount -t tmpfs none /run  # where ip keeps the namespaces' names
"""
UNPRIVILEGED = "setpriv --bounding-set=-all --inh-caps=-all"
PROBE = f"""
ip tuntap add probe mode tun
ip netns add probe
ip link add wire type veth peer name wire netns probe
ip netns exec probe sysctl net.ipv4.conf.wire.rp_filter=2
{UNPRIVILEGED} true
"""
PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"


def run_apart(script, cwd):
    return subprocess.run(
        [*APART, "bash", "-ec", PRELUDE + script],
        cwd=cwd,
        env=os.environ | {"PATH": PATH, "LC_ALL": "C"},
        capture_output=True,
        text=True,
        timeout=150,
    )


def skip_unless_allowed(folder):
    for program in "ip", "ping", "iperf3", "sysctl", "unshare", "setpriv":
        if not shutil.which(program, path=PATH):
            pytest.skip(f"{program} is not installed")
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        pytest.skip("/dev/net/tun is missing or closed to this user")
    if (probe := run_apart(PROBE, folder)).returncode:
        pytest.skip(f"may not make network namespaces with interfaces: {probe.stderr.strip()}")


def test_ping_and_iperf3_cross_the_link_as_the_page_says(tmp_path_factory, tmp_path):
    skip_unless_allowed(tmp_path)
    program = compile_flowgraphs(tmp_path_factory, [ROOT / "examples/10_ip_link.grc"])
    page = (ROOT / "docs/ip.md").read_text()
    make, start, separate, route, use, clean = re.findall(r"```bash\n(.*?)```", page, re.DOTALL)
    assert "python ip_link.py" in start
    script = f"""
{make}
{UNPRIVILEGED} {shlex.join([sys.executable, str(program / "ip_link.py")])} >&2 &
link=$!
until [ "$(grep -s '^iff:' /proc/$link/fdinfo/* | wc -l)" = 2 ]; do kill -0 $link; sleep 0.1; done
{separate}
for end in sender receiver; do  # as some distributions have it
    ip netns exec $end sysctl net.ipv4.conf.all.rp_filter=1
done
{route}
ip netns exec sender ping -c 1 -w 60 -M do -s 1472 10.9.0.2  # a whole MTU, once the link is up
{use}
ip -n receiver -json -statistics link show pl-rx >link.json
kill $link
wait $link
{clean}
ip netns list >left
ip -brief link show type tun >>left
"""
    result = run_apart(script, tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    size, unit = re.search(r"([\d.]+) (\w?)Bytes .* receiver", result.stdout).groups()
    delivered = float(size) * 1024 ** ["", "K", "M"].index(unit)
    crossed = json.loads((tmp_path / "link.json").read_text())[0]["stats64"]
    assert 0 < delivered < crossed["rx"]["bytes"]  # so it did not take the wire
    assert (tmp_path / "left").read_text() == ""
