/* A crack in series with a material of the energy W. With t = 1 - g(s),
 *   Psi(U, t) = the least, over openings u, of W(U - t u) + t g K(u).
 * K is the conjugate of a gauge's R, plus u . N u / 2 under TENSION. Here W is quadratic: a
 * material's response at one input. Its callers repeat this until that input is U - t u. */
#pragma once

#include "gauges.h"

#define OPENING_ITERATIONS 200
#define OPENING_TOLERANCE  1e-14 /* of Newton's decrement, relative to the energy */
#define STAGE_TOLERANCE    1e-3  /* the same on the way to a wide opening */
#define STAGE              0.03  /* by which the crack's stiffness falls from stage to stage */
#define SOFTEST            1e-9  /* a pivot of the material, relative to its stiffest at rest */

/* Of the m-th unit tensor: its entry i in z. */
INLINE double unit_tensor(int m, int i) {
  if (m >= DIM + PAIRS) return i == DD;
  if (m < DIM) return i == m * (DIM + 1);
  const int a = pair[m - DIM][0], b = pair[m - DIM][1];
  return M_SQRT1_2 * (i == a * DIM + b || i == b * DIM + a);
}

INLINE void to_mandel(const vec *entries, long stride, vec *out) {
  UNROLL(m, M) {
    out[m] = ZERO;
    UNROLL(i, NZ)
      if (unit_tensor(m, i)) out[m] += unit_tensor(m, i) * entries[i * stride];
  }
}

INLINE void multiply(vec A[M][M], const vec *x, vec *out) {
  FOR(m, M) out[m] = inner_product(A[m], x);
}

/* A = L L^T, with the transpose of L in `upper`. Pivots are made positive, and at least `least`;
 * what that adds goes into A. Returns the lanes with a pivot below -least. */
static mask factor(vec A[M][M], double least, vec upper[M][M]) {
  mask indefinite = {0};
  memset(upper, 0, sizeof(vec[M][M]));
  UNROLL(m, M) {
    UNROLL(n, M - m) {
      upper[m][m + n] = A[m][m + n];
      UNROLL(k, m) upper[m][m + n] -= upper[k][m] * upper[k][m + n];
    }
    const vec pivot = vmax(vabs(upper[m][m]), splat(least)), scale = 1 / vsqrt(pivot);
    indefinite |= (mask)(upper[m][m] < -least);
    A[m][m] += pivot - upper[m][m], upper[m][m] = pivot;
    UNROLL(n, M - m) upper[m][m + n] *= scale;
  }
  return indefinite;
}

/* The same for a material's stiffness, which flow makes slightly indefinite. Its whole diagonal is
 * raised then: mending single pivots would add without bound after a small one. */
static void factor_convex(vec T[M][M], double stiffness, vec upper[M][M]) {
  vec A[M][M];
  for (double shift = 1e-4 * stiffness;; shift *= 2) {
    memcpy(A, T, sizeof A);
    const mask indefinite = factor(A, SOFTEST * stiffness, upper);
    if (!any(indefinite)) break;
    UNROLL(m, M) T[m][m] += pick(indefinite, splat(shift), ZERO);
  }
  memcpy(T, A, sizeof A);
}

INLINE void forward(vec upper[M][M], vec *x) {
  UNROLL(m, M) {
    UNROLL(k, m) x[m] -= upper[k][m] * x[k];
    x[m] /= upper[m][m];
  }
}

INLINE void backward(vec upper[M][M], vec *x) {
  UNROLL(j, M) {
    const int m = M - 1 - j;
    UNROLL(k, j) x[m] -= upper[m][m + 1 + k] * x[m + 1 + k];
    x[m] /= upper[m][m];
  }
}

/* The opening minimises u . H u / 2 + R(q - H u) / k, and y = q - H u. */
typedef struct {
  vec H[M][M], root[M][M], k, u[M], y[M];
  Gauged R;
  vec newton[M][M]; /* the factor of I + L^T R'' L / k, with H = L L^T */
} Opening;

