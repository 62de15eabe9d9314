/* An equilibrium is stable if its matrix, in the free unknowns, is positive definite. An unstable
 * one is left along its lowest mode. */
#include "descent.h"
#include "linear.h"

#define SHIFT_OCTAVES 64 /* above LEAST_SHIFT, in which the eigenvalue is looked for */

/* The same for each unknown in every run, so that the mode's sign is too. */
static double noise(long i) {
  uint64_t bits = (uint64_t)(i + 1) * 0x9E3779B97F4A7C15u;
  bits = (bits ^ bits >> 29) * 0xBF58476D1CE4E5B9u;
  return (double)((bits ^ bits >> 32) >> 11) / 0x1p52 - 1;
}

static mask solve_roughly(const Problem *p, Work *w, mask lanes, const vec *load, vec *solution) {
  const Goal goal = {lanes, PROBE_ACCURACY * PROBE_ACCURACY, ZERO};
  return linear_solve(p, w, &goal, load, solution);
}

/* A symmetric residual never meets a buckling mode, so conjugate gradients are given noise. */
mask find_indefinite(const Problem *p, Work *w, mask lanes) {
  mask indefinite = linear_prepare(p, w);
  if (w->repaired) indefinite = lanes;
  if (ITERATIVE) {
    FOR(i, p->size) w->spare[1][i] = splat(noise(i) * sqrt(p->diagonal[i]));
    indefinite |= solve_roughly(p, w, lanes, w->spare[1], w->spare[2]);
  }
  return lanes & indefinite;
}

/* Shift each lane by at most twice what makes it definite. Returns those that need a shift. */
static mask bracket(const Problem *p, Work *w, Lane *lane, mask lanes) {
  vec octave = splat(SHIFT_OCTAVES);
  w->shift = pick(lanes, splat(LEAST_SHIFT), w->shift);
  if (!any(lanes = find_indefinite(p, w, lanes))) return lanes;
  for (int gap = SHIFT_OCTAVES / 2; gap; gap /= 2) {
    FOR(l, W)
      if (lanes[l]) w->shift[l] = ldexp(LEAST_SHIFT, octave[l] - gap);
    octave = pick(find_indefinite(p, w, lanes), octave, octave - (double)gap);
  }
  FOR(l, W)
    if (lanes[l]) w->shift[l] = lane[l].shift_needed = ldexp(LEAST_SHIFT, octave[l]);
  return lanes & ~linear_prepare(p, w);
}

/* By inverse iteration, with a norm of 1 in the diagonal. */
static void find_lowest_mode(const Problem *p, Work *w, mask lanes, vec *mode) {
  vec *load = w->spare[1];
  FOR(i, p->size) mode[i] = splat(noise(i) / sqrt(p->diagonal[i]));
  FOR(iteration, INVERSE_ITERATIONS) {
    vec square = splat(1e-300);
    FOR(i, p->size) load[i] = p->diagonal[i] * mode[i];
    solve_roughly(p, w, lanes, load, mode);
    FOR(i, p->size) square += p->diagonal[i] * mode[i] * mode[i];
    FOR(i, p->size) mode[i] /= vsqrt(square);
  }
}

static void move(const Problem *p, Work *w, mask lanes, const vec *mode, vec amplitude) {
  FOR(i, p->size)
    w->x[i] = pick(lanes, project(p, w, i, w->start[i] + amplitude * mode[i]), w->start[i]);
}

mask leave_unstable(const Problem *p, Work *w, Lane *lane, mask lanes) {
  vec *mode = w->spare[0], best = ZERO;
  const vec before = w->potential, noise = energy_noise(p, w);
  /* What is left of the residual gains something too. */
  const vec enough = 10 * (noise + energy_scale(p, w, w->options->tolerance));
  const mask unsolved = w->unsolved;
  lanes = bracket(p, w, lane, lanes);
  if (any(lanes)) find_lowest_mode(p, w, lanes, mode);
  w->unsolved = unsolved;

  mask found = {0};
  memcpy(w->start, w->x, p->size * sizeof(vec));
  for (int sign = 1; sign >= -1; sign -= 2) { /* a bound can bar one way */
    vec amplitude = sign * FIRST_AMPLITUDE * vsqrt(vabs(before) + noise), lowest = before;
    mask going = lanes & ~found;
    for (int k = 0; k < DOUBLINGS && any(going) && !interrupted(w); k++, amplitude *= 2) {
      move(p, w, going, mode, amplitude);
      assemble(p, w, 0);
      going &= (mask)(w->potential <= lowest + noise);
      const mask lower = going & (mask)(w->potential < lowest);
      lowest = pick(lower, w->potential, lowest), best = pick(lower, amplitude, best);
    }
    found |= (mask)(before - lowest > enough);
  }
  move(p, w, w->options->stability == FOLLOW ? found : (mask){0}, mode, best);
  return found;
}
