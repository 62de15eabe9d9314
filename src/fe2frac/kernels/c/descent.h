/* The parts of one descent step: the energy, the bounds, the Newton step, and the line search.
 * It is minimiser.py in lanes, with the numbers of constants.py. */
#pragma once

#include "work.h"

typedef struct {
  long point; /* negative if the lane is idle */
  int iteration, guess, alternating, sweeps, calm, stalls, unshifted, waiting;
  int walled;   /* whether the last trial that was refused had no finite energy */
  int examined; /* how often an equilibrium has been found unstable */
  int unstable; /* whether one of those had a way down */
  int careful;  /* whether a step that was taken unseen has raised the energy */
  double decrement, shift_needed, before;
} Lane;

/* Improves a trial state before the line search judges it. */
typedef void (*Settle)(const Problem *p, Work *w);

/* The energy and its derivatives at w->z and w->x. */
void assemble(const Problem *p, Work *w, int tangent);

/* The quadratic part of the crack's energy or area, from that Hessian. */
vec quadratic_form(const Problem *p, const double *hessian, const vec *x);

/* Choose w->free, and find the Newton step with its decrement. `frozen` has a bit for each kind
 * of unknown. Returns the lanes whose matrix is indefinite. */
mask find_step(const Problem *p, Work *w, const Lane *lane, mask frozen, mask active,
               vec *decrement);

void raise_shift(Work *w, Lane *lane, int l);

void line_search(const Problem *p, Work *w, Lane *lane, mask searching, Settle settle);

/* window.c: lower the energy near what is out of balance. The residual is assembled before and
 * after. */
void settle_window(const Problem *p, Work *w);

/* stability.c: the lanes in which the assembled matrix is not positive definite. */
mask find_indefinite(const Problem *p, Work *w, mask lanes);

/* stability.c: the lanes in which the energy falls along the lowest mode. With FOLLOW, w->x goes
 * there. The assembly and the factor are lost. */
mask leave_unstable(const Problem *p, Work *w, Lane *lane, mask lanes);

INLINE int bounded(const Problem *p, long i) { return CRACKS && !REDUCED && p->kind[i] == DAMAGE; }

INLINE vec project(const Problem *p, const Work *w, long i, vec x) {
  return bounded(p, i) ? vmin(vmax(x, w->lower[i]), vmax(w->lower[i], w->ceiling)) : x;
}

/* The step of a scaled gradient method; zero where a bound carries the residual. */
INLINE vec gradient_step(const Problem *p, const Work *w, long i) {
  return w->x[i] - project(p, w, i, w->x[i] - w->residual[i] / p->diagonal[i]);
}

INLINE mask movable(const Problem *p, long i, mask frozen) {
  return (mask)((frozen & (1 << p->kind[i])) == 0);
}

/* The decrement at a relative error. */
INLINE vec energy_scale(const Problem *p, const Work *w, double tolerance) {
  return tolerance * tolerance * vabs(w->potential) + AT_REST * p->stiffness;
}

INLINE vec energy_noise(const Problem *p, const Work *w) {
  return ROUND_OFF * p->stiffness + OWN_ROUND_OFF * vabs(w->potential);
}
