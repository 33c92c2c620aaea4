/* The compiled form of CellDensity._kernels and ._gradients in estimation/wideband/density.py. A lane is a direction. */
#include "lanes.h"

/* exp(max(x, -30)) for x up to about zero, to 1e-5. */
INLINE floats decaying_exp(floats x) {
    const floats least = (floats){0} - 30;
    ints above = x > least;
    x = (floats)(((ints)x & above) | ((ints)least & ~above));
    floats shifted = x * 1.44269504f + 0x1.8p23f, r = x - (shifted - 0x1.8p23f) * 0.69314718f;
    floats series = 1 + r * (1 + r * (0.5f + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120)))));
    return series * (floats)((((ints)shifted + 127) & 255) << 23);
}

/* Fills `values`, (cells, K), or else `gradients`, (K, 1 + M): each direction's density, then its gradient by the
 * path to each element. Cells of one bin should be neighbours. */
HOT PyObject *kernels(PyObject *self, PyObject *args) {
    PyObject *o[8];
    int N, M, F, K;
    double sharpness;
    if (!PyArg_ParseTuple(args, "(iiidOOOOO)iOOO", &N, &M, &F, &sharpness, o, o + 1, o + 2, o + 3, o + 4, &K, o + 5, o + 6, o + 7))
        return NULL;
    Borrowed b = {0};
    const float *phases = (float *)READ(&b, o[0], cplxf, (size_t)N * M);
    const Py_ssize_t *bins = READ(&b, o[1], Py_ssize_t, N);
    const double *weights = READ(&b, o[2], double, N), *gains = READ(&b, o[3], double, F);
    const double *wavenumbers = READ(&b, o[4], double, F), *paths = READ(&b, o[5], double, (size_t)K * M);
    float *values = o[6] == Py_None ? NULL : WRITE(&b, o[6], float, (size_t)N * K);
    double *gradients = values ? NULL : WRITE(&b, o[7], double, (size_t)K * (1 + M));
    if (b.failed) return give_back(&b), NULL;
    Scratch s = {0};
    cfloats *a = take(&s, M, sizeof *a), *terms = take(&s, M, sizeof *terms);
    floats *sums = take(&s, M, sizeof *sums);
    doubles *lane_paths = take(&s, 2 * (K / FLOATS + 1) * M, sizeof *lane_paths);
    if (s.failed) return release(&s), give_back(&b), PyErr_NoMemory();
    FOR(k, K) FOR(m, M) lane_paths[2 * (k / FLOATS * M + m) + k / DOUBLES % 2][k % DOUBLES] = paths[k * M + m];

    for (int start = 0, end; start < N; start = end) {
        Py_ssize_t f = bins[start];
        for (end = start; end < N && bins[end] == f;) end++;
        if (f < 0 || f >= F) continue;
        float steepness = gains[f] * sharpness;
        for (int k = 0; k < K; k += FLOATS) {
            int lanes = K - k < FLOATS ? K - k : FLOATS;
            FOR(m, M) {
                const doubles *path = lane_paths + 2 * (k / FLOATS * M + m);
                cdoubles u = phasor(wavenumbers[f] * path[0]), v = phasor(wavenumbers[f] * path[1]);
                a[m] = (cfloats){narrowed(u.re, v.re), narrowed(u.im, v.im)};
                sums[m] = (floats){0};
            }
            floats density = {0};
            for (size_t c = start; c < (size_t)end; c++) {
                const float *x = phases + 2 * c * M;
                floats re = {0}, im = {0};
                FOR(m, M) {
                    cfloats term = {a[m].re * x[2 * m] - a[m].im * x[2 * m + 1], a[m].re * x[2 * m + 1] + a[m].im * x[2 * m]};
                    re += term.re, im += term.im;
                    if (!values) terms[m] = term;
                }
                floats kernel = decaying_exp((re * re + im * im - 1) * steepness);
                if (values && lanes == FLOATS) memcpy(values + c * K + k, &kernel, sizeof kernel);
                else if (values) FOR(lane, lanes) values[c * K + k + lane] = kernel[lane];
                else {
                    kernel *= (float)weights[c];
                    density += kernel, re *= kernel, im *= kernel;
                    FOR(m, M) sums[m] += im * terms[m].re - re * terms[m].im;
                }
            }
            if (gradients) FOR(lane, lanes) {
                double *row = gradients + (k + lane) * (1 + M);
                row[0] += density[lane];
                FOR(m, M) row[1 + m] += sums[m][lane] * gains[f] * wavenumbers[f];
            }
        }
    }
    release(&s);
    give_back(&b);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"kernels", kernels, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_density", NULL, -1, methods};
PyMODINIT_FUNC PyInit__density(void) { return create_module(&definition); }
