"""Garbage collection in a process that is ours alone: the command, or one of its workers."""

import gc

# About as many objects as numpy, pandas, numba and the rest leave behind once they are loaded.
LIBRARY_OBJECTS = 300_000
NEW_OBJECTS = 100_000


def spare_the_libraries() -> None:
    """Their objects last as long as the process, and looking through them costs a tenth of a second."""

    def at_first_collection(*_: object) -> None:
        gc.callbacks.remove(at_first_collection)
        gc.freeze()
        gc.set_threshold(NEW_OBJECTS)

    gc.set_threshold(LIBRARY_OBJECTS)
    gc.callbacks.append(at_first_collection)