static void linearise(Opening *o, vec k) {
  vec A[M][M], row[M];
  FOR(m, M) {
    multiply(o->R.curve, o->root[m], row);
    multiply(o->root, row, A[m]);
    UNROLL(n, M) A[m][n] = A[m][n] / k + (double)(m == n);
  }
  factor(A, 0.5, o->newton);
}

/* (I + R'' H / k)^-1 x. Nothing cancels in this form, whether H or k is small. */
static void newton_solve(Opening *o, const vec *x, vec *out) {
  multiply(o->root, x, out);
  forward(o->newton, out), backward(o->newton, out), backward(o->root, out);
}

/* Newton's method from the given u, where y is still q. A small k is a stiff penalty, which is
 * reached in stages. Returns the lanes that have not converged. */
static mask find_opening(const Series *series, Opening *o) {
  const vec floor = 1e-12 * inner_product(o->y, o->y) / series->stiffness;
  vec k = vmax(o->k, splat(STAGE)), Hu[M];
  mask going = finite_lanes(floor);
  multiply(o->H, o->u, Hu);
  UNROLL(m, M) o->y[m] -= Hu[m];
  gauge(series, o->y, &o->R);
  for (int iteration = 0; iteration < OPENING_ITERATIONS && any(going); iteration++) {
    vec residual[M], step[M], push[M], y[M], length = pick(going, splat(1), ZERO);
    UNROLL(m, M) residual[m] = o->R.slope[m] / k - o->u[m];
    linearise(o, k);
    newton_solve(o, residual, step);
    multiply(o->H, step, push);
    const vec gain = inner_product(push, residual), before = o->R.value / k;
    const vec energy = before + inner_product(o->u, Hu) / 2 + floor;
    const vec slope = inner_product(step, Hu), curve = inner_product(step, push);
    FOR(cut, 40) {
      UNROLL(m, M) y[m] = pick(going, o->y[m] - length * push[m], o->y[m]);
      gauge(series, y, &o->R);
      const vec rise = o->R.value / k - before + length * (slope + length * curve / 2);
      const mask high = going & (mask)(rise > 1e-9 * energy - 0.1 * length * gain);
      if (!any(high) || cut == 39) break;
      length = pick(high, 0.4 * length, length);
    }
    UNROLL(m, M) o->y[m] = y[m], o->u[m] += length * step[m], Hu[m] += length * push[m];
    going &= (mask)(k > o->k) | (mask)(gain > OPENING_TOLERANCE * energy);
    k = pick((mask)(gain <= STAGE_TOLERANCE * energy), vmax(o->k, STAGE * k), k);
  }
  return going;
}

/* H and k of the opening, from the material's stiffness T. Under TENSION, R's conjugate is
 * quadratic too, and takes over as much of T as it can; k then stays large in an open crack. */
INLINE void share_stiffness(const Series *series, vec T[M][M], vec t, vec g, Opening *o) {
  vec upper[M][M], moved = ZERO;
  factor_convex(T, series->stiffness, upper);
  if (GAUGE == TENSION) {
    FOR(m, M) {
      vec column[M] = {0};
      column[m] = splat(1);
      forward(upper, column);
      moved += inner_product(column, column);
    }
    moved = 0.5 / (moved * (series->each + DIM * series->trace));
  }
  FOR(m, M)
    FOR(n, M) {
      const double own = series->each * (m == n) + series->trace * (m < DIM && n < DIM);
      o->H[m][n] = t * (T[m][n] - moved * own);
      if (GAUGE == TENSION) o->H[m][n] += g * series->matrix[m * M + n];
    }
  o->k = g + t * moved;
  factor(o->H, 0, o->root);
}

/* What one search for the opening leaves to the next: the stress's principal axes, and u. */
typedef struct {
  vec axes[DIM][DIM], u[M];
} Guess;

/* `whole` is (U, the rest of z), and `share` has t, g, and the two derivatives of t in s. The
 * material has given `response` at `input`, which becomes U - t u. If there is an `out`, it gets
 * the response of both, unless the input has moved by more than is `near`. Returns how far it has
 * moved, or infinity if no opening was found. */
