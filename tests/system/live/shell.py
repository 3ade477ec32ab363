import warnings

from tests.support import weircast
from weircast.commands.shell import shell_python
from weircast.errors import UnavailableError

TYPED = """\
print("replicas:", sum(len(group.replicas) for group in MulticastGroupEntry().read()) > 0)
MulticastGroupEntry(60000).add(1).insert()
"""


def check_the_shell_reads_beside_the_controller(switch):
    try:
        shell_python()
    except UnavailableError as missing:
        warnings.warn(f"`weircast shell` was not tested: {missing}", stacklevel=2)
        return
    done = weircast("shell", switch, input=TYPED, timeout=60)
    assert "replicas: True" in done.stdout, done.stdout + done.stderr
    assert "Not primary" in done.stdout, done.stdout + done.stderr
