"""`python lockless.py ERRNO COMMAND...` runs a command on a file system without locks.

A seccomp filter answers flock and fcntl's locks with that error, also where HDF5 or MPI asks.
With 0 every lock is granted and none holds, as between two nodes of GPFS. Hard links fail too.
"""

import ctypes
import errno
import fcntl
import os
import platform
import struct
import sys

#: The system calls flock, fcntl, link and linkat.
CALLS = {"x86_64": (73, 72, 86, 265), "aarch64": (32, 25, 37, 37)}
LOAD, JUMP_IF_EQUAL, RETURN, ALLOW, FAIL = 0x20, 0x15, 0x06, 0x7FFF0000, 0x50000
CALL_NUMBER, SECOND_ARGUMENT = 0, 24
NO_NEW_PRIVILEGES, SET_SECCOMP, FILTER = 38, 22, 2


def answer(value, error):
    return [(JUMP_IF_EQUAL, 0, 1, value), (RETURN, 0, 0, FAIL | error)]


def refuse_locks(error):
    flock, control, *links = CALLS[platform.machine()]
    program = [(LOAD, 0, 0, CALL_NUMBER), *answer(flock, error)]
    for call in links:
        program += answer(call, errno.EOPNOTSUPP)
    program += [(JUMP_IF_EQUAL, 1, 0, control), (RETURN, 0, 0, ALLOW)]
    program += [(LOAD, 0, 0, SECOND_ARGUMENT)]
    for request in (fcntl.F_SETLK, fcntl.F_SETLKW, fcntl.F_OFD_SETLK, fcntl.F_OFD_SETLKW):
        program += answer(request, error)
    program += [(RETURN, 0, 0, ALLOW)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in program))
    header, prctl = struct.pack("HP", len(program), ctypes.addressof(code)), ctypes.CDLL(None).prctl
    assert prctl(NO_NEW_PRIVILEGES, *map(ctypes.c_ulong, (1, 0, 0, 0))) == 0
    assert prctl(SET_SECCOMP, ctypes.c_ulong(FILTER), header) == 0


if __name__ == "__main__":
    refuse_locks(int(sys.argv[1]))
    os.execv(sys.argv[2], sys.argv[2:])
