"""Three hosts on a private switch, and a real Slurm that runs on them.

Each host has its own network, name, processes and shared memory. They share the file system, as
the nodes of a cluster do. The controller runs beside the tests, on the switch itself.
"""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

from tests.driver.running import await_true, descendants, kill, started

#: These addresses exist only within the network namespace of `on-loopback`.
HEAD = "10.77.0.254"
ADDRESSES = {f"node{number}": f"10.77.0.{number}" for number in (1, 2, 3)}

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost({head})
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
KillOnBadExit=1
KillWait=2
MessageTimeout=5
TCPTimeout=1
SlurmdTimeout={timeout}
ReturnToService=2
NodeName=node[1-3] CPUs=2 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def run(*words):
    words = [str(word) for word in words]
    return subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self._hosts = folder, {}

    def start(self):
        folder = self.folder
        self._log = self.enter_context((folder / "daemons.log").open("w"))
        run("ip", "link", "add", "switch", "type", "bridge")
        self.callback(run, "ip", "link", "delete", "switch")
        run("ip", "address", "add", f"{HEAD}/24", "dev", "switch")
        run("ip", "link", "set", "switch", "address", "02:00:00:00:00:fe", "up")
        names = ADDRESSES | {"localhost": "127.0.0.1", "head": HEAD}
        (folder / "hosts").write_text("".join(f"{at} {name}\n" for name, at in names.items()))
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        for name in ("hosts", "nsswitch.conf"):
            run("mount", "--bind", folder / name, f"/etc/{name}")
            self.callback(run, "umount", f"/etc/{name}")

        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={folder}/munge.{end}" for option, end in files.items()]
        self._daemon("munged", "--foreground", *options)
        await_true((folder / "munge.socket").exists, 30)
        self._configure(300)
        self._daemon("slurmctld", "-D")

    def reset(self):
        """Bring up every host, with nothing running on it."""
        for name in ADDRESSES.keys() - self._hosts.keys():
            self._boot(name)
        run("scancel", "--partition=all")
        await_true(lambda: run("sinfo", "-h", "-o", "%T %D") == "idle 3", 120, 0.5)

    def notice_failures_after(self, seconds):
        self._configure(seconds)
        run("scontrol", "reconfigure")

    def on(self, name, *words):
        """Return the command that runs `words` on a host, in this folder."""
        spaces = ["--net", "--uts", "--ipc", "--pid", "--mount", f"--wdns={Path.cwd()}"]
        return ["nsenter", f"--target={self._hosts[name][1]}", *spaces, *map(str, words)]

    def power_off(self, name):
        """Kill all on a host. Its cable goes first, so that no peer sees a connection close."""
        process, first = self._hosts.pop(name)
        run("ip", "link", "delete", name)
        kill([first])
        process.wait(30)

    def crash_rank(self, name):
        """Kill the rank on a host, which is the deepest process there."""
        kill(descendants(self._hosts[name][1])[-1:])

    def _configure(self, timeout):
        text = CONFIGURATION.format(folder=self.folder, head=HEAD, timeout=timeout)
        (self.folder / "slurm.conf").write_text(text)

    def _daemon(self, *words):
        process = self.enter_context(started(words, stdout=self._log, stderr=self._log))
        self.callback(lambda: (process.terminate(), process.wait(30)))

    def _boot(self, name):
        address = ADDRESSES[name]
        script = f"""
            hostname {name}
            mount -t tmpfs tmpfs /dev/shm
            until ip address add {address}/24 dev eth0 2> /dev/null; do sleep 0.05; done
            ip link set lo up
            ip link set eth0 address 02:00:00:00:00:0{name[-1]} up
            slurmd -D -b &
            wait"""
        spaces = ["--net", "--uts", "--ipc", "--pid", "--mount-proc", "--fork", "--kill-child"]
        words = ["unshare", *spaces, "bash", "-ec", script]
        process = self.enter_context(started(words, stdout=self._log, stderr=self._log))
        await_true(lambda: descendants(process.pid), 30)
        first = descendants(process.pid)[0]
        self._hosts[name] = process, first
        run("ip", "link", "add", name, "type", "veth", "peer", "name", "eth0", "netns", first)
        run("ip", "link", "set", name, "master", "switch", "up")
