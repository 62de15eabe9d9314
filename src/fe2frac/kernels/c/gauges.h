/* The criteria of a crack in series, each as R(y) = rho(y)^2 / 2 with its two derivatives.
 *
 * rho is a gauge: convex, of degree one, and zero for the stresses that an open crack carries.
 * Vectors are symmetric tensors in Mandel's form: the diagonal, the pairs, and with ACROSS the
 * entry across the plane. `materials/gauges.py` gives the numbers. */
#pragma once

#include "spectrum.h"

/* The values of GAUGE. */
#define TENSION   0
#define CONE      1
#define FACETS    2
#define PRINCIPAL 3

enum { M = DIM + PAIRS + ACROSS };

#define TINY 1e-100

typedef struct {
  vec value, slope[M], curve[M][M];
  vec (*axes)[DIM]; /* the principal ones of the last y, from which the next are sought */
} Gauged;

INLINE vec inner_product(const vec *a, const vec *b) {
  vec sum = ZERO;
  UNROLL(m, M) sum += a[m] * b[m];
  return sum;
}

INLINE void add_dyad(vec A[M][M], vec weight, const vec *a) {
  FOR(m, M)
    UNROLL(n, M) A[m][n] += weight * a[m] * a[n];
}

/* (a b + b a) / 2, times `factor`. */
INLINE void mandel(const vec *a, const vec *b, double factor, vec *out) {
  UNROLL(i, DIM) out[i] = factor * a[i] * b[i];
  UNROLL(k, PAIRS)
    out[DIM + k] =
        factor * M_SQRT1_2 * (a[pair[k][0]] * b[pair[k][1]] + b[pair[k][0]] * a[pair[k][1]]);
}

/* The principal values of y end on the diagonal of Y, and its axes in the rows of N. */
INLINE void principal_axes(const vec *y, vec Y[DIM][DIM], vec N[DIM][DIM]) {
  vec turned[DIM][DIM] = {0}, size = ZERO;
  UNROLL(m, DIM + PAIRS) size += vabs(y[m]);
  UNROLL(a, DIM)
    UNROLL(i, DIM)
      UNROLL(j, DIM) turned[a][i] += N[a][j] * (i == j ? y[i] : M_SQRT1_2 * y[DIM + i + j - 1]);
  UNROLL(a, DIM)
    UNROLL(b, a + 1) {
      vec sum = ZERO;
      UNROLL(i, DIM) sum += turned[a][i] * N[b][i];
      Y[a][b] = Y[b][a] = sum;
    }
  FOR(sweep, DIM == 2 ? 1 : 4)
    UNROLL(k, PAIRS) rotate_above(Y, N, k, 1e-15 * size);
}

/* The most of y : u - (each |u|^2 + trace (tr u)^2) / 2 over openings u without a negative
 * eigenvalue. They share their axes with y, and an axis opens where y exceeds a common level. */
INLINE void tension_gauge(const Series *series, const vec *y, Gauged *R) {
  const double each = series->each, trace = series->trace;
  vec Y[DIM][DIM], (*N)[DIM] = R->axes, u[DIM], level = ZERO, weight = ZERO, dyad[M],
                   open_axes[M] = {0};
  mask open[DIM];
  principal_axes(y, Y, N);
  FOR(pass, DIM) {
    vec sum = ZERO, count = ZERO;
    UNROLL(a, DIM) {
      open[a] = (mask)(Y[a][a] > level);
      sum += pick(open[a], Y[a][a], ZERO), count += pick(open[a], splat(1), ZERO);
    }
    weight = trace / (each + trace * count), level = weight * sum;
  }
  FOR(a, DIM) {
    u[a] = pick(open[a], (Y[a][a] - level) / each, ZERO);
    R->value += u[a] * Y[a][a] / 2;
    mandel(N[a], N[a], 1, dyad);
    UNROLL(m, M) R->slope[m] += u[a] * dyad[m], open_axes[m] += pick(open[a], dyad[m], ZERO);
    add_dyad(R->curve, pick(open[a], splat(1 / each), ZERO), dyad);
  }
  add_dyad(R->curve, -weight / each, open_axes);
  FOR(k, PAIRS) {
    const int a = pair[k][0], b = pair[k][1];
    const vec turning = (u[a] - u[b]) / pick(open[a] ^ open[b], Y[a][a] - Y[b][b], splat(1));
    mandel(N[a], N[b], M_SQRT2, dyad);
    add_dyad(R->curve, pick(open[a] & open[b], splat(1 / each), turning), dyad);
  }
}

