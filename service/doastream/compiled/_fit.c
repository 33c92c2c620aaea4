/* estimation/auto/fit.py in C, with the same names. Matrices are row-major here, as NumPy's are.
 *
 * One difference: each derivative of the whitened covariance is written out in full, which on a small array is
 * quicker than reading the information from Gram matrices.
 */
#include "fit/scales.h"
#include "fit/starts.h"

/* Row k of the earlier windows' precision, times the distance from their mean. */
static double earlier_pull(Fit *f, const double *x, int k) {
    double pull = 0;
    if (f->earlier && f->earlier[k * f->p + k]) EACH(l, f->p) pull += f->earlier[k * f->p + l] * (x[l] - f->centre[l]);
    return pull;
}

static double misfit(Fit *f, Point *at) {
    double total = 0;
    EACH(i, f->M) EACH(j, i + 1) total += at->misfit[i * f->M + j] * f->weights[i * f->M + j];
    EACH(k, f->p) total += f->precision[k] * at->x[k] * at->x[k] / 2;
    if (f->earlier) EACH(k, f->p) total += earlier_pull(f, at->x, k) * (at->x[k] - f->centre[k]) / 2;
    return total;
}

/* Keeps the turn as it was if the covariance would not be positive. */
static void turn_again(Fit *f, Point *at) {
    int M = f->M, r = f->r;
    if (!r) return;
    cplx before[M * r];
    double share[r];
    memcpy(before, at->turn, sizeof before), memcpy(share, at->share, sizeof share);
    EACH(i, M) EACH(j, r) {
        cplx sum = 0;
        for (int k = j + 1; k <= i; k++) sum += at->root[i * M + k] * f->part[k * M + j] * at->Z[k * M + j];
        at->turn[i * r + j] = -sum / (sqrt(f->values[j]) * f->share[j] + 1e-300);
    }
    memcpy(at->share, f->share, sizeof share);
    if (likelihood(f, at)) return;
    memcpy(at->turn, before, sizeof before), memcpy(at->share, share, sizeof share);
    likelihood(f, at);
}

static void move(Fit *f, const double *x, double part, double *moved) {
    EACH(k, f->p) {
        double step = part * f->step[k];
        moved[k] = clip(x[k] + (f->logarithms[k] ? log(fmax(1 + step, 0.1)) : step), f->low[k], f->high[k]);
    }
}

static double stepped(Fit *f, Point *at, Point *trial) {
    double before = misfit(f, at), longest = 1, parts[] = {1, 0.4, 0.15, 0.05};
    EACH(k, f->angles) longest = fmax(longest, fabs(f->step[k]) / f->settings[STRIDE]);
    EACH(k, 4) {
        move(f, at->x, parts[k] / longest, trial->x);
        memcpy(trial->turn, at->turn, f->M * f->r * sizeof(cplx)), memcpy(trial->share, at->share, f->r * sizeof(double));
        if (!covariance(f, trial) || !likelihood(f, trial)) continue;
        turn_again(f, trial);
        if (misfit(f, trial) < before) return parts[k];
    }
    return 0;
}

static void bounded_step(Fit *f, const double *x) {
    int p = f->p;
    double *C = f->C, row[p];
    EACH(k, p) f->step[k] = inner(C + k * p, f->gradient, p);
    EACH(round, p) {
        int worst = -1;
        double most = 0, excess = 0;
        EACH(k, p) {
            double beyond = x[k] + f->step[k] - clip(x[k] + f->step[k], f->low[k], f->high[k]), v = C[k * p + k];
            if (fabs(beyond) >= 1e-12 && v > 0 && beyond * beyond / v > most) most = beyond * beyond / v, worst = k, excess = beyond;
        }
        if (worst < 0) return;
        if (C == f->C) C = memcpy(f->held, C, p * p * sizeof(double));
        memcpy(row, C + worst * p, sizeof row);
        EACH(k, p) {
            f->step[k] -= row[k] * (excess / row[worst]);
            EACH(l, p) C[k * p + l] -= row[k] * (row[l] / row[worst]);
        }
    }
}

/* `seen` becomes C J for the leading entries, which come first in each row of J. */
static void leverages(Fit *f) {
    int p = f->p, M = f->M, width = M * M, leading = f->leading, e = 0;
    double one = 1, zero = 0, sums[leading + 1];
    if (leading) dgemm("N", "N", &leading, &p, &p, &one, f->J, &width, f->C, &p, &zero, f->seen, &leading);
    memset(sums, 0, sizeof sums);
    EACH(k, p) EACH(l, leading) sums[l] += f->seen[k * leading + l] * f->J[k * width + l];
    double *rest = f->leverage + M * f->r;
    *rest = p;
    EACH(k, p) *rest -= f->C[k * p + k] * (f->precision[k] + f->flat[k]);
    if (f->earlier) *rest -= inner(f->C, f->earlier, p * p);
    EACH(l, leading) *rest -= sums[l];
    EACH(j, f->r) {
        f->leverage[j * f->r + j] = fmin(sums[e++], 1);
        for (int i = j + 1; i < M; i++, e += 2) f->leverage[i * f->r + j] = fmin((sums[e] + sums[e + 1]) / 2, 1);
    }
}

