# Following paths backwards from t = T. Each lane has a path of its own, and asks for the next when it is done. A path's
# result does not depend on its lane or its thread, or on the others.

from libc.time cimport CLOCKS_PER_SEC, clock, clock_t

cdef enum:
    MAX_STEPS = 100000
    MORE_STEPS_PER_SPAN = 200
    STEPS_BETWEEN_LOOKS = 128    # At the clock.
    STEPS_FOR_A_THREAD = 1000    # In all lanes. They take a few times as long as its start.
    STEPS_UNDER_THE_LOCK = 64
    USUAL_STEPS = 30             # Of a path, until some have been followed.

cdef struct PathTask:
    double* state              # Where it starts. The rows after it are filled.
    const double* tau
    Index rows

# Whether there is another path for a lane, whose last one is now done. Each lane of each thread has a worker of its own.
ctypedef bint (*Supply)(Job* job, PathTask* task, Index worker) noexcept nogil

cdef struct Job:
    const PathSettings* settings
    void* watch                # A list, with a function to call now and then. What that raises is appended.
    void* thread               # Once it has let go of Python's lock.
    clock_t next_look
    Index is_stopped
    Supply supply
    void* context
    Index count, claimed
    double steps_per_item
    double* kinks              # The τ at which controls met their bounds, if there is room for those.
    Index kink_room, kink_count

cdef double OUTSIDE = 0.05              # A path that is this far beyond an end cannot return.
cdef double TILTED = 1e-6               # A tangent rises or falls once it is this far from level,
cdef double FOLDED = 1e-5               # and folds once it is this far past the vertical, which some only tend to.
# A tangent is a difference quotient, and Υ may hold a quadrature. Neither is smooth to the last digit.
cdef double TANGENT_SLACK = 10, POTENTIAL_SLACK = 300
cdef double FIRST_STEP = 0.04           # Of the horizon.
cdef double BELOW_ONE = 1 - 2.0 ** -53
cdef double SECONDS_BETWEEN_CALLS = 0.05


cdef Job new_job(settings, list watch) except *:
    return Job(<PathSettings*>data(settings), <void*>watch, NULL, 0, False, NULL, NULL, 0, 0, USUAL_STEPS, NULL, 0, 0)


cdef inline void unlock(Job* job) noexcept nogil:
    if job.thread == NULL:
        job.thread = PyEval_SaveThread()


cdef void finish(Job* job) except *:
    """End a job. No Python object may be touched between a `dispatch` and this."""
    lock_again(job.thread)
    if job.is_stopped:
        raise (<list>job.watch)[1]


cdef void call_the_watch(Job* job) noexcept with gil:
    """Call the job's Python function. Python hears Ctrl-C only while it runs."""
    try:
        (<list>job.watch)[0]()
    except BaseException as stop:
        (<list>job.watch).append(stop)
        mfg_store(&job.is_stopped, True)


cdef void look_at_the_clock(Job* job) noexcept nogil:
    cdef clock_t now = clock()
    if job.next_look and now < job.next_look:
        return
    if job.next_look:
        call_the_watch(job)
    job.next_look = now + <clock_t>(SECONDS_BETWEEN_CALLS * CLOCKS_PER_SEC)


cdef inline Index claim(Job* job) noexcept nogil:
    """Return an item that no other lane has, or −1."""
    cdef Index item = mfg_claim(&job.claimed)
    return item if item < job.count else -1


cdef inline void note_passage(
    double* passage, const PathBatch* C, Index last, Index k, Index part, double level
) noexcept nogil:
    """Record the τ and ζ in this step at which a part of the tangent first passes `level`."""
    if passage[0] < INFINITY or not C.trial[part][k] * level > level * level:
        return
    cdef double s = passing(C, last, part, k, level), zeta
    if part == ALONG:  # The fold itself is at the vertical.
        s -= smaller(0.5, level / (C.trial[ALONG][k] - C.y[ALONG][k]))
    zeta = hermite(C, last, SHARE, k, s)
    if 0 <= zeta <= 1:
        passage[0], passage[1] = C.tau[k] + s * C.step[k], zeta


