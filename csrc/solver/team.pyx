"""Threads that stay inside compiled code for a whole solve, so that handing them work costs about a microsecond.

A thread without work keeps looking for a while, giving way to whatever else wants its core, and then sleeps.
"""

cimport cython
from common cimport index
from cpython.pythread cimport WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock
from libc.stdlib cimport calloc, free
from parallel cimport Crew, Sleeper, give_way, shared_read, shared_swap, wake, work

cdef index PATIENCE = 10_000  # looks before sleeping: a few milliseconds, which bridges the Python between kernels


cdef inline bint is_called(Crew* crew) noexcept nogil:
    return shared_read(&crew.unclaimed) > 0 or shared_read(&crew.dismissed)


@cython.final
cdef class Team:
    """It works without any serving thread too, as the caller then claims every item."""

    cdef Crew crew

    def __cinit__(self, unsigned int threads):
        cdef index thread
        self.crew.sleepers = <Sleeper*> calloc(threads, sizeof(Sleeper))
        if self.crew.sleepers == NULL:
            raise MemoryError()
        for thread in range(threads):
            self.crew.sleepers[thread].alarm = PyThread_allocate_lock()
            if self.crew.sleepers[thread].alarm == NULL:
                raise MemoryError()
            PyThread_acquire_lock(self.crew.sleepers[thread].alarm, WAIT_LOCK)
            self.crew.threads += 1

    def __dealloc__(self):
        cdef index thread
        for thread in range(self.crew.threads):
            PyThread_free_lock(self.crew.sleepers[thread].alarm)
        free(self.crew.sleepers)

    @property
    def address(self):
        return <size_t> &self.crew

    @property
    def threads(self):
        return self.crew.threads

    def serve(self, index thread):
        """Work as this thread, counted from 1, until the team is dismissed."""
        cdef Crew* crew = &self.crew
        cdef Sleeper* own = &crew.sleepers[thread]
        cdef index looks = 0
        with nogil:
            while not shared_read(&crew.dismissed):
                looks += 1
                if is_called(crew):
                    work(crew, thread)
                    looks = 0
                elif looks < PATIENCE:
                    give_way()
                else:
                    shared_swap(&own.asleep, 1)
                    # Whoever clears the flag first decides whether the alarm is rung.
                    if not is_called(crew) or not shared_swap(&own.asleep, 0):
                        PyThread_acquire_lock(own.alarm, WAIT_LOCK)
                    looks = 0

    def set_dismissed(self, bint dismissed):
        shared_swap(&self.crew.dismissed, dismissed)
        wake(&self.crew)