static double prior_odds(Fit *f, Point *at) {
    const double *set = f->settings;
    double odds = set[ODDS] + f->odds, powers[f->K + 1], top = 0;
    double floor = 0, independent = fmin(1 / (f->sampling.typical * f->stated), 1);
    EACH(i, f->M) floor += creal(at->W[i * f->M + i]) / (f->M * f->M);
    EACH(k, f->K) {
        powers[k] = 0;
        EACH(l, k + 1) powers[k] += norm2(at->mix[k * f->K + l]);
        top = fmax(top, powers[k]);
    }
    EACH(k, f->K) {
        double eigenvalue = f->values[k < f->M ? k : f->M - 1] / f->values[0], fading = 1 - sqrt(independent);
        double fainter = 1 - exp(-pow(10 * log10(fmin(powers[k] / top, pow(eigenvalue, fading))) / set[FAINTER_DB], 4));
        odds += set[FAINTER_ODDS] * fainter * (1 - set[WHITE] * (f->rank == f->M) * independent / 2) * norm2(at->mix[k * f->K + k]) / (powers[k] + floor);
    }
    EACH(k, COUNT(SPREAD)) {
        double t = at->x[k], h = f->angles > f->K ? at->x[f->K + k] : 0;
        double pace = f->shape == LINE ? fmax(1 - t * t, 0.01) : pow(f->shape == LEVEL ? 1 - h : cos(h), 2);
        odds += set[WIDE_ODDS] * (1 - exp(-pow(exp(at->x[AT(SPREAD) + k]) * pace / pow(set[NARROW], 2), 2)));
    }
    return odds;
}

static void uncertainty(Fit *f, const Average *averages, double *found) {
    int p = f->p, M = f->M;
    double stretch = f->sampling.mean / f->sampling.typical;
    EACH(k, p) found[k] = f->C[k * p + k];
    EACH(k, f->angles) {
        const double *seen = f->seen + k * f->leading;
        found[k] *= stretch;
        EACH(j, f->r) for (int i = j; i < M; i++) {
            double wider = (f->sampling.mean + f->scatter.mean * f->exposure[i * M + j]) * f->weights[i * M + j];
            EACH(part, 1 + (i > j)) found[k] += *seen * *seen * (wider - stretch), seen++;
        }
        EACH_SCALED(row) for (int l = AT(row); l < AT(row) + COUNT(row); l++)
            found[k] += pow(f->C[k * p + l], 2) * (averages[row].mean * f->precision[l] - stretch) * f->precision[l];
    }
}

typedef struct { double cost, deviance; int steps; } Outcome;

