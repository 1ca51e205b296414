"""Lets pytest's workers share the compiling: one that needs a kernel in the making waits for it."""

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from testbed.core.kernel_cache import KernelCache


def take_turns(folder):
    """The locks are taken from caller to callee, so two workers cannot wait for each other."""
    import fcntl

    folder.mkdir(exist_ok=True)
    load_or_compile, held = Dispatcher.compile, set()

    def in_turn(dispatcher, signature):
        name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"
        with global_compiler_lock:
            if name in held or not isinstance(dispatcher._cache, KernelCache):
                return load_or_compile(dispatcher, signature)
            with (folder / name).open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                held.add(name)
                try:
                    return load_or_compile(dispatcher, signature)
                finally:
                    held.remove(name)

    Dispatcher.compile = in_turn