/* rho = a . y + sqrt(y . Q y), or 0 where that is negative. */
INLINE void cone_gauge(const Series *series, const vec *y, Gauged *R) {
  vec Qy[M] = {0}, normal[M];
  FOR(m, M)
    UNROLL(n, M) Qy[m] += series->matrix[m * M + n] * y[n];
  const vec root = vsqrt(vmax(inner_product(y, Qy), splat(TINY)));
  UNROLL(m, M) Qy[m] /= root, normal[m] = series->facet[m] + Qy[m];
  const vec rho = vmax(inner_product(normal, y), ZERO);
  R->value = rho * rho / 2;
  FOR(m, M) {
    R->slope[m] = rho * normal[m];
    UNROLL(n, M) R->curve[m][n] = rho / root * (series->matrix[m * M + n] - Qy[m] * Qy[n]);
  }
  add_dyad(R->curve, pick((mask)(rho > 0), splat(1), ZERO), normal);
}

INLINE vec on_facet(const Series *series, long i, const vec *y, vec *a) {
  UNROLL(m, M) a[m] = splat(series->facet[i * M + m]);
  return vmax(inner_product(a, y), ZERO);
}

/* rho is the POWER-norm of the positive a_i . y. */
INLINE void facets_gauge(const Series *series, const vec *y, Gauged *R) {
  vec a[M], top = splat(TINY), sum = splat(TINY), normal[M] = {0};
  FOR(i, series->facets) top = vmax(top, on_facet(series, i, y, a));
  const vec scale = 1 / top;
  FOR(i, series->facets) {
    const vec share = on_facet(series, i, y, a) * scale;
    vec weight = splat(1);
    UNROLL(k, POWER - 2) weight *= share;
    sum += weight * share * share;
    UNROLL(m, M) normal[m] += weight * share * a[m];
    add_dyad(R->curve, weight, a);
  }
  const vec norm = vexp(vln(sum) / POWER), rho = top * norm;
  R->value = rho * rho / 2;
  FOR(m, M) {
    normal[m] *= norm / sum, R->slope[m] = rho * normal[m];
    UNROLL(n, M) R->curve[m][n] *= (POWER - 1) * norm * norm / sum;
  }
  add_dyad(R->curve, splat(2 - POWER), normal);
}

#if GAUGE == PRINCIPAL
/* From UFL: R of three principal stresses x, its 3 slopes, and its 3 by 3 second derivatives. */
INLINE void surface(const double *constants, const vec *x, vec *out);

/* In 2D, the third principal stress is facet . y. */
INLINE void principal_gauge(const Series *series, const vec *y, Gauged *R) {
  vec Y[DIM][DIM], (*N)[DIM] = R->axes, x[3], axis[3][M] = {0}, dyad[M] = {0}, out[13];
  const vec *first = out + 1, *second = out + 4;
  principal_axes(y, Y, N);
  UNROLL(a, DIM) x[a] = Y[a][a], mandel(N[a], N[a], 1, axis[a]);
  if (DIM == 2) {
    UNROLL(m, M) axis[2][m] = splat(series->facet[m]);
    x[2] = inner_product(axis[2], y);
  }
  surface(series->numbers, x, out);
  R->value = out[0];
  FOR(a, 3)
    FOR(m, M) {
      vec bend = ZERO;
      UNROLL(b, 3) bend += second[3 * a + b] * axis[b][m];
      R->slope[m] += first[a] * axis[a][m];
      UNROLL(n, M) R->curve[m][n] += bend * axis[a][n];
    }
  FOR(k, PAIRS) {
    const int a = pair[k][0], b = pair[k][1];
    const mask apart = (mask)(vabs(x[a] - x[b]) > 1e-8 * (vabs(x[a]) + vabs(x[b])) + TINY);
    const vec turning = (first[a] - first[b]) / pick(apart, x[a] - x[b], splat(1));
    const vec limit = (second[4 * a] + second[4 * b]) / 2 - second[3 * a + b];
    mandel(N[a], N[b], M_SQRT2, dyad);
    add_dyad(R->curve, vmax(pick(apart, turning, limit), ZERO), dyad);
  }
}
#endif

static void gauge(const Series *series, const vec *y, Gauged *R) {
  *R = (Gauged){.axes = R->axes};
  if (GAUGE == TENSION) tension_gauge(series, y, R);
  if (GAUGE == CONE) cone_gauge(series, y, R);
  if (GAUGE == FACETS) facets_gauge(series, y, R);
#if GAUGE == PRINCIPAL
  principal_gauge(series, y, R);
#endif
}
