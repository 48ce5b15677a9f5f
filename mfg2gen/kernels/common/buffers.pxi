# Arrays from Python. The functions that take them trust that they are contiguous, and of the right size.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer


cdef double* data(array) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef double* start = <double*>view.buf
    PyBuffer_Release(&view)
    return start
