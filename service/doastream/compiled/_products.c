/* The passes that ingest makes over every block of complex64 samples. Its twin is in dsp/outer_products.py.
 *
 * On a long block of few channels, cherk spends most of its time packing its operands. Here the real and
 * imaginary parts are multiplied where they lie, as columns of their own.
 */
#include "lanes.h"

/* A run of rows stays in the cache while each tile passes over it, and is summed in single precision. */
enum { TILE = 8, RUN = 128, MOST_CHANNELS = 16, SIDE = 2 * MOST_CHANNELS };

/* G[j][i] += x_j x_i for i <= j. Tiles overhang a row by under TILE values, into entries that nobody reads. */
HOT void add_run(const float *x, int rows, int width, double G[SIDE][SIDE]) {
    for (int j = 0; j < width; j += TILE)
        for (int i = 0; i < j + TILE && i < width; i += FLOATS) {
            floats sums[TILE] = {0}, part;
            for (const float *row = x; row < x + rows * width; row += width) {
                memcpy(&part, row + i, sizeof part);
                FOR(k, TILE) sums[k] += row[j + k] * part;
            }
            FOR(k, TILE) FOR(lane, FLOATS) G[j + k][i + lane] += sums[k][lane];
        }
}

static void upper_sum(const float *x, Py_ssize_t rows, int M, cplx *upper) {
    double G[SIDE][SIDE] = {0};
    int width = 2 * M;
    Py_ssize_t inner = rows > TILE / 2 ? rows - TILE / 2 : 0; /* the last rows have nothing to overhang */
    for (Py_ssize_t at = 0; at < inner; at += RUN) add_run(x + at * width, inner - at < RUN ? inner - at : RUN, width, G);
    float last[TILE / 2 * SIDE + TILE] = {0};
    memcpy(last, x + inner * width, sizeof(float) * (rows - inner) * width);
    add_run(last, rows - inner, width, G);
    FOR(a, M) FOR(b, M) {
        const double *re = G[2 * b] + 2 * a, *im = G[2 * b + 1] + 2 * a;
        upper[a * M + b] = a > b ? 0 : pair(re[0] + im[1], a < b ? re[1] - im[0] : 0);
    }
}

/* Without their signs, floats order as their bits do, with NaN above all. */
HOT int32_t largest_bits(const char *values, Py_ssize_t count) {
    int32_t most = 0, bits;
    for (Py_ssize_t n = 0; n < count; n++) {
        memcpy(&bits, values + sizeof bits * n, sizeof bits);
        bits &= INT32_MAX;
        most = bits > most ? bits : most;
    }
    return most;
}

static PyObject *py_upper_sum(PyObject *self, PyObject *args) {
    PyObject *samples, *out;
    Py_ssize_t rows;
    int M;
    if (!PyArg_ParseTuple(args, "OniO", &samples, &rows, &M, &out)) return NULL;
    if (rows < 0 || M < 1 || M > MOST_CHANNELS) return PyErr_Format(PyExc_ValueError, "%zd x %d does not suit", rows, M);
    Borrowed all = {0};
    const float *x = (float *)READ(&all, samples, cplxf, rows * M);
    cplx *upper = WRITE(&all, out, cplx, M * M);
    if (!all.failed) upper_sum(x, rows, M, upper);
    give_back(&all);
    return all.failed ? NULL : Py_NewRef(out);
}

static PyObject *py_largest_part(PyObject *self, PyObject *samples) {
    Borrowed all = {0};
    const char *values = (char *)READ(&all, samples, cplxf, 0);
    if (all.failed) return give_back(&all), NULL;
    union { int32_t bits; float value; } most = {largest_bits(values, all.views[0].len / sizeof(float))};
    give_back(&all);
    return PyFloat_FromDouble(most.value);
}

/* The most channels on which upper_sum beats cherk. In 128-bit vectors it does not. */
static PyObject *py_most_channels(PyObject *self, PyObject *unused) {
#ifdef __x86_64__
    if (WIDTH == 32 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return PyLong_FromLong(MOST_CHANNELS);
#endif
    return PyLong_FromLong(0);
}

static PyMethodDef methods[] = {
    {"upper_sum", py_upper_sum, METH_VARARGS, NULL},
    {"largest_part", py_largest_part, METH_O, NULL},
    {"most_channels", py_most_channels, METH_NOARGS, NULL},
    {0},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_products", NULL, -1, methods};
PyMODINIT_FUNC PyInit__products(void) { return create_module(&definition); }
