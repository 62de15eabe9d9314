/* A law with a state. Its energy is the minimum over a few unknowns at each point: DIRECTIONS
 * numbers, the amount of flow, and in plane stress the log stretch across the plane.
 *
 * A point's history is the lower triangle of G - I, where G G^T is the inverse of the plastic
 * Cauchy-Green tensor, and then SCALARS more numbers. The trial stretches are those of F G. */
#pragma once

#include "principal.h"

#define FLOW_ITERATIONS 100
#define FLOW_STEP       0.5   /* at most, beyond an unknown's own size */
#define FLOW_TOLERANCE  1e-14 /* of a stress, relative to the stiffness, at small strain */
#define DIRECTED        1e-15 /* less flow than this has no direction to speak of */

enum { TRIANGLE = DIM * (DIM + 1) / 2, AMOUNT = DIRECTIONS, LOCALS = AMOUNT + 1 + PLANE_STRESS };

/* The inputs are the log stretches, the rest of z, the unknowns, and the history's scalars. */
enum { ALL = NV + LOCALS };

typedef struct {
  vec first[LOCALS], second[LOCALS][LOCALS];
} Slopes;

/* Second derivatives fill the upper triangle. */
typedef struct {
  vec value, stress, strain, work, p, first[ALL], second[ALL][ALL], crack[3];
} Step;

/* From the UFL energy, each as (constants, inputs, out): `slopes` in the unknowns, the
 * `whole_step`, those two for s = 0, and `update`, which gives the flow and the next scalars. The
 * first constants are the stiffness and the least amount. */
#include "generated.h"

typedef struct {
  const double *constants;
  vec x[ALL + SCALARS], tolerance;
  int intact;
} Point;

INLINE mask relaxes(const Point *at, int unknown, vec curvature) {
  const vec amount = at->x[NV + AMOUNT];
  const mask firm = (mask)(curvature > 0);
  if (unknown > AMOUNT) return firm;
  return firm & (mask)(amount > (unknown < AMOUNT ? DIRECTED : at->constants[1]));
}

/* Minimise over the unknowns up to `last`, by Newton's method within a bracket. Each trial first
 * minimises over the unknowns before it. They are then condensed out of the slopes. */
static void relax(Point *at, const int last, mask going, Slopes *w) {
  vec *u = at->x + NV + last, low = splat(-INFINITY), high = splat(INFINITY);
  if (last == AMOUNT) *u = pick(going, low = splat(at->constants[1]), *u);
  for (int iteration = 0;; iteration++) {
    if (last) {
      relax(at, last - 1, going, w);
    } else if (at->intact) {
      intact_slopes(at->constants, at->x, w);
    } else {
      slopes(at->constants, at->x, w);
    }
    const vec slope = w->first[last], size = vabs(*u);
    low = pick((mask)(slope < 0), *u, low), high = pick((mask)(slope > 0), *u, high);
    going &= (mask)(vabs(slope) > at->tolerance * (last < AMOUNT ? at->x[NV + AMOUNT] : splat(1)));
    going &= (mask)(high - low > 1e-14 * size); /* on a kink, or without flow */
    if (!any(going)) break;
    const vec next = *u - slope / vmax(w->second[last][last], vabs(slope) / (FLOW_STEP + size));
    going &= (mask)(next != *u);
    const mask inside = (mask)(next > low) & (mask)(next < high);
    const vec safe = pick(inside, next, (low + high) / 2);
    *u = pick(going, iteration < FLOW_ITERATIONS ? safe : splat(NAN), *u);
  }
  const vec pivot = w->second[last][last];
  const vec inverse = pick(relaxes(at, last, pivot), 1 / pivot, ZERO);
  for (int a = last + 1; a < LOCALS; a++)
    for (int b = a; b < LOCALS; b++)
      w->second[a][b] -= w->second[last][a] * inverse * w->second[last][b];
}

INLINE vec *upper(Step *w, const int a, const int b) {
  return a < b ? &w->second[a][b] : &w->second[b][a];
}

/* Condense the unknowns, and go from the log stretches to the stretches. */
INLINE void condense(const Point *at, Step *w, const vec *stretch, Principal *out,
                     const int tangent) {
  UNROLL(k, LOCALS) {
    if (!tangent) break;
    const int u = NV + k;
    const vec inverse = pick(relaxes(at, k, w->second[u][u]), 1 / w->second[u][u], ZERO);
    UNROLL(a, ALL)
      UNROLL(b, ALL)
        if (a <= b && (a < NV || a > u) && (b < NV || b > u))
          w->second[a][b] -= *upper(w, a, u) * inverse * *upper(w, b, u);
  }
  vec inverse[NV];
  UNROLL(a, NV) inverse[a] = a < DIM ? 1 / stretch[a] : splat(1);
  out->value = w->value, out->stress = w->stress, out->strain = w->strain;
  if (NONQUADRATIC)
    UNROLL(k, 3) out->crack[k] = w->crack[k];
  UNROLL(a, NV) {
    out->first[a] = w->first[a] * inverse[a];
    UNROLL(b, NV) {
      if (!tangent) break;
      const vec bend = a == b && a < DIM ? w->first[a] : ZERO;
      out->second[a][b] = (*upper(w, a, b) - bend) * inverse[a] * inverse[b];
    }
  }
}

