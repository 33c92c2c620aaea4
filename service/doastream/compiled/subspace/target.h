/* The twin of target._frame. */
#pragma once
#include "small.h"

/* Fills `rows` (the signal's, then the blind ones), `weights` and `noise`. Returns the log of the sharpness. */
static PyObject *aim(PyObject *self, PyObject *args) {
    PyObject *o[6];
    int M, r;
    double N;
    if (!PyArg_ParseTuple(args, "iidOOOOOO", &M, &r, &N, o, o + 1, o + 2, o + 3, o + 4, o + 5)) return NULL;
    if (M > MOST_ELEMENTS || r < 1 || r >= M) return too_large();
    int left = M - r;
    Borrowed b = {0};
    const cplx *L = borrow(&b, o[0], 16 * M * r, 0), *W = borrow(&b, o[1], 16 * M * M, 0);
    const double *excess = borrow(&b, o[2], 8 * r, 0);
    cplx *rows = borrow(&b, o[3], 16 * M * M, 1), *weights = borrow(&b, o[4], 16 * r * r, 1);
    double *noise = borrow(&b, o[5], 8 * left, 1), sharpness = 0;
    if (b.failed) return give_back(&b), NULL;

    /* Householder's reflections turn [L I] into [triangle Q^H]. */
    cplx both[M][r + M], v[M], rest[left * M], half[left * M], among[left * left];
    FOR(i, M) FOR(j, r + M) both[i][j] = j < r ? L[i * r + j] : j - r == i;
    FOR(k, r) {
        double length = 0, size = 0, first = cabs(both[k][k]);
        FOR(i, M) v[i] = i < k ? 0 : both[i][k], length += norm2(v[i]);
        v[k] += sqrt(length) * (first > 0 ? v[k] / first : 1);
        FOR(i, M) size += norm2(v[i]) / 2;
        if (size > 0) FOR(j, r + M) {
            cplx along = 0;
            FOR(i, M) along += conj(v[i]) * both[i][j];
            FOR(i, M) both[i][j] -= v[i] * (along / size);
        }
    }
    FOR(i, M) memcpy(i < r ? rows + i * M : rest + (i - r) * M, both[i] + r, 16 * M);
    times(left, M, M, rest, W, half);
    times_adjoint(left, M, left, half, rest, among);
    eigen('V', left, among, noise);
    times(left, left, M, among, rest, rows + r * M);
    FOR(i, left) noise[i] = fmax(noise[i], 1e-14), sharpness -= r * log(M_PI * noise[i]);
    FOR(i, r) FOR(j, r) weights[i * r + j] = j < i ? 0 : both[i][j] * sqrt(N * excess[j] / (1 + excess[j]));
    FOR(i, r) sharpness += left * log(norm2(weights[i * r + i]));
    give_back(&b);
    return PyFloat_FromDouble(sharpness);
}
