"""A Ray cluster of a head and two workers that share nothing but an S3 server.

Each node is its own `ray start` with its own network, processes, temporary folder and shared
memory. None can see the checkout's code or the tests' files, and none has AWS settings.
"""

import json
import os
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
import yaml

from support.commands import REPOSITORY, execute
from support.gate import Gate
from support.servers import BIN, running, wait_until

_BRIDGE, _NETWORK = "somnoray0", "10.77.0"
_HEAD = f"{_NETWORK}.10"
_UNSHARE = ["unshare", "--net", "--mount", "--uts", "--pid", "--kill-child", "--mount-proc"]
_BOOT = """
until ip link show eth0 >/dev/null 2>&1; do sleep 0.1; done
ip link set lo up && ip address add "$ADDRESS/24" dev eth0 && ip link set eth0 up || exit
for own in "$TMPDIR" /dev/shm "$CODE" "$FILES"; do mount -t tmpfs none "$own" || exit; done
echo '{}' > "$HOME/ray_bootstrap_config.yaml"
cd "$HOME" && exec "$@"
"""


class Cluster:
    def __init__(self, stack, folder, gate):
        self._stack, self._folder, self.gate = stack, folder, gate
        self._private = stack.enter_context(tempfile.TemporaryDirectory(prefix="n"))
        self._started, self._jobs, self.workers = 0, 0, {}
        head = ["--head", "--num-cpus=0", f"--dashboard-host={_HEAD}", "--disable-usage-stats"]
        _, self.head = self._start(*head)
        self.add_worker()
        self.add_worker()

    def add_worker(self):
        address, node = self._start(f"--address={_HEAD}:6379", "--num-cpus=3")
        self.workers[address] = node

    def kill(self, address):
        """As when a machine is taken away: its packets stop, and it closes no connection."""
        execute("ip", "link", "delete", f"node{address.rpartition('.')[2]}")
        self.workers.pop(address).kill()

    def hold_checkpoint(self, passes):
        """Stalls its upload halfway, and so the training. `gate.holding` says when."""
        self.gate.holding.clear()
        self.gate.hold_upload(f"pass-{passes:06d}.safetensors")

    def processes(self):
        nodes = [self.head, *self.workers.values()]
        return [x for node in nodes for x in psutil.Process(node.pid).children(recursive=True)]

    def can_see(self, file):
        nodes = [self.head, *self.workers.values()]
        return any(Path(f"/proc/{node.pid}/root{file}").exists() for node in nodes)

    def logs(self):
        """Ray's own, on every node."""
        for node in [self.head, *self.workers.values()]:
            yield from Path(f"/proc/{node.pid}/root{self._private}").glob(
                "ray/session_2*/logs/**/*.*"
            )

    @contextmanager
    def job(self, spec, source, place):
        """`somnoray submit`, with the store and the runs below `place`."""
        self._jobs += 1
        (file := self._folder / f"job-{self._jobs}.yaml").write_text(yaml.safe_dump(spec))
        with self.submitted(BIN / "somnoray", file, source, place) as job:
            yield job

    def run_python(self, script):
        """Runs the text on the head, with this checkout's package. Returns what it printed."""
        (folder := self._folder / "script").mkdir(exist_ok=True)
        (folder / "script.py").write_text(script)
        package = json.dumps({"py_modules": [str(REPOSITORY / "platform/somnoray")]})
        options = [f"--address=http://{_HEAD}:8265", f"--working-dir={folder}"]
        options.append(f"--runtime-env-json={package}")
        return execute(BIN / "ray", "job", "submit", *options, "--", "python", "script.py").stdout

    @contextmanager
    def submitted(self, program, file, source, place):
        command = [program, "submit", file, f"--address=http://{_HEAD}:8265", "--json"]
        command += [f"--source={source}", f"--store={place}/store", f"--runs={place}/runs"]
        log = file.with_suffix(".log")
        with running(command, log, os.environ | {"AWS_ENDPOINT_URL": self.gate.endpoint}) as client:
            yield Job(client, log)

    def _start(self, *options):
        number, self._started = 10 + self._started, self._started + 1
        address, log = f"{_NETWORK}.{number}", self._folder / f"node-{number}.log"
        kept = ("PATH", "RAY_AUTH_", "RAY_USAGE_", "AWS_EC2_METADATA_DISABLED", "OPENBLAS_")
        environment = {name: value for name, value in os.environ.items() if name.startswith(kept)}
        environment |= {"ADDRESS": address, "HOME": self._private, "TMPDIR": self._private}
        environment |= {"CODE": REPOSITORY / "platform", "FILES": self._folder.parent}
        # The nodes declare more CPUs than there may be, so PyTorch's idle threads must not spin.
        environment["OMP_WAIT_POLICY"] = "PASSIVE"
        # Ray would take a minute to give a silent node up.
        environment |= {"RAY_health_check_timeout_ms": "3000", "RAY_health_check_period_ms": "1000"}
        command = [*_UNSHARE, "sh", "-c", _BOOT, "node", BIN / "ray", "start", "--block", *options]
        command += [f"--node-ip-address={address}", f"--object-store-memory={2**29}"]
        node = self._stack.enter_context(running(command, log, environment))
        self._stack.callback(node.kill)
        own = os.readlink("/proc/self/ns/net")
        wait_until(lambda: os.readlink(f"/proc/{node.pid}/ns/net") != own, "a namespace")
        link = [f"node{number}", "up", "master", _BRIDGE, "type", "veth"]
        execute("ip", "link", "add", *link, "peer", "name", "eth0", "netns", node.pid)
        self._stack.callback(_unplug, link[0])
        wait_until(lambda: "--block" in log.read_text() or node.poll() is not None, "a node")
        assert node.poll() is None, log.read_text()
        return address, node


def _unplug(link):
    """A link can outlive its node, and later tests would then have more than loopback."""
    if link in psutil.net_if_stats():
        execute("ip", "link", "delete", link)


class Job:
    def __init__(self, client, log):
        self._client, self._log = client, log

    @property
    def log(self):
        return self._log.read_text()

    @property
    def is_running(self):
        return self._client.poll() is None

    def wait_for(self, condition, what):
        wait_until(lambda: condition() or not self.is_running, what, 600)
        assert condition(), self.log

    def wait_to_say(self, text):
        self.wait_for(lambda: text in self.log, repr(text))

    def status(self, seconds=1500):
        return self._client.wait(seconds)

    def result(self, seconds=1500):
        assert self.status(seconds) == 0, self.log
        return json.loads(self.log.splitlines()[-1])


@contextmanager
def three_nodes(folder, s3_endpoint):
    """It makes network links, so it runs only as root in a network namespace of its own."""
    if os.geteuid() or any(one.isup for name, one in psutil.net_if_stats().items() if name != "lo"):
        pytest.skip("The test cluster needs root, and loopback as the only network")
    with ExitStack() as stack:
        execute(
            "ip", "link", "add", _BRIDGE, "address", "02:00:00:00:00:01", "up", "type", "bridge"
        )
        stack.callback(execute, "ip", "link", "delete", _BRIDGE)
        execute("ip", "address", "add", f"{_NETWORK}.1/24", "dev", _BRIDGE)
        gate = Gate(s3_endpoint, f"{_NETWORK}.1")
        stack.callback(gate.close)
        yield Cluster(stack, folder, gate)
