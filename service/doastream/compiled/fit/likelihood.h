/* estimation/auto/likelihood.py: the misfit, its gradient and the information. */
#pragma once
#include "covariance.h"

/* From the covariance and the turn in `at`. Returns 0 if the covariance is not positive. */
static int likelihood(Fit *f, Point *at) {
    int M = f->M, r = f->r, columns = f->K * f->Q;
    cplx *L = at->root, *inverse = at->inverse_root, *rows = at->signal_rows;
    memcpy(rows, f->rows, M * M * sizeof(cplx));
    EACH(i, M) EACH(j, i < r ? i : r) EACH(k, M) rows[i * M + k] -= at->turn[i * r + j] * rows[j * M + k];
    if (columns) product(M, columns, at->F, rows, "T", at->turned);
    EACH(i, M) EACH(j, i + 1) {
        cplx sum = at->noise[i * M + j];
        EACH(n, columns) sum += at->turned[n * M + i] * conj(at->turned[n * M + j]);
        EACH(k, j) sum -= L[i * M + k] * conj(L[j * M + k]);
        if (i == j && !(creal(sum) > 0 && creal(sum) < INFINITY)) return 0;
        L[i * M + j] = i == j ? sqrt(creal(sum)) : sum / creal(L[j * M + j]);
    }
    EACH(i, M) {
        cplx *row = inverse + i * M;
        EACH(j, i + 1) row[j] = i == j;
        EACH(k, i) EACH(j, k + 1) row[j] -= L[i * M + k] * inverse[k * M + j];
        EACH(j, i + 1) row[j] /= creal(L[i * M + i]);
        EACH(j, i + 1) {
            cplx z = row[j];
            if (j < r) for (int k = j + 1; k <= i; k++) z -= row[k] * at->turn[k * r + j] * at->share[j];
            double square = norm2(at->Z[i * M + j] = z * sqrt(f->values[j]));
            at->misfit[i * M + j] = i == j ? square - 1 - log(square) : square;
        }
    }
    return 1;
}

static void signal_share(Fit *f, Point *at, double *share) {
    EACH(j, f->r) {
        share[j] = 0;
        EACH(n, f->K * f->Q) {
            cplx sum = 0;
            EACH(k, j + 1) sum += at->inverse_root[j * f->M + k] * at->turned[n * f->M + k];
            share[j] += norm2(sum);
        }
    }
}

/* A row of J is the lower triangle of a Hermitian matrix, column by column: M^2 real numbers. */
static inline void add_pair(Fit *f, int parameter, cplx factor, const cplx *u, const cplx *v) {
    int M = f->M;
    double *out = f->J + parameter * M * M;
    EACH(j, M) {
        cplx a = factor * conj(v[j]), b = conj(factor * u[j]);
        *out++ += 2 * creal(u[j] * a);
        for (int i = j + 1; i < M; i++, out += 2) {
            cplx sum = u[i] * a + v[i] * b;
            out[0] += creal(sum), out[1] += cimag(sum);
        }
    }
}

/* Adds whitener H whitener^H. */
static void add_matrix(Fit *f, int parameter, const cplx *whitener, const cplx *H) {
    int M = f->M;
    cplx *half = f->work + 6 * M * M, *whole = half + M * M;
    double *out = f->J + parameter * M * M;
    product(M, M, whitener, H, "N", half), product(M, M, half, whitener, "C", whole);
    EACH(j, M) for (int i = j; i < M; i++) {
        *out++ += creal(whole[i * M + j]);
        if (i > j) *out++ += cimag(whole[i * M + j]);
    }
}

