/* Products and eigenvectors of small matrices. Here they are row-major, as NumPy holds them. */
#pragma once
#include "../bridge.h"

/* C = op(A) op(B), of m x n with an inner size of k. An op is 'N', or 'C' for the adjoint. */
#define DEFINE_PRODUCT(name, type, gemm) \
    static void name(int m, int n, int k, const type *A, char op_a, const type *B, char op_b, type *C) { \
        type one = 1, zero = 0; \
        int lda = op_a == 'N' ? k : m, ldb = op_b == 'N' ? n : k; \
        if (k) gemm(&op_b, &op_a, &n, &m, &k, &one, (type *)B, &ldb, (type *)A, &lda, &zero, C, &n); \
        else memset(C, 0, sizeof(type) * m * n); \
    }
DEFINE_PRODUCT(product, cplx, zgemm)
DEFINE_PRODUCT(productf, cplxf, cgemm)

static inline double squared_norm(const cplx *x, size_t count) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < 2 * count; i++) sum += ((const double *)x)[i] * ((const double *)x)[i];
    return sum;
}

/* Scratch memory for one call, handed out in order from one allocation. */
typedef struct {
    char *next;
} Scratch;

#define TAKE(scratch, type, count) ((type *)take(scratch, sizeof(type) * (size_t)(count)))
static inline void *take(Scratch *scratch, size_t bytes) {
    void *start = scratch->next;
    scratch->next += (bytes + 15) & ~(size_t)15;
    return start;
}

/* A Hermitian matrix as Householder reflections round a real tridiagonal one, with that one's eigenvectors.
 * At these sizes LAPACK spends most of its time between its loops, and it forms vectors that nobody wants. */
typedef struct {
    int n, *order;        /* by descending eigenvalue */
    double *re, *im;      /* row k ends with reflection k's vector */
    double *values, *off; /* the diagonal and subdiagonal, until they are diagonalised */
    double *Z, *w_re, *w_im;
    cplx *tau;
} Eigen;

static inline double eigenvalue(const Eigen *e, int rank) { return e->values[e->order[rank]]; }

/* A -= v w^H + w v^H on the trailing m x m block, so that reflection (v, tau) is applied from both sides. */
static void reflect(int m, int n, double *restrict re, double *restrict im, const double *restrict vr,
                    const double *restrict vi, double *restrict wr, double *restrict wi, cplx tau) {
    for (int i = 0; i < m; i++) wr[i] = wi[i] = 0;
    for (int j = 0; j < m; j++) {
        cplx t = tau * (vr[j] + I * vi[j]);
        double a = creal(t), b = cimag(t);
        for (int i = 0; i < m; i++) {
            wr[i] += re[j * n + i] * a + im[j * n + i] * b;
            wi[i] += re[j * n + i] * b - im[j * n + i] * a;
        }
    }
    cplx overlap = 0;
    for (int i = 0; i < m; i++) overlap += (wr[i] - I * wi[i]) * (vr[i] + I * vi[i]);
    double alpha = -0.5 * creal(tau * overlap);
    for (int i = 0; i < m; i++) wr[i] += alpha * vr[i], wi[i] += alpha * vi[i];
    for (int j = 0; j < m; j++) {
        double a = vr[j], b = vi[j], c = wr[j], d = wi[j];
        for (int i = 0; i < m; i++) {
            re[j * n + i] -= (a * wr[i] + b * wi[i]) + (c * vr[i] + d * vi[i]);
            im[j * n + i] -= (b * wr[i] - a * wi[i]) + (d * vr[i] - c * vi[i]);
        }
    }
}

static void tridiagonalise(Eigen *e) {
    int n = e->n;
    for (int k = 0; k < n; k++) {
        int m = n - k - 1;
        double *vr = e->re + k * n + k + 1, *vi = e->im + k * n + k + 1, length = 0;
        for (int i = 0; i < m; i++) length += vr[i] * vr[i] + vi[i] * vi[i];
        e->values[k] = vr[-1];
        e->tau[k] = e->off[k] = 0;
        if (length < 1e-200) continue;
        cplx first = vr[0] - I * vi[0];
        double beta = e->off[k] = -copysign(sqrt(length), vr[0]);
        cplx factor = conj(first - beta) / norm2(first - beta);
        for (int i = 1; i < m; i++) {
            cplx v = (vr[i] - I * vi[i]) * factor;
            vr[i] = creal(v), vi[i] = cimag(v);
        }
        vr[0] = 1, vi[0] = 0;
        e->tau[k] = (beta - first) / beta;
        reflect(m, n, vr + n, vi + n, vr, vi, e->w_re, e->w_im, e->tau[k]);
    }
}

