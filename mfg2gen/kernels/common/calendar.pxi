# The spans of time between the model's dates and other features. analysis/calendar.py lists them, from T back.


cdef inline const Span* span_after(const Span* span, double tau, double horizon) noexcept nogil:
    """Return the span in which a step from τ lies: this one, or a later one."""
    while span.end <= tau and span.end < horizon:
        span += 1
    return span


cdef inline double time_in(const Span* span, double tau, double horizon) noexcept nogil:
    return smaller(span.latest, larger(span.earliest, horizon - tau))
