"""Starts a job: in the run's job server if there is one, or else in a process of its own.

It imports next to nothing, since it is all that a job pays for starting. See ldpo/_workflow/worker.py.
"""

import json
import os
import socket
import sys

server, *arguments = sys.argv[1:]
try:
    if not server:
        raise FileNotFoundError
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(f"{server}/{'figures' if 'figure.py' in arguments else 'numbers'}")
except OSError:
    os.execv(sys.executable, [sys.executable, "-P", "-m", "ldpo._workflow.worker", *arguments])
try:
    socket.send_fds(connection, [json.dumps([os.getcwd(), *arguments]).encode()], [1, 2])
    sys.exit(connection.recv(1)[0])
except (OSError, IndexError):
    sys.exit("ldpo: the job's process died. It may have run out of memory.")
