/* The twin of _Anderson in solvers/splitting.py, in either precision. */
#pragma once
#include "../bridge.h"

#define MEMORY 8
#define RELAX 1.7

/* Python holds this as zeroed bytes. */
typedef struct {
    double gram[MEMORY][MEMORY], last_size, stored, has_last;
} Mixing;

/* Solves gram x = b by elimination, in place of b. Returns whether gram is positive definite. */
static int mixing_weights(const Mixing *m, int k, double *b) {
    double A[MEMORY][MEMORY];
    memcpy(A, m->gram, sizeof A);
    for (int j = 0; j < k; j++) {
        if (!(A[j][j] > 0)) return 0;
        for (int i = j + 1; i < k; i++) {
            double factor = A[j][i] / A[j][j];
            for (int l = i; l < k; l++) A[i][l] -= factor * A[j][l];
            b[i] -= factor * b[j];
        }
    }
    for (int j = k - 1; j >= 0; j--) {
        for (int l = j + 1; l < k; l++) b[j] -= A[j][l] * b[l];
        b[j] /= A[j][j];
    }
    return 1;
}

/* `history` holds rows of n: the last move and point, then the differences of moves, then those of points. */
#define DEFINE_ADVANCE(name, real, gemv) \
    static void name(Mixing *m, int n, real *history, const real *w, real *f, real *restrict out) { \
        real *last_f = history, *last_g = last_f + n, *moves = last_g + n, *points = moves + (size_t)MEMORY * n; \
        real one = 1, zero = 0, minus = -1, size, column[MEMORY], along[MEMORY]; \
        int step = 1, stored = (int)m->stored, slot = stored % MEMORY, k = stored < MEMORY ? stored + 1 : MEMORY; \
        gemv("T", &n, &step, &one, f, &n, f, &step, &zero, &size, &step); \
        if (stored && !(size <= 2 * m->last_size)) { \
            m->stored = m->has_last = 0; \
            memcpy(out, last_g, sizeof(real) * n); \
            return; \
        } \
        real *move = moves + (size_t)slot * n, *point = points + (size_t)slot * n; \
        for (int i = 0; i < n; i++) out[i] = w[i] + (real)RELAX * f[i]; \
        if (m->has_last) { \
            for (int i = 0; i < n; i++) move[i] = f[i] - last_f[i]; \
            for (int i = 0; i < n; i++) point[i] = out[i] - last_g[i]; \
        } \
        memcpy(last_f, f, sizeof(real) * n); \
        memcpy(last_g, out, sizeof(real) * n); \
        m->last_size = size; \
        if (!m->has_last) { \
            m->has_last = 1; \
            return; \
        } \
        gemv("T", &n, &k, &one, moves, &n, move, &step, &zero, column, &step); \
        gemv("T", &n, &k, &one, moves, &n, f, &step, &zero, along, &step); \
        double weights[MEMORY]; \
        for (int j = 0; j < k; j++) m->gram[slot][j] = m->gram[j][slot] = column[j], weights[j] = along[j]; \
        m->gram[slot][slot] += 1e-5 * (m->gram[slot][slot] + size); \
        m->stored = mixing_weights(m, k, weights) ? stored + 1 : 0; \
        for (int j = 0; j < k; j++) along[j] = weights[j]; \
        if (m->stored) gemv("N", &n, &k, &minus, points, &n, along, &step, &one, out, &step); \
    }
DEFINE_ADVANCE(advance, double, dgemv)
DEFINE_ADVANCE(advancef, float, sgemv)