static vec open_crack(const Series *series, const vec *whole, const vec *share, vec *input,
                      const vec *response, vec *out, int tangent, vec near, Guess *guess) {
  const vec t = vmax(share[0], splat(TINY)), g = vmin(share[1], splat(1));
  const vec *A = response + TANGENT;
  vec step[NZ], flux[NZ], slopes[NZ][M], T[M][M], plain[M], opened[M], moved = ZERO;
  Opening o;
  o.R.axes = guess->axes, memcpy(o.u, guess->u, sizeof o.u);
  UNROLL(i, NZ) step[i] = i < S ? whole[i] - input[i] : ZERO;
  FOR(i, NZ) {
    flux[i] = response[FLUX + i];
    UNROLL(j, NZ) flux[i] += A[i * NZ + j] * step[j];
    to_mandel(A + i * NZ, 1, slopes[i]);
  }
  FOR(m, M) to_mandel(&slopes[0][m], M, T[m]), plain[m] = T[m][m];
  to_mandel(flux, 1, o.y), to_mandel(step, 1, opened);
  share_stiffness(series, T, t, g, &o);
  UNROLL(m, M) o.y[m] += (T[m][m] - plain[m]) * opened[m];
  const mask lost = find_opening(series, &o);
  UNROLL(i, S) {
    UNROLL(m, M)
      if (unit_tensor(m, i)) step[i] -= unit_tensor(m, i) * t * o.u[m];
    input[i] += step[i], moved = vmax(moved, vabs(step[i]));
  }
  moved = pick(lost, splat(INFINITY), moved);
  UNROLL(m, M) guess->u[m] = pick(lost, ZERO, o.u[m]);
  if (!out || any((mask)(moved > near))) return moved;

  /* Between the nodes of quadratic elements t can dip below 0. Psi goes on along its tangent. */
  const vec below = vmin(share[0], ZERO);
  vec Nu[M] = {0}, Gk[M], work[M], G[M][M];
  FOR(m, GAUGE == TENSION ? M : 0)
    UNROLL(n, M) Nu[m] += series->matrix[m * M + n] * o.u[n];
  const vec K = o.R.value / (o.k * o.k) + inner_product(o.u, Nu) / 2;
  linearise(&o, o.k);
  FOR(m, M) { /* G: the opening's slope in the stress of the closed crack */
    UNROLL(n, M) work[n] = o.R.curve[m][n] / o.k;
    newton_solve(&o, work, G[m]);
  }
  multiply(G, Nu, work);
  newton_solve(&o, o.u, Gk); /* G K', since R is of degree two */
  UNROLL(m, M) Gk[m] = Gk[m] / o.k + work[m];
  out[ENERGY] = response[ENERGY] + (t * g - below) * K;
  FOR(i, S) {
    vec change = ZERO;
    const vec drive = inner_product(slopes[i], Gk);
    UNROLL(j, NZ) change += A[i * NZ + j] * step[j];
    out[ENERGY] += (response[FLUX + i] + change / 2) * step[i];
    out[FLUX + i] = response[FLUX + i] + change - below * drive;
    if (!tangent) continue;
    multiply(G, slopes[i], work);
    FOR(j, i + 1)
      out[TANGENT + i * NZ + j] = out[TANGENT + j * NZ + i] =
          A[i * NZ + j] - share[0] * inner_product(slopes[j], work);
    out[TANGENT + i * NZ + S] = out[TANGENT + S * NZ + i] = -share[2] * drive;
  }
  out[FLUX + S] = -share[2] * K;
  multiply(T, o.u, work);
  UNROLL(m, M) work[m] -= Nu[m] + o.y[m] / o.k;
  const vec bend = pick((mask)(below < 0), ZERO, inner_product(Gk, work));
  if (tangent) out[TANGENT + S * NZ + S] = share[2] * share[2] * bend - share[3] * K;
  return moved;
}