cdef void start_task(PathBatch* C, const PathSettings* settings, Index k, PathTask task) noexcept nogil:
    cdef double* state = task.state
    cdef Index i
    C.lanes[k] = LaneState(
        state, state, task.tau, task.tau + task.rows, settings.spans, MAX_STEPS + task.rows, 0,
        FIRST_STEP * settings.horizon, -1, 0, 0,
    )
    for i in range(HEIGHT_OF_PATH):
        C.y[i][k] = state[i]
    C.tau[k], C.y[HEIGHT_OF_PATH][k] = task.tau[0], 0
    if fields_of(settings).carries_height and settings.mode == VALUES:
        fields_of(settings).at_point(
            HAMILTONIAN, &C.y[HEIGHT_OF_PATH][k], Point(state[GAIN], state[SHARE], state[OTHER], 0, 0), settings.p
        )


cdef inline void pass_a_checkpoint(PathBatch* C, const PathSettings* settings, Index k, double* state) noexcept nogil:
    cdef Index i
    for i in range(HEIGHT_OF_PATH):
        state[i] = C.y[i][k]
    if settings.inset and state[SHARE] > 0.5:  # Only a path that has reached the end may stand on it.
        state[SHARE] = smaller(1 - state[OTHER], BELOW_ONE if state[OTHER] > 0 else INFINITY)


cdef inline void take_up_a_strategy(
    PathBatch* C, Index k, const double* here, const double* there, double time
) noexcept nogil:
    cdef Index i
    C.given.speed[k], C.y[PROGRESS][k] = 1 / time, 0
    C.given.drift[k] = (there[SHARE] - here[SHARE]) * C.given.speed[k]
    C.given.other_drift[k] = (there[OTHER] - here[OTHER]) * C.given.speed[k]
    if C.y[SHARE][k] == C.y[SHARE][k]:
        C.y[SHARE][k], C.y[OTHER][k] = here[SHARE], here[OTHER]
    for i in range(2):
        C.given.control[i][k], C.given.change[i][k] = here[CONTROL + i], there[CONTROL + i] - here[CONTROL + i]


cdef inline bint is_inside(const PathBatch* C, Index k) noexcept nogil:
    return -OUTSIDE < C.y[SHARE][k] < 1 + OUTSIDE


cdef bint carry_on(PathBatch* C, const PathSettings* settings, Index k) noexcept nogil:
    """At the end of a stretch, fill any checkpoint and start the next stretch. Return False once the path is done.

    Well outside [0, 1] a path stands still. Its share is NaN if it has failed.
    Of a strategy, only the last row is filled.
    """
    cdef LaneState* own = &C.lanes[k]
    cdef const double* wait = own.wait
    cdef double tau = C.tau[k]
    cdef bint may_wait = wait[NUDGE] != 0
    cdef Index i
    C.moves[k] = not (may_wait and wait[WAIT_START] <= tau < wait[WAIT_STOP])
    if not C.moves[k] or (may_wait and tau == wait[WAIT_STOP]):
        C.y[SHARE][k] = wait[WAIT_SHARE] + C.moves[k] * wait[NUDGE]
        C.y[OTHER][k], C.y[GAIN][k] = 1 - C.y[SHARE][k], 0
    while tau >= own.goal[0] or not is_inside(C, k):
        if own.state != wait and (settings.mode != REGRETS or own.goal == own.last_goal):
            pass_a_checkpoint(C, settings, k, own.state)
        if own.goal == own.last_goal:
            C.moves[k] = 1
            return False
        if settings.mode == REGRETS:
            take_up_a_strategy(C, k, own.state, own.state + settings.width, own.goal[1] - own.goal[0])
        else:
            for i in range(WAIT_START, settings.width):
                own.state[settings.width + i] = own.state[i]
        own.state += settings.width
        own.goal += 1
    own.span = span_after(own.span, tau, settings.horizon)
    C.earliest[k], C.latest[k] = own.span.earliest, own.span.latest
    own.end = smaller(own.goal[0], own.span.end)
    if may_wait and tau < wait[WAIT_STOP]:
        own.end = smaller(own.end, wait[WAIT_START] if tau < wait[WAIT_START] else wait[WAIT_STOP])
    return True


