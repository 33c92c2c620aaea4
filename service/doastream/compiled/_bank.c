/* The filter bank's passes before and after its FFT. Their twins are in dsp/signals/filter_bank.py. */
#include "lanes.h"

/* A stretch of the taps and of each run stays in the cache for all the frames. */
enum { RUNS = 4, STRETCH = 512 };

HOT void fold(const float *restrict runs, const float *restrict taps, Py_ssize_t frames, Py_ssize_t width,
              float *restrict out) {
    for (Py_ssize_t first = 0; first < width; first += STRETCH) {
        Py_ssize_t last = first + STRETCH < width ? first + STRETCH : width;
        for (Py_ssize_t f = 0; f < frames; f++)
            for (Py_ssize_t n = first; n < last; n++) {
                float sum = 0;
                FOR(r, RUNS) sum += runs[(f + r) * width + n] * taps[r * width + n];
                out[f * width + n] = sum;
            }
    }
}

HOT void squares(const float *restrict values, Py_ssize_t frames, Py_ssize_t width, float *restrict out) {
    memset(out, 0, sizeof(float) * width);
    for (Py_ssize_t f = 0; f < frames; f++)
        for (Py_ssize_t n = 0; n < width; n++) out[n] += values[f * width + n] * values[f * width + n];
}

static PyObject *py_fold(PyObject *self, PyObject *args) {
    PyObject *runs, *taps, *out;
    Py_ssize_t frames, width;
    if (!PyArg_ParseTuple(args, "OOnnO", &runs, &taps, &frames, &width, &out)) return NULL;
    if (frames < 1 || width < 1) return PyErr_Format(PyExc_ValueError, "%zd x %zd does not suit", frames, width);
    Borrowed all = {0};
    const float *x = READ(&all, runs, float, (frames + RUNS - 1) * width);
    const float *h = READ(&all, taps, float, RUNS * width);
    float *y = WRITE(&all, out, float, frames * width);
    if (!all.failed) fold(x, h, frames, width, y);
    give_back(&all);
    return all.failed ? NULL : Py_NewRef(out);
}

static PyObject *py_squares(PyObject *self, PyObject *args) {
    PyObject *values, *out;
    Py_ssize_t frames, width;
    if (!PyArg_ParseTuple(args, "OnnO", &values, &frames, &width, &out)) return NULL;
    if (frames < 1 || width < 1) return PyErr_Format(PyExc_ValueError, "%zd x %zd does not suit", frames, width);
    Borrowed all = {0};
    const float *x = READ(&all, values, float, frames * width);
    float *y = WRITE(&all, out, float, width);
    if (!all.failed) squares(x, frames, width, y);
    give_back(&all);
    return all.failed ? NULL : Py_NewRef(out);
}

static PyMethodDef methods[] = {
    {"fold", py_fold, METH_VARARGS, NULL},
    {"squares", py_squares, METH_VARARGS, NULL},
    {0},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_bank", NULL, -1, methods};
PyMODINIT_FUNC PyInit__bank(void) { return create_module(&definition); }
