"""A real sshd and a real single-node Slurm, on loopback, from private config files."""

import ipaddress
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from waiting import wait_for


def program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    if path is None:
        pytest.skip(f"needs {name}; .ci/run shows what to install")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(command, log, **options):
    with log.open("ab") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            **options,
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@dataclass
class Sshd:
    folder: Path
    port: int

    @property
    def config(self):
        return str(self.folder / "ssh_config")

    def config_into_namespace(self, pid, folder):
        """An SSH config whose host `login` is an sshd in the network namespace of `pid`."""
        server = (
            f"{program('nsenter')} -t {pid} -n {program('sshd')} -i -f {self.folder}/sshd_config"
        )
        path = folder / "ssh_config"
        path.write_text(f"Host login\n  ProxyCommand {server}\nHost *\nInclude {self.config}\n")
        return str(path)


@contextmanager
def sshd_server(folder):
    """Its SSH config has the hosts alpha, beta, inner, agent, stranger, barred and unforwarding.

    `inner` is reached by a jump host, and over IPv6 on a machine that has it.
    """
    inner = "::1" if has_ipv6() else "127.0.0.1"
    sshd, port = program("sshd"), free_port()
    program("ssh")
    for name in ("host", "user", "other"):
        keygen = [program("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", folder / name]
        subprocess.run(keygen, check=True)
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    (folder / "sshd_config").write_text(f"""\
Port {port}
ListenAddress 127.0.0.1
ListenAddress 127.0.0.2
ListenAddress ::1
HostKey {folder}/host
AuthorizedKeysFile {folder}/user.pub
PidFile none
UsePAM no
StrictModes no
PasswordAuthentication no
KbdInteractiveAuthentication no
KexAlgorithms curve25519-sha256
AcceptEnv GRIDWARD_TEST XDG_STATE_HOME
Match LocalAddress 127.0.0.2
  AllowTcpForwarding no
""")
    (folder / "known_hosts").write_text("known " + (folder / "host.pub").read_text())
    (folder / "ssh_config").write_text(f"""\
Host inner
  ProxyJump alpha
  HostName {inner}
Host unforwarding
  HostName 127.0.0.2
Host stranger
  HostKeyAlias unknown
Host barred
  IdentityFile {folder}/other
Host agent
  IdentityFile {folder}/other
  IdentityAgent {folder}/agent.socket
Host * !barred !agent
  IdentityFile {folder}/user
Host *
  HostName 127.0.0.1
  Port {port}
  HostKeyAlias known
  IdentityAgent none
  UserKnownHostsFile {folder}/known_hosts
  GlobalKnownHostsFile /dev/null
  SendEnv GRIDWARD_TEST XDG_STATE_HOME
""")
    with running([sshd, "-D", "-e", "-f", folder / "sshd_config"], folder / "sshd.log"):
        wait_for(lambda: listening(port))
        yield Sshd(folder, port)


@dataclass
class Slurm:
    config: str

    def run(self, *command):
        environment = {"PATH": os.environ["PATH"], "SLURM_CONF": self.config}
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    def jobs(self):
        return self.run("squeue", "-ah", "-o%i").split()


@contextmanager
def slurm_server():
    """Of its partitions, `main` has four CPUs, `urgent` preempts it, and the rest start nothing."""
    munged, slurmctld, slurmd = map(program, ("munged", "slurmctld", "slurmd"))
    program("sbatch")
    if os.geteuid() != 0:
        pytest.skip("needs root, to run slurmd")
    if not ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback:
        pytest.skip("needs a host name that resolves to loopback, since Slurm listens on it")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridward-slurm-")))
        folder.chmod(0o755)  # munged insists.
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        slurm = Slurm(str(_write_slurm_config(folder)))
        environment = os.environ | {"SLURM_CONF": slurm.config}
        files = [
            f"--{name}={folder}/munge.{name.removesuffix('-file')}"
            for name in ("socket", "key-file", "pid-file", "seed-file")
        ]
        stack.enter_context(running([munged, "--foreground", *files], folder / "munged.log"))
        wait_for((folder / "munge.socket").exists)
        for daemon in (slurmctld, slurmd):
            log = folder / f"{Path(daemon).name}.log"
            stack.enter_context(running([daemon, "-D"], log, env=environment))
        wait_for(lambda: slurm.run("sinfo", "-h", "-pmain", "-o%T").strip() == "idle")
        yield slurm


def _write_slurm_config(folder):
    host = socket.gethostname().partition(".")[0]
    address = socket.gethostbyname(socket.gethostname())
    (folder / "slurm.conf").write_text(f"""\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={free_port()}
SlurmdPort={free_port()}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
NodeName={host} NodeAddr={address} CPUs=4 RealMemory=16000
PartitionName=main Nodes={host} Default=YES State=UP
PartitionName=closed Nodes={host} State=DOWN
PartitionName=hidden Nodes={host} State=DOWN Hidden=YES
PartitionName=urgent Nodes={host} PriorityTier=2
""")
    return folder / "slurm.conf"