INLINE vec entry_of_G(const vec *history, const int i, const int j) {
  return history[i * (i + 1) / 2 + j] + (double)(i == j);
}

/* z with F G in the place of F. */
INLINE void trial_input(const vec *z, const vec *history, vec *trial) {
  UNROLL(i, DIM)
    UNROLL(j, DIM) {
      trial[i * DIM + j] = ZERO;
      UNROLL(k, DIM)
        if (k >= j) trial[i * DIM + j] += z[i * DIM + k] * entry_of_G(history, k, j);
    }
  UNROLL(m, NZ - DD) trial[DD + m] = z[DD + m];
}

/* A derivative in F G becomes one in F. */
INLINE void behind_G(const vec *history, vec *dyad) {
  UNROLL(i, DIM)
    UNROLL(back, DIM) {
      const int j = DIM - 1 - back;
      vec sum = ZERO;
      UNROLL(k, DIM)
        if (k <= j) sum += dyad[i * DIM + k] * entry_of_G(history, j, k);
      dyad[i * DIM + j] = sum;
    }
}

/* The history after the step. G is Cholesky's factor, since an isotropic law feels no rotation. */
static void advance(const Point *at, const vec axis[DIM][DD], vec *history) {
  const mask flows = (mask)(at->x[NV + AMOUNT] > at->constants[1]);
  vec next[DIM + SCALARS], G[DIM][DIM];
  if (!any(flows)) return;
  update(at->constants, at->x, next);
  UNROLL(a, DIM) next[a] = vexp(-2 * next[a]);
  UNROLL(i, DIM)
    UNROLL(j, DIM) {
      if (j > i) continue;
      vec sum = ZERO;
      UNROLL(a, DIM)
        UNROLL(k, DIM) sum += next[a] * axis[a][k * DIM + i] * axis[a][k * DIM + j];
      UNROLL(k, j) sum -= G[i][k] * G[j][k];
      G[i][j] = i == j ? vsqrt(sum) : sum / G[j][j];
      vec *stored = history + i * (i + 1) / 2 + j;
      *stored = pick(flows, G[i][j] - (double)(i == j), *stored);
    }
  UNROLL(k, SCALARS) history[TRIANGLE + k] = pick(flows, next[DIM + k], history[TRIANGLE + k]);
}

INLINE void flow_point(const double *constants, const vec *restrict trial, const Spectrum *spectrum,
                       vec *restrict history, vec *restrict out, const int tangent, int advances) {
  vec stretch[DIM], axis[DIM][DD], sym[PAIRS][DD], skew[PAIRS][DD], strain = ZERO;
  Point at = {.constants = constants, .intact = !any((mask)(trial[S] != 0))};
  decompose(trial, spectrum, stretch, axis, sym, skew);
  UNROLL(a, DIM) at.x[a] = vln(stretch[a]), strain += vabs(at.x[a]);
  UNROLL(m, NZ - DD) at.x[DIM + m] = trial[DD + m];
  UNROLL(k, SCALARS) at.x[ALL + k] = history[TRIANGLE + k];
  at.tolerance = FLOW_TOLERANCE * constants[0] * (1 + 100 * strain);

  Slopes slopes;
  Step step;
  Principal w;
  relax(&at, LOCALS - 1, ~(mask){0}, &slopes);
  if (at.intact) {
    intact_step(constants, at.x, &step);
  } else {
    whole_step(constants, at.x, &step);
  }
  condense(&at, &step, stretch, &w, tangent);
  UNROLL(a, DIM) behind_G(history, axis[a]);
  UNROLL(k, PAIRS) behind_G(history, sym[k]), behind_G(history, skew[k]);
  compose(trial, stretch, &w, axis, sym, skew, out, tangent);
  const vec amount = at.x[NV + AMOUNT], intact = pick((mask)(trial[S] < BROKEN), amount, ZERO);
  out[POINT_WORK] = step.work, out[POINT_FLOW] = step.p;
  out[POINT_STEP] = amount, out[POINT_CUBED] = intact * intact * intact;
  if (advances) advance(&at, axis, history);
}
