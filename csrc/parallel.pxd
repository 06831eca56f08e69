"""Runs a kernel's items on the threads of a team (see solver/team.pyx).

Items are claimed as threads become free, so no result may depend on which thread ran an item. The thread's number
only selects scratch space.
"""

from common cimport index
from cpython.pythread cimport PyThread_release_lock, PyThread_type_lock


cdef extern from "team.h" nogil:
    index shared_add(index* place, index value)
    index shared_swap(index* place, index value)
    index shared_read(index* place)
    void give_way()

ctypedef void (*Task)(void* context, index item, index thread) noexcept nogil

cdef struct Sleeper:
    PyThread_type_lock alarm
    index asleep

cdef struct Crew:
    index threads
    Sleeper* sleepers
    index dismissed
    index unclaimed  # negative once all are claimed
    index unfinished
    index count
    Task task
    void* context


cdef inline Crew* crew_of(object team):
    return <Crew*> <size_t> team.address


cdef inline void work(Crew* crew, index thread) noexcept nogil:
    cdef index left = shared_add(&crew.unclaimed, -1)
    while left > 0:
        crew.task(crew.context, crew.count - left, thread)
        shared_add(&crew.unfinished, -1)
        left = shared_add(&crew.unclaimed, -1)


cdef inline void wake(Crew* crew) noexcept nogil:
    cdef index thread
    for thread in range(1, crew.threads):
        if shared_swap(&crew.sleepers[thread].asleep, 0):
            PyThread_release_lock(crew.sleepers[thread].alarm)


cdef inline void run(Crew* crew, Task task, void* context, index count) noexcept nogil:
    """The caller is thread 0, and returns when all items are done."""
    cdef index item
    if crew.threads == 1 or count < 2:
        for item in range(count):
            task(context, item, 0)
        return
    crew.task, crew.context, crew.count = task, context, count
    shared_swap(&crew.unfinished, count)
    shared_swap(&crew.unclaimed, count)
    wake(crew)
    work(crew, 0)
    while shared_read(&crew.unfinished):
        give_way()
