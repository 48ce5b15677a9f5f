# The spans of time between the model's dates and other features. solving/calendar.py lists them, from t = T back.

cdef struct Span:
    double end                 # In τ. No step goes past it.
    double earliest, latest    # In t, and a hair inside the span, so that round-off never puts t across a date.


cdef inline const Span* span_after(const Span* span, double tau, double horizon) noexcept nogil:
    """The span in which a step from τ lies: this one, or a later one."""
    while span.end <= tau and span.end < horizon:
        span += 1
    return span


cdef inline double time_in(const Span* span, double tau, double horizon) noexcept nogil:
    return smaller(span.latest, larger(span.earliest, horizon - tau))