/* The QL iteration with Wilkinson's shift. Entries below `precision` times the matrix's size count as zero. */
static void diagonalise(Eigen *eigen, double precision) {
    int n = eigen->n;
    double *d = eigen->values, *e = eigen->off, size = 0;
    memset(eigen->Z, 0, sizeof(double) * n * n);
    for (int i = 0; i < n; i++) eigen->Z[i * n + i] = 1, size = fmax(size, fabs(d[i]) + fabs(e[i]));
    for (int low = 0; low < n; low++)
        for (int sweep = 0; sweep < 60; sweep++) {
            int high = low;
            while (high < n - 1 && fabs(e[high]) > precision * size) high++;
            if (high == low) break;
            double g = (d[low + 1] - d[low]) / (2 * e[low]), s = 1, c = 1, p = 0;
            g = d[high] - d[low] + e[low] / (g + copysign(sqrt(g * g + 1), g));
            for (int i = high - 1; i >= low; i--) {
                double f = s * e[i], b = c * e[i], r = e[i + 1] = sqrt(f * f + g * g);
                if (r > 0) s = f / r, c = g / r;
                else s = 0, c = 1;
                g = d[i + 1] - p;
                r = (d[i] - g) * s + 2 * c * b;
                p = s * r;
                d[i + 1] = g + p;
                g = c * r - b;
                double *restrict upper = eigen->Z + i * n, *restrict lower = upper + n;
                for (int j = 0; j < n; j++) {
                    double below = lower[j];
                    lower[j] = s * upper[j] + c * below;
                    upper[j] = c * upper[j] - s * below;
                }
            }
            d[low] -= p, e[low] = g, e[high] = 0;
        }
}

/* Of A's Hermitian part, for entries not far from one in size. Takes 3 n^2 + 7 n doubles of scratch. */
static Eigen decompose(int n, const cplx *A, double precision, Scratch *s) {
    Eigen e = {.n = n};
    e.re = TAKE(s, double, n * n), e.im = TAKE(s, double, n * n), e.Z = TAKE(s, double, n * n);
    e.values = TAKE(s, double, n), e.off = TAKE(s, double, n);
    e.w_re = TAKE(s, double, n), e.w_im = TAKE(s, double, n);
    e.tau = TAKE(s, cplx, n), e.order = TAKE(s, int, n);
    for (int i = 0; i < n; i++)
        for (int j = i; j < n; j++) {
            cplx mean = (A[i * n + j] + conj(A[j * n + i])) / 2;
            e.re[j * n + i] = e.re[i * n + j] = creal(mean);
            e.im[j * n + i] = -(e.im[i * n + j] = cimag(mean));
        }
    tridiagonalise(&e);
    diagonalise(&e, precision);
    for (int i = 0, j; i < n; e.order[j] = i++)
        for (j = i; j && e.values[e.order[j - 1]] < e.values[i]; j--) e.order[j] = e.order[j - 1];
    return e;
}

/* The adjoint of one eigenvector, so that such rows E give A = E^H diag(values) E. */
static void eigenrow(const Eigen *e, int rank, cplx *row) {
    int n = e->n;
    double *restrict ur = e->w_re, *restrict ui = e->w_im;
    for (int i = 0; i < n; i++) ur[i] = e->Z[e->order[rank] * n + i], ui[i] = 0;
    for (int k = n - 2; k >= 0; k--) {
        const double *restrict vr = e->re + k * n, *restrict vi = e->im + k * n;
        double a = 0, b = 0;
#pragma omp simd reduction(+ : a, b)
        for (int i = k + 1; i < n; i++) a += vr[i] * ur[i] + vi[i] * ui[i], b += vr[i] * ui[i] - vi[i] * ur[i];
        cplx t = e->tau[k] * (a + I * b);
        a = creal(t), b = cimag(t);
        for (int i = k + 1; i < n; i++) ur[i] -= a * vr[i] - b * vi[i], ui[i] -= a * vi[i] + b * vr[i];
    }
    for (int i = 0; i < n; i++) row[i] = ur[i] - I * ui[i];
}