/* `reals` holds x, and is left with x and the uncertainties. fitted.py describes the other two results. */
static Outcome run(Fit *f, double rival, double *reals, cplx *matrices, cplx *vectors) {
    int M = f->M, p = f->p, r = f->r;
    Point *at = f->points, *trial = at + 1;
    Outcome out = {NAN, INFINITY, 0};
    Average averages[SAMPLING];
    double last = INFINITY, relaxation = 1, progress, promised;
    EACH(k, p) at->x[k] = clip(reals[k], f->low[k], f->high[k]);
    EACH(row, SAMPLING + 1) if (!f->variances[row] || !f->settings[USUAL + row]) f->variances[row] = f->settings[USUAL + row];
    if ((f->powers_unknown && !with_powers(f, at)) || !covariance(f, at) || !likelihood(f, at)) return out;
    EACH(round, 2 - f->resumed) rescale(f, at);
    turn_again(f, at);
    for (out.steps = 1;; out.steps++) {
        rescale(f, at);
        EACH_SCALED(row) EACH(k, COUNT(row)) f->precision[AT(row) + k] = 1 / f->variances[row];
        normal_equations(f, at);
        EACH(k, p) f->gradient[k] -= f->precision[k] * at->x[k] + earlier_pull(f, at->x, k);
        EACH(k, p) f->C[k * p + k] += f->precision[k] + f->flat[k] + 1e-13 * f->C[k * p + k];
        if (f->earlier) EACH(k, p * p) f->C[k] += f->earlier[k];
        double cost = out.cost = invert(p, f->C);
        if (isnan(cost)) return out;
        bounded_step(f, at->x), leverages(f);
        double gain = inner(f->gradient, f->step, p) / 2;
        cost += misfit(f, at) - gain + prior_odds(f, at) + f->sampling.cost + f->scatter.cost;
        double terms = 0;
        EACH(k, p) trial->x[k] = at->x[k] + f->step[k];
        EACH_SCALED(row) {
            averages[row] = term_variance(f->priors + 3 * row, f->variances[row], COUNT(row), trial->x + AT(row), f->C + AT(row) * (p + 1), p);
            terms += averages[row].cost;
        }
        cost += terms, promised = gain - fmin(terms, 0);
        EACH(j, r) for (int i = j; i < M; i++) cost -= (i > j ? 1 : 0.5) * log(f->weights[i * M + j] * f->sampling.typical);
        EACH(k, p) {
            double reach = sqrt(2 * f->C[k * p + k]);
            if (f->precision[k] + f->flat[k]) cost -= log(f->precision[k] + f->flat[k]) / 2;
            if (!f->logarithms[k] && isfinite(f->low[k]))
                cost -= log((erf((f->high[k] - at->x[k]) / reach) - erf((f->low[k] - at->x[k]) / reach)) / 2);
        }
        double settled = f->settings[SETTLED];
        progress = fmax(gain, fabs(last - cost) / 2);
        relaxation /= 1 + (cost > last + settled);
        out.cost = last = cost;
        if (f->resumed && out.steps == 1 && gain < f->settings[RESUMED] * M * M) progress = 0;
        int hopeless = cost - 6 * (out.steps > 1 ? progress : gain + 0.5) > rival;
        if (progress < settled || out.steps == f->settings[MOST_STEPS] || hopeless) break;
        double taken = stepped(f, at, trial);
        if (!taken && gain > settled) break;
        if (taken) trial = at, at = f->points + (at == f->points);
        EACH_SCALED(row) f->variances[row] *= pow(averages[row].typical / f->variances[row], relaxation * (gain > 1 ? taken : 1));
    }
    uncertainty(f, averages, reals + p);
    int settled = progress < f->settings[SETTLED];
    if (settled) EACH_SCALED(row) f->variances[row] = averages[row].typical;
    move(f, at->x, settled, reals);
    out.cost += settled ? 0 : promised;
    cplx *kept[] = {at->response, at->W, at->inverse_root, at->signal_rows};
    EACH(k, 4) memcpy(matrices + k * M * M, kept[k], M * M * sizeof(cplx));
    memcpy(at->x, reals, p * sizeof(double));
    EACH(k, COUNT(PHASE)) at->x[AT(PHASE) + k] = f->earlier ? f->centre[AT(PHASE) + k] : 0;
    EACH(k, COUNT(GAIN))
        at->x[AT(GAIN) + k] = f->earlier ? f->centre[AT(GAIN) + k] - (COUNT(RECEIVERS) ? reals[AT(RECEIVERS) + k] : 0) : 0;
    memset(at->turn, 0, M * r * sizeof(cplx));
    if (covariance(f, at) && likelihood(f, at)) {
        out.deviance = 0;
        EACH(i, M) EACH(j, i + 1) out.deviance += 2 * at->misfit[i * M + j];
    }
    if (f->Q > 1) point_sources(f, at);
    memcpy(vectors, at->steered, 3 * f->K * M * sizeof(cplx)), memcpy(vectors + 3 * f->K * M, at->B, f->K * M * sizeof(cplx));
    return out;
}

/* Gives every array of the fit its place in one block. With no block, it only measures. */
static size_t lay_out(Fit *f, char *block) {
    size_t used = 0, M = f->M, p = f->p, columns = M * f->K * f->Q, wide = M * M;
#define PLACE(array, count) (array = block ? (void *)(block + used) : NULL, used += ((count) * sizeof *array + 15) / 16 * 16)
    for (Point *at = f->points; at < f->points + 2; at++) {
        PLACE(at->x, p), PLACE(at->share, f->r), PLACE(at->misfit, wide), PLACE(at->turn, M * f->r);
        PLACE(at->steered, 3 * columns), PLACE(at->by, 2 * f->K * f->Q), PLACE(at->mix, f->K * f->K);
        PLACE(at->B, columns), PLACE(at->F, columns), PLACE(at->turned, columns), PLACE(at->gains, M), PLACE(at->scale, M);
        PLACE(at->response, wide), PLACE(at->W, wide), PLACE(at->noise, wide), PLACE(at->falling, wide);
        PLACE(at->signal_rows, wide), PLACE(at->root, wide), PLACE(at->inverse_root, wide), PLACE(at->Z, wide);
    }
    PLACE(f->weights, wide), PLACE(f->part, wide), PLACE(f->exposure, wide), PLACE(f->share, f->r);
    PLACE(f->precision, p), PLACE(f->gradient, p), PLACE(f->step, p), PLACE(f->C, p * p), PLACE(f->held, p * p);
    PLACE(f->J, p * wide), PLACE(f->seen, p * f->leading), PLACE(f->work, 8 * wide + 4 * columns + 3 * f->K * f->K);
    PLACE(f->reals, 2 * p), PLACE(f->variances, SAMPLING + 1), PLACE(f->leverage, M * f->r + 1);
    return used;
}