static void signal_derivatives(Fit *f, Point *at) {
    int M = f->M, K = f->K, Q = f->Q, r = f->r, count = K * Q, pair = 0;
    cplx *signal = f->work, *followed = signal + M * M, *through = followed + M * M, *other = through + M * M;
    cplx *U = f->work + 8 * M * M, *V = U + count * M, *slopes = V + count * M, u[M], v[M];
    double share[r];
    product(M, M, at->inverse_root, at->signal_rows, "N", signal), product(M, count, at->F, signal, "T", U);
    signal_share(f, at, share), memcpy(followed, signal, M * M * sizeof(cplx));
    EACH(j, r) for (int i = j + 1; i < M; i++) {
        cplx sum = 0;
        EACH(n, count) sum += U[n * M + i] * conj(U[n * M + j]);
        sum *= f->part[i * M + j] / (share[j] + 1e-300);
        EACH(k, M) followed[i * M + k] -= sum * signal[j * M + k];
    }
    product(M, count, at->F, followed, "T", V), product(M, M, signal, at->response, "N", through);
    product(M, (f->angles > K ? 2 : 1) * count, at->steered + count * M, through, "T", slopes);
    EACH(k, K) {
        EACH(q, Q) {
            int n = k * Q + q;
            double weight = sqrt(f->arc[Q + q]);
            EACH(i, M) v[i] = 0;
            EACH(l, k + 1) EACH(i, M) v[i] += conj(at->mix[k * K + l]) * V[(l * Q + q) * M + i];
            add_pair(f, k, weight * at->by[n], slopes + n * M, v);
            if (f->angles > K) add_pair(f, K + k, weight, slopes + (count + n) * M, v);
            if (COUNT(SPREAD)) add_pair(f, AT(SPREAD) + k, weight * at->by[count + n], slopes + n * M, v);
            add_pair(f, AT(POWER) + k, 0.5, U + n * M, V + n * M);
            if (COUNT(CORRELATION)) product(M, 1, at->B + n * M, signal, "T", u);
            if (COUNT(CORRELATION)) EACH(l, k) EACH(part, 2)
                add_pair(f, AT(CORRELATION) + pair + 2 * l + part, at->mix[l * K + l] * (part ? I : 1), u, V + (l * Q + q) * M);
        }
        pair += 2 * k;
    }
    EACH(m, M) {
        EACH(i, M) u[i] = signal[i * M + m], v[i] = 0;
        EACH(n, count) EACH(i, M) v[i] += V[n * M + i] * conj(at->F[n * M + m]);
        add_pair(f, AT(PHASE) + m, I, u, v);
        if (COUNT(GAIN)) add_pair(f, AT(GAIN) + m, 1, u, v);
        if (COUNT(RECEIVERS)) add_pair(f, AT(RECEIVERS) + m, 1, u, v);
    }
    EACH(c, COUNT(COUPLING)) EACH(n, count) {
        EACH(i, M) v[i] = at->F[n * M + i] / at->gains[i];
        product(M, 1, v, f->coupling + c * M * M, "T", other), product(M, 1, other, through, "T", u);
        add_pair(f, AT(COUPLING) + c, -1, u, V + n * M);
    }
}

static void noise_derivatives(Fit *f, Point *at) {
    int M = f->M, wide = M * M, first_entry = AT(NOISE) + 1 + COUNT(LEVELS);
    cplx *whitener = f->work, *scaled = whitener + wide, *columns = scaled + wide, *other = columns + wide, v[M];
    product(M, M, at->inverse_root, f->rows, "N", whitener);
    EACH(i, M) EACH(m, M) columns[m * M + i] = scaled[i * M + m] = whitener[i * M + m] * at->scale[m];
    add_matrix(f, AT(NOISE), whitener, at->W);
    EACH(m, COUNT(RECEIVERS)) {
        EACH(i, M) other[i] = at->W[i * M + m];
        product(M, 1, other, whitener, "T", v), add_pair(f, AT(RECEIVERS) + m, 1 / at->scale[m], columns + m * M, v);
    }
    EACH(m, COUNT(LEVELS)) add_pair(f, AT(LEVELS) + m, 0.5, columns + m * M, columns + m * M);
    if (COUNT(LEVELS)) EACH(e, wide) {
        double mean = 0, *levels = f->J + AT(LEVELS) * wide + e;
        EACH(m, M) mean += levels[m * wide] / M;
        EACH(m, M) levels[m * wide] -= mean;
    }
    EACH(e, f->entry_count) {
        const int *entry = f->entries + 3 * e;
        add_pair(f, first_entry + e, entry[2] ? I : 1, columns + entry[0] * M, columns + entry[1] * M);
    }
    EACH(n, COUNT(ISOTROPIC) + COUNT(REFERENCE)) add_matrix(f, first_entry + f->entry_count + n, scaled, f->fields + n * wide);
    if (COUNT(FALLING)) add_matrix(f, AT(FALLING), scaled, at->falling);
    EACH(n, COUNT(DECAY)) {
        EACH(k, wide) other[k] = at->x[AT(FALLING)] * at->falling[k] * f->lags[n * wide + k] * (n ? I : 1 / at->x[AT(DECAY)]);
        add_matrix(f, AT(DECAY) + n, scaled, other);
    }
}

/* Leaves the gradient, the weighted derivatives J, and the information in C. */
static void normal_equations(Fit *f, Point *at) {
    int M = f->M, p = f->p, wide = M * M, e = 0;
    double pull[wide], roots[wide], one = 1, zero = 0;
    memset(f->J, 0, p * wide * sizeof(double));
    if (f->K) signal_derivatives(f, at);
    noise_derivatives(f, at);
    EACH(j, M) for (int i = j; i < M; i++) {
        double weight = f->weights[i * M + j];
        cplx H = 0;
        EACH(k, j + 1) H += f->weights[i * M + k] * at->Z[i * M + k] * conj(at->Z[j * M + k]);
        if (i == j) pull[e] = creal(H) - weight, roots[e++] = sqrt(weight);
        else pull[e] = 2 * creal(H), pull[e + 1] = 2 * cimag(H), roots[e] = roots[e + 1] = sqrt(2 * weight), e += 2;
    }
    EACH(k, p) {
        f->gradient[k] = inner(f->J + k * wide, pull, wide);
        EACH(l, wide) f->J[k * wide + l] *= roots[l];
    }
    dsyrk("L", "T", &p, &wide, &one, f->J, &wide, &zero, f->C, &p);
}
