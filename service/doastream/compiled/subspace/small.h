/* Row-major algebra on matrices so small that a call to BLAS costs more than the arithmetic. */
#pragma once
#include "../lanes.h"

/* Work arrays live on the stack, so sizes are limited. core.py sends larger problems to NumPy. */
enum { MOST_ELEMENTS = 32, MOST_PATHS = 8, MOST_NOISE = 64 };

static PyObject *too_large(void) {
    PyErr_SetString(PyExc_ValueError, "these dimensions are outside what the compiled subspace fit takes");
    return NULL;
}

/* C = A B, of (m, k) and (k, n). */
static void times(int m, int k, int n, const cplx *A, const cplx *B, cplx *restrict C) {
    FOR(i, m) FOR(j, n) {
        cplx sum = 0;
        FOR(l, k) sum += A[i * k + l] * B[l * n + j];
        C[i * n + j] = sum;
    }
}

/* C = A B^H, of (m, k) and (n, k). */
static void times_adjoint(int m, int k, int n, const cplx *A, const cplx *B, cplx *restrict C) {
    FOR(i, m) FOR(j, n) {
        cplx sum = 0;
        FOR(l, k) sum += A[i * k + l] * conj(B[j * k + l]);
        C[i * n + j] = sum;
    }
}

/* C = A^H A, of (m, n). */
static void gram(int m, int n, const cplx *A, cplx *restrict C) {
    FOR(i, n) FOR(j, n) {
        cplx sum = 0;
        FOR(l, m) sum += conj(A[l * n + i]) * A[l * n + j];
        C[i * n + j] = sum;
    }
}

INLINE double inner(int n, const double *a, const double *b) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    FOR(i, n) sum += a[i] * b[i];
    return sum;
}

INLINE double mean(int n, const double *a) {
    double sum = 0;
    FOR(i, n) sum += a[i];
    return sum / n;
}

/* Rising eigenvalues. With job 'V', each row of A becomes an eigenvector's adjoint. False on failure. */
static int eigen(char job, int n, cplx *A, double *values) {
    int size = 2 * n, failed;
    cplx work[size];
    double real[3 * n];
    zheev(&job, "L", &n, A, &n, values, work, &size, real, &failed);
    return !failed;
}

/* In place, by Gauss and Jordan with row pivots. False if A is singular. */
static int invert(int n, cplx *A) {
    int from[n];
    FOR(k, n) {
        int p = k;
        for (int i = k + 1; i < n; i++) p = norm2(A[i * n + k]) > norm2(A[p * n + k]) ? i : p;
        if (!(norm2(A[p * n + k]) > 0)) return 0;
        cplx pivot = conj(A[p * n + k]) / norm2(A[p * n + k]), held;
        from[k] = p, A[p * n + k] = 1;
        FOR(j, n) held = A[p * n + j], A[p * n + j] = A[k * n + j], A[k * n + j] = held * pivot;
        FOR(i, n) if (i != k) {
            held = A[i * n + k], A[i * n + k] = 0;
            FOR(j, n) A[i * n + j] -= held * A[k * n + j];
        }
    }
    for (int k = n; k--;) FOR(i, n) {
        cplx held = A[i * n + k];
        A[i * n + k] = A[i * n + from[k]], A[i * n + from[k]] = held;
    }
    return 1;
}

/* Inverts a symmetric matrix in place by sweeping, and gives its log determinant: NaN unless it is positive. */
static double invert_positive(int n, double *A) {
    double log_det = 0, product = 1, row[n];
    FOR(k, n) {
        double pivot = A[k * n + k], over = 1 / pivot;
        if (!(pivot > 0)) return NAN;
        product *= pivot;
        if (product > 1e100 || product < 1e-100) log_det += log(product), product = 1;
        FOR(j, n) row[j] = j <= k ? A[k * n + j] : A[j * n + k];
        FOR(i, n) {
            double share = row[i] * over, *restrict to = A + i * n;
            FOR(j, i + 1) to[j] -= share * row[j];
        }
        FOR(j, n) A[j <= k ? k * n + j : j * n + k] = row[j] * over;
        A[k * n + k] = -over;
    }
    FOR(i, n) FOR(j, i + 1) A[j * n + i] = A[i * n + j] = -A[i * n + j];
    return log_det + log(product);
}

/* The inverse that slopes.solve applies: of F with its diagonal raised as far as it needs, or else zero. */
static void damped_inverse(int n, const double *F, double *inverse) {
    for (double damping = 1e-12; damping < 1e6; damping *= 1000) {
        memcpy(inverse, F, sizeof *F * n * n);
        FOR(i, n) inverse[i * n + i] = F[i * n + i] * (1 + damping) + 1e-30;
        if (!isnan(invert_positive(n, inverse))) return;
    }
    memset(inverse, 0, sizeof *F * n * n);
}

/* g' F^-1 g, and the solution F^-1 g. */
static double solved(int n, const double *F, const double *g, double *solution) {
    double inverse[n * n];
    damped_inverse(n, F, inverse);
    FOR(i, n) solution[i] = inner(n, inverse + i * n, g);
    return inner(n, g, solution);
}
