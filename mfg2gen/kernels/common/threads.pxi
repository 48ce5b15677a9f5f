# Fork and join on Python's portable native threads. None outlives a call, so a later fork() is safe.

cdef extern from "pythread.h" nogil:
    ctypedef void* PyThread_type_lock
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock lock)
    int PyThread_acquire_lock(PyThread_type_lock lock, int wait)
    void PyThread_release_lock(PyThread_type_lock lock)
    unsigned long PyThread_start_new_thread(void (*function)(void*) noexcept nogil, void* argument)

cdef extern from "Python.h" nogil:
    void* PyEval_SaveThread()
    void PyEval_RestoreThread(void* thread)

cdef extern from "platform.h" nogil:
    Index mfg_load(const Index* place)
    void mfg_store(Index* place, Index value)
    Index mfg_claim(Index* counter)
    void mfg_pause(Index tries)

cdef enum:
    MAX_THREADS = 64

ctypedef void (*Task)(void* context, Index item) noexcept nogil

cdef struct Share:
    Task task
    void* context
    Index first, count, stride
    size_t mode
    PyThread_type_lock running


cdef inline void lock_again(void* thread) noexcept nogil:
    """Take Python's lock again, if it was let go.

    Short work keeps Python's lock, since passing it on and back takes longer.
    """
    if thread != NULL:
        PyEval_RestoreThread(thread)


cdef void work_through(void* argument) noexcept nogil:
    cdef Share* share = <Share*>argument
    cdef Index item = share.first
    mfg_set_mode(share.mode)
    while item < share.count:
        share.task(share.context, item)
        item += share.stride
    if share.running != NULL:
        PyThread_release_lock(share.running)


cdef void in_parallel(Task task, void* context, Index count, Index threads) noexcept nogil:
    """Run task(context, 0) to task(context, count − 1). A thread that cannot be started has its share done here."""
    cdef Share[MAX_THREADS] shares
    cdef Index j
    threads = max(1, min(threads, count, <Index>MAX_THREADS))
    for j in range(threads - 1, -1, -1):
        shares[j] = Share(task, context, j, count, threads, mfg_mode(), NULL)
        if j > 0:
            shares[j].running = PyThread_allocate_lock()
        if shares[j].running != NULL:
            PyThread_acquire_lock(shares[j].running, True)
        if shares[j].running == NULL or PyThread_start_new_thread(work_through, &shares[j]) == <unsigned long>-1:
            work_through(&shares[j])
    for j in range(1, threads):
        if shares[j].running != NULL:
            PyThread_acquire_lock(shares[j].running, True)
            PyThread_free_lock(shares[j].running)