static void read_list(Borrowed *all, PyObject *given, int count, double *out) {
    if (all->failed) return;
    PyObject *list = PyList_Check(given) ? Py_NewRef(given) : PySequence_List(given);
    if (list && PyList_Size(list) != count) PyErr_SetString(PyExc_ValueError, "a list does not have the length that its model says");
    else if (list) EACH(k, count) out[k] = PyFloat_AsDouble(PyList_GetItem(list, k));
    Py_XDECREF(list), all->failed = PyErr_Occurred() != NULL;
}

static PyObject *list_of(const double *values, int count) {
    PyObject *list = PyList_New(count);
    EACH(k, list ? count : 0) {
        PyObject *item = PyFloat_FromDouble(values[k]);
        if (!item) return Py_DECREF(list), NULL;
        PyList_SetItem(list, k, item);
    }
    return list;
}

static PyObject *fit(PyObject *self, PyObject *arguments) {
    Fit fit = {0}, *f = &fit;
    PyObject *family, *layout, *settings, *priors, *columns, *arc, *entries, *lags, *fields, *found = NULL;
    PyObject *rows, *values, *loading, *centre, *earlier, *x, *variances, *leverage, *matrices_given, *vectors_given;
    double rival;
    if (!PyArg_ParseTuple(arguments, "(OiiiiiiOOOOOOO)O(OOOiddpOOd)(OOOp)dOO", &family, &f->K, &f->Q, &f->r, &f->p, &f->angles,
                          &f->entry_count, &layout, &settings, &priors, &columns, &arc, &entries, &lags, &fields, &rows, &values,
                          &loading, &f->rank, &f->snapshots, &f->stated, &f->counted, &centre, &earlier, &f->odds, &x, &variances,
                          &leverage, &f->powers_unknown, &rival, &matrices_given, &vectors_given))
        return NULL;
    Borrowed all = {0};
    read_family(f, &all, family);
    size_t M = f->M, p = f->p;
    f->layout = READ(&all, layout, int, 2 * SAMPLING);
    f->settings = READ(&all, settings, double, SETTINGS), f->priors = READ(&all, priors, double, 3 * SAMPLING);
    f->low = READ(&all, columns, double, 4 * p), f->high = f->low + p, f->flat = f->high + p, f->logarithms = f->flat + p;
    f->arc = READ(&all, arc, double, 2 * f->Q), f->lags = READ(&all, lags, double, 2 * M * M);
    f->entries = READ(&all, entries, int, 3 * f->entry_count);
    if (!all.failed) f->fields = READ(&all, fields, cplx, (COUNT(ISOTROPIC) + COUNT(REFERENCE)) * M * M);
    f->rows = READ(&all, rows, cplx, M * M), f->values = READ(&all, values, double, M);
    f->loading = READ(&all, loading, double, M);
    if (earlier != Py_None) f->centre = READ(&all, centre, double, p), f->earlier = READ(&all, earlier, double, p * p);
    cplx *matrices = WRITE(&all, matrices_given, cplx, 4 * M * M), *vectors = WRITE(&all, vectors_given, cplx, 4 * f->K * M);
    f->leading = f->r * (2 * f->M - f->r), f->resumed = leverage != Py_None;
    char *block = all.failed ? NULL : calloc(lay_out(f, NULL), 1);
    if (block) {
        lay_out(f, block), read_list(&all, x, p, f->reals), read_list(&all, variances, SAMPLING + 1, f->variances);
        if (f->resumed) read_list(&all, leverage, M * f->r + 1, f->leverage);
    } else if (!all.failed) PyErr_NoMemory();
    if (block && !all.failed) {
        PyThreadState *state = f->phases ? PyEval_SaveThread() : NULL; /* else the steering vectors come from Python */
        Outcome out = run(f, rival, f->reals, matrices, vectors);
        if (state) PyEval_RestoreThread(state);
        if (!PyErr_Occurred())
            found = !isfinite(out.cost) ? Py_NewRef(Py_None)
                                        : Py_BuildValue("ddiNNNN", out.cost, out.deviance, out.steps, list_of(f->reals, p), list_of(f->reals + p, p),
                                                        list_of(f->variances, SAMPLING + 1), list_of(f->leverage, M * f->r + 1));
    }
    free(block), give_back(&all);
    return found;
}

static PyMethodDef methods[] = {{"fit", fit, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_fit", NULL, -1, methods};
PyMODINIT_FUNC PyInit__fit(void) {
    prepare_grid();
    return create_module(&definition);
}
