/* The twin of solvers/proximal.py. */
#pragma once
#include "matrices.h"

#define SPARE 3
/* Above this size LAPACK's blocked routines are the faster. */
#define SMALL_EIGEN 48

/* X and `out` may be the same. */
static void positive_part(int n, const cplx *X, cplx *out, Scratch s) {
    Eigen e = decompose(n, X, 2e-16, &s);
    cplx *root = TAKE(&s, cplx, n * n);
    int k = 0;
    for (; k < n && eigenvalue(&e, k) > 0; k++) {
        eigenrow(&e, k, root + k * n);
        double size = sqrt(eigenvalue(&e, k));
        for (int i = 0; i < n; i++) root[k * n + i] *= size;
    }
    product(n, n, k, root, 'C', root, 'N', out);
}

static int wanted(int n, const float *descending) {
    int count = 0;
    while (count < n && descending[count] > 1e-5f * descending[0]) count++;
    return count + SPARE < n ? count + SPARE : n;
}

/* The eigenvalues, descending, and the eigenrows of the positive ones and a few more. Returns their count, or -1
 * if LAPACK fails. */
static int leading(int n, const cplxf *X, float *values, cplxf *rows, Scratch s) {
    if (n > SMALL_EIGEN) {
        int complexes = n * n + 34 * n, reals = 2 * n * n + 5 * n + 1, integers = 5 * n + 3, info;
        cplxf *A = memcpy(TAKE(&s, cplxf, n * n), X, sizeof(cplxf) * n * n), *work = TAKE(&s, cplxf, complexes);
        float *ascending = TAKE(&s, float, n), *real_work = TAKE(&s, float, reals);
        cheevd("V", "L", &n, A, &n, ascending, work, &complexes, real_work, &reals, TAKE(&s, int, integers), &integers,
               &info);
        if (info) return -1;
        for (int k = 0; k < n; k++) values[k] = ascending[n - 1 - k];
        int keep = wanted(n, values);
        for (int k = 0; k < keep; k++) memcpy(rows + k * n, A + (n - 1 - k) * n, sizeof(cplxf) * n);
        return keep;
    }
    cplx *A = TAKE(&s, cplx, n * n);
    for (int i = 0; i < n * n; i++) A[i] = X[i];
    Eigen e = decompose(n, A, 3e-8, &s);
    for (int k = 0; k < n; k++) values[k] = eigenvalue(&e, k);
    int keep = wanted(n, values);
    for (int k = 0; k < keep; k++) {
        eigenrow(&e, k, A);
        for (int i = 0; i < n; i++) rows[k * n + i] = A[i];
    }
    return keep;
}

/* PositivePart's call. `basis` has room for n rows and holds k, or none at first. Returns the new k, or -1 if
 * LAPACK fails. */
static int follow_positive_part(int n, const cplxf *X, cplxf *basis, int k, cplxf *out, Scratch s) {
    float *values = TAKE(&s, float, n);
    cplxf *W = TAKE(&s, cplxf, n * n);
    if (k == 0 || 3 * k > n) {
        k = leading(n, X, values, basis, s);
    } else {
        int m = 2 * k, info;
        cplxf *WX = TAKE(&s, cplxf, m * n), *H = TAKE(&s, cplxf, m * m), *F = TAKE(&s, cplxf, m * m);
        memcpy(W, basis, sizeof(cplxf) * k * n);
        productf(k, n, n, basis, 'N', X, 'N', W + k * n);
        cgeqr2(&n, &m, W, &n, H, F, &info);
        if (!info) cung2r(&n, &m, &m, W, &n, H, F, &info);
        if (info) return -1;
        productf(m, n, n, W, 'N', X, 'N', WX);
        productf(m, m, n, WX, 'N', W, 'C', H);
        k = leading(m, H, values, F, s);
        if (k > 0) productf(k, n, m, F, 'N', W, 'N', basis);
    }
    if (k < 0) return -1;
    int positive = 0;
    for (; positive < k && values[positive] > 0; positive++)
        for (int i = 0; i < n; i++) W[positive * n + i] = values[positive] * basis[positive * n + i];
    productf(n, n, positive, basis, 'C', W, 'N', out);
    return k;
}

/* Whether every eigenvalue of -X is below `level`, or -1 if LAPACK fails. Overwrites X. */
static int definite_with(int n, cplx *X, double level) {
    int info;
    for (int i = 0; i < n; i++) X[i * n + i] += level;
    zpotrf("L", &n, X, &n, &info);
    return info < 0 ? -1 : info == 0;
}

/* Solves A X = B for a positive definite A of n x n and a B of n x columns. X replaces B, and A is spoilt. */
static void solve_definite(int n, int columns, cplx *A, cplx *B) {
    for (int j = 0; j < n; j++)
        for (int i = j + 1; i < n; i++) {
            cplx factor = conj(A[j * n + i]) / creal(A[j * n + j]);
            for (int l = i; l < n; l++) A[i * n + l] -= factor * A[j * n + l];
            for (int l = 0; l < columns; l++) B[i * columns + l] -= factor * B[j * columns + l];
        }
    for (int j = n - 1; j >= 0; j--) {
        double inverse = 1 / creal(A[j * n + j]);
        for (int l = 0; l < columns; l++) B[j * columns + l] *= inverse;
        for (int i = 0; i < j; i++)
            for (int l = 0; l < columns; l++) B[i * columns + l] -= A[i * n + j] * B[j * columns + l];
    }
}
