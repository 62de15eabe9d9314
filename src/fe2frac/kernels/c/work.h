/* The arrays that W RVEs are solved in, carved out of one buffer that Python owns.
 *
 * Python chooses the assembler and the linear solver, and defines these:
 *   NB, NN, NQ     unknowns per node; nodes and quadrature points per element
 *   CRACKS         whether the RVE has a phase field of its own
 *   BONDS          whether springs join some of its nodes; optional
 *   NONQUADRATIC   whether the laws give a share of the crack energy
 *   HISTORY and MEAN_DILATATION, as in lanes.h
 *   REDUCED        whether the unknowns are coefficients of modes
 *   ITERATIVE      whether the linear solver is linear_krylov.c
 *   SINGLE         whether one RVE is solved at a time, as linear_frontal.c needs */
#pragma once

#include "lanes.h"

#ifndef BONDS
#define BONDS 0
#endif

enum { BLOCK = NB * NB };

typedef struct {
  double next_poll;
  int stopped;
} Clock;

typedef struct {
  const Options *options;
  Clock *clock;
  vec z[NZ];
  vec mean[LAW_SIZE];         /* the law's outputs, averaged over the RVE */
  vec remainder;              /* the laws' share of the mean crack energy */
  vec area;                   /* theirs of the crack's area; the rest is added to an answer */
  vec surface;                /* the mean crack energy */
  vec potential;              /* all that is minimised */
  vec ceiling;                /* of the damage; zero where that is frozen */
  vec plastic[PLASTIC];       /* the means of those fields */
  double *history[W];         /* each lane's, in its row; null if nothing has flowed */
  const double *springs[W];   /* the same; null if all are whole */
  vec debonding, bond_damage; /* the bonds' share of `remainder`, and their highest damage */
  int advances;               /* whether an assembly takes the history through the step */
  vec *x, *lower, *start, *step;
  vec *residual, *matrix;
  vec *coupling;    /* size x NZ: the residual's derivative in z */
  vec *sensitivity; /* size x NZ: the inverse matrix times the coupling */
  mask *free;
  vec *spare[3];     /* of the problem's size, for any one function at a time */
  vec *damage_entry; /* with `damage_block`: the part of the matrix that can meet a bound */
  int *damage_block;
  pack *strain, *law;    /* at the points of one group */
  vec *factor, *scratch; /* the linear solver's */
  vec shift;             /* of the diagonal, relative to Problem.diagonal */
  mask unsolved;         /* the lanes in which an iterative solver missed its goal */
  int repaired;          /* whether the frontal solver had to change pivots */
  int local;             /* whether all but the nodes `inside` are left out; see window.c */
  char *inside;
  vec *local_start, *local_step;
} Work;

/* Hands out aligned pieces of a buffer. Without a buffer it only counts. */
typedef struct {
  uintptr_t base;
  long used;
} Arena;

INLINE void *take(Arena *arena, long bytes) {
  const uintptr_t piece = arena->base + arena->used;
  arena->used += (bytes + 63) / 64 * 64;
  return (void *)piece;
}

/* Lay out the arrays, and return their bytes. */
long carve(const Problem *p, Work *w, void *buffer);

/* Whether the run has been asked to stop. Python is asked only a few times a second. */
int interrupted(Work *w);

/* The shifted matrix times x, in the free rows. */
void multiply(const Problem *p, const Work *w, const vec *restrict x, vec *restrict y);

INLINE vec dot(long n, const vec *a, const vec *b) {
  vec sum = ZERO;
  FOR(i, n) sum += a[i] * b[i];
  return sum;
}

INLINE int outside(const Work *w, long node) { return SINGLE && w->local && !w->inside[node]; }