cdef inline bint choose_a_step(PathBatch* C, Job* job, Index k, Index worker) noexcept nogil:
    """Choose a lane's step, or return False if it has nothing left to do.

    A path fails once it has run out of attempts, or of digits in τ.
    """
    cdef LaneState* own = &C.lanes[k]
    cdef PathTask task
    cdef Index allowed
    if own.state != NULL and C.tau[k] < own.end:
        allowed = own.most_attempts + MORE_STEPS_PER_SPAN * (own.span - job.settings.spans)
        if own.attempts >= allowed or not own.h > 1e-16 * C.tau[k] + 1e-40 * own.end:
            C.y[SHARE][k] = NAN
    while own.state == NULL or not ((C.tau[k] < own.end and is_inside(C, k)) or carry_on(C, job.settings, k)):
        if not job.supply(job, &task, worker):
            C.step[k] = 0
            return False
        start_task(C, job.settings, k, task)
    C.step[k] = smaller(own.aim if own.aim else own.h, own.end - C.tau[k])
    return True


cdef void drive(void* context, Index thread) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef const PathSettings* settings = job.settings
    cdef PathBatch[2] room
    cdef PathBatch* C = <PathBatch*><void*>((<size_t><void*>room + 63) & ~<size_t>63)  # No vector straddles two cache lines.
    cdef LaneState* own
    cdef Index i, k, busy, steps = 0, work = 0, last = settings.stages - 1
    memset(C, 0, sizeof(PathBatch))
    for k in range(LANES):
        C.y[SHARE][k], C.y[OTHER][k], C.moves[k], C.busy[k] = 0.5, 0.5, 1, 1
        C.scale[SHARE][k], C.scale[OTHER][k], C.scale[GAIN][k] = 1, INFINITY, settings.scale
        C.scale[VALUE][k] = TANGENT_SLACK if settings.mode == TANGENTS else settings.scale
        C.scale[POTENTIAL_VALUE][k] = C.scale[VALUE][k] * (POTENTIAL_SLACK if settings.mode == VALUES else 1)
    while not mfg_load(&job.is_stopped):
        busy = 0
        for k in range(LANES):
            if C.busy[k] and choose_a_step(C, job, k, LANES * thread + k):
                busy += 1
            else:
                C.busy[k] = 0
        if not busy:
            break
        for i in range(GAIN if settings.inset else 0):  # Near a pole a share needs its own digits, however small.
            for k in range(LANES):
                C.scale[i][k] = where(C.y[i][k] > 0, 0, 1)
        take_stages(C, settings)
        estimate_errors(C, settings)
        for k in range(LANES):
            own = &C.lanes[k]
            C.is_kept[k] = C.busy[k] and accept_step(C, settings, k)
            if C.is_kept[k] and settings.mode == TANGENTS:
                note_passage(own.state + RISE, C, last, k, UP, TILTED)
                note_passage(own.state + FALL, C, last, k, UP, -TILTED)
                note_passage(own.state + FOLD, C, last, k, ALONG, -FOLDED)
            if C.is_kept[k] and C.crosses[k] and job.kink_room:
                job.kinks[min(mfg_claim(&job.kink_count), job.kink_room - 1)] = C.tau[k] + C.crosses[k] * C.step[k]
            if C.is_kept[k]:
                C.tau[k] = own.end if C.step[k] == own.end - C.tau[k] else C.tau[k] + C.step[k]
        for i in range(CARRIED):
            for k in range(LANES):
                C.y[i][k] = where(C.is_kept[k], C.trial[i][k], C.y[i][k])
        steps, work = steps + 1, work + busy
        if thread == 0 and steps % STEPS_BETWEEN_LOOKS == 0:
            unlock(job)
            look_at_the_clock(job)
    if thread == 0 and work:
        job.steps_per_item = work


cdef Index threads_for(const Job* job, Index count) noexcept nogil:
    cdef Index worthwhile = <Index>(count * job.steps_per_item / (LANES * STEPS_FOR_A_THREAD))
    return max(1, min(job.settings.threads, count // LANES, worthwhile, <Index>MAX_THREADS))


cdef void dispatch(Job* job, Supply supply, void* context, Index count) noexcept nogil:
    """Follow all the paths that `supply` makes of so many items."""
    cdef Index threads = threads_for(job, count)
    job.supply, job.context, job.count, job.claimed = supply, context, count, 0
    if count * job.steps_per_item > LANES * STEPS_UNDER_THE_LOCK or threads > 1:
        unlock(job)
    in_parallel(drive, job, threads, threads)
    job.steps_per_item *= threads / <double>max(count, 1)
